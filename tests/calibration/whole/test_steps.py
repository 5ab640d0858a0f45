import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonica_calibrate.default.whole.discharges import discharge_chances
from harmonica_calibrate.default.whole.handovers import take_turns
from harmonica_calibrate.default.whole.judging import Peaks, accuracy, unreadable_frames

FRAMES = 40_000
EFFORTS = np.interp(np.arange(FRAMES), [0, 15_000, 25_000, FRAMES], [0, 1, 1, 0])


def train(seed, interval=180, first=6000, last=34_000):
    spikes = first + np.random.default_rng(seed).normal(interval, 0.12 * interval, 400).cumsum().astype(int)
    return spikes[spikes < last]


@given(seed=st.integers(0, 99))
def test_timing_rescues_a_faint_spike_and_rejects_a_lone_and_an_untimely_one(seed):
    spikes = train(seed)
    false = [1000, (spikes[60] + spikes[61]) // 2]
    frames = np.union1d(spikes, false)
    evidence = np.select([frames == spikes[30], frames == false[1]], [1.5, 3], 9).astype(np.float32)
    assert frames[discharge_chances(frames, evidence, spikes) > 0.5].tolist() == spikes.tolist()


def test_no_peak_gives_no_chance():
    assert not discharge_chances(np.arange(5), np.full(5, -np.inf, np.float32), np.zeros(0, int)).any()


@given(seed=st.integers(0, 99))
def test_the_parts_of_one_unit_take_turns_and_two_units_do_not(seed):
    spikes = train(seed)
    is_high = EFFORTS[spikes] > 0.7
    assert take_turns(spikes[~is_high], spikes[is_high])
    assert not take_turns(spikes, train(seed + 1, 200)[40:100])
    assert not take_turns(spikes[:40], spikes[80:])  # as two fingers' units would, with a rest between


def judged(spikes, clarity):
    clarity = np.full(FRAMES, clarity, np.float32)
    unreadable = unreadable_frames(spikes, clarity, EFFORTS, np.ones(FRAMES, bool))
    peaks = Peaks(spikes, np.ones(len(spikes), np.float32), np.ones(len(spikes), bool))
    return unreadable, accuracy(peaks, clarity, EFFORTS, unreadable)


def test_a_weak_unit_that_vanishes_at_a_higher_effort_is_unreadable_and_a_clear_one_is_silent():
    spikes = train(0)
    light = spikes[EFFORTS[spikes] < 0.8]
    assert (judged(spikes, 5)[0].any(), judged(spikes, 5)[1]) == (False, 1)
    unreadable, f1 = judged(light, 5)
    assert unreadable[13_000:27_000].all()
    assert f1 == pytest.approx(2 * len(light) / (len(light) + len(spikes)), abs=0.04)
    assert (judged(light, 20)[0].any(), judged(light, 20)[1]) == (False, 1)


def test_a_burst_at_a_light_effort_is_unreadable_and_a_doublet_is_not():
    spikes = train(0)
    assert judged(np.r_[train(1, 80, 5000, 6000), spikes], 20)[0][5000:6000].all()
    assert not judged(np.r_[spikes[0] - 35, spikes], 20)[0].any()


@pytest.mark.parametrize("clarity", [5, 20])
def test_two_units_in_one_train_are_not_accurate(clarity):
    assert judged(np.union1d(train(0), train(1, 200)), clarity)[1] < 0.8
