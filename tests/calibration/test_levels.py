"""A model with several levels of effort, through all that takes or makes a model."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from harmonica_calibrate import Settings, calibrate
from harmonica_calibrate.pipeline import Plan
from harmonica_rt import Decoder, load_model, save_model
from harmonica_rt.physiology.decomposition import Decomposition
from harmonica_rt.scoring.agreement import agreement
from harmonica_rt.views.report import write_report
from tests.support import two_efforts, world
from tests.support.decoding import score_model


def true_units(model, take=None):
    """By id, for those that are right all through a take that goes up and down."""
    matches = score_model(model, take or two_efforts.use()).matches
    return {each.unit: each.true_unit for each in matches if each.agreement.f1 > 0.95}


def test_a_light_level_that_would_only_hide_units_is_left_out():
    take = two_efforts.calibration()
    trains = list(take.true_spikes)
    trains[1] = trains[1][trains[1] > len(take.emg) // 2]  # as if the light level had not found it
    model = calibrate(take, spikes=trains)
    assert len(model.levels) == 1
    assert sorted(true_units(model).values()) == list(range(world.UNITS))
    assert len(calibrate(take, spikes=take.true_spikes).levels) == 2


def without_recruits(model):
    (grid,), (light, strong) = model.grids, model.levels
    light = light.publishing({unit: unit for unit in light.units if unit.quality.spike_count})
    return replace(model, grids=(replace(grid, levels=(light, strong)),))


def test_a_unit_has_one_id_and_the_range_of_all_its_levels():
    model = without_recruits(two_efforts.model())
    light, _ = (level.effort for level in model.levels)
    ranges = {true: model.effort_ranges[unit] for unit, true in true_units(model).items()}
    assert len(model.units) == world.UNITS
    assert ranges == {0: (0, 1), 1: (0, 1), 2: (light, 1), 3: (light, 1)}


def test_a_level_reads_the_units_that_only_the_next_one_saw_and_invents_none_of_their_spikes():
    model = two_efforts.model()
    light = replace(model.grids[0], levels=(replace(model.levels[0], effort=1.0),), gauge=None)
    alone, take = replace(model, grids=(light,)), two_efforts.record([False], 4, seed=4)
    recruits = [unit for unit, true in true_units(model).items() if true >= 2]
    assert not np.isin(Decoder(alone).push(take.emg, take.angle).units, recruits).any()
    push = two_efforts.record([True], 4, seed=4)
    spikes = Decoder(alone, scale=1.0).push(push.emg, push.angle)
    for unit in recruits:
        assert (
            agreement(spikes.train(unit), push.true_spikes[true_units(model)[unit]], push.rate_hz).f1 > 0.95
        )


def test_the_file_and_the_report_hold_the_levels(tmp_path):
    save_model(without_recruits(two_efforts.model()), tmp_path / "model.h5")
    model = load_model(tmp_path / "model.h5")
    write_report(model, tmp_path / "model.h5", tmp_path / "report.html")
    assert true_units(model) == true_units(two_efforts.model())
    assert f"<td>{100 * model.levels[0].effort:.0f} to 100%" in (tmp_path / "report.html").read_text()


def test_leaving_out_all_of_a_levels_units_keeps_the_others_spikes():
    model, take = without_recruits(two_efforts.model()), two_efforts.use()
    light = [unit.id for unit in model.levels[0].units]
    whole, fewer = (Decoder(each).push(take.emg, take.angle) for each in (model, model.without(light)))
    np.testing.assert_array_equal(fewer.samples, whole.samples[~np.isin(whole.units, light)])


def test_exported_sources_peak_on_their_spikes_at_every_level():
    model, take = two_efforts.model(), two_efforts.use()
    spikes, sources = Decoder(model).push_with_sources(take.emg, take.angle)
    for unit in Decomposition.decoded(model, take, spikes, sources).units:
        heights = unit.source[unit.samples]
        assert np.isclose(heights, spikes.scores[spikes.units == unit.id]).mean() > 0.95


def test_an_earlier_models_ids_are_kept_at_each_level():
    again = calibrate(two_efforts.record([True, False], 6.5, seed=5), start_from=two_efforts.model())
    assert (len(again.levels), true_units(again)) == (2, true_units(two_efforts.model()))


def test_given_spikes_are_fitted_at_each_level():
    take = two_efforts.calibration()
    model = calibrate(take, spikes={10 + unit: train for unit, train in enumerate(take.true_spikes)})
    assert (len(model.levels), true_units(model)) == (2, {10 + unit: unit for unit in range(world.UNITS)})


def test_all_levels_follow_one_estimated_pose_within_a_bound_on_delay():
    take, use = two_efforts.calibration(), replace(two_efforts.use(), angle=None)
    model = calibrate(replace(take, angle=None), Settings(max_delay_ms=9))
    pose, angle = model.evidence.pose[:, 0], take.angle[::8, 0]
    likeness = [np.corrcoef(*pair)[0, 1] for pair in zip(np.split(pose, 2), np.split(angle, 2), strict=True)]
    spikes = Decoder(model).push(use.emg)
    assert np.prod(likeness) > 0.7
    assert sorted(true_units(model, use).values()) == [0, 1, 2, 3]
    assert (spikes.emitted_samples - spikes.samples).max() <= 0.009 * world.RATE_HZ


def test_each_grid_has_levels_of_its_own():
    stepped, steady = two_efforts.calibration(), two_efforts.record([True], 13, seed=3)
    both = replace(stepped, emg=np.hstack([stepped.emg, steady.emg]))
    given = dict(enumerate(stepped.true_spikes + steady.true_spikes))
    model = calibrate(both, grids={"stepped": range(16), "steady": range(16, 32)}, spikes=given)
    assert [(len(grid.levels), len(grid.units)) for grid in model.grids] == [(2, 4), (1, 4)]


def test_a_rest_with_noise_of_its_own_gives_no_level_and_no_warning():
    take = two_efforts.record([True], 13, seed=0)
    rest = world.record(6.5, resting=True).emg[:, ::2]
    take.emg[: len(rest)] = rest + 2 * rest[::-1, :1]  # most of it is common to all electrodes
    given = [train[train > len(rest)] for train in take.true_spikes]
    for model in (calibrate(take), calibrate(take, spikes=given)):
        assert (len(model.levels), len(model.units)) == (1, 4)
        assert not any("No unit" in warning for warning in model.evidence.warnings)


@pytest.mark.parametrize(
    ("begun_on", "fits"), [("its own start", 2), ("no angle", 2), ("another recording", 3)]
)
def test_a_level_that_was_left_is_searched_while_the_recording_goes_on(begun_on, fits):
    take, plan, lengths = two_efforts.calibration(), Plan.of(Settings()), []
    start = two_efforts.record([False, True], 6.5, seed=9) if begun_on == "another recording" else take

    def first(recording, seconds):
        rows = slice(round(seconds * world.RATE_HZ))
        angle = None if begun_on == "no angle" else recording.angle[rows]
        return replace(recording, emg=recording.emg[rows], angle=angle, true_spikes=())

    def search(signal, earlier, progress):
        lengths.append(len(signal.emg))
        return plan.recipe.search(signal, earlier, progress)

    def so_far():
        yield from (first(start, seconds) for seconds in (2, 5, 8.5, 10))
        assert len(lengths) == 1

    recipe = SimpleNamespace(search=search, fit=plan.recipe.fit)
    model = replace(plan, recipe=recipe).calibrate_growing(so_far(), lambda: first(take, 13), None)
    assert (len(lengths), sorted(true_units(model).values())) == (fits, [0, 1, 2, 3])
