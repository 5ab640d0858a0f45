"""The outputs in the report and the monitor, and what a participant is shown."""

import numpy as np

from harmonica_rt import load_recording
from harmonica_rt.views.report import write_report
from harmonica_rt.workflows.child import ANY_PORT, child_monitor, child_process
from tests.support.calibrations import MARKUP
from tests.support.lsl import Amplifier, wait_until
from tests.views.test_monitor import await_text, figures, running
from tools.stand_ins.scripted_daemon import ScriptedDaemon

LEAST_CUE_PIXELS = 80  # 2 cm on a usual screen, which is read with ease from two metres


def height_of_type(page, selector):
    return page.eval_on_selector(selector, "(each) => parseFloat(getComputedStyle(each).fontSize)")


def test_the_report_gives_each_outputs_error_and_lag_beside_amplitudes(page, hand, tmp_path):
    write_report(hand.model, tmp_path / "model.h5", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    rows = [row.split() for row in page.locator("#outputs tr").all_inner_texts()[1:]]
    for (name, *cells), each in zip(rows, hand.model.evidence.outputs, strict=True):
        assert name == each.name
        assert np.allclose(np.array(cells, float), [*(100 * np.array(each.errors)), *each.lags_ms], atol=0.51)
    assert (
        page.evaluate(
            "[...document.querySelectorAll('#outputs img')].filter((each) => each.naturalWidth).length"
        )
        == 2
    )


def test_the_monitor_draws_the_outputs_and_gives_a_target_to_follow(page):
    daemon = ScriptedDaemon(units=4)
    daemon.model["output_ranges"] = {MARKUP: [0, 1.25], "close": [0, 1.25]}
    daemon.status["outputs"] = {MARKUP: 0.0, "close": 0.5}
    with running(daemon) as (_, address):
        page.goto(address)
        wait_until(lambda: figures(page, "#outputs b") == [0, 0.5])
        assert page.locator("#usable, #amplitude-share").all_inner_texts() == ["usable", "10%"]
        page.click("#try")
        await_text(page, "#cue", MARKUP)
        assert page.locator("img").count() == 0
        assert page.locator("#gauges .level").last.evaluate("(bar) => bar.style.width") == "40%"
        daemon.status["usable"] = False
        await_text(page, "#advice", "not usable")
        page.click("#leave")
        await_text(page, "#usable", "unusable")
        page.wait_for_selector("#stage", state="hidden")


def test_a_cued_recording_shows_its_cue_large_and_keeps_it_as_a_target(page, tmp_path):
    amplifier, path = Amplifier().switch_on(), tmp_path / "session.h5"
    options = "--emg-stream", amplifier.name, "--angle-channel", 32, "--cue", "close", "--publish", ANY_PORT
    with child_process("-m", "harmonica_rt", "record", path, *options, "--seconds", 6) as recorder:
        said = next(line for line in recorder.stderr if "harmonica-rt monitor" in line)
        with child_monitor(said.split("`")[1].split()[-1]) as (_, address):
            page.goto(address)
            with amplifier.playing():
                page.wait_for_function("() => document.getElementById('cue').textContent == 'close'")
                assert height_of_type(page, "#cue") >= LEAST_CUE_PIXELS
                assert recorder.wait() == 0
    target = load_recording(path).targets["close"]
    assert (target[: 6 * 2048].max(), target[7 * 2048 :].min()) == (0, 1)
