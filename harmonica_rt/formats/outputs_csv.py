"""The outputs table that `decode --outputs` writes."""

import csv
import io
from collections.abc import Iterable, Sequence

from harmonica_rt.outputs.reader import Outputs
from harmonica_rt.readout import RESERVED_NAMES

_FORMULA_STARTS = tuple("=+-@")


def header(names: Sequence[str]) -> str:
    """A name that a spreadsheet would take for a formula gets an apostrophe."""
    line, cells = io.StringIO(), ("'" * name.lstrip().startswith(_FORMULA_STARTS) + name for name in names)
    csv.writer(line, lineterminator="\n").writerow([*RESERVED_NAMES, *cells])
    return line.getvalue()


def csv_lines(rows: Iterable[Outputs], first_sample: int = 0) -> str:
    return "".join(
        f"{sample + first_sample},{usable:d},{','.join(f'{value:.6g}' for value in values.values())}\n"
        for sample, usable, values in rows
    )
