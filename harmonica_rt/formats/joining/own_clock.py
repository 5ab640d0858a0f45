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
from harmonica_rt.timing.counter import COUNTER_LABEL, find_counter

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
    clock = None
    if track.times_s is not None:
        clock = stamped_clock(track.times_s[:samples], counting, rate_hz)
        if clock and counting and not (track.is_stamped or clock.lost):  # an exporter numbers whatever it got
            clock, counting = stamped_clock(track.times_s[:samples], None, rate_hz), None
    if clock:
        clock = _at_rate(clock, track, rate_hz, bool(given), notes)
    elif not rate_hz:
        times = "" if track.times_s is None else ", and its times do not run forwards"
        raise InputError(f"The file does not give the sampling rate{times}. Give it with --fs.")
    else:
        if track.times_s is not None:
            notes.append("The timestamps do not run forwards, so they are not used.")
        clock = unstamped_clock(track, samples, rate_hz, beside)
    if clock.has_stray_ends:
        notes.append("The first or last timestamps are far from the rest, and are not used.")
    if clock.lost:
        first_s = (clock.rows_of(clock.run_samples[1:2] - 1).item() + 1) / clock.rate_hz
        notes.append(
            f"The {'sample counter shows' if counting else 'timestamps show'} {clock.lost} lost samples "
            f"({clock.lost / clock.rate_hz:.3g} s), kept as {len(clock.run_rows) - 1} gap(s). "
            f"The first is at {first_s:.3f} s."
        )
    return clock


def unstamped_clock(track: Track, samples: int, rate_hz: float, beside: Sequence[Track] = ()) -> Clock:
    start_s, counting = track.start_s or 0.0, _counting(track, beside)
    return (
        counted_clock(samples, rate_hz, start_s, counting)
        if counting
        else Clock.even(samples, rate_hz, start_s)
    )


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
    if unit and track.times_s is not None:
        return replace(stamped_clock(track.times_s[: clock.samples] * unit) or clock, rate_hz=rate_hz)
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
        if places and (found := find_counter(each.read(slice(_COUNTER_HEAD)), places)):
            return found[1], partial(_column, each, found[0])
    return None


def _column(track: Track, place: int, rows: slice) -> Doubles:
    return track.read(rows)[:, place].astype(np.float64)


def _listed(track: Track) -> str:
    return " and ".join(f"{rate:g} Hz" for rate in track.rates_hz)
