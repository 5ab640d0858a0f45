"""A unit has one template and one id over all efforts."""

from itertools import count

import numpy as np
import pytest
import torch
from scipy.signal import sosfilt

from harmonica_calibrate.contracts import Signal
from harmonica_calibrate.default.features.observations import observe
from harmonica_calibrate.default.finding.sorting import sorted_by_template
from harmonica_calibrate.default.found import found_level, known_to
from harmonica_calibrate.default.pooling.joining import identified, join
from harmonica_calibrate.default.pooling.keeping import kept_keys
from harmonica_calibrate.default.recipe import DefaultRecipe
from harmonica_calibrate.default.trains import SLOT_FRAMES, given_trains
from harmonica_calibrate.default.units.reading import Reader
from harmonica_calibrate.default.units.waveforms import WAVEFORM_BEFORE, peel
from harmonica_rt.kernels.tables import read_table
from harmonica_rt.model import Axis
from tests.calibration.test_levels import true_units
from tests.support import two_efforts, world

FRAMES, CHANNELS, WAVE_FRAMES = 20480, 16, 16
SWEEP = 0.5 + 0.5 * np.sin(np.arange(FRAMES) / 1000)
SHAPES = np.random.default_rng(0).standard_normal(
    (6, 2, WAVE_FRAMES, CHANNELS)
)  # at the middle, and the slope
SHAPES[5] = 0.8 * SHAPES[4] + 0.6 * SHAPES[5]  # twins


def level(units, noise=1.0, offset=0.0, size=1.0, seed=0):
    """Each train has a unit, or a pair of them that take turns."""
    rng, slots = np.random.default_rng(seed), np.arange(FRAMES // SLOT_FRAMES)
    emg = noise * rng.standard_normal((FRAMES, CHANNELS))
    frames = SLOT_FRAMES * slots + rng.integers(10, 22, (len(units), len(slots)))
    fires = np.zeros(frames.shape, np.float32)
    for train, turns in enumerate(map(np.atleast_1d, units)):
        due = np.cumsum(5 + rng.integers(2, size=len(slots)))
        for slot in due[due < len(slots) - 3]:
            frame, (middle, slope) = frames[train, slot], SHAPES[turns[slot * len(turns) // len(slots)]]
            emg[frame - WAVE_FRAMES + 1 : frame + 1] += size * (
                middle + (SWEEP[frame] + offset - 0.5) * slope
            )
            fires[train, slot] = 1
    places, axes = torch.tensor(SWEEP[:, None], dtype=torch.float32), (Axis("angle", 0, -1, 1, 9),)
    signal = Signal(
        torch.tensor(emg, dtype=torch.float32), torch.ones(FRAMES, dtype=bool), 2048.0, axes, places, None
    )
    return signal, observe(signal), given_trains(torch.tensor(frames), torch.tensor(fires))


@pytest.fixture(scope="module")
def earlier():
    """A quiet level at which all but unit 3 fire. Their keys are their numbers."""
    signal, observed, trains = level([0, 1, 2, 4, 5], noise=0.5, seed=1)
    return [found_level(signal, observed, trains, [0, 1, 2, 4, 5], known_to(signal, ()))]


def test_known_units_get_their_keys_and_their_timing_and_a_new_one_a_new_key(earlier):
    signal, observed, trains = level([2, 3, 0, 5], noise=3)
    late = trains.shifted(torch.tensor([7, 0, -4, 0]), FRAMES)
    timed, keys, _ = identified(observed, late, known_to(signal, earlier))
    assert keys == [2, 7, 0, 5]
    assert torch.equal(timed.frames[timed.weights > 0], trains.frames[trains.weights > 0])


def test_a_unit_of_the_same_shape_but_twice_the_size_is_another(earlier):
    signal, observed, trains = level([0], size=2)
    assert identified(observed, trains, known_to(signal, earlier))[1] == [6]


def test_a_unit_that_noise_hides_has_the_template_that_a_quiet_level_saw(earlier):
    signal, observed, trains = level([0, 1], noise=6)

    def error(levels):
        shapes = join(observed, trains, known_to(signal, levels), [0, 1]).waveforms.shapes[-1, :, 0]
        window = shapes[:, WAVEFORM_BEFORE - WAVE_FRAMES + 1 : WAVEFORM_BEFORE + 1]
        return np.square((window @ observed.spatial.T / observed.gain).numpy() - SHAPES[:2, 0]).mean()

    assert error(earlier) < 0.1 * error(())


@pytest.mark.parametrize("offset", [-0.15, 0.0, 0.1])
def test_the_pull_of_an_effort_on_the_pose_is_measured(earlier, offset):
    signal, observed, trains = level([0, 1, 2], offset=offset)
    known = known_to(signal, earlier)
    for _ in range(3):
        known = join(observed, trains, known).known
    assert known.offset.item() == pytest.approx(offset, abs=0.02)


@pytest.mark.parametrize(("turns", "expected"), [((4, 5), [0.25, 0.75]), (4, [0.5])])
def test_twins_that_take_turns_in_one_train_are_parted_by_their_templates(earlier, turns, expected):
    signal, observed, trains = level([turns], noise=1.5)
    joined = join(observed, trains, known_to(signal, earlier))
    reader = Reader(observed, peel(observed, joined.trains, joined.waveforms).residual)
    parts = sorted_by_template(observed, trains, joined, reader)
    middles = (parts.frames * parts.weights).sum(1) / parts.counts / FRAMES
    assert sorted(middles.tolist()) == pytest.approx(expected, abs=0.02)


def test_the_model_has_each_units_muap_once_at_the_electrodes():
    model = two_efforts.model()
    (grid,), (axis, *_) = model.grids, model.axes
    assert sorted(each.id for each in grid.templates) == sorted(unit.id for unit in model.units)
    terms = read_table(grid.basis, np.full((1, len(model.axes)), 0.75, np.float32))[0]
    for template in grid.templates:
        unit, muap = true_units(model)[template.id], np.tensordot(terms, template.muap, 1)
        true = two_efforts.SIZES[unit] * world.waveform(unit, 0.25 * axis.low + 0.75 * axis.high)[:, ::2]
        true = sosfilt(grid.sos, np.pad(true, ((40, 48), (0, 0))), axis=0)
        errors = [np.square(true[start : start + len(muap)] - muap).sum() for start in range(40)]
        assert min(errors) < 0.1 * np.square(true).sum()  # it is timed between two samples


def test_a_unit_that_one_level_alone_sees_keeps_its_key_when_that_is_read_again():
    levels, units = [], ([0, 1], [0, 2], [0, 3])
    for seed, keys in enumerate(units):
        signal, observed, trains = level(keys, noise=0.5 + 0.1 * seed, seed=seed)
        levels.append(found_level(signal, observed, trains, keys, known_to(signal, levels)))
    fits = DefaultRecipe(0).fit(levels, lambda *_: None).levels
    assert [sorted({*fit.keys} - fit.recruits) for fit in fits] == list(units)


def test_a_train_keeps_its_key_and_timing_unless_another_has_matched_that_or_it_is_only_half():
    a, b, c = (np.cumsum(np.random.default_rng(seed).integers(150, 250, 40)) for seed in range(3))
    trains = [a + 5, b, c[:20], c[20:], a + 900]
    keys, shifts = kept_keys(trains, {4: 8}, {7: a, 8: b, 9: c}, count(20, 2), 2048)
    assert (keys, shifts) == ([7, 20, 22, 24, 8], [-5, 0, 0, 0, 0])
