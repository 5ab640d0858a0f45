"""Opens a recording: reads the file, chooses the EMG and the angle, and puts them on one clock."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from textwrap import shorten

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.columns.naming import as_ranges, listed, numbering_notes
from harmonica_rt.columns.roles import Column
from harmonica_rt.columns.sites import Site, layout_of, site_in
from harmonica_rt.columns.units import conversion, volts_per
from harmonica_rt.errors import InputError
from harmonica_rt.formats import choose
from harmonica_rt.formats.appearance import emg_size, signal_kinds
from harmonica_rt.formats.choose import Pick
from harmonica_rt.formats.contents import Contents, Track
from harmonica_rt.formats.electrode_table import asked_sites
from harmonica_rt.formats.joining.own_clock import emg_clock, in_step
from harmonica_rt.formats.joining.slow import Joined, Joiner, describe_jump
from harmonica_rt.formats.limits import MAX_DOFS, MAX_RATE_HZ, MIN_EMG_RATE_HZ, check_shape
from harmonica_rt.formats.opened import Opened
from harmonica_rt.formats.options import ReadOptions
from harmonica_rt.formats.readers import read_contents
from harmonica_rt.formats.targets import join_target, target_picks
from harmonica_rt.recording import Recording
from harmonica_rt.timing.clock import FAR_S, Clock

_EMG_VOLTS = (1e-8, 10.0)  # no amplifier's noise is lower, and no amplified EMG is higher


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
    target: str | None = None,
    layout: str | Path | None = None,
) -> Recording:
    """Read a recording in any known format. Its `notes` say what was worked out.

    `fs` and `angle_fs` (Hz) replace the files' rates, and `angle_offset` (s) is added to the angle's times.
    `channels` and `angle` name tracks or columns, as in "0-63", "Biceps*" or "raw/emg:0-63"; `angle="none"`
    takes no angle. `start` and `end` are seconds from the first sample.
    `target` names columns in the same way, as in "grip=Force"; a session's own targets need no naming.
    `layout` says where the electrodes lie, in place of what the file says.
    """
    second_path = None if angle_file is None else Path(angle_file)
    options = ReadOptions(
        fs,
        channels,
        angle,
        second_path,
        start,
        end,
        angle_fs,
        angle_offset,
        target,
        str(layout) if layout else None,
    )
    return interpret(read_contents(Path(path)), options).whole()


def interpret(
    contents: Contents, options: ReadOptions, check_length: Callable[[float], None] = lambda _: None
) -> Opened:
    """`check_length` may refuse a duration in seconds. It hears of it as early as the file allows."""
    notes = list(contents.notes)
    tracks = contents.tracks
    channels = options.channels
    picks = choose.named(channels, tracks, lambda: choose.emg_tracks(tracks)[0]) if channels else []
    emg_tracks = [picks[0].track] if picks else choose.emg_tracks(tracks)
    wants_angle = (options.angle or "").casefold() != "none"
    second = read_contents(options.angle_file) if wants_angle and options.angle_file else None
    angles = _angle_picks(contents, second, emg_tracks[0], options.angle, notes) if wants_angle else []
    _check_options(options, has_angle=bool(angles))
    if not second and all(in_step(pick.track, emg_tracks[0]) for pick in angles):
        # Some formats are read whole to tell the EMG from other columns.
        check_length(_stated_duration_s([emg_tracks[0], *(pick.track for pick in angles)], options))
    targets = target_picks(options.target, tracks, emg_tracks[0])
    if options.target and targets:
        notes.append(f"The targets are {listed([f'{pick} as {name!r}' for name, pick in targets.items()])}.")
    if not channels or choose.names_one_track(channels, tracks):
        picks = _emg_picks(emg_tracks, [*angles, *targets.values()], notes)
    _check_emg(picks)
    notes += [f"{each.name!r} is read row by row, as a grid {each.grid}." for each, _ in picks if each.grid]
    notes += numbering_notes("--channels", channels, picks[0].track.labels) + _absurd_unit_notes(picks[0])
    notes += numbering_notes("--angle", options.angle, angles[0].track.labels if angles else ())
    emg_track = picks[0].track
    columns = [column for pick in picks for column in pick.columns]
    angle_columns = [column for pick in angles for column in pick.columns]
    emg_factors, angle_factors = _to_first_unit(columns), _to_first_unit(angle_columns)
    if units_differ := (emg_factors != 1).any():
        notes.append(f"The channels' units differ: converted all to {columns[0].unit}.")
    clock = emg_clock(emg_track, min(pick.track.samples for pick in picks), tracks, options.fs, notes)
    kept = _wanted_rows(clock, options.start, options.end, notes)
    dates_s = (contents.began_s, second.began_s) if second else None
    joiner = Joiner(emg_track, clock, kept, options.angle_fs, options.angle_offset, dates_s, notes)
    joined = [joiner.join(pick) for pick in angles]
    joined_targets = {name: join_target(name, pick, joiner) for name, pick in targets.items()}
    for name, each in joined_targets.items():
        _overlap(kept, each, f"The target {name!r}", "is unknown elsewhere", clock, notes)
    for each in joined:
        kept = _overlap(kept, each, "The angle", "that overlap is used. --angle none keeps all", clock, notes)
    if not kept:
        raise InputError(
            "The angle and this stretch of the EMG do not overlap in time. Choose another with --start and "
            "--end, or pass --angle none."
        )
    check_length(len(kept) / clock.rate_hz)
    trains = _true_spikes(contents, emg_track, clock, notes)
    labels = tuple(column.label for column in columns)
    head = Recording(
        emg=np.empty((0, len(columns)), np.float32),
        rate_hz=clock.rate_hz,
        angle=np.empty((0, len(angle_columns)), np.float32) if angle_columns else None,
        labels=labels if any(labels) else (),
        emg_unit=columns[0].unit,
        angle_unit=angle_columns[0].unit if angle_columns else "",
        true_spikes=tuple(t[(t >= kept.start) & (t < kept.stop)] - kept.start for t in trains),
        notes=tuple(dict.fromkeys(notes)),
        first_sample=kept.start,
        angle_offset_s=options.angle_offset or 0.0,
        angle_turn=max((each.turn for each in joined), default=0.0),
        latency_shift_s=_latency_shift_s(emg_track, angles[0].track if angles else emg_track),
        targets={name: np.empty(0, np.float32) for name in targets},
        asked_efforts=contents.asked_efforts if options.start is options.end is None else (),
        layout=layout_of(asked_sites(options.layout, labels) if options.layout else _stated_sites(picks)),
    )

    def read(some: slice) -> Recording:
        rows = kept[some]
        parts = [pick.read_rows(clock, rows) for pick in picks]
        emg = parts[0] if len(parts) == 1 else np.hstack(parts)
        if units_differ:
            emg *= emg_factors
        angle = np.hstack([each.read(rows) for each in joined]) * angle_factors if joined else None
        values = {name: each.read(rows)[:, 0] for name, each in joined_targets.items()}
        return replace(head, emg=emg, angle=angle, targets=values)

    return Opened(head, len(kept), read)


def _stated_sites(picks: Sequence[Pick]) -> list[Site | None]:
    def site(track: Track, place: int) -> Site | None:
        column = track.columns[place]
        return (
            Site(track.name, *divmod(place, track.grid[1]))
            if len(track.grid) == 2
            else column.site or site_in(column.label)
        )

    return [site(track, place) for track, places in picks for place in places]


def _stated_duration_s(tracks: Sequence[Track], options: ReadOptions) -> float:
    """Of the wanted stretch of tracks that share the first one's rate, or 0 if that is not known yet."""
    rate_hz = options.fs or max(tracks[0].rates_hz, default=0.0)
    if not rate_hz >= MIN_EMG_RATE_HZ or options.angle_fs or options.angle_offset:
        return 0.0
    duration_s = min(track.samples for track in tracks) / rate_hz
    return min(duration_s, options.end or duration_s) - max(options.start or 0.0, 0.0)


def _angle_picks(
    contents: Contents, second: Contents | None, default: Track, text: str | None, notes: list[str]
) -> list[Pick]:
    """`second` is the --angle-file, and `default` the track that bare column numbers refer to."""
    tracks = (second or contents).tracks
    if second:
        notes += second.notes
        default = max(tracks, key=lambda track: (len(track.having("angle")), track.samples), default=default)
    if text is None:
        picks = choose.angle_columns(tracks, any_will_do=second is not None)
        if picks and (second or picks[0].track.name != "angle"):
            notes.append(f"The angle is {picks[0]}.")
    else:
        picks = choose.named(text, tracks, lambda: default)
    if (dofs := sum(len(pick.places) for pick in picks)) > MAX_DOFS:
        raise InputError(
            f"The angle has {dofs} columns, and the limit is {MAX_DOFS}. "
            f"Name those that matter, as in --angle '{picks[0].track.name}:0'."
        )
    return picks


def _check_options(options: ReadOptions, has_angle: bool) -> None:
    for option, rate_hz, example in ("--angle-fs", options.angle_fs, 100), ("--fs", options.fs, 2048):
        if rate_hz is not None and not 0 < rate_hz < MAX_RATE_HZ:
            raise InputError(f"{option} is {rate_hz:g}. Give the sampling rate in Hz, such as {example}.")
    if (offset_s := options.angle_offset) is not None and not abs(offset_s) < 1e11:
        raise InputError(f"--angle-offset is {offset_s:g}. Give the seconds to add to the angle's times.")
    if not has_angle and (options.angle_fs or offset_s):
        raise InputError("--angle-fs and --angle-offset need an angle. Name it with --angle or --angle-file.")


def _emg_picks(tracks: Sequence[Track], others: Sequence[Pick], notes: list[str]) -> list[Pick]:
    """The channels of one track or of several, without the `others` and whatever is not EMG."""
    first = tracks[0]
    if is_split := len(tracks) > 1:
        picks = [Pick.whole(track) for track in tracks if all(track is not each.track for each in others)]
        nothing = f"Neither {first} nor its like look like EMG"
    else:
        picks = [_by_labels(first, others, notes)]
        nothing = f"No column of {first} is labelled or looks like EMG"
    by_kind = _by_samples(picks) if picks else {}
    emg = by_kind.pop("EMG", [])
    for kind, alike in sorted(by_kind.items()):
        names = listed(alike, 4) if is_split else f"column(s) {as_ranges(alike[0].places)}"
        notes.append(f"Like {kind}, so left out: {names}. --channels or --angle can take them.")
    if not emg:
        raise InputError(f"{nothing}. Name the EMG with --channels.")
    if is_split or first.name != "emg" or len(emg[0].places) < len(first.columns):
        notes.append(f"The EMG is {listed(emg, 4)}.")
    return emg


def _by_labels(track: Track, picked: Sequence[Pick], notes: list[str]) -> Pick:
    """The track's columns, without those that are picked or labelled as something else."""
    taken = [place for pick in picked if pick.track is track for place in pick.places]
    places = [place for place in choose.emg_columns(track) if place not in taken]
    if others := sorted(set(range(len(track.columns))) - {*places, *taken}):
        names = [shorten(track.labels[place] or "no label", 32, placeholder="...") for place in others]
        notes.append(f"Not EMG, so left out: column(s) {as_ranges(others)} ({listed(names, 4)}).")
    check_shape(repr(track.name), 0, len(track.columns))
    return Pick(track, places)


def _by_samples(picks: Sequence[Pick]) -> dict[str, list[Pick]]:
    """The picks' columns, grouped by what their samples look like."""
    samples = min(pick.track.samples for pick in picks)
    width = sum(len(pick.track.columns) for pick in picks)
    values = np.hstack([pick.excerpts(samples, width) for pick in picks])
    kinds = iter(signal_kinds(values, [column.role == "emg" for pick in picks for column in pick.columns]))
    by_kind: dict[str, list[Pick]] = {}
    for track, places in picks:
        own = {place: next(kinds) for place in places}
        for kind in set(own.values()):
            by_kind.setdefault(kind, []).append(Pick(track, [at for at in places if own[at] == kind]))
    return by_kind


def _check_emg(picks: Sequence[Pick]) -> None:
    first = picks[0].track
    for track, _ in picks:
        # Converters that take the channels in turn start each a fraction of a sample later.
        if not in_step(track, first, slack_samples=1.0) or abs(track.samples - first.samples) > 2:
            raise InputError(f"{track} and {first} are not on one clock. Name one of them with --channels.")
    check_shape("The EMG", 0, sum(len(pick.places) for pick in picks))
    if not min(pick.track.samples for pick in picks):
        raise InputError(f"{first} holds no samples. Record again, or name other EMG with --channels.")


def _absurd_unit_notes(pick: Pick) -> list[str]:
    unit, middle = pick.columns[0].unit, pick.track.samples // 2
    if not (volts := volts_per(unit)):
        return []
    alike = [place for place in pick.places if pick.track.columns[place].unit == unit]
    size = emg_size(Pick(pick.track, alike).read(max(middle - 1024, 0), middle + 1024))
    if not size or _EMG_VOLTS[0] < size * volts < _EMG_VOLTS[1]:
        return []
    return [
        f"The file says that the EMG is in {unit}, but {size:.3g} {unit} is no size for EMG. Check the unit: "
        "exports, and conversion to a model's unit, rely on it."
    ]


def _latency_shift_s(emg: Track, angle: Track) -> float | None:
    return None if emg.latency_s is None or angle.latency_s is None else emg.latency_s - angle.latency_s


def _to_first_unit(columns: Sequence[Column]) -> Floats:
    return np.array([conversion(column.unit, columns[0].unit) for column in columns], np.float32)


def _true_spikes(contents: Contents, track: Track, clock: Clock, notes: list[str]) -> list[Ints]:
    trains = list(contents.true_spikes)
    if places := track.having("spikes"):
        trains += [np.flatnonzero(column > 0) for column in Pick(track, places).read().T]
        notes.append(f"Scoring takes the decomposition in columns {as_ranges(places)} as the true spikes.")
    return [clock.rows_of(train[(train >= 0) & (train < clock.samples)]) for train in trains]


def _wanted_rows(clock: Clock, start: float | None, end: float | None, notes: list[str]) -> range:
    duration_s = clock.length / clock.rate_hz
    start_s, end_s = start or 0.0, duration_s if end is None else end
    kept = range(0)
    if 0 <= start_s < min(end_s, duration_s):
        kept = range(round(start_s * clock.rate_hz), round(min(end_s, duration_s) * clock.rate_hz))
    if not kept:
        raise InputError(
            f"There are no samples from {start_s:g} s to {end_s:g} s. "
            f"Give a --start before --end, within the recording's 0 to {duration_s:g} s."
        )
    for row, step_s in clock.jumps_within(kept):
        if step_s > FAR_S:
            raise InputError(f"{describe_jump(clock, row, step_s)}.")
        where = f"{'ahead' if step_s > 0 else 'back'} at {row / clock.rate_hz:.3f} s"
        notes.append(f"The timestamps step {where}. Samples may be missing there.")
    return kept


def _overlap(
    wanted: range, signal: Joined, subject: str, result: str, clock: Clock, notes: list[str]
) -> range:
    kept = range(max(wanted.start, signal.rows.start), min(wanted.stop, signal.rows.stop))
    if kept != wanted:
        span = f"{kept.start / clock.rate_hz:.3f} to {kept.stop / clock.rate_hz:.3f} s" if kept else "none"
        notes.append(f"{subject} covers only {span} of the EMG, and {result}.")
    return kept
