"""Changing the level of effort in mid-stream, on a model whose levels differ only in their delay."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonica_rt import Decoder, Spikes
from tests.support import world
from tests.support.decoding import as_rows
from tests.support.models import with_two_levels


def decoded(model, recording, chunk):
    decoder, parts, diagnoses = Decoder(model), [], []
    for start in range(0, len(recording.emg), chunk):
        parts.append(
            decoder.push(recording.emg[start : start + chunk], recording.angle[start : start + chunk])
        )
        diagnoses.append(decoder.diagnose())
    return Spikes.join(parts), diagnoses


@pytest.mark.parametrize("slower", [0, 1])
def test_no_spike_is_lost_doubled_or_late(model, recording, slower):
    two = with_two_levels(model, slower, hidden=(3,))
    (spikes, diagnoses), (expected, _) = decoded(two, recording, 32), decoded(model, recording, 32)
    assert np.count_nonzero(np.diff([len(each.out_of_view) for each in diagnoses])) > 15
    for unit in two.units[:3]:
        settled = [each.train(unit.id)[each.train(unit.id) > 200][:35] for each in (spikes, expected)]
        np.testing.assert_array_equal(*settled)
    assert (spikes.emitted_samples - spikes.samples).max() == max(unit.delay_frames for unit in two.units)


@settings(max_examples=6)
@given(chunk=st.integers(5, 300))
def test_any_chunking_gives_the_same_spikes(model, recording, chunk):
    two = with_two_levels(model, 0, hidden=(3,))
    (whole, _), (cut, _) = decoded(two, recording, len(recording.emg)), decoded(two, recording, chunk)
    assert (as_rows(cut), cut.trusted.tolist()) == (as_rows(whole), whole.trusted.tolist())


def test_a_unit_out_of_view_is_set_aside_with_no_doubt_and_keeps_its_health(model, recording):
    spikes, diagnoses = decoded(with_two_levels(model, 0, hidden=(1, 2, 3)), recording, 32)
    assert {(each.state, each.reasons, each.set_aside, each.out_of_view) for each in diagnoses} == {
        ("running", (), (), ()),
        ("running", (), (1, 2, 3), (1, 2, 3)),
    }
    assert np.nanmin([each.health for each in diagnoses]) > 0.9
    assert spikes.trusted[spikes.units == 3].mean() > 0.95
    assert len(spikes.train(3)) > 0.15 * len(recording.true_spikes[3])


def test_rest_hides_no_unit(model, recording):
    _, diagnoses = decoded(with_two_levels(model, 0, hidden=(3,)), world.record(1, resting=True), 2048)
    assert (diagnoses[-1].set_aside, diagnoses[-1].drive) == ((), 0)
