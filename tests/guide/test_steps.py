import numpy as np
import pytest

from harmonica_rt import InputError
from harmonica_rt.guide.cues import REST
from harmonica_rt.guide.steps import Steps


def asked(steps):
    return [dict(span.cue.efforts) for span in steps.spans if span.cue != REST]


@pytest.mark.parametrize(
    ("steps", "round_s"),
    [(Steps(), 44), (Steps(5), 9), (Steps(20, 1), 24), (Steps(cues=["open", "close"]), 44)],
)
def test_every_calibration_opens_with_rest_which_takes_no_time_from_the_efforts(steps, round_s):
    assert {steps.at(time_s).cue for time_s in np.arange(0, 4, 0.1)} == {REST}
    assert steps.round_s == round_s


def test_cues_come_in_turn_after_rests_and_become_targets():
    steps, times_s = Steps(20, 2, ["open", "close"]), np.array([5, 8, 10, 13, 18, 23.9])
    assert [steps.at(each).cue.names for each in times_s] == [
        (), ("open",), (), ("close",), ("open",), ("close",)
    ]  # fmt: skip
    assert [steps.at(each).step for each in times_s] == [1, 2, 3, 3, 4, 5]
    assert steps.targets(times_s) == pytest.approx(
        np.array([[0, 0], [1, 0], [0, 0], [0, 1], [0.55, 0], [0, 0.55]])
    )


def test_a_combination_comes_at_each_effort_and_a_graded_cue_once():
    steps = Steps(cues=["grip@20", "grip", "turn", "grip + turn", "grip@60+turn@30%"])
    assert steps.names == ("grip", "turn")
    assert asked(steps) == [
        {"grip": 1}, {"turn": 1}, {"grip": 1, "turn": 1},
        {"grip": 0.55}, {"turn": 0.55}, {"grip": 0.55, "turn": 0.55},
        {"grip": 0.6, "turn": 0.3}, {"grip": 0.2},
    ]  # fmt: skip
    assert steps.targets(np.array([70.0])) == pytest.approx(np.array([[0.6, 0.3]]))


def test_signs_that_join_or_grade_nothing_are_part_of_a_name():
    assert Steps(cues=["wrist+", "wrist-", "pinch@tip"]).names == ("wrist+", "wrist-", "pinch@tip")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((10, 2, ["open", "close"]), "--seconds 20 or more"),
        ((None, None, ["grip@0"]), "more than 0 and up to 100"),
        ((None, None, ["grip@130"]), "asks for 130%"),
        ((None, None, ["grip+grip@30"]), "twice"),
        ((None, None, ["open", ""]), "cannot be called"),
    ],
)
def test_what_cannot_be_asked_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Steps(*arguments)
