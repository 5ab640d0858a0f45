"""Weighs a signal's times against the other things that time it: a stated rate, and a counter."""

import math

from harmonica_rt.arrays import Doubles
from harmonica_rt.timing.clock import (
    Clock,
    Counting,
    counted_clock,
    gridded_clock,
    rough_period,
    stamped_clock,
)

_TIME_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_RATE_TOLERANCE = 0.01


def seconds_per_tick(clock: Clock, rate_hz: float, tick_s: float = 1.0) -> float | None:
    """The unit in which times agree with a rate: s, ms, us, ns or samples. The clock took it as `tick_s`."""
    for unit_s in (tick_s, *_TIME_UNITS_S, 1 / rate_hz):
        if abs(clock.rate_hz * tick_s / unit_s / rate_hz - 1) <= max(_RATE_TOLERANCE, clock.rate_error):
            return unit_s
    return None


def nearest_unit_s(times: Doubles, rate_hz: float) -> float:
    """The unit to fit the times in. It need only be near the true one, which the fit then shows."""
    if not (ticks_per_s := rough_period(times) * rate_hz) > 0:
        return 1.0
    return min((*_TIME_UNITS_S, 1 / rate_hz), key=lambda unit_s: abs(math.log(unit_s * ticks_per_s)))


def timed_clock(
    times_s: Doubles, is_stamped: bool, counting: Counting | None, rate_hz: float | None
) -> tuple[Clock | None, Counting | None]:
    """The clock, and the counter unless the times overruled it."""
    timed = stamped_clock(times_s, counting if is_stamped else None, rate_hz, is_stamped)
    if not timed or is_stamped:
        return timed, counting
    if not counting:
        return gridded_clock(times_s, timed, rate_hz), None
    # An exporter may number its rows or time them evenly. Whichever shows a loss is believed.
    even_hz = rate_hz if rate_hz and seconds_per_tick(timed, rate_hz) == 1 else timed.rate_hz
    counted = counted_clock(len(times_s), even_hz, timed.start_s, counting)
    is_broken = timed.lost or timed.jumps
    if (is_broken or counted.lost) and (both := stamped_clock(times_s, counting, rate_hz)):
        # Rounded times can follow a slight loss without showing it. They then fit the counter's rows better.
        fits_better = both.lost and not both.jumps and both.rate_error < timed.rate_error
        counted = both if is_broken or fits_better else counted
    return (counted, counting) if counted.lost else (timed, None)
