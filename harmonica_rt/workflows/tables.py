"""The tables of outputs and of events that `decode` writes, and a row of any table with text in it."""

import csv
import io
from collections.abc import Iterable, Sequence

from harmonica_rt.model_parts.readout import RESERVED_NAMES
from harmonica_rt.outputs.reader import Outputs
from harmonica_rt.trial.journal import Change

EVENTS_HEADER = "sample,time_s,what,which,value,reason,detail\n"
_FORMULA_STARTS = tuple("=+-@")


def outputs_header(names: Sequence[str]) -> str:
    return text_line([*RESERVED_NAMES, *names])


def outputs_lines(rows: Iterable[Outputs], names: Sequence[str], first_sample: int) -> str:
    """An output is 0 while the model in use has none of its name."""
    return "".join(
        f"{sample + first_sample},{usable:d},{','.join(f'{values.get(name, 0):.6g}' for name in names)}\n"
        for sample, usable, values in rows
    )


def events_lines(changes: Iterable[Change], rate_hz: float, first_sample: int) -> str:
    return "".join(
        f"{sample + first_sample},{(sample + first_sample) / rate_hz:.6f},{text_line(texts)}"
        for sample, *texts in changes
    )


def text_line(texts: Iterable[object]) -> str:
    """A cell that a spreadsheet would take for a formula gets an apostrophe."""
    cells = (
        f"'{each}" if isinstance(each, str) and each.lstrip().startswith(_FORMULA_STARTS) else each
        for each in texts
    )
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow(cells)
    return line.getvalue()
