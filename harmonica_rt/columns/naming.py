"""Choosing channels by index, range or label, for files and live streams alike."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from harmonica_rt.errors import InputError

_INDICES = re.compile(r"([0-9]{1,9})(?:\s*-\s*([0-9]{1,9}))?")


def select_channels(text: str, count: int, labels: Sequence[str] = ()) -> list[int]:
    """The columns that `text` names among `count`, in the order given.

    Items are separated by commas: `7`, `0-63` (both ends included, counted from 0), `Force`, `EMG1-EMG64`,
    or `Biceps*`. A number is always an index. Labels match in any letter case, the exact one first.
    """
    items = [text] if text in labels else text.split(",")
    chosen = [column for item in items for column in _select(item.strip(), count, labels)]
    if twice := [column for column, times in Counter(chosen).items() if times > 1]:
        raise InputError(f"{text!r} names channel {twice[0]} twice. Name each channel once.")
    return chosen


def numbering_notes(option: str, text: str | None, labels: Sequence[str]) -> list[str]:
    """Says so where a number in `text` is also the label of another column than the one that it takes."""
    for item in (text or "").split(","):
        if indices := _INDICES.fullmatch(re.split("[:=]", item)[-1].strip()):
            ends = list(filter(None, indices.groups()))
            if any(end in labels and labels.index(end) != int(end) for end in ends):
                places = (f"{end!r} is column {labels.index(end)}" for end in ends if end in labels)
                return [f"{option} {indices[0]} counts columns from 0, and is no label: {', '.join(places)}."]
    return []


def as_ranges(columns: Iterable[int]) -> str:
    """The shortest text that `select_channels` reads as these columns, such as `0-63,70`."""
    runs: list[list[int]] = []
    for column in columns:
        if runs and column == runs[-1][1] + 1:
            runs[-1][1] = column
        else:
            runs.append([column, column])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def matching(pattern: str, names: Sequence[str]) -> list[int]:
    """The indices of the names that equal `pattern`, or else fit it in any case with `*` for any text."""
    exact = [index for index, name in enumerate(names) if name == pattern]
    return exact or [index for index, name in enumerate(names) if _fits(pattern.casefold(), name.casefold())]


def listed(names: Sequence[object], most: int = 12) -> str:
    """Names for a message. The middle of a long list is left out."""
    shown = names if len(names) <= most else [*names[: most // 2], "...", *names[-most // 2 :]]
    return printable(", ".join(map(str, shown)))


def printable(text: str) -> str:
    """Text from a file or a stream, with control characters replaced by spaces."""
    return text if text.isprintable() else "".join(each if each.isprintable() else " " for each in text)


def _fits(pattern: str, name: str) -> bool:
    # Only `*` is special, since labels often hold brackets, as in "GR08MM1305 (1)[uV]".
    return fnmatchcase(name, re.sub(r"[?\[]", r"[\g<0>]", pattern))


def _select(item: str, count: int, labels: Sequence[str]) -> Sequence[int]:
    if indices := _INDICES.fullmatch(item):
        return _span(item, int(indices[1]), int(indices[2] or indices[1]), count)
    if item and (found := matching(item, labels)):
        if len(found) > 1 and "*" not in item:
            raise InputError(f"Channels {as_ranges(found)} are all labelled {item!r}. Choose by index.")
        return found
    for dash in re.finditer("-", item):
        first, last = (matching(end.strip(), labels) for end in (item[: dash.start()], item[dash.end() :]))
        if len(first) == len(last) == 1:
            return _span(item, first[0], last[0], count)
    known = f"or a label: {listed(labels)}" if any(labels) else "as the channels have no labels"
    raise InputError(f"There is no channel {item!r}. Give an index or a range within 0-{count - 1}, {known}.")


def _span(item: str, first: int, last: int, count: int) -> range:
    if first > last:
        raise InputError(f"The range {item} runs backwards. Put the lower channel first.")
    if last >= count:
        raise InputError(
            f"There is no channel {last}. The {count} channels count from 0: choose within 0-{count - 1}."
        )
    return range(first, last + 1)
