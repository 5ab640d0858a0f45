"""Each track's own clock, from whatever its file states. Statements that conflict are refused."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Track
from harmonica_rt.formats.limits import MAX_RATE_HZ, MIN_EMG_RATE_HZ
from harmonica_rt.timing.clock import (
    Clock,
    Counting,
    counted_clock,
)
from harmonica_rt.timing.counter import COUNTER_LABEL, find_counters
from harmonica_rt.timing.stated_times import nearest_unit_s, seconds_per_tick, timed_clock

_COUNTER_SEARCH_SAMPLES = 2048
UNIT_HINT = "or put the times' unit in their heading, as in 'time (ms)'"


def emg_clock(
    track: Track, samples: int, beside: Sequence[Track], fs: float | None, notes: list[str]
) -> Clock:
    """The clock of the track's first `samples`. Filters use its rate; its times may drift from that."""
    if not (rate_hz := fs or track.rate_hz) and track.rates_hz:
        raise InputError(f"The EMG has {track.stated_rates}. Give the true one with --fs.")
    counting = find_counting(track, beside)
    if fs and track.rates_hz not in ((), (fs,)):
        notes.append(f"The rate is {fs:g} Hz, as given, though the EMG has {track.stated_rates}.")
    clock = None
    if track.times_s is not None:
        times = track.times_s[:samples]
        tick_s = nearest_unit_s(times, rate_hz) if rate_hz and not track.is_stamped else 1.0
        clock, counting = timed_clock(times * tick_s, track.is_stamped, counting, rate_hz)
    if clock and rate_hz:
        clock = _at_rate(clock, tick_s, track, rate_hz, fs, notes)
    elif clock:
        if not MIN_EMG_RATE_HZ <= clock.rate_hz < MAX_RATE_HZ:
            raise InputError(
                f"The times, read as seconds, give {clock.rate_hz:.6g} Hz, which is no rate for EMG. "
                f"Give the rate with --fs, {UNIT_HINT}."
            )
        notes.append(f"The rate is {clock.rate_hz:.8g} Hz, from the times.")
    elif rate_hz:
        if track.times_s is not None:
            notes.append("The timestamps do not run forwards, so they are not used.")
        clock = counted_clock(samples, rate_hz, track.start_s or 0.0, counting)
    else:
        why = "" if track.times_s is None else ", and its times do not run forwards"
        raise InputError(f"The file does not give the sampling rate{why}. Give it with --fs.")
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


def in_step(track: Track, emg: Track, slack_samples: float = 0.01) -> bool:
    """Whether the two are sampled at the same times, as far as their file says."""
    if track is emg:
        return True
    shared = min(track.samples, emg.samples)
    if track.times_s is None or emg.times_s is None:
        if track.rates_hz and emg.rates_hz:
            apart_s = 0.0 if track.start_s is None else track.start_s - (emg.start_s or 0.0)
            return track.rates_hz == emg.rates_hz and abs(apart_s) * emg.rates_hz[0] <= slack_samples
    elif shared >= 2 and abs(track.samples - emg.samples) <= 2:
        own_s, emg_s = track.times_s[:shared], emg.times_s[:shared]
        is_close = np.abs(own_s - emg_s) <= slack_samples * np.nanmedian(np.diff(emg_s))
        return bool((is_close | (np.isnan(own_s) & np.isnan(emg_s))).all())
    return track.samples == emg.samples


def find_counting(track: Track, beside: Sequence[Track] = ()) -> Counting | None:
    """One of its columns that counts samples, whatever it is called, or an array that is called a counter."""
    named = [each for each in beside if each.samples == track.samples and COUNTER_LABEL.search(each.name)]
    for each in track, *named:
        places = [at for at in each.having("other") + each.having("unknown") if not each.columns[at].is_time]
        # A column that is labelled as a counter comes before row numbers.
        places.sort(key=lambda place: not COUNTER_LABEL.search(each.columns[place].label))
        head = slice(0, min(each.samples, _COUNTER_SEARCH_SAMPLES))
        if places and (found := next(find_counters(each.read(head), places), None)):
            return found[1], partial(_column, each, found[0])
    return None


def _at_rate(
    clock: Clock, tick_s: float, track: Track, rate_hz: float, fs: float | None, notes: list[str]
) -> Clock:
    """Check a fitted clock against the rate that the file or the user gives, and give it that rate."""
    if (unit_s := seconds_per_tick(clock, rate_hz, tick_s)) is None:
        conflict = f"{rate_hz:g} Hz, but its times give {clock.rate_hz * tick_s:.6g} Hz"
        if not fs:
            raise InputError(f"The file states {conflict}. Give the true rate with --fs.")
        notes.append(f"The EMG is read at the given {conflict}.")
    if unit_s == tick_s or track.is_stamped:
        return replace(clock, rate_hz=rate_hz)
    return clock.retimed(rate_hz, clock.start_s * (unit_s / tick_s if unit_s else clock.rate_hz / rate_hz))


def _column(track: Track, place: int, rows: slice) -> Doubles:
    return track.read(rows)[:, place].astype(np.float64)
