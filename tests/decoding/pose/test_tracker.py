import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonica_rt.decoding.pose.source import SHOWN
from harmonica_rt.decoding.pose.steering import KNOWN, make_steering, review_pose
from harmonica_rt.kernels.box import boxed
from harmonica_rt.model import Axis

STEP_S = 1 / 64


def tracker(dofs):
    """A function that takes one Gaussian measurement, and gives the belief."""
    steering = make_steering(tuple(Axis("pose", dof, 0, 1, 2) for dof in range(dofs)), dofs, estimates=True)
    box, (poses, log_likelihood, *_, beliefs) = boxed(steering), steering.tracker

    def measure(place, spread):
        log_likelihood[:] = -0.5 * np.square((poses - place) / spread).sum(axis=1)
        review_pose(box, STEP_S)
        return beliefs

    return measure


@given(st.lists(st.floats(0.1, 0.9), min_size=1, max_size=3), st.floats(0.1, 0.9))
def test_a_jump_to_any_pose_is_followed_within_a_tenth_of_a_second(target, start):
    measure = tracker(len(target))
    for place in [start] * 30 + [target] * 6:
        beliefs = measure(place, 0.05)
    assert beliefs["place"] == pytest.approx(target, abs=0.07)


def test_a_steady_movement_is_followed_without_lag_and_silence_leaves_it_unsure():
    measure = tracker(1)
    for place in np.arange(0.1, 0.8, 1.5 * STEP_S):
        beliefs = measure(place, 0.05)
    assert (beliefs["place"][0], beliefs["variance"][0] < 0.05**2) == (pytest.approx(place, abs=0.015), True)
    for _ in range(64):
        measure(0.5, np.inf)
    assert beliefs["variance"][0] > 0.18**2


@given(st.floats(0.5, 0.9), st.integers(0, 2))
def test_one_step_that_points_far_away_neither_moves_the_pose_nor_loses_it(place, silent_steps):
    measure = tracker(1)
    for spread in [0.05] * 30 + [np.inf] * silent_steps:
        measure(place, spread)
    for measurement in (0.0, 0.02), (place, 0.05):
        (belief,) = measure(*measurement)
        assert belief["place"] == pytest.approx(place, abs=0.05)
        assert belief["variance"] + belief["jump_variance"] < SHOWN**2


def test_steps_that_keep_disagreeing_leave_it_unsure():
    measure = tracker(1)
    places = [0.8] * 30 + [*np.random.default_rng(0).random(200)]
    doubts = [(belief := measure(place, 0.03)[0])["variance"] + belief["jump_variance"] for place in places]
    assert np.median(doubts[30:]) > KNOWN**2 > doubts[29]
