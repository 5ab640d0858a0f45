"""The times of a slow signal that has one for each sample. Unlike the EMG, it may be sampled unevenly."""

from collections.abc import Callable

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.errors import InputError
from harmonica_rt.formats.choose import Pick
from harmonica_rt.formats.joining.own_clock import UNIT_HINT
from harmonica_rt.timing.clock import counted_clock, stamped_clock
from harmonica_rt.timing.stated_times import seconds_per_tick

_MIN_RATE_HZ, _MAX_RATE_HZ = 4.0, 1e5


def checked_times_s(
    pick: Pick,
    times: Doubles,
    rate_hz: float | None,
    is_given: bool,
    refusal: Callable[[str, str], InputError],
) -> Doubles:
    """The times in seconds, never falling. `rate_hz` is the file's, or with `is_given` the user's."""
    known = times[np.isfinite(times)]
    intervals = np.diff(known)
    clock = stamped_clock(times, None, rate_hz)
    is_rising = len(intervals) > 0 and intervals.min() >= 0
    if is_rising and not clock and np.median(intervals) > 0:
        clock = counted_clock(len(times), 1 / float(np.median(intervals)), known[0])
    if not clock or (clock.jumps and not is_rising):
        if rate_hz and is_given:
            return np.asarray(known[0] + np.arange(len(times)) / rate_hz)
        where = f" after sample {clock.samples_before(clock.jumps[0][0]) - 1}" if clock else ""
        mend = "If it was sampled evenly and without a pause, give its rate with --angle-fs"
        raise refusal(f"{pick} has times that do not run forwards{where}", mend)
    if not is_rising or _are_bunched(pick, times, clock.rate_hz):
        # The fitted clock is more accurate than stamps that stray or bunch.
        times = np.maximum.accumulate(clock.sample_times_s(len(times)))
    if pick.track.is_stamped and not is_given:  # a stream may claim any rate
        return times
    if not rate_hz and _MIN_RATE_HZ <= clock.rate_hz <= _MAX_RATE_HZ:
        return times
    if rate_hz and (unit := seconds_per_tick(clock, rate_hz)):
        return times * unit
    if rate_hz and is_given:
        return clock.start_s + (times - clock.start_s) * clock.rate_hz / rate_hz
    speed = "fast" if clock.rate_hz > _MAX_RATE_HZ else "slow"
    doubt = f"its file states {rate_hz:g} Hz" if rate_hz else f"that is too {speed} for an angle or a target"
    cause = f"{pick} has times that give {clock.rate_hz:.6g} Hz when read as seconds, but {doubt}"
    raise refusal(cause, f"Give its rate with --angle-fs, {UNIT_HINT}")


def _are_bunched(pick: Pick, times: Doubles, rate_hz: float) -> bool:
    """Whether short intervals come from samples that arrived together, and not from a solver's steps."""
    is_short = np.diff(times) * rate_hz < 0.1
    if is_short.mean() < 0.25:
        return False
    # Across a solver's short steps the angle hardly changes.
    steps = np.nan_to_num(np.abs(np.diff(pick.read()[:, 0])))
    return bool(steps[is_short].mean() >= steps.mean() / 4)
