"""The options that the live commands share, and the settings file that can supply them."""

import _thread
import ctypes
import signal
import threading
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Context, Option

from harmonica_rt.errors import InputError

_PATH_KEYS = ("model", "record", "key", "allow", "save-adapted")
_MAX_SETTINGS_BYTES = 1 << 20
_CLOSING_EVENTS = (2, 5, 6)  # the console closes, the user logs off, Windows shuts down
_CLOSING_S = 4.5  # Windows allows 5


def _read_settings(context: Context, path: Path | None) -> Path | None:
    """The file holds options of `run`, by their names. `record` takes those that it shares."""
    if not path:
        return None
    run = context.find_root().command.commands["run"]  # type: ignore[attr-defined]
    options = {max(each.opts, key=len).lstrip("-"): each for each in run.params if each.name != "config"}
    options["model"] = options.pop("model_path")
    context.default_map = {}
    for written, value in _load_toml(path).items():
        if (key := written.replace("_", "-")) not in options:
            raise InputError(f"{path} sets {written!r}, which is unknown. Use: {', '.join(sorted(options))}.")
        context.default_map[options[key].name] = _as_typed(value, key, options[key].multiple, path)
    return path


def _load_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_SETTINGS_BYTES + 1)
        if len(content) > _MAX_SETTINGS_BYTES:
            raise ValueError("it is over 1 MiB")
        return tomllib.loads(content.decode("utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            f"Cannot read the settings in {path}: {error}. Give TOML, saved as UTF-8."
        ) from error


def _as_typed(value: Any, key: str, repeats: bool, path: Path) -> str | list[str]:
    """A value as it would be typed on the command line. Paths start from the file's folder."""
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str | int | float) for item in items):
        raise InputError(f"In {path}, {key} is a table or a date. Give text, a number, or a list of those.")
    texts = [str(path.parent / Path(str(item)).expanduser() if key in _PATH_KEYS else item) for item in items]
    return texts if repeats else ",".join(texts)


Config = Annotated[
    Path | None,
    Option(
        metavar="FILE.toml",
        is_eager=True,
        callback=_read_settings,
        help="Take options from this file. The command line overrides it.",
    ),
]
EmgStream = Annotated[str, Option(metavar="NAME", help="The EMG's LSL stream, by name or source id.")]
Channels = Annotated[
    str | None,
    Option(help='The EMG in that stream: columns from 0 (0-63,70) or labels (EMG1-EMG64, "IN1*").'),
]
AngleStream = Annotated[str | None, Option(metavar="NAME", help="The joint angle's own LSL stream.")]
AngleChannel = Annotated[
    str | None,
    Option(
        help="Up to three angles, named as for --channels, in --angle-stream or else in the EMG's stream."
    ),
]
AngleScale = Annotated[
    float | None, Option(help="Multiply the angle by this. Else labelled degrees and radians are converted.")
]
AngleOffset = Annotated[
    float | None, Option(metavar="SECONDS", help="Add this to the angle's times. Above 0 moves it later.")
]
CounterChannel = Annotated[
    str | None, Option(help="The amplifier's sample counter, named as for --channels. Else it is looked for.")
]
TargetStream = Annotated[str | None, Option(metavar="NAME", help="An LSL stream of targets, to record.")]
Target = Annotated[
    str | None,
    Option(
        metavar="[NAME=]CHANNEL,...",
        help="Forces or torques to record, named as for --channels, in --target-stream or else in the EMG's.",
    ),
]
Cue = Annotated[
    str | None,
    Option(
        metavar="NAME,...",
        help="Cue these movements in turn, as in open,close. Each name becomes an output. "
        "grip+turn asks for two at once, and grip@30 for 30% of the highest effort.",
    ),
]
Wait = Annotated[
    bool | None,
    Option(
        "--wait/--no-wait",
        help="Start the guide on Enter, or by the monitor's Start button. That is the default on a terminal.",
    ),
]
Steps = Annotated[
    int | None,
    Option(
        min=1, max=4, help="Efforts to guide through, from the highest down. Else one for each 10 s, up to 4."
    ),
]
LslScope = Annotated[
    Literal["machine", "network"] | None,
    Option(
        help="Where LSL searches: by default as your lsl_api.cfg says, or else on this machine. "
        "Only `network` lets other machines read this command's streams."
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing files.")]
Endpoint = Annotated[str, Argument(metavar="ADDRESS", help="Where `run` publishes.")]
ClientKey = Annotated[Path | None, Option(metavar="FILE.key_secret", help="This client's key, for CURVE.")]
ServerKey = Annotated[Path | None, Option(metavar="FILE.key", help="The daemon's public key, for CURVE.")]


def split_cues(text: str | None) -> list[str]:
    return [] if text is None else [cue.strip() for cue in text.split(",")]


def on_stop(action: Callable[[], object]) -> None:
    """Have Ctrl-C, Ctrl-Break, SIGTERM and a Windows console's closing call this, to end a loop cleanly."""
    _await_closing_console()
    for name in "SIGINT", "SIGTERM", "SIGBREAK":
        if number := getattr(signal, name, None):
            signal.signal(number, lambda *_: action())


@cache  # which also keeps the callback alive
def _await_closing_console() -> object:
    """Windows ends the process when its handler returns, and Python's own handler does so at once."""
    if not (libraries := getattr(ctypes, "windll", None)):
        return None

    def handle(event: int) -> bool:
        if event in _CLOSING_EVENTS:
            _thread.interrupt_main(signal.SIGTERM)
            threading.main_thread().join(_CLOSING_S)
        return event in _CLOSING_EVENTS

    callback = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)(ctypes.c_int, ctypes.c_ulong)(handle)
    libraries.kernel32.SetConsoleCtrlHandler(callback, True)
    return callback


def stop_event() -> threading.Event:
    """An event that is set by the signals of `on_stop`."""
    event = threading.Event()
    on_stop(event.set)
    return event
