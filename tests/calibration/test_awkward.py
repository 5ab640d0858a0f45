"""Whatever a recording holds, calibration gives a model that works, or one clear error."""

import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from scipy.signal import butter, resample_poly, sosfilt

from harmonica_calibrate import calibrate
from harmonica_rt import Decoder, InputError, Recording, load_model, save_model
from harmonica_rt.model_parts.frames import FRAME_RATE_HZ, choose_decimation
from tests.support import world
from tests.support.decoding import score_model

EFFORTS = {
    "steady": lambda share: np.ones_like(share),
    "ramp": lambda share: share,
    "steep": lambda share: 10 ** (3 * share),
    "rests": lambda share: 0.001 + (np.sin(25 * share) > -0.7),
}
CHANNELS = {
    "plain": lambda emg: emg,
    "duplicated": lambda emg: emg[:, np.arange(emg.shape[1]) // 2],
    "all alike": lambda emg: emg[:, :1].repeat(emg.shape[1], axis=1),
    "correlated": lambda emg: emg.mean(axis=1, keepdims=True) + 0.003 * emg,
    "average reference": lambda emg: emg - emg.mean(axis=1, keepdims=True),
    "narrow band": lambda emg: sosfilt(butter(8, 0.15, output="sos"), emg, axis=0),
    "coarse": lambda emg: np.round(4 * emg / emg.std()),
}
ANGLES = {
    "none": lambda share: None,
    "sweep": lambda share: 40 * np.sin(10 * share),
    "constant": np.zeros_like,
    "one step": lambda share: 30.0 * (share > 0.5),
    "twice the same": lambda share: np.column_stack([share, share]),
}


def awkward(effort, channels, angle, rate_hz, seconds, width, seed):
    emg = world.record(seconds, seed=seed, sweep_hz=0.4 * (seed % 2)).emg[:, :: world.CHANNELS // width]
    emg = resample_poly(emg, rate_hz, int(world.RATE_HZ))
    share = np.linspace(0, 1, len(emg))
    return Recording(CHANNELS[channels](emg * EFFORTS[effort](share)[:, None]), rate_hz, ANGLES[angle](share))


def test_an_awkward_recording_gives_a_model_or_an_input_error(tmp_path):
    draws, spike_counts = random.Random(0), []  # hypothesis would draw others whenever the source changes
    rates_hz = [1000, 1111, 1500, 1926, 2048, 2500, 4000]
    for _ in range(24):
        choices = *map(list, (EFFORTS, CHANNELS, ANGLES)), rates_hz, [3.3, 4.5], [4, 8], range(10)
        take = awkward(*(drawn := [draws.choice(each) for each in choices]))
        try:
            model = calibrate(take)
        except InputError:
            continue
        save_model(model, tmp_path / "model.h5", overwrite=True)
        decoder = Decoder(load_model(tmp_path / "model.h5"), adapt=True)
        spike_counts.append(len(decoder.push(take.emg, take.angle)))
        assert spike_counts[-1] > 0 or decoder.diagnose().withheld, drawn
        assert decoder.diagnose().adaptation.state != "failed", drawn
    assert np.count_nonzero(spike_counts) >= 10


def test_a_numerical_failure_is_an_input_error(recording, monkeypatch):
    cholesky = torch.linalg.cholesky
    monkeypatch.setattr(torch.linalg, "cholesky", lambda matrix: cholesky(-matrix))
    with pytest.raises(InputError, match="too degenerate"):
        calibrate(recording)


def test_every_rate_gives_frames_near_the_rate_that_the_recipe_counts_in():
    for rate_hz in range(1000, 30_001, 7):
        assert rate_hz / choose_decimation(rate_hz) == pytest.approx(FRAME_RATE_HZ, rel=0.125)


@cache
def offsets_ms_at(rate_hz):
    def resampled(take):
        emg = resample_poly(take.emg[:, ::4], rate_hz, int(take.rate_hz))
        places = np.arange(len(emg)) * take.rate_hz / rate_hz
        trains = tuple((train * rate_hz / take.rate_hz).astype(int) for train in take.true_spikes)
        return replace(
            take, emg=emg, rate_hz=rate_hz, angle=take.angle[places.astype(int)], true_spikes=trains
        )

    model = calibrate(resampled(world.record(8.0, seed=0, sweep_hz=0.3)))
    matches = score_model(model, resampled(world.record())).matches
    return {
        each.true_unit: 1000 * each.agreement.shift / rate_hz for each in matches if each.agreement.f1 >= 0.95
    }


@pytest.mark.parametrize("rate_hz", [1000, 1500, 3000])
def test_at_any_rate_the_spikes_are_found_and_timed_as_at_2048_hz(rate_hz):
    offsets, usual = offsets_ms_at(rate_hz), offsets_ms_at(2048)
    assert len(offsets) == world.UNITS
    assert np.mean([offsets[unit] - usual[unit] for unit in usual]) == pytest.approx(0, abs=0.6)
