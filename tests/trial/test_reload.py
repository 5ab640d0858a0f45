"""A new model takes over in mid-stream, and neither a motor nor a spike train feels it."""

from dataclasses import replace

import numpy as np
import pytest

from harmonica_rt import Spikes
from harmonica_rt.simulation import disturbances
from harmonica_rt.trial.conductor import Choices, Conductor
from harmonica_rt.workflows.offline import decode_part
from tests.support import world
from tests.support.decoding import in_turn, times
from tests.support.hand import TOP
from tests.support.models import SLOWER_FRAMES, with_two_levels

FROZEN = Choices(None, False, False)


def reloaded(model, new, take, at_s):
    """The spikes, the outputs and the last decoder. The new model takes a tenth of a second to load."""
    conductor, swap = Conductor(), round(at_s * take.rate_hz) + 5
    conductor.adopt(conductor.prepare(model, "old", FROZEN))
    parts = []
    for start in range(0, len(take.emg), 41):
        if new and start <= swap - 200 < start + 41:
            successor = conductor.prepare(new, "new", FROZEN)
        if new and start <= swap < start + 41:
            conductor.adopt(successor)
        parts.append(decode_part(conductor, take.emg[start : start + 41], take.angle[start : start + 41]))
    outputs = [[each.usable, *each.values.values()] for part in parts for each in part.outputs]
    return Spikes.join(part.spikes for part in parts), np.array(outputs), conductor.decoder


@pytest.mark.parametrize("spoil", ["nothing", "hum", "dead electrode", "polarity"])
def test_a_grip_goes_on_through_a_reload_with_all_that_was_found_of_the_signal(hand, spoil):
    take = hand.holding(6, open=(0,), close=(0.2,))
    take = {
        "nothing": take,
        "hum": disturbances.add_hum(take, 60, 1),
        "dead electrode": disturbances.flatten_channels(take, [9], 0.5),
        "polarity": times(-1, take),
    }[spoil]
    (_, due, old), (_, got, new) = (reloaded(hand.model, each, take, 4) for each in (None, hand.model))
    assert got[250:, 0].all()
    assert np.abs(got - due).max() < 0.05 * TOP
    assert new.diagnose().reasons == old.diagnose().reasons


def test_a_gain_that_was_measured_outlives_a_reload_at_rest(model, recording):
    take = times(3, in_turn(recording, world.record(3.0, resting=True)))
    assert reloaded(model, model, take, 6.5)[2].diagnose().scale == pytest.approx(1 / 3, rel=0.1)


def test_it_is_not_handed_to_a_model_that_was_calibrated_at_that_gain(model, recording):
    louder = replace(model, grids=(replace(model.grids[0], covariance=9 * model.grids[0].covariance),))
    take = times(3, in_turn(recording, world.record(3.0, resting=True)))
    assert reloaded(model, louder, take, 6.5)[2].diagnose().scale == 1


@pytest.mark.parametrize("at_s", [2.5, 2.52, 2.54, 2.56])
def test_no_spike_is_lost_or_given_twice_even_by_a_slower_model(model, recording, at_s):
    slow = with_two_levels(model, slower=1).grids[0].top
    slower = replace(model, grids=(replace(model.grids[0], levels=(slow,)),))
    due, got = (reloaded(model, each, recording, at_s)[0] for each in (None, slower))
    due = due.where(due.emitted_samples < len(recording.emg) - SLOWER_FRAMES)
    for unit in range(world.UNITS):
        assert got.train(unit).tolist() == due.train(unit).tolist()


@pytest.mark.parametrize("at_s", [2.5, 2.57, 3.1])  # the second is at the end of a block
def test_the_outputs_of_a_muscle_of_few_units_go_on_unchanged(model, recording, at_s):
    take = in_turn(recording, recording)
    due, got = (reloaded(model, each, take, at_s)[1] for each in (None, model))
    assert np.array_equal(got, due)
