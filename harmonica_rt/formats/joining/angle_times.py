"""The times of an angle that has a time for each sample. Unlike the EMG, it need not be evenly sampled."""

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.errors import InputError
from harmonica_rt.formats.choose import Pick
from harmonica_rt.formats.joining.own_clock import UNIT_HINT, seconds_per_tick
from harmonica_rt.timing.clock import Clock, counted_clock, stamped_clock

_MIN_RATE_HZ, _MAX_RATE_HZ = 4.0, 1e5


def checked_times_s(pick: Pick, times: Doubles, rate_hz: float | None, is_given: bool) -> Doubles:
    """The times in seconds, never falling. `rate_hz` is the file's, or with `is_given` the user's."""
    known = times[np.isfinite(times)]
    intervals = np.diff(known)
    clock = stamped_clock(times, None, rate_hz)
    is_rising = len(intervals) > 0 and intervals.min() >= 0
    if is_rising and not clock and np.median(intervals) > 0:
        clock = counted_clock(len(times), 1 / float(np.median(intervals)), known[0])
    if clock and (is_rising or not clock.jumps):
        if not is_rising or _are_bunched(pick, times, clock.rate_hz):
            # The fitted clock is more accurate than stamps that stray or bunch.
            times = np.maximum.accumulate(clock.sample_times_s(len(times)))
        return _in_seconds(pick, times, clock, rate_hz, is_given)
    if rate_hz and is_given:
        return np.asarray(known[0] + np.arange(len(times)) / rate_hz)
    where = f" after sample {clock.samples_before(clock.jumps[0][0]) - 1}" if clock else ""
    raise InputError(
        f"The times of the angle {pick} do not run forwards{where}. If it was sampled evenly and without a "
        "pause, give its rate with --angle-fs."
    )


def _are_bunched(pick: Pick, times: Doubles, rate_hz: float) -> bool:
    """Whether short intervals come from samples that arrived together, and not from a solver's steps."""
    is_short = np.diff(times) * rate_hz < 0.1
    if is_short.mean() < 0.25:
        return False
    # Across a solver's short steps the angle hardly changes.
    steps = np.nan_to_num(np.abs(np.diff(pick.read()[:, 0])))
    return bool(steps[is_short].mean() >= steps.mean() / 4)


def _in_seconds(pick: Pick, times: Doubles, clock: Clock, rate_hz: float | None, is_given: bool) -> Doubles:
    if pick.track.is_stamped and not is_given:  # a stream may claim any rate
        return times
    if not rate_hz and _MIN_RATE_HZ <= clock.rate_hz <= _MAX_RATE_HZ:
        return times
    if rate_hz and (unit := seconds_per_tick(clock, rate_hz)):
        return times * unit
    if rate_hz and is_given:
        return clock.start_s + (times - clock.start_s) * clock.rate_hz / rate_hz
    pace = "slow" if clock.rate_hz < _MIN_RATE_HZ else "fast"
    stated = f"its file states {rate_hz:g} Hz" if rate_hz else f"that is too {pace} for an angle"
    raise InputError(
        f"The times of the angle {pick}, read as seconds, give {clock.rate_hz:.6g} Hz, but {stated}. "
        f"Give its rate with --angle-fs, {UNIT_HINT}."
    )
