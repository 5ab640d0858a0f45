from dataclasses import replace

import numpy as np
import pytest

from harmonica_rt.columns.sites import layout_of, named_sites
from harmonica_rt.physiology.velocity import conduction_velocity
from harmonica_rt.simulation.anatomy import ANATOMIES
from harmonica_rt.simulation.muscle import Muscle

(ARRAY,) = layout_of(named_sites("10x7@8", 70))


@pytest.mark.parametrize(("anatomy", "worst"), [("distinct", 0.15), ("realistic", 0.25)])
@pytest.mark.parametrize("is_turned", [False, True])
def test_what_is_told_is_the_fibres_velocity_along_either_axis(anatomy, worst, is_turned):
    muscle = Muscle(1, channels=70, units=20, anatomy=ANATOMIES[anatomy])
    array = replace(ARRAY, channels=ARRAY.channels.T) if is_turned else ARRAY
    told = [conduction_velocity(muscle.waveform(unit, np.zeros(1)), 2048, (array,)).m_s for unit in range(20)]
    ratios = np.divide(told, list(map(muscle.velocity_m_s, range(20))))
    assert np.isfinite(ratios).sum() >= 5
    assert np.nanmax(np.abs(ratios - 1)) < worst
    assert np.nanmedian(np.abs(ratios - 1)) < worst / 2


def travelling(velocity_m_s):
    phases = (np.arange(80)[:, None] - 20 - 2048 * 0.008 / velocity_m_s * (np.arange(70) % 10)) / 3
    return phases * np.exp(-(phases**2) / 2)


def test_a_bad_channel_is_passed_over():
    muap = travelling(4.5)
    muap[:, 33] = np.nan
    assert conduction_velocity(muap, 2048, (ARRAY,)).m_s == pytest.approx(4.5, rel=0.01)


@pytest.mark.parametrize(
    ("muap", "layout", "why"),
    [
        (travelling(np.inf) * np.cos(np.arange(70) % 10), (ARRAY,), "does not travel"),
        (np.random.default_rng(0).standard_normal((80, 70)), (ARRAY,), "does not travel"),
        (travelling(4), (replace(ARRAY, pitch_mm=np.nan),), "distance is not known"),
        (travelling(4)[:, :16], layout_of(named_sites("4x4@8", 16)), "no line has 5"),
    ],
)
def test_a_velocity_that_cannot_be_told_says_why(muap, layout, why):
    velocity = conduction_velocity(muap, 2048, layout)
    assert np.isnan(velocity.m_s)
    assert why in velocity.why_not
