"""Text tables, such as CSV and OpenSim's .mot: one row per sample, under any title, headings and units."""

from pathlib import Path

from harmonica_rt.formats.contents import Column, Contents, Track
from harmonica_rt.formats.delimited import Delimited
from harmonica_rt.formats.limits import WIDEST_USUAL, check_shape
from harmonica_rt.formats.readers.bids import with_sidecars
from harmonica_rt.formats.readers.text.body import Body
from harmonica_rt.formats.readers.text.clocks import tracks_by_clock
from harmonica_rt.formats.readers.text.top import Top


def read(path: Path) -> Contents:
    tables, notes, tracks = Delimited.sniff(path).tables(), list[str](), list[Track]()
    for number, table in enumerate(tables, 1):
        top = Top(table)
        body = Body(table, top.first_line)
        values = body.values
        notes += body.notes
        if not top.labels and len(values) < table.width > WIDEST_USUAL:
            notes.append("Each row is taken as a channel.")
            values, columns = values.T, [Column()] * len(values)
        else:
            check_shape(str(path), *values.shape)
            columns = top.columns(body)
        name = "table" if len(tables) == 1 else top.name or f"table {number}"
        tracks += tracks_by_clock(name, values[:, : len(columns)], columns, top, notes)
    return with_sidecars(path, Contents(tracks, notes=notes))
