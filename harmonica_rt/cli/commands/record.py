from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from harmonica_rt.channels import listed
from harmonica_rt.cli import live_options as live
from harmonica_rt.cli.console import messages, results
from harmonica_rt.errors import InputError
from harmonica_rt.formats.output import check_outputs
from harmonica_rt.protocol import DEFAULT_ENDPOINT

if TYPE_CHECKING:
    from rich.console import RenderableType

    from harmonica_rt.live.publishing.publisher import Publisher
    from harmonica_rt.live.recording.capture import Capture


def record(
    output: Annotated[Path, Argument(metavar="SESSION.h5", help="The session to write.")],
    emg_stream: live.EmgStream,
    channels: live.Channels = None,
    angle_stream: live.AngleStream = None,
    angle_channel: live.AngleChannel = None,
    angle_scale: live.AngleScale = None,
    angle_offset: live.AngleOffset = None,
    counter_channel: live.CounterChannel = None,
    seconds: Annotated[float | None, Option(help="Stop after this long. Else Ctrl-C stops it.")] = None,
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
    from rich.live import Live

    from harmonica_rt.live.narrator import Narrator
    from harmonica_rt.live.recording.capture import Capture
    from harmonica_rt.live.recording.steps import Steps
    from harmonica_rt.live.streams.layout import Inputs
    from harmonica_rt.live.streams.scope import choose_scope

    if seconds is not None and not 0 < seconds < 1e6:
        raise InputError(f"--seconds is {seconds:g}. Give a length above 0, or leave it out.")
    guide = guide or cue is not None
    if steps and not guide:
        raise InputError("--steps is for a guided recording. Add --guide, or leave it out.")
    plan = Steps(seconds, steps, live.split_cues(cue)) if guide else None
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
    stopped = live.stop_event()
    with (
        closing(Capture(inputs, output, replace, seconds, choose_scope(lsl_scope), plan)) as capture,
        Live(console=messages, transient=True, refresh_per_second=15) as screen,
        closing(Narrator(messages.print)) as narrator,
        _cue_publisher(publish if guide else None, narrator.say) as publisher,
    ):
        while not (capture.is_done or stopped.is_set()):
            capture.step()
            narrator.follow(capture.alerts.details)
            for line in capture.alerts.take_notes() + (
                capture.guide.take_messages() if capture.guide else []
            ):
                narrator.say(line)
            if publisher and capture.guide:
                publisher.send(b"guide", capture.guide.shown())
            if messages.is_terminal:
                screen.update(_progress(capture, seconds))
    if guide and capture.samples:
        messages.print("Stop, and relax.")
    _print_summary(capture)


@contextmanager
def _cue_publisher(endpoint: str | None, say: Callable[[str], None]) -> Iterator["Publisher | None"]:
    """The terminal shows the cues too, so an address that is taken stops nothing."""
    from harmonica_rt.live.publishing.publisher import Access, Publisher

    with ExitStack() as stack:
        publisher = None
        try:
            if endpoint is not None:
                publisher = stack.enter_context(closing(Publisher(endpoint, Access())))
                say(f"`harmonica-rt monitor {publisher.endpoint}` shows the cues to the participant.")
        except InputError:
            say(f"The monitor cannot show the cues: {endpoint} is taken, or not on loopback. Give --publish.")
        yield publisher


def _progress(capture: "Capture", seconds: float | None) -> "RenderableType":
    from rich.console import Group
    from rich.progress_bar import ProgressBar

    bar = ProgressBar(seconds, capture.duration_s, width=40)
    cues = capture.guide.cues() if capture.guide else []
    return Group(bar, f"  {capture.duration_s:.1f} s. Ctrl-C ends it.", *cues, *capture.coverage_lines())


def _print_summary(capture: "Capture") -> None:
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
    for line in capture.coverage_lines() + (capture.guide.steps.summary() if capture.guide else []):
        results.print(line)
