"""The daemon says of each spike what `decode` says."""

import numpy as np

from harmonica_rt import Recording, save_recording
from harmonica_rt.client import Client
from harmonica_rt.simulation import disturbances
from tests.support import world
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier, wait_until


def rows(table, chosen=slice(None)):
    return sorted(zip(table["unit"][chosen].tolist(), table["sample"][chosen].tolist(), strict=True))


def heard_rows(lists):
    return sorted(pair for each in lists for pair in zip(each["units"], each["samples"], strict=True))


def test_the_spikes_sent_as_running_are_those_that_decode_trusts(rig, model_file, tmp_path):
    take = disturbances.flatten_channels(world.record(7.0), [5], 0.5, 0.9)
    take.emg[4096:7168] = disturbances.slip_grid(take, 8, electrodes=1.5).emg[4096:7168]
    take.angle[12000:12400] = 50
    amplifier = Amplifier().switch_on()
    amplifier.recording, amplifier.chunk = take, 56  # which straddles the decoder's reviews
    run = rig(amplifier, outputs={"session": tmp_path / "live.h5"}, max_lag_s=2.0)
    run.wait_for("stalled", "emg_silent", playing=False)
    amplifier.play(7.0)
    run.drain()
    run.stop()

    save_recording(Recording(take.emg, take.rate_hz, take.angle), tmp_path / "take.h5")
    assert run_cli("decode", model_file, tmp_path / "take.h5", "-o", tmp_path / "spikes.csv").returncode == 0
    offline, recorded = (
        np.genfromtxt(tmp_path / name, delimiter=",", names=True, dtype=None)
        for name in ("spikes.csv", "live.spikes.csv")
    )
    sent, statuses = run.heard.of("spikes"), run.heard.of("status")
    running = heard_rows(each for each in sent if each["state"] == "running")
    assert running == rows(offline, offline["trusted"] == 1) == rows(recorded, recorded["trusted"] == 1)
    assert heard_rows(sent + [each["doubtful"] for each in statuses]) == rows(offline)
    assert {"bad_channels", "angle_range"} <= run.heard.reasons_seen
    assert 100 < len(running) < len(heard_rows(sent)) < len(offline)

    aside = []
    for message in run.heard.messages:
        aside = message.get("set_aside", aside)
        assert message["topic"] != "spikes" or not set(aside) & set(message["units"])
    assert any(each["set_aside"] and each["state"] == "running" for each in statuses)


def test_the_client_gives_the_drive_only_while_it_can_be_trusted(rig):
    run = rig().start(1.5)
    with run.amplifier.playing():
        wait_until(lambda: 0.7 < run.heard.client.drive < 1.3 and run.heard.client.set_aside == [])
        assert 0.5 < run.heard.client.drives[""] < 1.5
        run.amplifier.change_angle = lambda angle: np.full_like(angle, 50)
        run.wait_for("degraded", "angle_range", playing=False)
        assert (run.heard.client.drive, run.heard.status["drive"] > 0) == (0, True)
        assert run.heard.client.drives == {"": None}
        run.amplifier.change_angle = lambda angle: np.full_like(angle, 200)
        assert run.wait_for("stalled", "angle_far_out", playing=False)["drives"] == {"": None}


def test_a_controller_of_the_first_release_still_steers(rig):
    run = rig().start(1.0)
    with run.amplifier.playing(), Client(run.daemon.endpoint, smoothing_s=0.25, watchdog_s=0.5) as client:
        spikes = []
        wait_until(lambda: len(spikes) > 80 and client.trusted, lambda: spikes.extend(client.poll(0.01)))
        assert 35 < sum(client.rates_hz.values()) < 75
    unit, sample, _, score = spikes[-1]
    assert (np.abs(run.amplifier.true_spikes(unit) - sample).min() <= 1, 0.8 < score < 1.2) == (True, True)
