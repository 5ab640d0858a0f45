"""What the decoder finds wrong with the EMG reaches the controller as a state and a reason."""

import numpy as np
import pytest

from harmonica_rt import Recording
from harmonica_rt.simulation.disturbances import slip_grid
from tests.support import world

NOTICE_SAMPLES = 0.1 * world.RATE_HZ


def on_channels(channels, change):
    def changed(emg):
        emg[:, channels] = change(emg[:, channels])
        return emg

    return changed


def noise(size_mv):
    rng = np.random.default_rng(0)
    return lambda emg: size_mv * rng.standard_normal(emg.shape)


def test_nan_and_infinity_poison_nothing(rig):
    run = rig().start()
    for value in (np.nan, np.inf):
        run.amplifier.change_emg = lambda emg, value=value: np.full_like(emg, value)
        run.amplifier.play(0.01)
    run.amplifier.mend()
    run.amplifier.play(0.1)
    run.assert_recovers()
    assert "emg_invalid" in run.heard.reasons_seen
    assert run.false_spikes() == 0


def test_dead_saturated_and_noisy_electrodes_are_named_rebuilt_and_taken_back(rig):
    run = rig().start()
    amplifier, first = run.amplifier, run.amplifier.sample
    faults = (
        on_channels(3, np.zeros_like),
        on_channels(12, lambda emg: emg * 0 + 5),
        on_channels(21, noise(2)),
    )
    amplifier.change_emg = lambda emg: faults[0](faults[1](faults[2](emg)))
    noticed = run.wait_for("running", "bad_channels")
    amplifier.play(0.6)
    assert run.heard.status["bad_channels"] == [3, 12, 21]
    assert noticed["bad_channels"]
    assert all(run.heard.train(unit, "running").max() > first + NOTICE_SAMPLES for unit in range(world.UNITS))
    assert run.false_spikes("running") == 0
    assert run.recall(first + 300, amplifier.sample) > 0.9
    run.assert_recovers()
    amplifier.play(0.7)
    assert run.heard.status["bad_channels"] == []


@pytest.mark.parametrize(
    ("fault", "reason"),
    [(on_channels(slice(0, 14), noise(2)), "too_many_bad_channels"), (np.zeros_like, "no_signal")],
)
def test_a_failed_grid_withholds_spikes_and_says_so(rig, fault, reason):
    run = rig().start()
    run.amplifier.change_emg = fault
    run.wait_for("stalled", reason)
    sent = len(run.heard.of("spikes"))
    run.amplifier.play(0.2)
    assert len(run.heard.of("spikes")) == sent
    run.assert_recovers()


def test_a_resting_muscle_is_running_with_no_spikes(rig):
    run = rig().start()
    run.amplifier.change_emg = noise(world.NOISE_MV)
    rest_began = run.amplifier.sample
    run.amplifier.play(1.0)
    run.drain()
    assert run.heard.status["state"] == "running"
    assert max(run.heard.status["rates_hz"]) < 1
    assert all(run.heard.train(unit).max() < rest_began for unit in range(world.UNITS))


def test_a_slipped_grid_shows_in_the_units_health(rig):
    run = rig().start(1.0)
    run.amplifier.change_emg = lambda emg: slip_grid(Recording(emg, world.RATE_HZ), 8, electrodes=2).emg
    status = run.wait_for("degraded", "unit_health")
    assert (len(status["set_aside"]) > 2, "waveforms_changed" in status["reasons"]) == (True, True)
    run.amplifier.mend()
    run.wait_for("running")
