"""The clock of a whole recorded signal: a `Timeline` run over it, with time to look ahead."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from harmonica_rt.arrays import Doubles, Ints
from harmonica_rt.timing.counter import Counter, Counts
from harmonica_rt.timing.timeline import COUNTED_S, MAX_DRIFT, Piece, Timeline

FAR_S = 600.0  # a greater step of the stamps is a change of clock, not a loss
_MAX_JITTER_S = 0.05
_LOOK_AHEAD_S = 2.0
_MIN_DRIFT = 0.0005  # as a share of elapsed time
_END_S = 1.0  # the length of each end in which stamps may be stray
_MAX_END_LOSS_S = 10.0
_MAX_CHUNK_S = 2.0
_MAX_ROUNDING_ROWS = 1.5  # by which rounded times depart from even ones
_MAX_BACKWARD_JUMPS = 20  # with more, the times are not a clock

Counting = tuple[int, Callable[[slice], Counts]]  # a counter's step, and a function that reads it


@dataclass(frozen=True, eq=False)
class Clock:
    """Maps samples to rows, and rows to times. Rows count the lost samples too."""

    rate_hz: float
    samples: int
    run_samples: Ints  # the first of each unbroken run
    run_rows: Ints
    knot_rows: Ints  # times are interpolated between these
    knot_times_s: Doubles
    jumps: tuple[tuple[int, float], ...] = ()  # the row before which the stamps jump, and by how much
    rate_error: float = 0.0  # relative uncertainty of a measured rate
    has_stray_ends: bool = False

    @property
    def lost(self) -> int:
        return int(self.run_rows[-1] - self.run_samples[-1])

    @property
    def length(self) -> int:
        return self.samples + self.lost

    @property
    def start_s(self) -> float:
        return self.time_s(0)

    def retimed(self, rate_hz: float, start_s: float) -> "Clock":
        """The same rows, at even times."""
        return replace(
            self, rate_hz=rate_hz, knot_rows=np.zeros(1, np.int64), knot_times_s=np.array([start_s])
        )

    def jumps_within(self, rows: range) -> list[tuple[int, float]]:
        return [(row, step_s) for row, step_s in self.jumps if rows.start < row < rows.stop]

    def rows_of(self, samples: Ints) -> Ints:
        runs = np.searchsorted(self.run_samples, samples, "right") - 1
        return np.asarray(samples + (self.run_rows - self.run_samples)[runs])

    def samples_before(self, row: int) -> int:
        run = int(np.searchsorted(self.run_rows, row, "right")) - 1
        end = self.run_samples[run + 1] if run + 1 < len(self.run_samples) else self.samples
        return int(min(self.run_samples[run] + row - self.run_rows[run], end))

    def times_s(self, rows: Ints) -> Doubles:
        lateness = np.interp(rows, self.knot_rows, self.knot_times_s - self.knot_rows / self.rate_hz)
        return np.asarray(lateness + rows / self.rate_hz)

    def sample_times_s(self, samples: int) -> Doubles:
        """The times of the first `samples`."""
        return self.times_s(self.rows_of(np.arange(samples)))

    def time_s(self, row: int) -> float:
        return self.times_s(np.array([row])).item()


def counted_clock(samples: int, rate_hz: float, start_s: float, counting: Counting | None = None) -> Clock:
    """The clock of samples without stamps: even, but for any losses that a counter shows."""
    if not counting:
        first = np.zeros(1, np.int64)
        return Clock(rate_hz, samples, first, first, first, np.array([start_s]))
    ends = np.append(np.arange(1 << 14, samples, 1 << 14), samples)  # the counter is read in blocks
    pieces = _pieces(Timeline(rate_hz, 0.0, jitter_s=0.0), rate_hz, None, ends, counting)
    return _assemble(list(pieces), rate_hz).retimed(rate_hz, start_s)


def stamped_clock(
    times_s: Doubles, counting: Counting | None = None, stated_hz: float | None = None, is_live: bool = False
) -> Clock | None:
    """Fit a clock to stamps that may jitter, bunch, stray or be rounded. None unless they advance.

    `is_live` says that a computer stamped the samples as they arrived.
    """
    if not 1e-7 < (period_s := _first_period_s(times_s)) < 1e7:
        return None
    ends = _push_ends(times_s, period_s)
    drift = MAX_DRIFT
    for _ in range(2):  # gaps are counted in periods, and the period is measured across the gaps
        rate_hz = 1 / period_s
        jitter_s = _jitter_s(times_s, ends, period_s)
        timeline = Timeline(rate_hz, max(_LOOK_AHEAD_S, 16 * period_s), drift, jitter_s)
        pieces = _pieces(timeline, rate_hz, times_s, ends, counting)
        clock = _assemble(list(_refine_steps(pieces, times_s, period_s, jitter_s)), rate_hz, drift, is_live)
        if sum(step_s < 0 for _, step_s in clock.jumps) > _MAX_BACKWARD_JUMPS:
            return None
        used = _samples_for_rate(clock, ends - 1)
        rows = clock.rows_of(used)
        if not (period_s := _median_slope(times_s[used], rows, len(used) // 2)) > 1e-7:
            return None
        scatter_s = np.ptp(np.nanquantile(times_s[used] - period_s * rows, (0.05, 0.95)))
        error = 3 * float(scatter_s) / (period_s * np.ptp(rows)) + 1e-10
        drift = min(max(error / 3, _MIN_DRIFT), MAX_DRIFT)
        # The stated rate is more accurate than one from a few scattered stamps.
        if stated_hz and error > max(abs(stated_hz * period_s - 1), _MIN_DRIFT):
            period_s = 1 / stated_hz
            drift = _MIN_DRIFT
    whole_hz = round(1 / period_s)  # rounded times give a rate that is slightly off
    is_whole = abs(whole_hz * period_s - 1) <= min(error, 1e-3)
    return replace(clock, rate_hz=whole_hz if is_whole else 1 / period_s, rate_error=error)


def gridded_clock(times_s: Doubles, fitted: Clock, stated_hz: float | None) -> Clock:
    """An exporter's times that skip whole periods here and there show losses that a fit takes for jitter.

    `fitted` will do if it explains them, as it does where even times were rounded.
    """
    intervals_s = np.diff(times_s)
    steps = np.round(intervals_s * (stated_hz or 1 / max(np.median(intervals_s), 1e-9)))
    if not steps.min() == np.median(steps) == 1 or fitted.jumps or fitted.has_stray_ends:
        return fitted
    rows = np.append(0, np.cumsum(steps)).astype(np.int64)
    rate_hz = stated_hz or float(f"{rows[-1] / (times_s[-1] - times_s[0]):.6g}")
    if np.ptp((times_s - times_s[0]) * rate_hz - rows) > 0.5:
        return fitted
    if np.ptp(rows - fitted.rows_of(np.arange(len(rows))) * rate_hz / fitted.rate_hz) <= _MAX_ROUNDING_ROWS:
        return fitted
    runs = np.append(0, np.flatnonzero(steps > 1) + 1)
    return Clock(rate_hz, len(rows), runs, rows[runs], rows[:1], times_s[:1])


def rough_period(times: Doubles) -> float:
    """The usual time per sample, in the times' own unit."""
    return _median_slope(times, np.arange(len(times)), int(np.clip(len(times) // 16, 1, 256)))


def _first_period_s(times_s: Doubles) -> float:
    """The sampling period to a few percent, whatever was lost. NaN unless the times advance."""
    if not (rough_s := rough_period(times_s)) > 0:
        return math.nan
    intervals_s = np.diff(times_s)
    usual_s = _median_slope(times_s, np.arange(len(times_s)), 1)
    is_usual = np.abs(intervals_s - usual_s) < 0.05 * usual_s
    is_bunched = usual_s < 0.3 * rough_s and np.count_nonzero(~is_usual) >= 8
    if is_usual.mean() > 0.98 and not is_bunched:
        return float(intervals_s[is_usual].mean())
    lasts = _push_ends(times_s, rough_s) - 1
    return _median_slope(times_s[lasts], lasts, min(4, len(lasts) // 8)) if len(lasts) >= 16 else rough_s


def _samples_for_rate(clock: Clock, lasts: Ints) -> Ints:
    """The pushes' last samples in the longest part without a jump, or all of that part if they are few."""
    bounds = [0, *(clock.samples_before(row) for row, _ in clock.jumps), clock.samples]
    first, end = max(pairwise(bounds), key=np.ptp)
    lasts = lasts[(lasts >= first) & (lasts < end)]
    return lasts if len(lasts) >= 8 else np.arange(first, end)


def _median_slope(times_s: Doubles, rows: Ints, lag: int) -> float:
    count = len(rows) - lag
    slopes = (times_s[lag:] - times_s[:count]) / np.maximum(rows[lag:] - rows[:count], 1)
    slopes = slopes[np.isfinite(slopes)]
    return float(np.median(slopes)) if len(slopes) else math.nan


def _push_ends(times_s: Doubles, period_s: float) -> Ints:
    """Split the stamps into pushes like the source's chunks, which end where the stamps leap ahead."""
    leaps = np.flatnonzero(np.diff(times_s) > 1.5 * period_s) + 1
    cell = int(np.clip(0.03 / period_s, 1, 64))  # samples; only the first leap in each cell counts
    ends = np.append(leaps[np.unique(leaps // cell, return_index=True)[1]], len(times_s))
    starts = np.append(0, ends[:-1])
    is_long = ends - starts > 16 * cell + 32
    cuts = [np.arange(*each, 4 * cell)[1:] for each in zip(starts[is_long], ends[is_long], strict=True)]
    starts = np.sort(np.concatenate([starts, *cuts]))
    ends = starts[1:]
    # The timeline goes by a push's last stamp, so no push ends in a brief dip of the stamps.
    highest_s = np.fmax.reduceat(times_s, starts)[:-1]
    is_dip = (times_s[ends - 1] < highest_s - _MAX_JITTER_S) & (times_s[ends] >= highest_s)
    return np.append(ends[~is_dip], len(times_s))


def _jitter_s(times_s: Doubles, ends: Ints, period_s: float) -> float:
    """The stamps' mean delay. It is measured by the falls of their lateness, since a loss only raises it."""
    estimates = []  # a typical fall, and the number of pushes behind it
    lateness_s = times_s[ends - 1] - period_s * ends
    if len(changes_s := np.diff(lateness_s[np.isfinite(lateness_s)])) > 5:
        # For exponential delays, this quartile is 0.69 of the mean.
        estimates.append((-np.quantile(changes_s, 0.25, method="higher"), len(changes_s)))
    # A long chunk may be stamped as starting before the last one ended.
    overlaps_s = period_s - np.diff(times_s)
    overlaps_s = overlaps_s[(overlaps_s > 1.5 * period_s) & (overlaps_s < _MAX_JITTER_S)]
    if len(overlaps_s) >= max(3, len(times_s) * period_s / _MAX_CHUNK_S / 2):  # more than a few strays
        estimates.append((np.median(overlaps_s), 2 * len(overlaps_s)))
    # Few pushes may have little jitter by chance, so they get a margin.
    jitter_s = max((1.5 * fall_s * (1 + 20 / pushes) for fall_s, pushes in estimates), default=0.0)
    return float(np.clip(jitter_s, 0, _MAX_JITTER_S))


def _pieces(
    timeline: Timeline, rate_hz: float, times_s: Doubles | None, ends: Ints, counting: Counting | None
) -> Iterator[Piece]:
    timeline.counter = Counter(counting[0], rate_hz) if counting else None
    for first, end in pairwise([0, *ends.tolist()]):
        stamps = np.full(end - first, np.nan) if times_s is None else times_s[first:end]
        yield from timeline.push(stamps, end / rate_hz, counting[1](slice(first, end)) if counting else None)
    yield from timeline.flush()


def _refine_steps(
    pieces: Iterable[Piece], times_s: Doubles, period_s: float, jitter_s: float
) -> Iterator[Piece]:
    """Measure each step by all the stamps on both sides. The timeline used only one stamp per push."""
    reach = math.ceil(_LOOK_AHEAD_S / period_s)
    first = run_start = 0
    for piece in pieces:
        if piece.step_s > 0 and piece.counted is None and first:
            near = np.arange(max(run_start, first - reach), min(first + reach, len(times_s)))
            before, after = np.split(times_s[near] - period_s * near, [first - near[0]])
            if abs((step_s := np.fmin.reduce(after) - np.fmin.reduce(before)) - piece.step_s) < 3 * jitter_s:
                piece = piece._replace(step_s=max(float(step_s), period_s))
        if piece.step_s or piece.counted:
            run_start = first
        first += piece.samples
        yield piece


def _assemble(pieces: list[Piece], rate_hz: float, drift: float = 0.0, is_live: bool = False) -> Clock:
    sizes, stamps_s, steps_s, counted = np.array(pieces, float).T  # counted is NaN without a counter
    sizes = sizes.astype(np.int64)
    firsts = np.cumsum(sizes) - sizes
    is_uncounted = np.isnan(counted)
    kept = _without_stray_ends(sizes, steps_s, rate_hz, is_live and is_uncounted.all())
    steps_s[: kept.start + 1] = steps_s[kept.stop :] = 0
    # A step that the counter does not show is a change of clock too.
    is_jump = (steps_s < 0) | (steps_s > np.where(is_uncounted, FAR_S, COUNTED_S))
    lost = np.where(is_uncounted, np.round(steps_s * rate_hz) * ~is_jump, counted).astype(np.int64)
    lost[0] = 0
    rows = firsts + np.cumsum(lost)
    lasts = rows + sizes - 1
    # The timeline's envelope knew only the past. Between two steps, later stamps can lower it too.
    fastest_s = lasts / rate_hz * (1 - drift)
    lateness_s = stamps_s - fastest_s
    stepped = np.flatnonzero(steps_s)
    for first, end in pairwise([kept.start, *stepped, kept.stop]):
        lateness_s[first:end] = np.minimum.accumulate(lateness_s[first:end][::-1])[::-1]
    stamps_s = lateness_s + fastest_s
    stepped = stepped[sizes[stepped] > 1]
    knot_rows, order = np.unique(np.append(lasts[kept], rows[stepped]), return_index=True)
    knot_times_s = np.append(stamps_s[kept], stamps_s[stepped] - (sizes[stepped] - 1) / rate_hz)[order]
    runs = np.append(0, np.flatnonzero(lost))
    jumps = tuple(zip(rows[is_jump].tolist(), steps_s[is_jump].tolist(), strict=True))
    clock = Clock(rate_hz, int(sizes.sum()), firsts[runs], rows[runs], knot_rows, knot_times_s, jumps)
    return replace(clock, has_stray_ends=kept != slice(0, len(pieces)))


def _without_stray_ends(sizes: Ints, steps_s: Doubles, rate_hz: float, needs_two_stamps: bool) -> slice:
    """The pieces whose stamps are used. An end is stray if the step that sets it apart cannot be a loss.

    A loss goes forwards, and near an end it is short: a first chunk is often stamped before the clock is set.
    Where only live stamps show a loss, it needs two of them on each side.
    """
    before = np.cumsum(sizes) - sizes
    after = sizes.sum() - before
    is_alone = needs_two_stamps & (np.minimum(before, after) == 1)
    is_stray = (steps_s < 0) | (steps_s > np.where(is_alone, 0, _MAX_END_LOSS_S))
    end_samples = min(_END_S * rate_hz, sizes.sum() / 4)
    early = np.flatnonzero(is_stray & (before <= end_samples))
    late = np.flatnonzero(is_stray & (after <= end_samples))
    return slice(int(early.max(initial=0)), int(late.min(initial=len(sizes))))
