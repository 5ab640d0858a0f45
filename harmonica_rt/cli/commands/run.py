import gc
import signal
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from harmonica_rt.cli import live_options as live
from harmonica_rt.cli import model_options
from harmonica_rt.cli.console import messages
from harmonica_rt.cli.tuning import limit_heaps
from harmonica_rt.disk.output import check_outputs
from harmonica_rt.formats.session_files import SessionFiles
from harmonica_rt.protocol import DEFAULT_ENDPOINT

_SWITCH_INTERVAL_S = 0.00005  # the longest that another thread may hold the GIL while the loop waits


def run(
    model_path: model_options.ModelPath,
    emg_stream: live.EmgStream,
    channels: live.Channels = None,
    angle_stream: live.AngleStream = None,
    angle_channel: live.AngleChannel = None,
    angle_scale: live.AngleScale = None,
    angle_offset: live.AngleOffset = None,
    counter_channel: live.CounterChannel = None,
    scale: model_options.Scale = None,
    exclude_units: model_options.ExcludeUnits = None,
    adapt: model_options.Adapt = False,
    estimate_angle: model_options.EstimateAngle = False,
    save_adapted: model_options.SaveAdapted = None,
    watch: Annotated[bool, Option("--watch", help="Load MODEL again whenever its file is replaced.")] = False,
    max_lag_ms: Annotated[float, Option(help="Samples that wait longer than this are dropped.")] = 100.0,
    publish: Annotated[str, Option(metavar="ADDRESS", help="Where ZeroMQ binds.")] = DEFAULT_ENDPOINT,
    key: Annotated[
        Path | None, Option(metavar="FILE.key_secret", help="The daemon's key, for CURVE.")
    ] = None,
    allow: Annotated[
        list[Path] | None, Option(metavar="FILE.key", help="A client that may subscribe. Repeatable.")
    ] = None,
    insecure: Annotated[bool, Option("--insecure", help="Bind beyond loopback without CURVE.")] = False,
    mirror: Annotated[
        str | None, Option(metavar="NAME", help="Send the spikes to this LSL stream too.")
    ] = None,
    outputs_stream: Annotated[
        str | None, Option(metavar="NAME", help="Send the outputs to this regular LSL stream too.")
    ] = None,
    target_stream: live.TargetStream = None,
    target: live.Target = None,
    record: Annotated[
        Path | None,
        Option(metavar="SESSION.h5", help="Save the input, and the spikes in SESSION.spikes.csv."),
    ] = None,
    overwrite: live.Overwrite = False,
    lsl_scope: live.LslScope = None,
    config: live.Config = None,
) -> None:
    """Decode live EMG from LSL, and publish the outputs and the spikes on ZeroMQ.

    SIGHUP loads MODEL again, and SIGUSR1 saves the adapted model. It stops on Ctrl-C or SIGTERM,
    and when its terminal closes.
    """
    # nohup ignores SIGHUP, and the daemon then outlives its controlling terminal.
    watch_controlling = sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
    _handle_signals(stop=sys.exit, reload=lambda: None, save=lambda: None)  # starting takes seconds
    limit_heaps()

    from harmonica_rt.cli.watching import FileWatcher, TerminalWatcher, watching

    # Before the slow imports, since the terminal may close, or the file change, during them.
    terminal = TerminalWatcher(watch_controlling=watch_controlling)
    model_file = FileWatcher(model_path)

    from harmonica_rt.live.daemon import Daemon, Destinations
    from harmonica_rt.live.loaded_model import ModelChoice
    from harmonica_rt.live.publishing.publisher import Access
    from harmonica_rt.live.streams.layout import Inputs
    from harmonica_rt.workflows.lsl_scope import choose_scope

    model_options.check_saving(save_adapted, adapt)
    recorded = SessionFiles.named(record, with_spikes=True).paths if record else []
    check_outputs([*recorded, save_adapted], overwrite, [model_path, config, key, *(allow or ())])
    load = partial(model_options.open_model, model_path, exclude_units)
    inputs = Inputs(
        emg_stream,
        channels,
        angle_stream,
        angle_channel,
        angle_scale,
        counter_channel,
        max_lag_ms / 1000,
        target_stream=target_stream if record else None,
        target=target if record or not target_stream else None,
        angle_offset_s=angle_offset or 0.0,
    )
    daemon = Daemon(
        ModelChoice(model_path, load, scale, adapt, estimate_angle),
        inputs,
        Destinations(
            publish,
            Access(key, tuple(allow or ()), insecure),
            mirror,
            record,
            overwrite,
            save_adapted,
            outputs_stream,
            lsl_scope or "machine",
        ),
        choose_scope(lsl_scope),
        messages.print,
    )
    _handle_signals(daemon.stop, daemon.reload, daemon.save)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()  # else a full collection visits all of numba's objects, which takes tens of milliseconds
    actions = {terminal.has_closed: daemon.stop}
    if watch:
        actions[model_file.has_changed] = daemon.reload
    with watching(actions):
        daemon.run()


def _handle_signals(stop: Callable[[], None], reload: Callable[[], None], save: Callable[[], None]) -> None:
    live.on_stop(stop)
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, lambda *_: reload())
        signal.signal(signal.SIGUSR1, lambda *_: save())
