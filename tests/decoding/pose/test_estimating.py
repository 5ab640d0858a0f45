"""The pose is taken from the spikes: in place of a sensor, to bridge one, and to check one."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from harmonica_rt import Decoder, InputError, Spikes, load_model
from tests.formats.test_model_file import VERSION_1
from tests.support.decoding import as_rows, false_share, trusted_f1
from tests.support.models import with_level

RATE_HZ = 2048


def follow(model, emg, angle=None, **options):
    """The spikes, and the diagnosis after every 32 samples."""
    decoder, parts, diagnoses = Decoder(model, **options), [], []
    for start in range(0, len(emg), 32):
        parts.append(
            decoder.push(emg[start : start + 32], None if angle is None else angle[start : start + 32])
        )
        diagnoses.append(decoder.diagnose())
    return Spikes.join(parts), diagnoses


def errors_deg(model, diagnoses, take):
    (axis,) = model.angle_axes
    return (
        axis.low
        + np.array([each.pose[0] for each in diagnoses]) * (axis.high - axis.low)
        - take.angle[31::32, 0]
    )


def mean_f1(model, spikes, take, first_s=0.0):
    return np.mean(list(trusted_f1(model, spikes, take, first_s).values()))


@pytest.fixture(scope="module")
def take(sitting):
    return sitting.take(6)


@pytest.fixture(scope="module")
def with_sensor(sitting, take):
    return follow(sitting.model, take.emg, take.angle)


@pytest.mark.parametrize("fastest_hz", [0.8, 2.0])
def test_it_needs_no_sensor(sitting, fastest_hz):
    model, take = sitting.model, sitting.take(6, fastest_hz=fastest_hz)
    spikes, diagnoses = follow(model, take.emg, estimate_angle=True)
    assert np.sqrt(np.mean(errors_deg(model, diagnoses, take)[16:] ** 2)) < 6
    assert (
        mean_f1(model, spikes, take) > mean_f1(model, Decoder(model).push(take.emg, take.angle), take) - 0.02
    )
    assert false_share(model, spikes.where(spikes.trusted), take, sitting.identities) < 0.03
    assert {(each.state, each.reasons, each.angle_source) for each in diagnoses} == {
        ("running", (), "estimate")
    }


@pytest.mark.parametrize("adapt", [False, True])
def test_any_chunking_gives_the_same_spikes_and_verdicts(sitting, take, adapt):
    angle = np.where(np.arange(len(take.emg))[:, None] // 3001 % 2, np.nan, take.angle)
    edges = np.sort(np.append(np.random.default_rng(0).integers(0, len(angle), 400), (0, len(angle))))
    whole, pieces = (Decoder(sitting.model, estimate_angle=True, adapt=adapt) for _ in range(2))
    expected = whole.push(take.emg, angle)
    found = Spikes.join(pieces.push(take.emg[a:b], angle[a:b]) for a, b in pairwise(edges))
    assert (as_rows(found), found.trusted.tolist()) == (as_rows(expected), expected.trusted.tolist())
    assert pieces.diagnose().pose == whole.diagnose().pose


def test_the_pose_is_unknown_at_rest_and_found_again_within_a_few_spikes(sitting):
    bursts = tuple(
        (1.5 * n + at, effort)
        for n in range(4)
        for at, effort in ((0, 0), (0.9, 0), (0.95, 0.22), (1.45, 0.22))
    )
    take = sitting.take(6, bursts, fastest_hz=1.5)
    spikes, diagnoses = follow(sitting.model, take.emg, estimate_angle=True)
    errors = errors_deg(sitting.model, diagnoses, take)
    for burst in range(4):
        onset = round((1.5 * burst + 0.9) * RATE_HZ)
        sixth = spikes.emitted_samples[spikes.emitted_samples > onset][5]
        assert np.isnan(errors[onset // 32 - 1])
        assert abs(errors[sixth // 32 + 1]) < 15
    while_unknown = np.isnan(errors[spikes.emitted_samples // 32 - 1])
    assert (while_unknown.any(), spikes.trusted[while_unknown].any()) == (True, False)
    assert {each.state for each in diagnoses} == {"running"}


def test_a_working_muscle_that_tells_no_pose_is_not_trusted(sitting, take):
    """Random phases keep the signal's covariance, and leave no spike."""
    spectra = np.fft.rfft(take.emg, axis=0)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(spectra), 1)))
    _, diagnoses = follow(
        sitting.model, np.fft.irfft(0.7 * spectra * phases, axis=0), estimate_angle=True, scale=1
    )
    assert "pose_unknown" in {reason for each in diagnoses[:128] for reason in each.reasons}
    assert {each.state for each in diagnoses[64:]} == {"degraded"}


@pytest.mark.parametrize("value", [np.nan, 2000.0])
def test_a_sensor_that_drops_out_is_bridged_only_on_request(sitting, take, with_sensor, value):
    angle = take.angle.copy()
    angle[2 * RATE_HZ : 4 * RATE_HZ] = value
    spikes, diagnoses = follow(sitting.model, take.emg, angle, estimate_angle=True)
    assert mean_f1(sitting.model, spikes, take) > mean_f1(sitting.model, with_sensor[0], take) - 0.015
    assert {each.state for each in diagnoses} == {"running"}
    assert [
        (diagnoses[64 * second].angle_source, diagnoses[64 * second].reasons) for second in (1, 3, 5)
    ] == [
        ("sensor", ()),
        ("estimate", ("angle_estimated",)),
        ("sensor", ()),
    ]
    assert follow(sitting.model, take.emg, angle)[1][64 * 3].state == "stalled"


def test_a_correct_sensor_is_not_reported(with_sensor):
    assert {each.reasons for each in with_sensor[1]} == {()}


@pytest.mark.parametrize(
    ("spoil", "reason", "advice"),
    [
        (lambda angle: -angle, "angle_wrong", "moves against the muscle"),
        (lambda angle: angle + 22, "angle_disagrees", "more than the muscle shows"),
        (lambda angle: np.roll(angle, 410, axis=0), "angle_disagrees", "lags the muscle by about"),
    ],
    ids=["reversed", "slipped", "lagging"],
)
def test_a_faulty_sensor_is_named_and_the_filters_follow_the_muscle(sitting, spoil, reason, advice):
    take = sitting.take(6, fastest_hz=None, reach=((0, 0.55),))
    _, diagnoses = follow(sitting.model, take.emg, spoil(take.angle))
    assert advice in dict(zip(diagnoses[-1].reasons, diagnoses[-1].details, strict=True))[reason]
    spikes = Decoder(sitting.model, estimate_angle=True).push(take.emg, spoil(take.angle))
    baseline = Decoder(sitting.model).push(take.emg, take.angle)
    assert mean_f1(sitting.model, spikes, take, 2) > mean_f1(sitting.model, baseline, take, 2) - 0.02


def test_correcting_the_sensor_keeps_units_on_a_crept_grid(sitting):
    model, take = sitting.model, sitting.take(6, shift_mm=((0, 2.5),))
    uncorrected = replace(
        model, grids=tuple(with_level(grid, lagged_covariances=None) for grid in model.grids)
    )
    before, after = (
        mean_f1(model, Decoder(each).push(take.emg, take.angle), take) for each in (uncorrected, model)
    )
    assert after > before + 0.05


def test_a_version_1_model_says_how_to_get_one_that_estimates():
    with pytest.raises(InputError, match="--from MODEL"):
        Decoder(load_model(VERSION_1), estimate_angle=True)
