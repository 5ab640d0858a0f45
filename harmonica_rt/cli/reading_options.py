"""The options of every command that reads a recording."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from harmonica_rt.formats.options import ReadOptions

_OPTIONS = {
    "fs": Option(metavar="HZ", help="The EMG's sampling rate, in place of the file's."),
    "channels": Option(
        help='The EMG: columns from 0 (0-63,70), labels (EMG1-EMG64, "Biceps*"), TRACK or TRACK:0-63.'
    ),
    "angle": Option(help="The joint angle, named as for --channels (up to three), or 'none'."),
    "angle_file": Option(help="Take the angle from this second file."),
    "start": Option(metavar="SECONDS", help="Read from this time in the file."),
    "end": Option(metavar="SECONDS", help="Read up to this time in the file."),
    "angle_fs": Option(metavar="HZ", help="The angle's sampling rate, in place of its file's."),
    "angle_offset": Option(metavar="SECONDS", help="Add this to the angle's times. Above 0 moves it later."),
    "target": Option(
        metavar="[NAME=]COLUMN,...", help="Forces, torques or cues, named as for --channels, or 'none'."
    ),
    "layout": Option(
        metavar="NAME_OR_FILE",
        help="Where the electrodes lie: GR08MM1305, 8x4@10 (rows, columns, mm), a table, or 'none'.",
    ),
}


def reads_recording(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's keyword parameter `reading: ReadOptions` into one option per field."""
    shared = inspect.signature(ReadOptions).parameters
    own = [each for name, each in inspect.signature(command).parameters.items() if name != "reading"]
    parameters = own + [
        each.replace(kind=each.KEYWORD_ONLY, annotation=Annotated[each.annotation, _OPTIONS[name]])
        for name, each in shared.items()
    ]

    @functools.wraps(command)
    def gather(**values: Any) -> None:
        reading = ReadOptions(**{name: values.pop(name) for name in shared})
        command(**values, reading=reading)

    gather.__dict__["__signature__"] = inspect.Signature(parameters)
    gather.__annotations__ = {each.name: each.annotation for each in parameters}
    return gather
