"""The assessment of a model's outputs, for participants who follow their cues well, badly or not at all."""

from dataclasses import replace

import numpy as np
import pytest

from harmonica_calibrate import calibrate
from harmonica_calibrate.outputs.learning import with_outputs
from harmonica_rt import InputError, load_model, save_model
from harmonica_rt.guide.steps import Steps
from harmonica_rt.views.assessment import judge
from tests.outputs.test_learning import interference
from tools.takes.participant import CONDUCTS, record_participant

BOTH = ("open", "close")


def said(model):
    return " ".join(each.fact for each in judge(model).findings if each.severity != "note")


@pytest.mark.parametrize(
    ("conduct", "headline", "written", "words"),
    [
        ("follows", "Good: go ahead", BOTH, ""),
        ("is ahead of the countdown", "Good: go ahead", BOTH, ""),
        ("is slow", "Good: go ahead", BOTH, ""),
        ("makes one effort for all", "Usable, with weaknesses", BOTH, "where 55% was asked for"),
        ("never makes the last movement", "Record again", ("open",), "'close' does not follow"),
        ("makes one movement for all", "Record again", None, "'open' gave the same EMG as 'close'"),
        ("moves freely", "Record again", None, "'open' does not follow"),
    ],
)
def test_a_participant_gets_the_verdict_that_their_conduct_deserves(hand, conduct, headline, written, words):
    model = with_outputs(hand.model, record_participant(hand.muscle, Steps(20, 2, BOTH), CONDUCTS[conduct]))
    assert judge(model).headline == headline
    assert (model.readout and model.readout.names) == written
    assert words in said(model)


def test_a_cue_that_was_not_followed_is_not_zeroed_and_the_verdict_survives_the_file(hand, tmp_path):
    take = record_participant(hand.muscle, Steps(12, 1, BOTH), CONDUCTS["works in the rests"])
    take = replace(take, targets={"close": take.targets["open"] + 0.55 * take.targets["close"]})
    save_model(with_outputs(hand.model, take), tmp_path / "model.h5")
    model = load_model(tmp_path / "model.h5")
    target = model.evidence.outputs[0].traces[0]
    assert (target.min(), target.max()) == (0, 1)
    assert (model.readout, judge(model).headline) == (None, "Record again")


def test_a_sensor_that_is_out_of_step_is_not_good(hand):
    noise = 0.002 * np.random.default_rng(0).standard_normal(len(hand.calibration.emg))
    late = {"force": np.roll(hand.calibration.targets["open"], 700) + noise}
    model = with_outputs(hand.model, replace(hand.calibration, targets=late))
    assert (judge(model).grade, "ms before its target" in said(model)) == ("usable", True)


def test_with_neither_a_unit_nor_an_output_that_follows_there_is_no_model():
    take = interference(0, a=(1, 0), b=(0, 0))
    with pytest.raises(InputError, match=r"Record again: no motor unit.*'close' does not follow"):
        calibrate(replace(take, targets={"close": np.roll(take.targets["a"], 4 * 2048)}))
