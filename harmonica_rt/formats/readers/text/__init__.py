"""Text tables, such as CSV and OpenSim's .mot: one row per sample, under any title, headings and units."""

from pathlib import Path

from harmonica_rt.columns.roles import Column
from harmonica_rt.formats.contents import Contents, Track
from harmonica_rt.formats.delimited import Delimited
from harmonica_rt.formats.limits import WIDEST_USUAL, check_shape
from harmonica_rt.formats.readers.bids import with_sidecars
from harmonica_rt.formats.readers.text.body import Body
from harmonica_rt.formats.readers.text.clocks import tracks_by_clock
from harmonica_rt.formats.readers.text.header import Header


def read(path: Path) -> Contents:
    tables = Delimited.sniff(path).tables()
    notes: list[str] = []
    tracks: list[Track] = []
    for number, table in enumerate(tables, 1):
        header = Header(table)
        if header.labels:
            check_shape(str(path), 0, table.width)
        body = Body(table, header.first_line)
        values = body.values
        notes += body.notes
        if not header.labels and len(values) < table.width > WIDEST_USUAL:
            notes.append("Each row is taken as a channel.")
            values = values.T
            columns = [Column()] * values.shape[1]
        else:
            check_shape(str(path), *values.shape)
            columns = header.columns(body)
        name = "table" if len(tables) == 1 else header.name or f"table {number}"
        tracks += tracks_by_clock(name, values[:, : len(columns)], columns, header, notes)
    return with_sidecars(path, Contents(tracks, notes=notes))
