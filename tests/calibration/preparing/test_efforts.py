"""Dividing a recording into levels of effort."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonica_calibrate.preparing.efforts import LEAST_LEVEL_S, measure_efforts, split_by_effort

RATE_HZ = 2048


def split(emg, angles):
    efforts = measure_efforts(emg, np.zeros(len(emg), bool), angles, RATE_HZ)
    return split_by_effort(efforts, len(emg), RATE_HZ, LEAST_LEVEL_S)


def levels_of(amplitudes, angles=None, seed=0):
    """Of noise that spans two of eight channels, over a faint floor."""
    rng = np.random.default_rng(seed)
    muscle = rng.standard_normal((len(amplitudes), 2)) @ rng.standard_normal((2, 8)) * amplitudes[:, None]
    emg = (muscle + 0.003 * rng.standard_normal(muscle.shape)).astype("f4")
    angles = np.zeros((len(emg), 0), "f4") if angles is None else angles[:, None].astype("f4")
    return split(emg, angles)


@given(order=st.permutations(range(4)), ratio=st.floats(1.6, 2.5), rest_s=st.integers(0, 7))
def test_steps_in_any_order_become_levels_and_rest_none(order, ratio, rest_s):
    steps = np.concatenate([np.repeat([step, -1], [7 * RATE_HZ, rest_s * RATE_HZ]) for step in order])
    levels = levels_of(np.where(steps < 0, 0, ratio ** (steps - 3.0)))
    assert len(levels) == 4
    for step, level in enumerate(levels):
        assert level[steps == step].mean() > 0.95
        assert np.count_nonzero(level[steps != step]) < 0.6 * RATE_HZ


def test_a_light_touch_is_not_taken_for_rest_beside_a_push_that_fills_every_direction():
    rng = np.random.default_rng(0)
    light = 0.1 * rng.standard_normal((7 * RATE_HZ, 2)) @ rng.standard_normal((2, 8))
    emg = np.vstack([light, rng.standard_normal(light.shape)]).astype("f4")
    assert len(split(emg, emg[:, :0])) == 2


def test_a_slow_ramp_gives_levels_that_do_not_overlap():
    spans = [np.flatnonzero(each)[[0, -1]] for each in levels_of(np.geomspace(0.1, 1, 30 * RATE_HZ))]
    assert len(spans) >= 3
    assert (np.diff(np.ravel(spans)) > 0).all()


def test_a_ramp_that_is_too_brief_for_a_level_is_left_out():
    (level,) = levels_of(np.minimum(np.arange(14 * RATE_HZ) / RATE_HZ / 4, 1))
    assert np.flatnonzero(level)[0] / RATE_HZ == pytest.approx(2.8, abs=0.3)


TIME_S = np.arange(20 * RATE_HZ) / RATE_HZ
SWEEP = np.sin(2 * TIME_S)


@pytest.mark.parametrize(
    ("amplitudes", "angles"),
    [
        pytest.param(1 + 0.15 * SWEEP, None, id="a wavering effort"),
        pytest.param(np.interp(TIME_S, [0, 2, 18, 20], [0, 1, 1, 0]), None, id="brief ramps"),
        pytest.param(1.0 * (TIME_S > 9), None, id="a long rest"),
        pytest.param(1 + 9.0 * (TIME_S % 0.5 < 0.02), None, id="taps"),
        pytest.param(np.exp(0.6 * SWEEP), (1 + SWEEP) / 2, id="an amplitude that follows the angle"),
    ],
)
def test_a_steady_effort_is_one_level(amplitudes, angles):
    assert len(levels_of(amplitudes, angles)) <= 1


@pytest.mark.parametrize("seed", range(5))
def test_a_settled_level_stays_as_the_recording_grows(seed):
    rng = np.random.default_rng(seed)
    efforts = np.repeat([0, -1.2, -2.2, -3.2], 320) + rng.uniform(-0.6, 0.6, 40).repeat(32)
    frames = 64 * len(efforts)
    top = np.flatnonzero(split_by_effort(efforts[:400], 400 * 64, 2048, 2.5)[-1])
    levels = split_by_effort(efforts, frames, 2048, 5.5, [top])
    assert max(each[top].mean() for each in levels) >= 0.9  # its faintest tenth may be a passage
    assert len(levels) >= 3
