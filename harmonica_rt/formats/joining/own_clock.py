"""Each track's own clock, from whatever its file states. Statements that conflict are refused."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.errors import InputError
from harmonica_rt.formats.choose import LEAST_EMG_RATE_HZ
from harmonica_rt.formats.contents import Track
from harmonica_rt.timing.clock import Clock, Counting, counted_clock, stamped_clock
from harmonica_rt.timing.counter import COUNTER_LABEL, find_counters

MOST_RATE_HZ = 1e6
_RATE_TOLERANCE = 0.01
_COUNTER_HEAD = 2048  # samples
UNIT_HINT = "or put the times' unit in their heading, as in 'time (ms)'"


def emg_clock(
    track: Track, samples: int, beside: Sequence[Track], fs: float | None, notes: list[str]
) -> Clock:
    """Of the track's first `samples`. Its rate is the one to filter by; its times may drift from that."""
    given = checked_rate(fs, "--fs", "2048")
    rate_hz, counting = given or stated_rate(track, "EMG", "--fs"), _counting(track, beside)
    if given and track.rates_hz not in ((), (given,)):
        notes.append(f"The rate is {given:g} Hz, as given, though the file says {_listed(track)}.")
    clock, is_counted = None, bool(counting)
    if track.times_s is not None:
        clock, is_counted = _timed_clock(track, track.times_s[:samples], counting, rate_hz)
    if clock:
        clock = _at_rate(clock, track, rate_hz, bool(given), notes)
    elif not rate_hz:
        times = "" if track.times_s is None else ", and its times do not run forwards"
        raise InputError(f"The file does not give the sampling rate{times}. Give it with --fs.")
    else:
        if track.times_s is not None:
            notes.append("The timestamps do not run forwards, so they are not used.")
        clock = _even_clock(track, samples, rate_hz, counting)
    if clock.has_stray_ends:
        notes.append("The first or last timestamps are far from the rest, and are not used.")
    if clock.lost:
        first_s = (clock.rows_of(clock.run_samples[1:2] - 1).item() + 1) / clock.rate_hz
        notes.append(
            f"The {'sample counter shows' if is_counted else 'timestamps show'} {clock.lost} lost samples "
            f"({clock.lost / clock.rate_hz:.3g} s), kept as {len(clock.run_rows) - 1} gap(s). "
            f"The first is at {first_s:.3f} s."
        )
    return clock


def unstamped_clock(track: Track, samples: int, rate_hz: float) -> Clock:
    return _even_clock(track, samples, rate_hz, _counting(track, ()))


def checked_rate(rate_hz: float | None, option: str, example: str) -> float | None:
    if rate_hz is not None and not 0 < rate_hz < MOST_RATE_HZ:
        raise InputError(f"{option} is {rate_hz:g}. Give the sampling rate in Hz, such as {example}.")
    return rate_hz


def stated_rate(track: Track, signal: str, option: str) -> float | None:
    if len(track.rates_hz) > 1:
        raise InputError(f"The file gives the rates {_listed(track)}. Give the {signal}'s with {option}.")
    if track.rates_hz and not 0 < track.rates_hz[0] < MOST_RATE_HZ:
        raise InputError(f"The file gives a rate of {_listed(track)}. Give the true rate with {option}.")
    return track.rates_hz[0] if track.rates_hz else None


def seconds_per_tick(clock: Clock, rate_hz: float) -> float | None:
    """The unit in which times without one agree with a rate: s, ms, us, ns or samples."""
    tolerance = max(_RATE_TOLERANCE, clock.doubt)
    fitting = (
        unit
        for unit in (1.0, 1e-3, 1e-6, 1e-9, 1 / rate_hz)
        if abs(clock.rate_hz / unit / rate_hz - 1) <= tolerance
    )
    return next(fitting, None)


def in_step(track: Track, home: Track, slack: float = 0.01) -> bool:
    """Whether the two are timed alike, to `slack` samples, as far as their file says."""
    if track is home:
        return True
    if track.times_s is not None and home.times_s is not None:
        shared = min(track.samples, home.samples)
        if shared < 2 or abs(track.samples - home.samples) > 2:
            return track.samples == home.samples
        own, other = track.times_s[:shared], home.times_s[:shared]
        interval_s = np.nanmedian(np.diff(other))
        return bool(((np.abs(own - other) <= slack * interval_s) | (np.isnan(own) & np.isnan(other))).all())
    if track.rates_hz and home.rates_hz:
        apart_s = 0.0 if track.start_s is None else track.start_s - (home.start_s or 0.0)
        return track.rates_hz == home.rates_hz and abs(apart_s) * home.rates_hz[0] <= slack
    return track.samples == home.samples


def _even_clock(track: Track, samples: int, rate_hz: float, counting: Counting | None) -> Clock:
    if counting:
        return counted_clock(samples, rate_hz, track.start_s or 0.0, counting)
    return Clock.even(samples, rate_hz, track.start_s or 0.0)


def _timed_clock(
    track: Track, times: Doubles, counting: Counting | None, rate_hz: float | None
) -> tuple[Clock | None, bool]:
    """In seconds, where the rate shows the times' unit. With it, whether the counter placed the gaps."""
    if not (clock := stamped_clock(times, counting, rate_hz)):
        return None, bool(counting)
    if track.is_stamped:
        # No source sends one sample and then loses many: that stamp has strayed.
        if not counting and {1, len(times) - 1} & set(clock.run_samples.tolist()):
            times = np.concatenate([[np.nan], times[1:-1], [np.nan]])
            clock = replace(stamped_clock(times, None, rate_hz) or clock, has_stray_ends=True)
        return clock, bool(counting)
    if rate_hz and (unit := seconds_per_tick(clock, rate_hz) or 1.0) != 1:
        clock = stamped_clock(times := times * unit, counting, rate_hz) or clock
    if not counting or not (uncounted := stamped_clock(times, None, rate_hz)):
        return clock, bool(counting)
    # An exporter may number whatever it got, or time it evenly. Whichever shows a loss is believed.
    fit_the_count = clock.lost and not clock.jumps and clock.doubt < uncounted.doubt
    if not (uncounted.lost or uncounted.jumps or fit_the_count):
        even_hz = rate_hz if rate_hz and seconds_per_tick(uncounted, rate_hz) == 1 else uncounted.rate_hz
        clock = counted_clock(len(times), even_hz, uncounted.start_s, counting)
    return (clock, True) if clock.lost else (uncounted, False)


def _at_rate(clock: Clock, track: Track, rate_hz: float | None, is_given: bool, notes: list[str]) -> Clock:
    if not rate_hz:
        if not LEAST_EMG_RATE_HZ <= clock.rate_hz < MOST_RATE_HZ:
            raise InputError(
                f"The times, read as seconds, give {clock.rate_hz:.6g} Hz, which is no rate for EMG. "
                f"Give the rate with --fs, {UNIT_HINT}."
            )
        notes.append(f"The rate is {clock.rate_hz:.8g} Hz, from the times.")
        return clock
    unit = seconds_per_tick(clock, rate_hz)
    if unit is None and not is_given:
        raise InputError(
            f"The file states {rate_hz:g} Hz, but its times give {clock.rate_hz:.6g} Hz. "
            "Give the true rate with --fs."
        )
    if unit == 1 or track.is_stamped:
        return replace(clock, rate_hz=rate_hz)
    return clock.retimed(rate_hz, clock.start_s * clock.rate_hz / rate_hz)


def _counting(track: Track, beside: Sequence[Track]) -> Counting | None:
    """One of its columns that counts samples, whatever it is called, or an array that is called a counter."""
    named = [each for each in beside if each.samples == track.samples and COUNTER_LABEL.search(each.name)]
    for each in track, *named:
        places = [
            place
            for place in each.having("other") + each.having("unknown")
            if not each.columns[place].is_time
        ]
        places.sort(key=lambda place: not COUNTER_LABEL.search(each.columns[place].label))  # not row numbers
        if places and (found := next(find_counters(each.read(slice(_COUNTER_HEAD)), places), None)):
            return found[1], partial(_column, each, found[0])
    return None


def _column(track: Track, place: int, rows: slice) -> Doubles:
    return track.read(rows)[:, place].astype(np.float64)


def _listed(track: Track) -> str:
    return " and ".join(f"{rate:g} Hz" for rate in track.rates_hz)
