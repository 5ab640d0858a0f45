import numpy as np
import pytest

from harmonica_rt.decoding.detecting.detection import detect, make_detection
from harmonica_rt.model import Detector, Rhythm

INTERVAL, THRESHOLD = 100, 0.6
REGULAR = dict.fromkeys(range(100, 1001, INTERVAL), 1.0)


def spikes_of(peaks, *, energy=1.0, floor=0.0):
    """The frames at which peaks, given as {frame: height}, count as spikes."""
    one = np.float32(1)
    detector = Detector(one, one, 30, 2, Rhythm(one, INTERVAL, 0.2))
    readings = np.zeros((3, max(peaks) + 10, 1), np.float32)
    readings[0, list(peaks), 0], readings[1], readings[2] = list(peaks.values()), THRESHOLD, 25
    scores, _ = detect(
        make_detection([detector], floor), readings, np.full(readings.shape[1], energy, np.float32), 0
    )
    return (np.flatnonzero(scores) - 2).tolist()


def test_a_doubtful_peak_counts_when_a_spike_is_due_and_not_halfway():
    assert spikes_of(REGULAR | {1110: THRESHOLD - 0.03}) == [*REGULAR, 1110]
    assert spikes_of(REGULAR | {1050: THRESHOLD + 0.03}) == [*REGULAR]


@pytest.mark.parametrize("after", [35, 50, 100, 170, 1000, 200_000])
def test_a_clear_spike_counts_whenever_it_comes(after):
    assert spikes_of(REGULAR | {1000 + after: 1.0}) == [*REGULAR, 1000 + after]


def test_timing_alone_makes_no_spike():
    assert spikes_of(REGULAR | {1100: 0.35}) == [*REGULAR]


def test_nothing_counts_within_the_refractory_period():
    assert spikes_of(REGULAR | {1020: 1.5}) == [*REGULAR]


def test_the_expected_interval_follows_the_rate():
    faster = dict.fromkeys(range(1060, 2001, 60), 1.0)
    assert max(faster) + 65 in spikes_of(REGULAR | faster | {max(faster) + 65: THRESHOLD - 0.02})


def test_nothing_counts_in_a_signal_too_faint_to_hold_the_unit():
    assert spikes_of(REGULAR, energy=0.5, floor=1.0) == []
