"""A stream's sample counter: from its first rows on, never as EMG, and through a restart."""

from contextlib import closing

import numpy as np
import pytest

from harmonica_rt import load_recording
from harmonica_rt.live.streams.layout import Inputs
from harmonica_rt.timing.sequencer import Sequencer
from harmonica_rt.workflows.capture import Capture
from tests.support import world
from tests.support.lsl import Amplifier, outlet, wait_until


def placed(samples, pull, **options):
    """Where a stream's rows are put, with stamps that show no loss."""
    rows, stamps = np.float32(samples)[:, None], 1000 + np.arange(len(samples)) / world.RATE_HZ
    sequencer, steps = Sequencer(world.RATE_HZ, [0], **options), []
    for first in range(0, len(rows), pull):
        for _, piece in sequencer.push(rows[first : first + pull], stamps[first : first + pull], 1000.0):
            steps += [1 + (piece.counted or 0)] + [1] * (piece.samples - 1)
    return (np.cumsum(steps) - 1).tolist()


@pytest.mark.parametrize("pull", [1, 8, 100, 400])
@pytest.mark.parametrize("lost", [[1, 5], [3, 50, 51, 150], range(104, 208)])
def test_a_loss_among_the_first_rows_is_counted(pull, lost):
    samples = np.delete(np.arange(400), lost)
    assert placed(samples, pull) == samples.tolist()


def test_rows_do_not_wait_for_a_counter_that_skips_nothing():
    assert placed(np.arange(24), 8) == list(range(24))


def test_a_named_counter_is_followed_on_a_link_that_loses_much():
    samples = np.delete(np.arange(400), slice(5, None, 10))
    assert placed(samples, 8, named=[0]) == samples.tolist()


def test_run_takes_no_unlabelled_counter_for_emg_and_follows_it_through_a_restart(rig):
    amplifier = Amplifier().switch_on(34, source_id="serial 1")
    amplifier.change_rows = lambda rows: np.column_stack([rows, amplifier.sample + np.arange(len(rows))])
    run = rig(amplifier)
    amplifier.await_reader()
    amplifier.play(0.2)
    run.drain()
    amplifier.switch_off()
    amplifier.switch_on(34, source_id="serial 1").await_reader()
    before = amplifier.sample
    amplifier.resume()
    lost, amplifier.stamp = amplifier.sample - before, lambda time_s: time_s + 0.01
    amplifier.play(0.1)
    run.drain()
    assert run.counters["lost_samples"] == lost


@pytest.mark.parametrize(("form", "start"), [("int16", 32_700), ("int32", 2**26)])
def test_record_saves_no_counter_as_emg_and_just_the_lost_rows_as_nan(tmp_path, form, start):
    amplifier, lost = outlet(tmp_path.name, 5, form=form), [2, 67, 68, 301]
    emg = np.random.default_rng(0).integers(-500, 500, (512, 4))
    rows = np.delete(np.column_stack([start + np.arange(512), emg]).astype(form), lost, axis=0)
    with closing(Capture(Inputs(tmp_path.name), tmp_path / "s.h5", False, 0.25, "")) as capture:
        wait_until(amplifier.have_consumers, capture.step)
        for part in np.split(rows, [40, 100]):
            amplifier.push_chunk(part)
            capture.step()
        wait_until(lambda: capture.is_done, capture.step)
    expected = emg.astype(float)
    expected[lost] = np.nan
    np.testing.assert_array_equal(load_recording(tmp_path / "s.h5").emg, expected)
