"""Chooses the EMG and the angle among a file's tracks. What is ambiguous is refused, with the candidates."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.naming import as_ranges, listed, matching, select_channels
from harmonica_rt.columns.roles import Column, describe, family, in_volts, is_position, role_of
from harmonica_rt.columns.units import is_unscaled, split_unit, volts_per
from harmonica_rt.errors import InputError
from harmonica_rt.formats.appearance import counts_repetitions
from harmonica_rt.formats.contents import Track
from harmonica_rt.formats.limits import BLOCK_VALUES, MAX_DOFS, MIN_EMG_RATE_HZ, check_shape
from harmonica_rt.timing.clock import Clock

_MIN_EMG_SAMPLES = 600  # beside a longer table, a shorter one is an electrode map or the like
_MIN_NUMBERED_COLUMNS = 4
_MAX_ANGLES_COMPARED = 12
_MAX_INSPECTED_VALUES = 8 * BLOCK_VALUES  # of more, excerpts are read
_EXCERPTS = 12
_T = TypeVar("_T")


class Pick(NamedTuple):
    """Some columns of a track."""

    track: Track
    places: list[int]

    def read(self, first: int = 0, end: int | None = None) -> Floats:
        first, end, _ = slice(first, end).indices(self.track.samples)
        check_shape(repr(self.track.name), end - first, len(self.places))
        values = np.empty((max(end - first, 0), len(self.places)), np.float32)
        size = self._block_samples
        is_all = self.places == list(range(len(self.track.columns)))
        with np.errstate(over="ignore", invalid="ignore"):
            for at in range(first, end, size):
                block = self.track.read(slice(at, min(at + size, end)))
                values[at - first : at - first + size] = block if is_all else block[:, self.places]
        return values

    def blocks(self) -> Iterator[Floats]:
        size = self._block_samples
        return (self.read(at, at + size) for at in range(0, self.track.samples, size))

    def excerpts(self, samples: int | None = None, width: int = 0) -> Floats:
        """Its first `samples`, or parts of them if they are many. `width` is that of all that is read."""
        samples, width = samples or self.track.samples, width or len(self.track.columns)
        if samples * width <= _MAX_INSPECTED_VALUES:
            return self.read(0, samples)
        size = BLOCK_VALUES // max(width, 32) // _EXCERPTS
        firsts = range(0, samples, samples // _EXCERPTS)
        return np.vstack([self.read(first, min(first + size, samples)) for first in firsts])

    def read_rows(self, clock: Clock, rows: range) -> Floats:
        """The values at these rows of its clock, with NaN where samples were lost."""
        first, end = clock.samples_before(rows.start), clock.samples_before(rows.stop)
        values = self.read(first, end)
        if len(values) == len(rows):
            return values
        spread = np.full((len(rows), len(self.places)), np.nan, np.float32)
        spread[clock.rows_of(np.arange(first, first + len(values))) - rows.start] = values
        return spread

    @staticmethod
    def whole(track: Track) -> "Pick":
        return Pick(track, list(range(len(track.columns))))

    @property
    def columns(self) -> list[Column]:
        return [self.track.columns[place] for place in self.places]

    @property
    def _block_samples(self) -> int:
        return max(BLOCK_VALUES // max(len(self.track.columns), 8), 1)

    def __str__(self) -> str:
        """As `--channels` or `--angle` would take it."""
        if len(self.places) == len(self.track.columns):
            return repr(self.track.name)
        label = self.columns[0].label if len(self.places) == 1 else ""
        is_distinct = label and self.track.labels.count(label) == 1
        return repr(f"{self.track.name}:{label if is_distinct else as_ranges(self.places)}")


def named(text: str, tracks: Sequence[Track], default: Callable[[], Track]) -> list[Pick]:
    """Resolve items such as `TRACK`, `TRACK:0-63`, a label, or columns of the `default` track."""
    known = [name for track in tracks for name in (track.name, *track.labels)]
    picks: list[Pick] = []
    prefixed: Track | None = None
    for item in [text] if text in known else [item.strip() for item in text.split(",")]:
        if item not in known and split_unit(item)[0] in known:  # a heading as the file spells it
            item = split_unit(item)[0]
        is_unknown = item not in known and not item.isdigit() and not _tracks_called(item, tracks)
        if is_unknown and _tracks_called(f"{item}/*", tracks):  # a struct or a cell
            item += "/*"
        name, _, columns = item.rpartition(":")
        if item not in known and len(found := _tracks_called(name, tracks)) == 1:
            prefixed, item = found[0], columns
        elif not prefixed and not item.isdigit() and (found := _whole_tracks(item, tracks)):
            if len(found) > 1 and "*" not in item:
                raise InputError(f"{item!r} may mean {listed(found)}. Give the whole name.")
            picks += map(Pick.whole, found)
            continue
        if pick := _by_whole_name(item, [prefixed] if prefixed else tracks):
            track, places = pick
        else:
            holders = [track for track in tracks if matching(item, track.labels)]
            is_label = len(holders) == 1 and item and not item.isdigit()
            track = prefixed or (holders[0] if is_label else default())
            places = _columns(item, track, tracks)
        if picks and picks[-1].track is track:
            places = picks.pop().places + places
        picks.append(Pick(track, select_channels(as_ranges(places), len(track.columns))))
    return picks


def names_one_track(text: str, tracks: Sequence[Track]) -> bool:
    """Whether `text` names one track and none of its columns, which are then still to be chosen."""
    found = [] if text.isdigit() else _tracks_called(text, tracks)
    return len(found) == 1 and bool(found[0].having("emg", "unknown"))


def emg_tracks(tracks: Sequence[Track]) -> list[Track]:
    """The EMG's track, or the tracks of a file that keeps each channel or each grid apart."""
    tracks = [track for track in tracks if track.samples]
    has_volts = any(map(_voltages, tracks))
    found = _preferred(
        tracks,
        lambda track: track.having("emg", "unknown"),
        lambda track: not (has_volts and _is_other_quantity(track)),
        lambda track: track.samples >= _MIN_EMG_SAMPLES,
        lambda track: all(rate >= MIN_EMG_RATE_HZ for rate in track.rates_hz),
        lambda track: len(track.having("emg", "unknown")) > 1,
        lambda track: track.named_emg or track.having("emg"),
    )
    if (widest := max((len(track.having("emg", "unknown")) for track in found), default=0)) > 1:
        found = _preferred(found, lambda track: _voltages(track) == widest)
    if len(found) > 1:
        usual, size = Counter(family(track.name) for track in found).most_common(1)[0]
        if size > len(found) / 2 and all(len(track.columns) == 1 for track in found):
            return [track for track in found if family(track.name) == usual]
        places = {(track.name.rpartition("/")[0], track.samples) for track in found}
        if size == len(places) == 1 and all(track.grid for track in found):  # numbered ones may be trials
            return found
        raise InputError(
            f"The EMG may be {listed(found)}. Name it with --channels, as in --channels {found[0].name!r}."
        )
    if not found:
        raise InputError("The file holds no samples. Give a recording of EMG, as (samples, channels).")
    return found


def emg_columns(track: Track) -> list[int]:
    """The columns that may be EMG, going by their labels and units."""
    marked = track.having("emg")
    possible = in_volts(track.columns, track.having("emg", "unknown"))
    families = [family(label) for label in track.labels]
    sizes = Counter(families[place] for place in possible)
    numbered = [at for at in possible if at in marked or sizes[families[at]] >= _MIN_NUMBERED_COLUMNS]
    if marked and len(marked) < len(numbered):
        others = [place for place in numbered if place not in marked]
        raise InputError(
            f"Columns {as_ranges(marked)} are labelled as EMG, but {as_ranges(others)} "
            f"({listed([track.labels[place] for place in others], 4)}) may be too. Choose with --channels."
        )
    return numbered if len(numbered) > len(possible) / 2 else possible


def angle_columns(tracks: Sequence[Track], *, any_will_do: bool = False) -> list[Pick]:
    """The one angle that the file marks, if any. With `any_will_do`, an unmarked column counts too."""
    tracks = [track for track in tracks if track.samples]
    found = []
    for track in tracks:
        places = track.having("angle")
        if 0 < len(places) <= MAX_DOFS and not any(track.labels):
            found.append(Pick(track, places))
        else:
            found += [Pick(track, [place]) for place in places]
    if any_will_do and not found:
        found = [
            Pick(track, [place])
            for track in tracks
            for place, column in enumerate(track.columns)
            if column.role == "unknown" or is_position(column.label, column.unit)
        ]
        found = [pick for pick in found if not counts_repetitions(pick.read()[:, 0])]
        if not found:
            raise InputError(f"Nothing among {listed(tracks)} is marked as an angle. Name it with --angle.")
    if 1 < len(found) <= _MAX_ANGLES_COMPARED:
        found = _preferred(
            found,
            # A target in degrees has the role "other" by its label alone.
            lambda pick: role_of(label := pick.columns[0].label) != "other" or is_position(label),
            lambda pick: np.nan_to_num(np.fmax.reduce(values := pick.read()) - np.fmin.reduce(values)).any(),
        )
    if len(found) > 1:
        raise InputError(
            f"The angle may be {listed(found)}. "
            f"Name up to {MAX_DOFS} of them with --angle, separated by commas, or pass --angle none."
        )
    return found


def _preferred(candidates: list[_T], *tests: Callable[[_T], object]) -> list[_T]:
    """Apply each test in turn, unless no candidate would be left."""
    for test in tests:
        candidates = list(filter(test, candidates)) or candidates
    return candidates


def _voltages(track: Track) -> int:
    return sum(bool(volts_per(track.columns[place].unit)) for place in track.having("emg", "unknown"))


def _is_other_quantity(track: Track) -> bool:
    units = {track.columns[place].unit for place in track.having("emg", "unknown")}
    return not (track.named_emg or track.having("emg") or any(map(is_unscaled, units)) or _voltages(track))


def _tracks_called(name: str, tracks: Sequence[Track]) -> list[Track]:
    """Tracks by their whole name, or else by its last part."""
    whole = matching(name.strip("/"), [track.name for track in tracks])
    places = whole or matching(name, [track.name.rpartition("/")[2] for track in tracks])
    return [tracks[place] for place in places if name]


def _whole_tracks(item: str, tracks: Sequence[Track]) -> list[Track]:
    """Tracks by their names, or tracks of one channel each by a pattern for their labels."""
    found = _tracks_called(item, tracks)
    if not found and "*" in item:
        found = [track for track in tracks if any(track.labels) and matching(item, track.labels)]
        return found if all(len(track.columns) == 1 for track in found) else []
    # A grid's corner is an empty cell, and a channel's struct may hold its times.
    signals = [each for each in found if each.samples and not describe(each.name.rpartition("/")[2]).is_time]
    return signals or found


def _by_whole_name(item: str, tracks: Sequence[Track]) -> Pick | None:
    """Motion capture's `participant:object:axis` may be given from any part on."""
    if item.isdigit() or any(matching(item, track.labels) for track in tracks):
        return None
    names = [
        (Pick(track, [place]), f":{column.whole_name}:".casefold())
        for track in tracks
        for place, column in enumerate(track.columns)
        if column.whole_name
    ]
    part = f":{item}:".casefold()
    found = [pick for pick, name in names if name.endswith(part)] or [p for p, name in names if part in name]
    if len(found) > 1:
        spelt = [pick.columns[0].whole_name for pick in found]
        raise InputError(f"{item!r} may mean {listed(spelt)}. Give the whole name, as in {spelt[0]!r}.")
    return found[0] if found else None


def _columns(item: str, track: Track, tracks: Sequence[Track]) -> list[int]:
    try:
        return select_channels(item, len(track.columns), track.labels)
    except InputError as error:
        if len(tracks) == 1:
            raise
        raise InputError(f"{error} That is in {track.name!r}; the file has {listed(tracks)}.") from None
