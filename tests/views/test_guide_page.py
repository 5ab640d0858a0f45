"""A guided calibration as the participant sees it."""

import subprocess
from contextlib import closing

import numpy as np
import pytest

from harmonica_rt import load_model, load_recording
from harmonica_rt.guide.screens import Screen
from harmonica_rt.views.assessment import judge
from harmonica_rt.workflows.child import ANY_PORT, child_monitor, child_process
from harmonica_rt.workflows.cue_link import CueLink
from tests.support import world
from tests.support.calibrations import MARKUP
from tests.support.decoding import score_model
from tests.support.lsl import Amplifier, Listener, wait_until
from tests.views.test_monitor import await_text

LEAST_CUE_PIXELS = 80  # 2 cm on a usual screen, which is read with ease from two metres
# Keeps each text that the stage has shown, so that a slow test misses none.
WATCH = """() => {
  window.seen = [];
  new MutationObserver(() => stage.hidden || seen.at(-1) === stage.innerText || seen.push(stage.innerText))
    .observe(stage, { subtree: true, childList: true, attributes: true });
}"""
FITS = """() => {
  const text = document.createRange(), box = document.getElementById("cue-box").getBoundingClientRect();
  text.selectNodeContents(cue);
  const { left, right } = text.getBoundingClientRect();
  return box.left <= left && right <= box.right && cue.offsetHeight <= box.height + 1;
}"""


def cue_pixels(page):
    return page.eval_on_selector("#cue", "(each) => parseFloat(getComputedStyle(each).fontSize)")


def obeying(heard):
    """Changes the tiny world's EMG to that of a participant who follows the cues, with electrode 7 off."""
    noise = np.random.default_rng(0)

    def change(emg):
        is_working = heard.messages and heard.messages[-1]["phase"] == "hold"
        return (emg if is_working else world.NOISE_MV * noise.standard_normal(emg.shape)) * (
            np.arange(32) != 7
        )

    return change


def test_a_live_calibration_from_its_start_through_a_lost_stream_to_its_verdict(page, tmp_path, recording):
    amplifier, earlier = Amplifier().switch_on(), tmp_path / "monday.h5"
    earlier.write_text("an earlier session")
    options = (
        "--emg-stream", amplifier.name, "--angle-channel", 32, "--cue", "close", "--seconds", 7, "--wait",
        "--publish", ANY_PORT, "-o", tmp_path / "monday.model.h5", "--overwrite",
    )  # fmt: skip
    with child_process("-m", "harmonica_rt", "calibrate", *options, stdin=subprocess.PIPE) as process:
        endpoint = next(line for line in process.stderr if "rt monitor" in line).split("`")[1].split()[-1]
        with child_monitor(endpoint) as (_, address), closing(Listener(endpoint)) as heard:
            page.goto(address)
            page.evaluate(WATCH)
            await_text(page, "#instruction", "Nothing has begun")
            amplifier.change_emg = obeying(heard)
            with amplifier.playing():
                await_text(page, "#instruction", "This takes 11 seconds")
                page.click("#start")
                wait_until(lambda: heard.messages[-1]["effort"])
            await_text(page, "#cue", "Paused, relax")
            assert cue_pixels(page) >= LEAST_CUE_PIXELS
            assert page.locator("#stage .gauge").count() == 0
            amplifier.resume()
            with amplifier.playing():
                await_text(page, "#cue", "Done, relax")
            said = process.stderr.read()
            assert process.wait() == 0, said
            await_text(page, "#instruction", "The model is written.")
            outcome = page.text_content("#instruction")
            assert "LOST" not in page.title()
            shown = iter(page.evaluate("seen"))
            for words in [
                ["Get ready", "Next: rest in"],
                ["Step 1 of 2", "rest", "Keep the joint still", "Next: close in"],
                ["Step 2 of 2", "close", "as hard as you will ever need", "Move the joint with the dot"],
                ["Paused, relax", "no signal from the EMG amplifier"],
                ["Get ready", "Next: close in"],
                ["Step 2 of 2", "Next: done in"],
                ["Done, relax", "The model is being fitted. Now:"],
            ]:
                assert any(all(each in text for each in words) for text in shown), words
            page.keyboard.press("Escape")
            page.wait_for_selector("#stage", state="hidden")
            assert page.text_content("#state") == "No daemon"

    in_order = [
        "these channels are flat: 7",
        "Step 1 of 2: rest",
        "Paused, relax",
        "Done, relax",
        "Computing on",
    ]
    assert sorted(in_order, key=said.index) == in_order
    assert (tmp_path / "monday.old-1.h5").read_text() == "an earlier session"
    assert (tmp_path / "monday.report.html").exists()
    session, model = load_recording(earlier), load_model(tmp_path / "monday.model.h5")
    target, sizes = session.targets["close"], np.square(session.emg).mean(axis=1) ** 0.5
    assert np.count_nonzero(target == 0) >= 6 * world.RATE_HZ
    assert np.nanmedian(sizes[target == 0]) == pytest.approx(world.NOISE_MV, rel=0.1)
    assert np.count_nonzero((target == 1) & np.isfinite(sizes)) >= 4 * world.RATE_HZ
    assert (session.sha256(), model.readout.names) == (model.provenance.input_sha256, ("close",))
    assert outcome == f"The model is written. {judge(model).headline}."
    assert session.asked_efforts == (1,)
    assert score_model(model, recording).yield_at(0.9) == world.UNITS


def test_long_cues_fit_as_text_and_a_recorder_that_dies_asks_for_no_more(page):
    with closing(CueLink(ANY_PORT)) as link, child_monitor(link.endpoint) as (_, address):
        page.goto(address)
        for cue in "W" * 64, "flex the wrist and pinch with two fingers + turn the palm upwards", MARKUP:
            screen = Screen("hold", cue, "Hold it.", asked=1.0, position=0.5, step=2, steps=5, progress=0.3)
            wait_until(lambda screen=screen: link.show(screen) or page.text_content("#cue") == screen.cue)
            assert page.evaluate(FITS)
            assert cue_pixels(page) >= LEAST_CUE_PIXELS / 2
        assert page.locator("img").count() == 0
        await_text(page, "#cue", "Stopped, relax")
