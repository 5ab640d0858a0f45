"""A device's own count of its samples, which says exactly how many were lost."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.floating]

COUNTER_LABEL = re.compile("count|ramp", re.IGNORECASE)
LEAST_SAMPLES = 128  # to tell a counter by its behaviour
_STEADY_SHARE, _LABELLED_SHARE = 0.96, 0.6  # of steps that must be equal: in any column, in a labelled one
_MAX_STEP = 64  # TMSi's devices count at a base rate, which may be a multiple of the stream's
_MIN_UNSEEN_PERIOD = 1 << 16  # counts; assumed until the counter has wrapped
_SLACK_S = 0.25  # by which timestamps may be off


def counting_step(counts: Counts, *, is_labelled: bool = False) -> int:
    """The whole number by which nearly every value exceeds the one before, or 0.

    For a column labelled as a counter, most values are enough, so that a lossy link does not hide it.
    """
    counts = counts[np.isfinite(counts)]
    if len(counts) < 16 or (counts != np.round(counts)).any():
        return 0
    # float32 holds only every second count past 2^24.
    lag = 8 if _resolution(counts.max()) > 1 and (counts == counts.astype(np.float32)).all() else 1
    steps = (counts[lag:].astype(np.float64) - counts[:-lag]) / lag
    step = float(np.median(steps))
    falls = np.count_nonzero(np.diff(counts) < 0)  # one that wraps often numbers the samples of a frame
    share = _LABELLED_SHARE if is_labelled else _STEADY_SHARE
    is_steady = np.mean(steps == step) >= share and falls <= 1 + len(counts) / 250
    return int(step) if is_steady and step.is_integer() and 0 < step <= _MAX_STEP else 0


def find_counters(
    rows: Counts, columns: Sequence[int], vouched: Collection[int] = ()
) -> Iterator[tuple[int, int]]:
    """Each of these columns that counts samples, and its step. `vouched` are labelled as counters."""
    rising = np.mean(rows[8:] > rows[:-8], axis=0) > 0.75 if len(rows) > 8 else np.zeros(rows.shape[1], bool)
    for column in columns:
        if rising[column] and (step := counting_step(rows[:, column], is_labelled=column in vouched)):
            yield column, step


class Counter:
    """Follows a count through wraps and restarts. Unless `is_exact`, it may have been rounded to float32."""

    def __init__(self, step: int, rate_hz: float, last: float = math.nan, *, is_exact: bool = False) -> None:
        self._resolution: Callable[[Counts], Counts] = np.zeros_like if is_exact else _resolution
        self._step = step
        self._slack_samples = _SLACK_S * rate_hz
        self._expected = last + step
        self._period: float | None = None  # in counts; as at its last return to its lowest count

    def run_length(self, counts: Counts) -> int:
        """How many of these continue the count so far. The counter advances past them."""
        if counts.item(-1) == self._expected + self._step * (len(counts) - 1):
            length = len(counts)  # which also passes over a stray value among them
        else:
            expected = self._expected + self._step * np.arange(len(counts))
            fits = np.abs(counts - expected) < np.maximum(self._resolution(counts), 0.5)
            fits[:-1] |= fits[1:]
            length = len(counts) if fits.all() else int(fits.argmin())
        self._expected += self._step * length
        return length

    def lost_before(self, counts: Counts, stamped: float | None) -> int | None:
        """Call where a run ends, with the samples that timestamps show to be lost there, if there are any.

        Returns the number of samples lost, or None if the count has restarted or stopped.
        """
        count = counts.item(0)
        last = self._expected - self._step
        skip = count - self._expected
        self._expected = count
        is_stuck = len(counts) > 8 and not (np.diff(counts[:9]) == self._step).any()
        if is_stuck and self._resolution(counts[0]) <= 1:
            self._expected = math.nan
        if not math.isfinite(skip + self._expected) or count == last:
            return None
        period = self._period or _least_period(last, count)
        if skip > 0 and not self._period:
            period = max(period, _MIN_UNSEEN_PERIOD)
        wraps = math.ceil(-skip / period)
        if skip < 0 and count in (0, 1, -last - self._step):  # a loss seldom ends just at the lowest count
            short = skip + wraps * period
            is_slight = period > _MIN_UNSEEN_PERIOD / 2 and short < period / 64
            if not short or not (is_slight or 2 * (stamped or 0) * self._step > short):
                self._period = period = -skip
                wraps = 1
        if stamped is not None and (skip + wraps * period or stamped > self._slack_samples):
            wraps = max(wraps, round((stamped * self._step - skip) / period))
        lost = round((skip + wraps * period) / self._step)
        if stamped is None:
            # A greater loss is more likely a restart near 0, or a small step back.
            most = period * (0.9 if abs(count) > period / 64 else 0.25)
            return lost if not wraps or lost * self._step < most else None
        # A source that counts samples for its stamps hides a loss, so a small skip is always believed.
        is_hidden = not wraps and stamped < lost < 8 * self._slack_samples
        return lost if is_hidden or abs(lost - stamped) < self._slack_samples else None


def _least_period(*counts: float) -> float:
    """The least period of a binary counter that holds these. A signed one has whole bytes."""
    bits = math.log2(max(*map(abs, counts), 2))
    return 2.0 ** (8 * math.ceil((bits + 1) / 8) if min(counts) < 0 else max(math.ceil(bits), 8))


def _resolution(counts: Counts) -> Counts:
    return np.asarray(np.spacing(np.abs(counts).astype(np.float32)))
