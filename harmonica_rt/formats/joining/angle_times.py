"""The times of an angle that has a time for each sample. Unlike the EMG, it need not be evenly sampled."""

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.errors import InputError
from harmonica_rt.formats.choose import Pick
from harmonica_rt.formats.joining.own_clock import UNIT_HINT, seconds_per_tick
from harmonica_rt.timing.clock import Clock, counted_clock, stamped_clock

_LEAST_RATE_HZ, _MOST_RATE_HZ = 4.0, 1e5


def checked_times_s(pick: Pick, times: Doubles, rate_hz: float | None, is_given: bool) -> Doubles:
    """In seconds, and never falling. `rate_hz` is the file's, or with `is_given` the user's."""
    known = times[np.isfinite(times)]
    intervals, own = np.diff(known), stamped_clock(times, None, rate_hz)
    is_rising = len(intervals) > 0 and intervals.min() >= 0
    if is_rising and not own and np.median(intervals) > 0:
        own = counted_clock(len(times), 1 / float(np.median(intervals)), known[0])
    if own and (is_rising or not own.jumps):
        if not is_rising or _are_bunched(pick, times, own.rate_hz):
            # Stamps that stray or bunch say less than their envelope does.
            times = np.maximum.accumulate(own.times_s(own.rows_of(np.arange(len(times)))))
        return _in_seconds(pick, times, own, rate_hz, is_given)
    if rate_hz and is_given:
        return np.asarray(known[0] + np.arange(len(times)) / rate_hz)
    where = f" after sample {own.samples_before(own.jumps[0][0]) - 1}" if own else ""
    raise InputError(
        f"The times of the angle {pick} do not run forwards{where}. If it was sampled evenly and without a "
        "pause, give its rate with --angle-fs."
    )


def _are_bunched(pick: Pick, times: Doubles, rate_hz: float) -> bool:
    """Samples that only arrived together differ as much as any others. A solver's short steps hardly do."""
    is_short = np.diff(times) * rate_hz < 0.1
    if is_short.mean() < 0.25:
        return False
    steps = np.nan_to_num(np.abs(np.diff(pick.read(slice(len(times)))[:, 0])))
    return bool(steps[is_short].mean() >= steps.mean() / 4)


def _in_seconds(pick: Pick, times: Doubles, own: Clock, rate_hz: float | None, is_given: bool) -> Doubles:
    if pick.track.is_stamped and not is_given:  # a stream may claim any rate
        return times
    if not rate_hz and _LEAST_RATE_HZ <= own.rate_hz <= _MOST_RATE_HZ:
        return times
    if rate_hz and (unit := seconds_per_tick(own, rate_hz)):
        return times * unit
    if rate_hz and is_given:
        return own.start_s + (times - own.start_s) * own.rate_hz / rate_hz
    pace = "slow" if own.rate_hz < _LEAST_RATE_HZ else "fast"
    stated = f"its file states {rate_hz:g} Hz" if rate_hz else f"that is too {pace} for an angle"
    raise InputError(
        f"The times of the angle {pick}, read as seconds, give {own.rate_hz:.6g} Hz, but {stated}. "
        f"Give its rate with --angle-fs, {UNIT_HINT}."
    )
