"""The monitor's target-reaching test."""

import csv
from pathlib import Path

import numpy as np
import pytest

from harmonica_rt import save_model, views
from harmonica_rt.workflows.child import child_daemon, child_monitor
from tests.support.calibrations import MARKUP
from tests.support.lsl import Amplifier, wait_until
from tests.views.test_monitor import await_text, figures, running
from tools.stand_ins.scripted_daemon import ScriptedDaemon
from tools.takes.control import record_efforts

GENTLE = 0.1  # a third of the calibration's top effort
# The cue, and how far the middle of the band lies to the right of the dot.
LOOK = """() => {
  const [band, dot] = [".aim", ".cursor"].map((part) => stage.querySelector(part)?.style), at = parseFloat;
  const miss = band && at(band.width) ? at(band.left) + at(band.width) / 2 - at(dot.left) : 0;
  return [cue.textContent, miss / 100];
}"""


def score_table(page):
    rows = [row.split("\t") for row in page.locator("#score tr").all_inner_texts()]
    return {name: cells for name, *cells in rows[1:]}


def test_a_participant_steers_the_hand_through_a_whole_test_with_a_fault_and_saves_the_score(
    page, hand, tmp_path
):
    takes = {
        made: record_efforts(
            hand.muscle, {name: np.full(4096, GENTLE * (name == made)) for name in ("open", "close")}, 1
        )
        for made in ("open", "close", "rest")
    }
    save_model(hand.model, path := tmp_path / "=hand.h5")
    amplifier = Amplifier().switch_on()
    amplifier.recording = takes["rest"]

    def steer():
        cue, miss = page.evaluate(LOOK)
        amplifier.recording = takes["close" if miss > 0.1 else "open" if miss < -0.1 else "rest"]
        return cue

    options = "--emg-stream", amplifier.name, "--angle-channel", 32, "--max-lag-ms", 2000
    with child_daemon(path, *options) as (_, endpoint), child_monitor(endpoint) as (_, address):
        page.goto(address)
        with amplifier.playing():
            page.click("#try")
            await_text(page, "#instruction", "There are 6 targets")
            assert page.is_visible("#stage .hand")
            page.click("#start")
            await_text(page, "#cue", "close")
            amplifier.change_emg = np.zeros_like
            await_text(page, "#cue", "Paused, relax")
            await_text(page, "#fault", "The EMG is flat")
            amplifier.mend()
            for step in range(1, 7):
                wait_until(lambda step=step: steer() and page.text_content("#step") == f"Target {step} of 6")
            wait_until(lambda: steer() == "Done, relax")
        shown = score_table(page)
        with page.expect_download() as download:
            page.click("#save")
        saved = Path(download.value.path()).read_text("utf-8-sig")
        page.keyboard.press("Escape")
        page.wait_for_selector("#stage", state="hidden")

    rows = list(csv.DictReader(saved.splitlines()))
    steered, idle = (each for each in rows if each["target"] == "all")
    assert (len(rows), steered["model"], idle["who"]) == (14, "'=hand.h5", "doing nothing")
    assert float(steered["success"]) >= 0.5
    assert float(steered["mean_distance"]) < float(idle["mean_distance"])
    assert shown["Targets reached"] == [f"{float(steered['success']):.0%}", "0%"]


def test_other_outputs_move_cursors_and_the_test_waits_for_a_daemon_that_is_lost(page):
    daemon = ScriptedDaemon(units=4)
    daemon.model["output_ranges"] = {MARKUP: [0, 1.25], "turn": [-20, 20]}
    daemon.status |= {"outputs": {MARKUP: 0.5, "turn": -10.0}, "reasons": ["new"], "details": [MARKUP]}
    with running(daemon) as (_, address):
        page.goto(address)
        wait_until(lambda: figures(page, "#outputs b") == [0.5, -10])
        assert page.locator("#usable, #amplitude-share").all_inner_texts() == ["usable", "10%"]
        places = "(dots) => dots.map((dot) => dot.style.left)"
        wait_until(lambda: page.eval_on_selector_all("#motor .cursor", places) == ["40%", "25%"])
        assert not page.is_visible("#motor .hand")
        page.click("#try")
        await_text(page, "#instruction", "There are 9 targets")
        assert (page.text_content("#fault"), page.locator("img").count()) == (MARKUP, 0)
        daemon.step = lambda: None
        await_text(page, "#fault", "fallen silent")
        assert (page.text_content("#cue"), page.is_visible("#start")) == ("Paused, relax", False)
        page.keyboard.press("Escape")
        page.wait_for_selector("#stage", state="hidden")


@pytest.mark.parametrize(
    ("course", "expected"),
    [
        ([([0, 0], 2), ([0.4, 0], 9)], {"success": 1, "timeS": 2, "overshoots": 0, "distance": 0.8 / 3}),
        (
            [([0, 0], 1), ([0.6, 0], 1), ([0.4, 0], 0.5), ([0.3, 0], 0.5), ([0.4, 0], 9)],
            {"timeS": 3, "overshoots": 2},
        ),
        ([([0.4, 0.3], 20)], {"success": 0, "timeS": None, "distance": 0.3}),
    ],
    ids=["straight there", "past it and out again", "with another output astray"],
)
def test_a_trial_is_scored_by_its_course(page, course, expected):
    page.add_script_tag(content=(Path(views.__file__).parent / "templates" / "trial.js").read_text("utf-8"))
    score = page.evaluate(
        """(course) => {
          const trial = new Trial({ wanted: [0.4, 0], moved: 0 });
          for (const [places, seconds] of course)
            for (let n = 0; n < 100 * seconds && !trial.isOver; n++) trial.add(places, 0.01);
          return scoreOf([trial]);
        }""",
        [list(each) for each in course],
    )
    assert {key: score[key] for key in expected} == pytest.approx(expected, abs=0.02)
