import numpy as np
import pytest

from harmonica_calibrate.preparing.conditioning import Condition
from harmonica_calibrate.preparing.front_end import Leveling, prepare_grid
from harmonica_calibrate.publishing.effort_warnings import effort_warnings
from harmonica_rt import Recording, load_recording, save_recording

RATE_HZ, ASKED = 2048, (1, 0.55, 0.3)


def held(*steps):
    return np.concatenate([np.full(round(seconds * RATE_HZ), effort) for effort, seconds in steps])


def warnings_of(amplitudes, asked=(), barren=()):
    """Of noise that spans two of eight channels, if all levels but the `barren` ones gave units."""
    rng = np.random.default_rng(0)
    muscle = rng.standard_normal((len(amplitudes), 2)) @ rng.standard_normal((2, 8)) * amplitudes[:, None]
    recording = Recording(muscle + 0.003 * rng.standard_normal(muscle.shape), RATE_HZ)
    still = Condition((), np.zeros((len(amplitudes), 0), "f4"))
    front = prepare_grid(recording, "", np.arange(8), (20, 500), still, Leveling())
    fitted = [each for level, each in enumerate(front.stretches) if level not in barren]
    return effort_warnings(front, fitted, asked, RATE_HZ)


@pytest.mark.parametrize(
    ("amplitudes", "options", "words"),
    [
        (held((0, 4), (1, 10), (0.5, 10), (0.35, 10)), {"asked": ASKED}, []),
        (held((0, 4), (1, 10), (0.55, 20)), {"asked": ASKED}, ["at 30% of the highest was left out: it"]),
        (held((0, 4), (1, 17), (0.55, 3), (0.3, 10)), {"asked": ASKED}, ["55% of the highest is thin: 3 s"]),
        (held((1, 10), (0.3, 4)), {}, ["at 30% of the highest is thin: 4 s"]),
        (held((1, 3), (0.5, 10)), {}, ["at 100% of the highest is thin: 3 s"]),
        (held((1, 10), (0.3, 10)), {"barren": [0]}, ["at 30% of the highest was left out, as it gave few"]),
        (held((1, 10), (0.3, 10)), {"barren": [1]}, ["No unit was found at 100%"]),
        (np.interp(np.arange(24 * RATE_HZ) / RATE_HZ, (1, 7, 17, 23), (0, 1, 1, 0)), {}, []),
    ],
    ids=["as asked", "skipped", "brief", "brief and low", "brief and high", "low", "high", "a trapezoid"],
)  # fmt: skip
def test_an_effort_that_is_thin_or_left_out_is_named_and_no_other(amplitudes, options, words):
    warnings = warnings_of(amplitudes, **options)
    assert len(warnings) == len(words), warnings
    assert all(each in warning for each, warning in zip(words, warnings, strict=True)), warnings


def test_a_session_keeps_the_efforts_that_were_asked_for_but_a_part_of_it_does_not(tmp_path):
    emg = np.random.default_rng(0).standard_normal((RATE_HZ, 8))
    save_recording(Recording(emg, RATE_HZ, asked_efforts=ASKED), path := tmp_path / "session.h5")
    assert load_recording(path).asked_efforts == ASKED
    assert load_recording(path, end=0.5).asked_efforts == ()
