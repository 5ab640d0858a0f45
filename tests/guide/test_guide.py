"""The guide on a clock of samples, with a participant whose EMG is noise of the asked-for size."""

from itertools import groupby

import numpy as np
import pytest

from harmonica_rt.guide.guide import Guide
from harmonica_rt.guide.steps import Steps

RATE_HZ, BLOCK = 1000, 50
SIZES = {"": [1.0] * 8, "open": np.linspace(0.2, 1, 8), "close": np.linspace(3, 1, 8)}  # by channel


class Sitting:
    """`obey` is given each effort that is asked for, and gives the one that is made."""

    def __init__(self, steps, obey=lambda effort: effort, **options):
        self.guide, self.obey, self.sample, self.screens = Guide(steps, **options), obey, 0, []
        self._random = np.random.default_rng(0)

    def play(self, seconds, gain=1, **options):
        for _ in range(round(seconds * RATE_HZ / BLOCK)):
            is_asked = self.guide.screen().phase == "hold"
            efforts = self.guide.steps.at(self.guide.time_s).cue.efforts if is_asked else ()
            power = 0.02**2 + sum(
                np.square(self.obey(each) * np.array(SIZES[name])) for name, each in efforts
            )
            self.sample += BLOCK
            emg = gain * np.sqrt(power) * self._random.standard_normal((BLOCK, 8))
            self.guide.add(emg.astype("f4"), self.sample, RATE_HZ, **options)
            self.screens.append(self.guide.screen())
        return self.screens[-1]

    def go_silent(self, seconds):
        for _ in range(round(seconds * RATE_HZ / BLOCK)):
            self.guide.wait(BLOCK / RATE_HZ)
            self.sample += BLOCK
        return self.guide.screen()


@pytest.mark.parametrize("cues", [(), ("open", "close")])
def test_each_countdown_leads_to_what_it_announced_and_the_last_to_the_end(cues):
    sitting = Sitting(Steps(20, 2, cues))
    assert sitting.play(28).cue == "Done, relax"
    turns = [[*same][-1] for _, same in groupby(sitting.screens, lambda each: (each.cue, each.asked))]
    assert [(each.cue, each.next_cue) for each in turns[:-1]] == (
        [
            ("Get ready", "rest"), ("rest", "open"), ("open", "rest"), ("rest", "close"), ("close", "rest"),
            ("rest", "open (lighter)"), ("open", "rest"), ("rest", "close (lighter)"), ("close", "done"),
        ]
        if cues
        else [("Get ready", "rest"), ("rest", "push"), ("push", "lighter"), ("push", "done")]
    )  # fmt: skip
    assert max(each.left_s for each in turns) < 0.06
    assert (turns[-2].step, turns[-2].steps) == ((5, 5) if cues else (3, 3))
    assert "as hard as you will ever need" in turns[2].instruction
    assert "55% of your highest" in turns[-2].instruction


def test_nothing_begins_before_the_start_is_given():
    sitting = Sitting(Steps(5), waits=True)
    assert sitting.go_silent(0.1).phase == "waiting"
    assert (sitting.play(10).phase, sitting.guide.has_begun) == ("ready", False)
    sitting.guide.start()
    assert [sitting.play(2).phase, sitting.play(2).phase] == ["countdown", "rest"]


def test_the_pacer_stands_in_a_rest_and_never_jumps():
    sitting = Sitting(Steps(10, 1, ["open", "close"]))
    sitting.play(16.5)
    paced = [each for each in sitting.screens if each.position is not None]
    places, is_rest = (
        np.array([each.position for each in paced]),
        np.array([not each.asked for each in paced]),
    )
    assert np.ptp(places) > 0.99
    assert np.abs(np.diff(places)).max() < 0.06
    assert np.abs(np.diff(places)[is_rest[1:] & is_rest[:-1]]).max() < 1e-9


@pytest.mark.parametrize(("factor", "advice"), [(1, "steady"), (2, "ease off"), (0.5, "push harder")])
def test_the_advice_follows_the_effort(factor, advice):
    sitting = Sitting(Steps(20, 1))
    sitting.play(13)
    screen = sitting.play(1, gain=factor)
    assert screen.effort == pytest.approx(factor, rel=0.1)
    assert screen.lines()[-1].endswith(advice)


def test_a_combination_is_measured_by_its_movements():
    sitting = Sitting(Steps(None, 1, ["open", "close", "open@50+close@25"]))
    sitting.play(27)
    sitting.obey = lambda effort: 2 * effort
    assert (sitting.play(5).cue, sitting.play(1).advice) == ("open 50% + close 25%", "ease off")
    sitting.obey = lambda effort: effort
    assert sitting.play(1).effort == pytest.approx(0.5, rel=0.1)


def test_one_who_does_nothing_is_not_called_steady():
    sitting = Sitting(Steps(20), obey=lambda effort: 0)
    assert sitting.play(12).advice == "no effort is seen"
    assert sitting.guide.tally.held_s == {1: 0, 0.55: 0}


def test_an_effort_that_was_not_held_is_called_thin():
    sitting = Sitting(Steps(30), obey=lambda effort: max(effort, 0.55))
    assert sitting.play(35).advice == "ease off"
    held, warning = sitting.guide.tally.summary()
    assert ["thin" in each for each in held.split(",")] == [False, False, True]
    assert warning.startswith("Warning")


OUTAGES = {
    "no samples": (lambda sitting: sitting.go_silent(5), "EMG"),
    "zeros": (lambda sitting: sitting.play(5, gain=0), "EMG"),
    "NaN": (lambda sitting: sitting.play(5, gain=np.nan), "EMG"),
    "no angle": (lambda sitting: sitting.play(5, has_angle=False), "angle"),
}


@pytest.mark.parametrize("outage", OUTAGES)
def test_a_lost_signal_pauses_the_step_and_no_target_claims_an_effort_meanwhile(outage):
    sitting, (lose, missing) = Sitting(Steps(10, 1, ["close"])), OUTAGES[outage]
    assert sitting.play(13).cue == "close"
    paused = lose(sitting)
    assert (paused.cue, paused.asked, paused.position) == ("Paused, relax", 0, None)
    assert missing in paused.instruction
    again = sitting.play(2)
    assert (again.phase, again.next_cue) == ("countdown", "close")
    assert sitting.play(2).cue == "close"
    sitting.play(6)
    target = sitting.guide.targets(0, sitting.guide.end_sample)[:, 0]
    assert np.isnan(target[13_100:21_700]).all()
    assert np.count_nonzero(target == 1) >= 7.25 * RATE_HZ  # as long as with no pause
    assert "flat" not in " ".join(sitting.guide.take_messages())


def test_a_brief_gap_pauses_nothing():
    sitting = Sitting(Steps(5))
    sitting.play(8)
    assert sitting.go_silent(0.5).phase == "hold"
    assert sitting.play(3.7).phase == "done"
