import os
import sys
import threading
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from harmonica_rt.cli import live_options as live
from harmonica_rt.cli.console import messages, results
from harmonica_rt.columns.naming import listed
from harmonica_rt.disk.output import check_outputs
from harmonica_rt.errors import InputError
from harmonica_rt.protocol import DEFAULT_ENDPOINT

if TYPE_CHECKING:
    from rich.console import RenderableType

    from harmonica_rt.guide.guide import Guide
    from harmonica_rt.workflows.capture import Capture


def record(
    output: Annotated[Path, Argument(metavar="SESSION.h5", help="The session to write.")],
    emg_stream: live.EmgStream,
    channels: live.Channels = None,
    angle_stream: live.AngleStream = None,
    angle_channel: live.AngleChannel = None,
    angle_scale: live.AngleScale = None,
    angle_offset: live.AngleOffset = None,
    counter_channel: live.CounterChannel = None,
    seconds: Annotated[
        float | None,
        Option(help="Stop after this long. Else Ctrl-C or the guide does. The guide adds 4 s of rest."),
    ] = None,
    guide: Annotated[
        bool,
        Option(
            "--guide", help="Count down, check the electrodes, and cue a calibration's sweep and efforts."
        ),
    ] = False,
    steps: live.Steps = None,
    target_stream: live.TargetStream = None,
    target: live.Target = None,
    cue: live.Cue = None,
    wait: live.Wait = None,
    publish: Annotated[
        str, Option(metavar="ADDRESS", help="Where a guided recording sends its cues, for `monitor`.")
    ] = DEFAULT_ENDPOINT,
    replace: Annotated[  # named differently so that --config's `overwrite` does not set it
        bool,
        Option("--overwrite", help="Take the name of an earlier session, which is kept as NAME.old-N.h5."),
    ] = False,
    lsl_scope: live.LslScope = None,
    config: live.Config = None,
) -> None:
    """Record a session from LSL, to calibrate on.

    The file is saved as it grows, so a crash or a full disk costs at most the last second.
    """
    from harmonica_rt.guide.guide import Guide
    from harmonica_rt.guide.steps import Steps
    from harmonica_rt.live.streams.layout import Inputs
    from harmonica_rt.workflows.capture import Capture
    from harmonica_rt.workflows.lsl_scope import choose_scope

    if seconds is not None and not 0 < seconds < 1e6:
        raise InputError(f"--seconds is {seconds:g}. Give a length above 0, or leave it out.")
    guide = guide or cue is not None
    if (steps or wait) and not guide:
        option = "--steps" if steps else "--wait"
        raise InputError(f"{option} is for a guided recording. Add --guide, or leave it out.")
    if wait is None:
        wait = bool(sys.stdin and sys.stdin.isatty() and messages.is_terminal)
    leader = Guide(Steps(seconds, steps, live.split_cues(cue)), waits=wait) if guide else None
    inputs = Inputs(
        emg_stream,
        channels,
        angle_stream,
        angle_channel,
        angle_scale,
        counter_channel,
        target_stream=target_stream,
        target=target,
        angle_offset_s=angle_offset or 0.0,
    )
    check_outputs([output], replace, [config])
    stopped, limit_s = live.stop_event(), None if guide else seconds
    with closing(Capture(inputs, output, replace, limit_s, choose_scope(lsl_scope), leader)) as capture:
        _follow(capture, stopped, limit_s, leader, publish)
    _print_summary(capture, leader)


def _follow(
    capture: "Capture", stopped: threading.Event, seconds: float | None, guide: "Guide | None", publish: str
) -> None:
    """Until the recording ends."""
    from rich.live import Live

    from harmonica_rt.guide.screens import DONE, STOPPED
    from harmonica_rt.live.narrator import Narrator
    from harmonica_rt.workflows.cue_link import CueLink

    with ExitStack() as stack:
        terminal = stack.enter_context(Live(console=messages, transient=True, refresh_per_second=15))
        narrator = stack.enter_context(closing(Narrator(messages.print)))
        link = stack.enter_context(closing(CueLink(publish))) if guide else None
        if guide and link:
            narrator.say(
                f"`harmonica-rt monitor {link.endpoint}` shows the cues to the participant."
                if link.endpoint
                else f"The monitor cannot show the cues: {publish} is taken, or not on loopback. "
                "Give --publish."
            )
            if guide.waits:
                narrator.say(
                    "When the participant is ready, press Enter here, or Start on the monitor's page."
                )
                threading.Thread(target=_start_on_enter, args=[guide], daemon=True).start()
        while not (capture.is_done or stopped.is_set()):
            capture.step()
            narrator.follow(capture.alerts.details)
            for line in capture.alerts.take_notes() + (guide.take_messages() if guide else []):
                narrator.say(line)
            if guide and link:
                if link.is_start_asked():
                    guide.start()
                link.show(guide.screen())
            if messages.is_terminal and not (guide and guide.waits):  # Enter would push a line out of it
                terminal.update(_progress(capture, seconds, guide))
        if guide and link:
            link.show(last := DONE if guide.is_done and not capture.recorder.failure else STOPPED)
            narrator.say(f"{last.cue}.")


def _start_on_enter(guide: "Guide") -> None:
    if os.read(0, 1024):  # a thread that is blocked in `sys.stdin` would abort the interpreter's exit
        guide.start()


def _progress(capture: "Capture", seconds: float | None, guide: "Guide | None") -> "RenderableType":
    from rich.console import Group
    from rich.progress_bar import ProgressBar

    total_s, done_s = (guide.steps.round_s, guide.time_s) if guide else (seconds, capture.duration_s)
    cues = [*guide.screen().lines(), guide.tally.line()] if guide else []
    bar = ProgressBar(total_s, done_s, width=40)
    return Group(bar, f"  {done_s:.1f} s. Ctrl-C ends it.", *cues, *capture.coverage_lines())


def _print_summary(capture: "Capture", guide: "Guide | None") -> None:
    if capture.recorder.failure:
        raise InputError(capture.recorder.failure)
    if not (signal := capture.recorder.signal):
        raise InputError(" ".join(["Nothing was recorded.", *capture.alerts.details.values()]))
    store = capture.recorder.store
    results.print(
        f"Wrote {store.files}: {capture.duration_s:.1f} s of {signal.channel_count} channels at "
        f"{signal.rate_hz:g} Hz, with {capture.lost_samples} samples lost."
        + f" Its targets are {listed(signal.targets)}."
        * bool(signal.targets)
    )
    if store.remark:
        results.print(store.remark)
    for line in capture.coverage_lines() + (guide.tally.summary() if guide else []):
        results.print(line)
