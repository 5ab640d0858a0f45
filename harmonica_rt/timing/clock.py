"""The clock of a whole recorded signal: a `Timeline` run over it, with time to look ahead."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from harmonica_rt.arrays import Doubles, Ints
from harmonica_rt.timing.counter import Counter, Counts
from harmonica_rt.timing.timeline import COUNTED_S, Piece, Timeline

FAR_S = 600.0  # a greater step of the stamps is no loss, but another clock
_LOOK_AHEAD_S = 2.0
_FIRST_DRIFT, _DRIFT = 0.03, 0.0005  # before the rate is measured, and at least after
_EDGE_S, _EDGE_STEP_S = 1.0, 10.0  # so short an end, so far from the rest, is wrongly stamped
_GREATEST_JITTER_S, _LONGEST_CHUNK_S = 0.05, 2.0
_MOST_BACKWARD = 20  # steps; with more, the times are no clock
_LEAST_PUSH, _LONGEST_PUSH, _UNSTAMPED_PUSH = 64, 1024, 1 << 14  # samples

Counting = tuple[int, Callable[[slice], Counts]]  # a counter's step, and what reads it


@dataclass(frozen=True, eq=False)
class Clock:
    """A row is a sample's place once the lost ones have their room."""

    rate_hz: float
    samples: int
    run_samples: Ints  # the first of each unbroken run
    run_rows: Ints
    knot_rows: Ints
    knot_times_s: Doubles
    jumps: tuple[tuple[int, float], ...] = ()  # the row before which the stamps jump, and by how much
    doubt: float = 0.0  # of a measured rate, as a share of it
    has_stray_ends: bool = False

    @staticmethod
    def even(samples: int, rate_hz: float, start_s: float = 0.0) -> "Clock":
        first = np.zeros(1, np.int64)
        return Clock(rate_hz, samples, first, first, first, np.array([start_s]))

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

    def time_s(self, row: int) -> float:
        return self.times_s(np.array([row])).item()


def counted_clock(samples: int, rate_hz: float, start_s: float, counting: Counting) -> Clock:
    """Of samples that have a counter and no stamps. The counter is read a block at a time."""
    ends = np.append(np.arange(_UNSTAMPED_PUSH, samples, _UNSTAMPED_PUSH), samples)
    pieces = _pieces(Timeline(rate_hz, 0.0, jitter_s=0.0), rate_hz, None, ends, counting)
    return _assemble(list(pieces), rate_hz).retimed(rate_hz, start_s)


def stamped_clock(
    times_s: Doubles, counting: Counting | None = None, stated_hz: float | None = None
) -> Clock | None:
    """Of stamps that may jitter, bunch, stray or be rounded. None unless they advance."""
    count = np.arange(len(times_s))
    if not 1e-7 < (period_s := _first_period_s(times_s)) < 1e7:
        return None
    times_s = _soundly_begun(times_s, period_s)
    ends = _push_ends(times_s, period_s)
    drift = _FIRST_DRIFT
    for _ in range(2):
        rate_hz = 1 / period_s
        jitter_s = max(_jitter_s(times_s[ends - 1] - period_s * ends), _overlap_s(times_s, period_s))
        timeline = Timeline(rate_hz, max(_LOOK_AHEAD_S, 16 * period_s), drift, jitter_s)
        pieces = _pieces(timeline, rate_hz, times_s, ends, counting)
        clock = _assemble(list(_remeasured(pieces, times_s, period_s, jitter_s)), rate_hz, drift)
        if sum(step_s < 0 for _, step_s in clock.jumps) > _MOST_BACKWARD:
            return None
        rows = clock.rows_of(count)
        longest = max(
            pairwise([0, *(clock.samples_before(row) for row, _ in clock.jumps), len(rows)]), key=np.ptp
        )
        own = ends[(ends > longest[0]) & (ends <= longest[1])] - 1
        own = own if len(own) >= 8 else count[slice(*longest)]
        if not (period_s := _slope(times_s[own], rows[own], len(own) // 2)) > 1e-7:
            return None
        scatter_s = np.nanquantile(times_s[own] - period_s * rows[own], (0.05, 0.95))
        doubt = 3 * float(np.ptp(scatter_s)) / (period_s * np.ptp(rows[own])) + 1e-10
        drift = min(max(doubt / 3, _DRIFT), _FIRST_DRIFT)
        # A crystal is truer than a few scattered stamps.
        if stated_hz and doubt > max(abs(stated_hz * period_s - 1), _DRIFT):
            period_s, drift = 1 / stated_hz, _DRIFT
    whole = round(1 / period_s)  # rounded times give a rate that is slightly off
    return replace(
        clock, rate_hz=whole if abs(whole * period_s - 1) <= min(doubt, 1e-3) else 1 / period_s, doubt=doubt
    )


def _slope(times_s: Doubles, rows: Ints, lag: int) -> float:
    early, late = slice(len(rows) - lag), slice(lag, None)
    slopes = (times_s[late] - times_s[early]) / np.maximum(rows[late] - rows[early], 1)
    slopes = slopes[np.isfinite(slopes)]
    return float(np.median(slopes)) if len(slopes) else math.nan


def _first_period_s(times_s: Doubles) -> float:
    """Good to a few parts in a hundred, whatever was lost."""
    count = np.arange(len(times_s))
    if not (rough_s := _slope(times_s, count, int(np.clip(len(count) // 16, 1, 256)))) > 0:
        return math.nan
    intervals, usual_s = np.diff(times_s), _slope(times_s, count, 1)
    is_usual = np.abs(intervals - usual_s) < 0.05 * usual_s
    is_bunched = usual_s < 0.3 * rough_s and np.count_nonzero(~is_usual) >= 8
    if is_usual.mean() > 0.98 and not is_bunched:
        return float(intervals[is_usual].mean())
    lasts = _push_ends(times_s, rough_s) - 1
    return _slope(times_s[lasts], lasts, min(4, len(lasts) // 8)) if len(lasts) >= 16 else rough_s


def _push_ends(times_s: Doubles, period_s: float) -> Ints:
    """A source's chunk ends where the stamps leap ahead, and its last stamp is the one to go by."""
    leaps = np.flatnonzero(np.diff(times_s) > 1.5 * period_s) + 1
    cell = int(np.clip(0.03 / period_s, 1, _LEAST_PUSH))
    ends = np.append(leaps[np.unique(leaps // cell, return_index=True)[1]], len(times_s))
    starts = np.append(0, ends[:-1])
    long = ends - starts > _LONGEST_PUSH * cell // _LEAST_PUSH + 32
    within = [np.arange(*each, 4 * cell)[1:] for each in zip(starts[long], ends[long], strict=True)]
    return np.sort(np.concatenate([ends, *within]))


def _soundly_begun(times_s: Doubles, period_s: float) -> Doubles:
    """The envelope starts at the first push's last stamp, so that must not be one that has strayed back."""
    end = _push_ends(times_s[: 2 * _LONGEST_PUSH], period_s)[0]
    highest_s = np.fmax.accumulate(times_s[:end])
    is_early = times_s[:end] < highest_s - _GREATEST_JITTER_S
    if is_early[-1] and end < len(times_s) and times_s[end] > highest_s[-1]:
        return np.append(np.where(is_early, np.nan, times_s[:end]), times_s[end:])
    return times_s


def _jitter_s(lateness_s: Doubles) -> float:
    """From the falls of the pushes' lateness, since a loss only ever raises it."""
    if len(changes := np.diff(lateness_s[np.isfinite(lateness_s)])) <= 5:
        return 0.0
    fall_s = -np.quantile(changes, 0.25, method="higher")  # 0.69 of an exponential delay's mean
    return _mean_delay_s(fall_s, len(changes))


def _overlap_s(times_s: Doubles, period_s: float) -> float:
    """The jitter of long chunks, which shows where one is stamped before the last has ended."""
    falls_s = period_s - np.diff(times_s)
    falls_s = falls_s[(falls_s > 1.5 * period_s) & (falls_s < _GREATEST_JITTER_S)]
    is_habit = len(falls_s) >= max(3, len(times_s) * period_s / _LONGEST_CHUNK_S / 2)  # not a few strays
    return _mean_delay_s(float(np.median(falls_s)), 2 * len(falls_s)) if is_habit else 0.0


def _mean_delay_s(fall_s: float, pushes: int) -> float:
    """With room to spare, as few pushes may be calm by chance."""
    return float(np.clip(1.5 * fall_s * (1 + 20 / pushes), 0, _GREATEST_JITTER_S))


def _pieces(
    timeline: Timeline, rate_hz: float, times_s: Doubles | None, ends: Ints, counting: Counting | None
) -> Iterator[Piece]:
    timeline.counter = Counter(counting[0], rate_hz) if counting else None
    for first, end in pairwise([0, *ends.tolist()]):
        stamps = np.full(end - first, np.nan) if times_s is None else times_s[first:end]
        yield from timeline.push(stamps, end / rate_hz, counting[1](slice(first, end)) if counting else None)
    yield from timeline.flush()


def _remeasured(
    pieces: Iterable[Piece], times_s: Doubles, period_s: float, jitter_s: float
) -> Iterator[Piece]:
    """The timeline goes by one stamp in each push. All the stamps on both sides give a step more finely."""
    first, since, reach = 0, 0, math.ceil(_LOOK_AHEAD_S / period_s)
    for piece in pieces:
        if piece.step_s > 0 and piece.counted is None and first:
            near = np.arange(max(since, first - reach), min(first + reach, len(times_s)))
            before, after = np.split(times_s[near] - period_s * near, [first - near[0]])
            if abs((step_s := np.fmin.reduce(after) - np.fmin.reduce(before)) - piece.step_s) < 3 * jitter_s:
                piece = piece._replace(step_s=max(float(step_s), period_s))
        since, first = first if piece.step_s or piece.counted else since, first + piece.samples
        yield piece


def _assemble(pieces: list[Piece], rate_hz: float, drift: float = 0.0) -> Clock:
    sizes, stamps, steps_s = (np.array([piece[field] for piece in pieces]) for field in range(3))
    firsts = np.cumsum(sizes) - sizes
    sound = _between_stray_ends(firsts, int(sizes.sum()), steps_s, rate_hz)
    steps_s[: sound.start + 1] = steps_s[sound.stop :] = 0
    # A step that a counter denies is another clock too.
    is_jump = (steps_s < 0) | (steps_s > [FAR_S if p.counted is None else COUNTED_S for p in pieces])
    stamped = np.where(is_jump, 0, np.round(steps_s * rate_hz)).astype(np.int64)
    lost = np.array(
        [each if p.counted is None else p.counted for p, each in zip(pieces, stamped, strict=True)]
    )
    lost[0] = 0
    rows = firsts + np.cumsum(lost)
    lasts = rows + sizes - 1
    # The envelope knew only the past. Between two steps, later stamps can lower it too.
    lateness = stamps - lasts / rate_hz * (1 - drift)
    stepped = np.flatnonzero(steps_s)
    for part in map(slice, [sound.start, *stepped], [*stepped, sound.stop]):
        lateness[part] = np.minimum.accumulate(lateness[part][::-1])[::-1]
    stamps = lateness + lasts / rate_hz * (1 - drift)
    stepped = stepped[sizes[stepped] > 1]
    knots = np.append(lasts[sound], rows[stepped])
    knot_times_s = np.append(stamps[sound], stamps[stepped] - (sizes[stepped] - 1) / rate_hz)
    runs, order = np.append(0, np.flatnonzero(lost)), np.argsort(knots)
    return Clock(
        rate_hz, int(sizes.sum()), firsts[runs], rows[runs], knots[order], knot_times_s[order],
        tuple(zip(rows[is_jump].tolist(), steps_s[is_jump].tolist(), strict=True)),
        has_stray_ends=sound != slice(0, len(pieces)),
    )  # fmt: skip


def _between_stray_ends(firsts: Ints, samples: int, steps_s: Doubles, rate_hz: float) -> slice:
    """The pieces that are rightly stamped. A first chunk is often stamped before the clock is set."""
    edge, is_wild = min(_EDGE_S * rate_hz, samples / 4), (steps_s < 0) | (steps_s > _EDGE_STEP_S)
    early = np.flatnonzero(is_wild & (firsts <= edge))
    late = np.flatnonzero(is_wild & (firsts >= samples - edge))
    return slice(int(early.max(initial=0)), int(late.min(initial=len(firsts))))
