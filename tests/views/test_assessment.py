from dataclasses import replace

import numpy as np
import pytest

from harmonica_rt.model_parts.evidence import BadChannel, OutputEvidence
from harmonica_rt.views.assessment import judge
from tests.support.calibrations import calibration

PATCHY = (0.99, 0.99, np.nan, 0.99, 0.6)


def with_bad(count):
    return {
        "bad_channels": tuple(BadChannel(channel, "noisy") for channel in range(count)),
        "channel_rms": np.where(np.arange(32) < count, np.nan, 1),
    }


@pytest.mark.parametrize(
    ("changes", "grade", "words"),
    [
        ({}, "good", ""),
        ({"f1": [0.98] * 5}, "usable", "Too few units: 5"),
        ({"f1": [0.98] * 2}, "again", "Too few units: 2"),
        ({"f1": [0.7] * 20}, "again", "Too few units: 0"),
        ({"f1": [0.98] * 8 + [0.8, np.nan]}, "good", "--exclude-units 8,9."),
        ({"f1": [0.98] * 6 + [0.8] * 7}, "usable", "under 0.9: 6, 7"),
        ({"by_angle": PATCHY}, "usable", "at some angles: 0, 1"),
        ({"warnings": ("The angle hardly visits 2.5 to 9. Move there.",)}, "usable", "2.5 to 9. Move there."),
        (with_bad(2), "usable", "(2 of 32)"),
        (with_bad(9), "again", "0-8 (9 of 32)"),
        ({"hum_hz": 60.0}, "usable", "60 Hz mains hum"),
        ({"held_out": False}, "good", "optimistic"),
        ({"axes": ()}, "good", "recorded posture only"),
    ],
)
def test_each_weakness_sets_the_grade_and_comes_with_advice(changes, grade, words):
    assessment = judge(calibration(**changes))
    assert assessment.grade == grade
    assert bool(assessment.findings) == bool(words)
    assert words in " ".join(f"{each.fact} {each.advice}" for each in assessment.findings)
    assert all(each.advice for each in assessment.findings)


def output(error, amplitudes=0.2, lag_ms=80.0, target=(0, 1)):
    """Its estimate is off by `error` throughout."""
    wanted = np.repeat(target, 300).astype("f4")
    return OutputEvidence(
        "grip", (error, amplitudes), (lag_ms, 90.0), np.array([wanted, wanted + error, wanted])
    )


@pytest.mark.parametrize(
    ("shown", "changes", "grade", "words"),
    [
        (output(0.1), {"f1": [0.98] * 2}, "good", "would be “Record again”"),
        (
            output(0.1),
            {"f1": [], "warnings": ("This model holds no units. So it goes.",)},
            "good",
            "no units",
        ),
        (output(0.1), {"hum_hz": 50.0, **with_bad(2)}, "good", "(2 of 32)"),
        (output(0.1), with_bad(9), "again", "(9 of 32)"),
        (output(0.42), {}, "again", "its error is 42%"),
        (replace(output(0.1), same_as="turn"), {}, "again", "same EMG as 'turn'"),
        (output(0.3, 0.4), {}, "usable", "only loosely"),
        (output(0.12, 0.08), {}, "usable", "worse than plain amplitude"),
        (output(0.1, lag_ms=-200.0), {}, "usable", "200 ms before"),
        (output(0.05, target=(0.95, 1)), {}, "usable", "hardly varies"),
    ],
)
def test_a_model_with_targets_is_judged_by_its_outputs(shown, changes, grade, words):
    assessment = judge(calibration(outputs=(shown,), **changes))
    assert assessment.grade == grade
    assert words in " ".join(f"{each.fact} {each.advice}" for each in assessment.findings)


def test_the_gravest_finding_comes_first():
    assessment = judge(calibration([0.98] * 4, axes=(), **with_bad(12)))
    assert [each.severity for each in assessment.findings] == ["fault", "weakness", "note"]


def test_the_advice_is_never_to_leave_out_every_unit():
    assert not any("--exclude-units" in each.advice for each in judge(calibration([0.7] * 3)).findings)
