"""Finds a sensor's glitches and dropouts in a target: values that it jumps to and from, as no muscle can."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from harmonica_rt.arrays import Doubles, Flags, Floats

_MOST_CUE_LEVELS, _MOST_CUE_CHANGES_HZ = 16, 4.0
_TREND_S = 0.1  # the target's own course is its median over this time
_MOST_PLATEAU_SHARE = 0.02
_MOST_FAULTY_SHARE = 0.15  # more departures than that are a cue that came through an analog input
_JUMP_S = 0.02  # on each side of an edge
_SPIKE_S, _DROPOUT_S = 0.05, 1.2  # the longest of each, unless it holds one value
_CODE_RANGES, _CUE_CODE_RANGES = 3, 200  # by which such a code lies outside the range of a sensor, or a cue
# A brief fault departs from the values around it by this many of the target's ranges, steps and noises.
_LEAST_RANGES, _LEAST_STEPS, _LEAST_NOISES = 0.25, 4, 10


def drop_glitches(values: Floats, times_s: Doubles) -> list[str]:
    """Makes them NaN, in place, and says so as `describe_unknown` does."""
    return blank("jumps to outliers, as a failing sensor does,", glitches(values, times_s), values, times_s)


def blank(cause: str, runs: list[slice], values: Floats, times_s: Doubles) -> list[str]:
    """Makes these runs NaN, in place, and says so as `describe_unknown` does."""
    for run in runs:
        values[run] = np.nan
    ends = np.array([(run.start, min(run.stop, len(times_s) - 1)) for run in runs], np.int64)
    return describe_unknown(cause, times_s[ends])


def describe_unknown(cause: str, spans_s: Doubles) -> list[str]:
    """What follows a signal's name in a note on these spans, if there are any."""
    if not len(spans_s):
        return []
    extent = f"{len(spans_s)} time(s), for {np.diff(spans_s).sum():.3g} s in all"
    return [f"{cause} {extent}, and is unknown there. The first is at {spans_s[0, 0]:.3f} s"]


def glitches(values: Floats, times_s: Doubles) -> list[slice]:
    """The runs of samples that are not the target's. A cue's jumps are its signal."""
    is_known = np.isfinite(values)
    known, intervals_s = values[is_known], np.diff(times_s[is_known])
    if (levels := len(np.unique(known))) < 3 or not intervals_s.any():
        return []
    rate_hz = 1 / float(np.median(intervals_s) or intervals_s.mean())
    changes_hz = np.count_nonzero(np.diff(known)) / intervals_s.sum()
    is_cue = levels <= _MOST_CUE_LEVELS or changes_hz < _MOST_CUE_CHANGES_HZ
    ranges = _CUE_CODE_RANGES if is_cue else _CODE_RANGES
    searches: list[Callable[[Doubles, float], Flags]] = [  # longer faults come first: they distort the range
        partial(_error_codes, sign=1, ranges=ranges),
        partial(_error_codes, sign=-1, ranges=ranges),
    ]
    if not is_cue:
        searches += [
            _stuck,
            partial(_departures, shortest_s=_SPIKE_S, longest_s=_DROPOUT_S),
            partial(_departures, shortest_s=0.0, longest_s=_SPIKE_S),
        ]
    is_sound = is_known.copy()
    for search in searches:
        rows = np.flatnonzero(is_sound)
        sound = values[rows].astype(np.float64)
        is_fault = search(sound, rate_hz)
        if is_fault.any() and _moves(sound[~is_fault], rate_hz):
            is_sound[rows[is_fault]] = False
    return runs_of(is_known & ~is_sound)


def _error_codes(values: Doubles, rate_hz: float, sign: int, ranges: float) -> Flags:
    """The highest or lowest value, such as -9999, if it is far from the course of all others."""
    code = sign * (sign * values).max()
    low, high = np.quantile(_median(values[values != code], _TREND_S * rate_hz), [0.005, 0.995])
    return np.asarray((values == code) & (max(code - high, low - code) > ranges * (high - low)))


def _stuck(values: Doubles, rate_hz: float) -> Flags:
    """The runs of one value, such as 0, to and from which an otherwise restless sensor jumps."""
    is_fault = np.zeros(len(values), bool)
    is_repeat = np.diff(values) == 0
    runs = [run for run in runs_of(is_repeat) if run.stop - run.start > _SPIKE_S * rate_hz]
    reach = max(round(_JUMP_S * rate_hz), 1)
    least = _LEAST_RANGES * np.ptp(_median(values, _TREND_S * rate_hz))
    for run in runs:
        outside = [at for at in (run.start - reach, run.stop + reach) if 0 <= at < len(values)]
        is_fault[run.start : run.stop + 1] = (np.abs(values[outside] - values[run.start]) > least).all()
    # A path that the participant follows has plateaus of its own.
    plateaus = sum(run.stop - run.start for run in runs if not is_fault[run.start])
    return is_fault & (plateaus < _MOST_PLATEAU_SHARE * len(values))


def _departures(values: Doubles, rate_hz: float, shortest_s: float, longest_s: float) -> Flags:
    """The runs that lie far from the values around them, and that begin and end with a jump."""
    trend = _median(values, _TREND_S * rate_hz)
    steps = np.abs(np.diff(trend[:: max(round(_TREND_S * rate_hz), 1)]))
    quick_step = np.quantile(steps[steps > 0], 0.75) if steps.any() else 0.0
    noise = np.median(np.abs(values - trend))
    least = max(_LEAST_RANGES * np.ptp(trend), _LEAST_STEPS * quick_step, _LEAST_NOISES * noise)
    away = np.abs(values - _median(values, 2 * longest_s * rate_hz))
    edges = _median(values, _JUMP_S * rate_hz) if shortest_s else values  # a spike is no edge of a dropout
    jumps = ndimage.morphological_gradient(edges, (2 * max(round(_JUMP_S * rate_hz), 1) + 1,))
    is_fault = np.zeros(len(values), bool)
    for run in runs_of(away > least):
        if run.stop - run.start > shortest_s * rate_hz:
            is_fault[run] = min(jumps[run.start], jumps[run.stop - 1]) > 0.9 * np.median(away[run])
    return is_fault & bool(is_fault.mean() < _MOST_FAULTY_SHARE)


def _moves(values: Doubles, rate_hz: float) -> bool:
    """Whether these are more than a constant with noise, as is left of a trigger without its pulses."""
    trend = _median(values, _TREND_S * rate_hz)
    return bool(np.ptp(trend) > _LEAST_NOISES * np.median(np.abs(values - trend)))


def _median(values: Doubles, samples: float) -> Doubles:
    half = min(max(round(samples / 2), 2), (len(values) - 1) // 2)
    return ndimage.median_filter(values, 2 * half + 1, mode="mirror")


def runs_of(flags: Flags) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(*ends) for ends in edges.reshape(-1, 2).tolist()]
