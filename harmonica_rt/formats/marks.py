"""What a file marks in its tracks: bad channels, bad spans and cues."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.columns.naming import as_ranges, listed
from harmonica_rt.columns.roles import Column, in_volts, words
from harmonica_rt.formats.contents import Contents, Track

_BAD = re.compile("bad(?![a-z])", re.IGNORECASE)
_SENSOR = re.compile(r"ik|kinematics?|mocap|tracking|pose|joints?|angles?|gonio\w*|force|torque")


class Event(NamedTuple):
    onset_s: float
    duration_s: float
    text: str
    channels: Sequence[str] = ()  # that it is about, if it names any


def without_channels(track: Track, places: list[int], notes: list[str]) -> Track:
    """An electrode reads as a dead one, which calibration leaves out and a decoder rebuilds."""
    if not places:
        return track
    notes.append(f"The file marks column(s) {as_ranges(places)} of {track.name!r} as bad: they are not used.")
    electrodes = sorted({*places} & {*track.having("emg", "unknown")})
    unknown = _blanked(track, [(0, track.samples, places)], np.nan)  # an angle of 0 would be believed
    return _blanked(unknown, [(0, track.samples, electrodes)], 0.0)


def with_events(contents: Contents, events: Sequence[Event]) -> Contents:
    """As in MNE, an event whose text starts with BAD marks a bad span. The others become markers."""
    tracks, notes = list(contents.tracks), list(contents.notes)
    bad = sorted(each for each in events if _BAD.match(each.text) and each.duration_s)
    if bad := [each for each in bad if any(range(*_span(track, each)[:2]) for track in tracks)]:
        tracks = [_blanked(track, [_span(track, each) for each in bad], np.nan) for track in tracks]
        spans = listed([f"{each.text} for {each.duration_s:g} s from {each.onset_s:g} s" for each in bad], 4)
        notes.append(f"The file marks bad spans, in which the signals that they concern are NaN: {spans}.")
    if cues := sorted(each for each in events if not _BAD.match(each.text)):
        tracks.append(_marker_track(cues))
    return replace(contents, tracks=tracks, notes=notes)


def _span(track: Track, event: Event) -> tuple[int, int, list[int]]:
    """Its first sample, its end and its columns. One that blames a sensor, as BAD_IK does, spares the EMG."""
    ends_s = np.array([event.onset_s, event.onset_s + event.duration_s])
    ends = np.ceil((ends_s - (track.start_s or 0.0)) * max(track.rates_hz, default=0.0) - 1e-6)
    ends = ends if track.times_s is None else track.times_s.searchsorted(ends_s)
    first, end = ends.clip(0, track.samples).astype(int)
    if event.channels:
        return first, end, [at for at, label in enumerate(track.labels) if label in event.channels]
    is_of_sensor = any(map(_SENSOR.fullmatch, words(event.text)))
    spared = in_volts(track.columns, track.having("emg", "unknown")) if is_of_sensor else []
    return first, end, sorted(set(range(len(track.columns))) - set(spared))


def _blanked(track: Track, spans: Sequence[tuple[int, int, list[int]]], fill: float) -> Track:
    def read(rows: slice) -> Doubles:
        values = track.read(rows).astype(np.float64)
        for first, end, places in spans:
            values[max(first - rows.start, 0) : max(end - rows.start, 0), places] = fill
        return values

    return replace(track, read=read)


def _marker_track(cues: Sequence[Event]) -> Track:
    """Each marker has a line for each cue that is on. A cue with no duration lasts until the next."""
    onsets_s, durations_s = np.array([each[:2] for each in cues]).T
    next_s = np.append(onsets_s, np.inf)[onsets_s.searchsorted(onsets_s, "right")]
    ends_s = np.where(durations_s > 0, onsets_s + durations_s, next_s)
    times_s = np.union1d(onsets_s, ends_s[ends_s < np.inf])
    texts: list[set[str]] = [set() for _ in times_s]
    for cue, first, end in zip(cues, *times_s.searchsorted([onsets_s, ends_s]), strict=True):
        for each in texts[first:end]:
            each.add(cue.text)
    markers, places = np.unique(["\n".join(sorted(each)) for each in texts], return_inverse=True)
    columns, read = [Column(role="other", markers=tuple(markers.tolist()))], places[:, None].__getitem__
    return Track("events", len(times_s), columns, read, times_s=times_s, holds_markers=True)
