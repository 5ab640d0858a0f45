import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from harmonica_rt.cli import live_options as live
from harmonica_rt.cli.console import messages
from harmonica_rt.cli.reading_options import reads_recording
from harmonica_rt.errors import InputError
from harmonica_rt.formats.options import ReadOptions

_LAST_CHUNK_S = 0.2  # the wait before closing the outlets, which discards unread samples


@reads_recording
def replay(
    recording_path: Annotated[Path, Argument(metavar="RECORDING")],
    emg_stream: Annotated[str, Option(metavar="NAME", help="The name of the EMG's stream.")] = "replay",
    angle_stream: Annotated[
        str | None, Option(metavar="NAME", help="Send the angle in this stream of its own, at about 100 Hz.")
    ] = None,
    chunk: Annotated[int, Option(min=1, max=4096, help="Samples per push.")] = 8,
    loop: Annotated[bool, Option("--loop", help="Start again at the end.")] = False,
    wait: Annotated[bool, Option(help="Begin only once each stream has a reader.")] = True,
    lsl_scope: live.LslScope = None,
    *,
    reading: ReadOptions,
) -> None:
    """Play a recording into LSL in real time, as an amplifier would."""
    from harmonica_rt.cli.progress import progress_bars
    from harmonica_rt.formats.load import interpret
    from harmonica_rt.formats.readers import read_contents
    from harmonica_rt.workflows.lsl_scope import choose_scope
    from harmonica_rt.workflows.player import Player

    choose_scope(lsl_scope)
    opened = interpret(read_contents(recording_path), reading)
    recording = opened.head
    for note in recording.notes:
        messages.print(note)
    if angle_stream is not None and recording.angle is None:
        raise InputError(f"{recording_path} has no angle. Name it with --angle, or leave out --angle-stream.")
    player = Player(opened, emg_stream, angle_stream, recording_path.resolve(), lsl_scope or "machine")
    stopped = live.stop_event()
    messages.print(
        f"Offering {opened.duration_s:.4g} s of {recording.emg.shape[1]} channels at "
        f"{recording.rate_hz:g} Hz. Read them with: {player.options}"
    )
    while wait and not player.has_readers():
        time.sleep(0.02)
        if stopped.is_set():
            return
    with progress_bars() as progress:
        for sent in player.play(chunk, loop=loop):
            progress("Playing", sent / opened.samples)
            if stopped.is_set():
                return
    time.sleep(_LAST_CHUNK_S)
