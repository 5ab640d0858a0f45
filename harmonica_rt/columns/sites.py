"""Each electrode's place on its array: from the array's name, from a label, or from coordinates."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.errors import InputError
from harmonica_rt.model_parts.layout import NO_CHANNEL, ElectrodeArray, Layout

MOST_LINES = 128  # rows or columns of an array
LATTICE_TOLERANCE = 0.15  # of the pitch

_OTB_NAME = r"(GR|HD)(\d\d)MM(\d\d)(\d\d)"  # the series, the pitch, the rows and the columns
_OTB_LABEL = re.compile(rf"(.*?({_OTB_NAME}).*) \((\d+)\)")
_TMSI_LABEL = re.compile(r"(.*?)R(\d{1,2})C(\d{1,2})")
_PLAIN_NAME = re.compile(r"(?i)(\d{1,2})x(\d{1,2})@(\d{1,3}(?:\.\d+)?)(?:mm)?")
_WITH_EMPTY_CORNER = (13, 5)


class Site(NamedTuple):
    group: str  # tells a file's arrays apart
    row: int
    column: int
    pitch_mm: float = math.nan
    name: str = ""  # of the array, by its maker


def layout_of(sites: Sequence[Site | None]) -> Layout:
    """Of channels with these sites. A site that comes again belongs to a further array of that kind."""
    arrays: dict[tuple[str, int], dict[Site, int]] = defaultdict(dict)
    for channel, site in enumerate(sites):
        if site:
            copy = next(each for each in range(len(sites)) if site not in arrays[site.group, each])
            arrays[site.group, copy][site] = channel
    layout = []
    for members in arrays.values():
        first, places = next(iter(members)), np.array([(each.row, each.column) for each in members])
        channels = np.full(np.ptp(places, axis=0) + 1, NO_CHANNEL)
        channels[*(places - places.min(axis=0)).T] = [*members.values()]
        layout.append(ElectrodeArray(first.name, first.pitch_mm, channels))
    return tuple(each for each in layout if len(each.members) > 1)


def site_in(label: str) -> Site | None:
    """As OT Bioelettronica's and TMSi's labels give it."""
    if otb := _OTB_LABEL.fullmatch(label):
        sites, number = _otb_sites(otb[2]), int(otb[7])
        return sites[number - 1]._replace(group=otb[1]) if 0 < number <= len(sites) else None
    tmsi = _TMSI_LABEL.fullmatch(label)
    return Site(tmsi[1], int(tmsi[2]), int(tmsi[3])) if tmsi else None


def named_sites(text: str, channel_count: int) -> list[Site]:
    """Of the arrays in a list of names, which is repeated until it covers the channels."""
    sites: list[Site] = []
    for name in map(str.strip, text.split(",")):
        plain = _PLAIN_NAME.fullmatch(name)
        own = (
            straight_sites(name, int(plain[1]), int(plain[2]), float(plain[3]))
            if plain
            else _otb_sites(name.upper())
        )
        if not (own and own[0].pitch_mm):
            raise InputError(
                f"--layout has {name!r}, which is no file and no array. Give a name such as GR08MM1305, or "
                "rows, columns and mm as in 8x4@10, or a table with the columns x and y."
            )
        sites += own
    if channel_count % len(sites):
        raise InputError(
            f"--layout {text} has {len(sites)} electrodes, but the EMG has {channel_count} channels. "
            "Name each array in turn, or pick the EMG with --channels."
        )
    return sites * (channel_count // len(sites))


def straight_sites(group: str, rows: int, columns: int, pitch_mm: float) -> list[Site]:
    """The channels run down one column after the other."""
    return [Site(group, row, column, pitch_mm) for column in range(columns) for row in range(rows)]


def lattice_sites(group: str, points: Doubles, mm_per_unit: float) -> list[Site] | None:
    """Of electrodes at these (x, y), or None unless they lie on a square lattice along those axes."""
    if len(points) < 2 or not np.isfinite(points).all():
        return None
    distances = np.abs(points[:, None] - points).max(axis=2) + np.diag(np.full(len(points), np.inf))
    pitch = float(np.median(distances.min(axis=1)))
    if not (pitch > 0 and np.ptp(points, axis=0).max() < MOST_LINES * pitch):
        return None
    steps = (points - points.min(axis=0)) / pitch
    if np.abs(steps - steps.round()).max() > LATTICE_TOLERANCE:
        return None
    return [Site(group, round(y), round(x), pitch * mm_per_unit) for x, y in steps.tolist()]


def _otb_sites(name: str) -> list[Site]:
    """Of 13 x 5 places the first is empty, and the GR series then snakes through the columns."""
    if not (parts := re.fullmatch(_OTB_NAME, name)):
        return []
    pitch_mm, rows, columns = map(int, parts.groups()[1:])
    sites = [each._replace(name=name) for each in straight_sites(name, rows, columns, pitch_mm)]
    if (rows, columns) != _WITH_EMPTY_CORNER:
        return sites
    snakes = parts[1] == "GR"
    return [
        each._replace(row=rows - 1 - each.row) if snakes and each.column % 2 else each for each in sites[1:]
    ]
