"""Opens a recording: reads the file, chooses the EMG and the angle, and puts them on one clock."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from textwrap import shorten

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.channels import as_ranges, listed
from harmonica_rt.errors import InputError
from harmonica_rt.formats import choose
from harmonica_rt.formats.choose import Pick
from harmonica_rt.formats.contents import Contents, Track
from harmonica_rt.formats.joining.angle import AngleJoiner, JoinedAngle, describe_jump
from harmonica_rt.formats.joining.own_clock import checked_rate, emg_clock, in_step
from harmonica_rt.formats.limits import BLOCK_VALUES, MAX_DOFS, check_shape
from harmonica_rt.formats.opened import Opened
from harmonica_rt.formats.readers import read_contents
from harmonica_rt.formats.roles import impostors
from harmonica_rt.formats.units import conversion
from harmonica_rt.recording import Recording
from harmonica_rt.timing.clock import FAR_S, Clock

_LOOKED_AT_VALUES = 8 * BLOCK_VALUES  # to tell EMG from other columns
_EXCERPTS = 12


def load_recording(
    path: str | Path,
    *,
    fs: float | None = None,
    channels: str | None = None,
    angle: str | None = None,
    angle_file: str | Path | None = None,
    start: float | None = None,
    end: float | None = None,
    angle_fs: float | None = None,
    angle_offset: float | None = None,
) -> Recording:
    """Read a recording in any known format. Its `notes` say what was worked out.

    `fs` and `angle_fs` (Hz) replace the files' rates, and `angle_offset` (s) is added to the angle's times.
    `channels` and `angle` name tracks or columns, as in "0-63", "Biceps*" or "raw/emg:0-63"; `angle="none"`
    takes no angle. `start` and `end` are seconds from the first sample.
    """
    contents = read_contents(Path(path))
    return interpret(contents, fs, channels, angle, angle_file, start, end, angle_fs, angle_offset).whole()


def interpret(
    contents: Contents, fs: float | None, channels: str | None, angle: str | None,
    angle_file: str | Path | None, start: float | None, end: float | None,
    angle_fs: float | None, angle_offset: float | None,
) -> Opened:  # fmt: skip
    notes, tracks = list(contents.notes), contents.tracks
    picks = choose.named(channels, tracks, lambda: choose.emg_tracks(tracks)[0]) if channels else []
    homes = [picks[0].track] if picks else choose.emg_tracks(tracks)
    home = homes[0]
    elsewhere = None if angle_file is None or _is_none(angle) else read_contents(Path(angle_file))
    angles = _angle_picks(contents, elsewhere, home, angle, notes)
    _check_angle_options(angles, angle_fs, angle_offset)
    if len(homes) > 1:
        picks = _emg_picks(homes, angles, notes)
        home = picks[0].track
    elif not channels or choose.names_one_track(channels, tracks):
        picks = [_emg_pick(home, angles, notes)]
    head, ratios = _emg_head(picks, notes)
    clock = emg_clock(home, min(pick.track.samples for pick in picks), tracks, fs, notes)
    kept = _stretch(clock, start, end, notes)
    began_s = (contents.began_s, elsewhere.began_s) if elsewhere else None
    joiner = AngleJoiner(home, clock, kept, angle_fs, angle_offset, began_s, notes)
    joined = [joiner.join(pick) for pick in angles]
    kept = _overlap(kept, joined, clock, notes)
    units = [pick.track.columns[place].unit for pick in angles for place in pick.places]
    to_first_unit = np.array([conversion(unit, units[0]) for unit in units], np.float32)

    def read(some: range) -> tuple[Floats, Floats | None]:
        rows = kept[some.start : some.stop]
        parts = [pick.spread(clock, rows) for pick in picks]
        emg = parts[0] if len(parts) == 1 else np.hstack(parts)
        if (ratios != 1).any():
            emg *= ratios
        return emg, np.hstack([each.read(rows) for each in joined]) * to_first_unit if joined else None

    trains = _true_spikes(contents, home, clock, notes)
    head = replace(
        head,
        rate_hz=clock.rate_hz,
        angle=np.empty((0, len(units)), np.float32) if units else None,
        angle_unit=units[0] if units else "",
        true_spikes=tuple(t[(t >= kept.start) & (t < kept.stop)] - kept.start for t in trains),
        notes=tuple(dict.fromkeys(notes)),
        first_sample=kept.start,
        angle_offset_s=angle_offset or 0.0,
    )
    return Opened(head, len(kept), read)


def _is_none(angle: str | None) -> bool:
    return angle is not None and angle.casefold() == "none"


def _angle_picks(
    contents: Contents, elsewhere: Contents | None, home: Track, text: str | None, notes: list[str]
) -> list[Pick]:
    if _is_none(text):
        return []
    if elsewhere:
        contents = elsewhere
        notes += contents.notes
        home = max(
            contents.tracks, key=lambda track: (len(track.having("angle")), track.samples), default=home
        )
    if text is None:
        picks = choose.angle_columns(contents.tracks, any_will_do=elsewhere is not None)
        if picks and (elsewhere or picks[0].track.name != "angle"):
            notes.append(f"The angle is {picks[0]}.")
    else:
        picks = choose.named(text, contents.tracks, lambda: home)
    if (dofs := sum(len(pick.places) for pick in picks)) > MAX_DOFS:
        raise InputError(
            f"The angle has {dofs} columns, and the limit is {MAX_DOFS}. "
            f"Name those that matter, as in --angle '{picks[0].track.name}:0'."
        )
    return picks


def _check_angle_options(angles: Sequence[Pick], rate_hz: float | None, offset_s: float | None) -> None:
    checked_rate(rate_hz, "--angle-fs", "100")
    if offset_s is not None and not abs(offset_s) < 1e11:
        raise InputError(f"--angle-offset is {offset_s:g}. Give the seconds to add to the angle's times.")
    if not angles and (rate_hz or offset_s):
        raise InputError("--angle-fs and --angle-offset need an angle. Name it with --angle or --angle-file.")


def _emg_pick(track: Track, angles: Sequence[Pick], notes: list[str]) -> Pick:
    """The track's columns, less the angle and all that is labelled as or looks like something else."""
    taken = [place for pick in angles if pick.track is track for place in pick.places]
    places = [place for place in choose.emg_columns(track) if place not in taken]
    if by_label := sorted(set(range(len(track.columns))) - {*places, *taken}):
        names = listed(
            [shorten(track.labels[place] or "no label", 32, placeholder="...") for place in by_label], 4
        )
        notes.append(f"Not EMG, so left out: column(s) {as_ranges(by_label)} ({names}).")
    check_shape(repr(track.name), 0, len(track.columns))
    found = _impostors([Pick(track, places)])
    for kind in sorted(set(found.values())):
        alike = as_ranges(places[at] for at in sorted(found) if found[at] == kind)
        notes.append(f"Like {kind}, so left out: column(s) {alike}. --channels or --angle can take them.")
    pick = Pick(track, [place for at, place in enumerate(places) if at not in found])
    if not pick.places:
        raise InputError(f"No column of {track} is labelled or looks like EMG. Name the EMG with --channels.")
    if track.name != "emg" or len(pick.places) < len(track.columns):
        notes.append(f"The EMG is {pick}.")
    return pick


def _emg_picks(tracks: Sequence[Track], angles: Sequence[Pick], notes: list[str]) -> list[Pick]:
    """The same for tracks of one channel each."""
    picks = [Pick(track, [0]) for track in tracks if all(track is not each.track for each in angles)]
    found = _impostors(picks) if picks else {}
    for kind in sorted(set(found.values())):
        alike = listed([str(picks[at]) for at in sorted(found) if found[at] == kind], 4)
        notes.append(f"Like {kind}, so left out: {alike}. --channels or --angle can take them.")
    if not (picks := [pick for at, pick in enumerate(picks) if at not in found]):
        raise InputError(f"Neither {tracks[0]} nor its like look like EMG. Name the EMG with --channels.")
    notes.append(f"The EMG is {listed([str(pick) for pick in picks], 4)}.")
    return picks


def _impostors(picks: Sequence[Pick]) -> dict[int, str]:
    """Judged by all their samples, or of a long track by pieces from end to end."""
    samples, width = min(pick.track.samples for pick in picks), sum(len(pick.track.columns) for pick in picks)
    parts = [slice(samples)]
    if samples * width > _LOOKED_AT_VALUES:
        size = BLOCK_VALUES // max(width, 32) // _EXCERPTS
        parts = [slice(at, min(at + size, samples)) for at in range(0, samples, samples // _EXCERPTS)]
    values = np.block([[pick.read(part) for pick in picks] for part in parts])
    trusted = [pick.track.columns[place].role == "emg" for pick in picks for place in pick.places]
    return impostors(values, trusted)


def _emg_head(picks: Sequence[Pick], notes: list[str]) -> tuple[Recording, Floats]:
    """The channels without samples or rate, and the factors that bring them to one unit."""
    home = picks[0].track
    for track in (pick.track for pick in picks):
        # Converters that take the channels in turn start each a fraction of a sample later.
        if not in_step(track, home, slack_samples=1.0) or abs(track.samples - home.samples) > 2:
            raise InputError(f"{track} and {home} are not on one clock. Name one of them with --channels.")
    columns = [pick.track.columns[place] for pick in picks for place in pick.places]
    check_shape("The EMG", 0, len(columns))
    if not min(pick.track.samples for pick in picks):
        raise InputError(f"{home} holds no samples. Record again, or name other EMG with --channels.")
    ratios = np.array([conversion(column.unit, columns[0].unit) for column in columns], np.float32)
    if (ratios != 1).any():
        notes.append(f"The channels' units differ: converted all to {columns[0].unit}.")
    labels = tuple(column.label for column in columns)
    empty = np.empty((0, len(columns)), np.float32)
    return Recording(empty, 1.0, labels=labels if any(labels) else (), emg_unit=columns[0].unit), ratios


def _true_spikes(contents: Contents, home: Track, clock: Clock, notes: list[str]) -> list[Ints]:
    trains = list(contents.true_spikes)
    if places := home.having("spikes"):
        trains += [np.flatnonzero(column > 0) for column in Pick(home, places).read().T]
        notes.append(f"Scoring takes the decomposition in columns {as_ranges(places)} as the true spikes.")
    return [clock.rows_of(train[(train >= 0) & (train < clock.samples)]) for train in trains]


def _stretch(clock: Clock, start: float | None, end: float | None, notes: list[str]) -> range:
    duration_s, start_s, end_s = clock.length / clock.rate_hz, start or 0.0, math.inf if end is None else end
    kept = range(0)
    if 0 <= start_s < min(end_s, duration_s):
        kept = range(round(start_s * clock.rate_hz), round(min(end_s, duration_s) * clock.rate_hz))
    if not kept:
        raise InputError(
            f"There are no samples from {start_s:g} s to {duration_s if end is None else end:g} s. "
            f"Give a --start before --end, within the recording's 0 to {duration_s:g} s."
        )
    for row, step_s in clock.jumps:
        if kept.start < row < kept.stop:
            if step_s > FAR_S:
                raise InputError(f"{describe_jump(clock, row, step_s)}.")
            way, at_s = "ahead" if step_s > 0 else "back", row / clock.rate_hz
            notes.append(f"The timestamps step {way} at {at_s:.3f} s. Samples may be missing there.")
    return kept


def _overlap(wanted: range, angles: Sequence[JoinedAngle], clock: Clock, notes: list[str]) -> range:
    covers = [wanted, *(each.rows for each in angles)]
    kept = range(max(each.start for each in covers), min(each.stop for each in covers))
    if not kept:
        raise InputError(
            "The angle and this stretch of the EMG do not overlap in time. Choose another with --start and "
            "--end, or pass --angle none."
        )
    if kept != wanted:
        notes.append(
            f"The angle covers only {kept.start / clock.rate_hz:.3f} to {kept.stop / clock.rate_hz:.3f} s "
            "of the EMG, so that overlap is used. --angle none keeps all."
        )
    return kept
