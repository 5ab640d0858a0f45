import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from harmonica_rt.cli.console import messages, results
from harmonica_rt.cli.model_options import Device
from harmonica_rt.cli.tuning import load_torch

if TYPE_CHECKING:
    from harmonica_rt.client import Client
    from harmonica_rt.model import Model
    from harmonica_rt.recording import Recording

_CHUNK_SAMPLES = 8
_CONNECT_TIMEOUT_S = 30.0
_LAST_SPIKES_S = 0.3  # the wait for the spikes of the last chunk
_WHAT_IT_DID = (
    "\nThat was the whole path on simulated EMG: `calibrate` found the units, `run` decoded a new movement "
    "from LSL, and a client received the spikes and outputs as a controller would. No file was kept."
)
_TO_WATCH = " To watch it in a browser, run `harmonica-rt demo --hand --monitor`."


def demo(
    seconds: Annotated[
        float | None, Option(min=2, max=600, help="Of the live movement. Else 10, or 60 with --monitor.")
    ] = None,
    monitor: Annotated[bool, Option("--monitor", help="Also show the report and the live page.")] = False,
    hand: Annotated[
        bool, Option("--hand", help="Simulate opening and closing a hand, in place of one effort.")
    ] = False,
    seed: Annotated[int, Option(min=0, help="Picks the simulated muscle.")] = 0,
    no_angle: Annotated[bool, Option("--no-angle", help="Calibrate and decode from the EMG alone.")] = False,
    device: Device = "auto",
) -> None:
    """Show the whole path with no hardware: simulate, calibrate, and decode a new movement live."""
    from harmonica_rt.cli.progress import progress_bars
    from harmonica_rt.client import Client
    from harmonica_rt.formats.model_file import save_model
    from harmonica_rt.workflows.child import child_daemon
    from harmonica_rt.workflows.private_lsl import private_lsl

    seconds = seconds or (60.0 if monitor else 10.0)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the daemon is stopped too
    with progress_bars() as progress, tempfile.TemporaryDirectory() as folder, private_lsl():
        model, sweep, unseen = _simulate_and_calibrate(seed, seconds, hand, not no_angle, device, progress)
        angle_options = () if no_angle else ("--angle-stream", "angle")
        save_model(model, path := Path(folder, "demo.model.h5"))
        with (
            child_daemon(path, "--emg-stream", "emg", *angle_options) as (_, endpoint),
            _show_pages(model, path, endpoint) if monitor else nullcontext(),
            Client(endpoint) as client,
        ):
            messages.print(
                f"Playing {seconds:g} s of a new movement through LSL to the daemon at {endpoint}."
            )
            trains, outputs, latencies_s = _play_and_listen(unseen, model, client, progress)
    _print_accuracy(model, unseen, trains)
    _print_latency(latencies_s, client)
    _print_outputs(sweep, unseen, outputs)
    results.print(_WHAT_IT_DID + _TO_WATCH * (not monitor))


def _simulate_and_calibrate(
    seed: int,
    seconds: float,
    hand: bool,
    with_angle: bool,
    device: Device,
    progress: Callable[[str, float], None],
) -> tuple["Model", "Recording", "Recording"]:
    from harmonica_rt.workflows import demo_takes

    messages.print(
        f"Simulating {demo_takes.UNITS} motor units under {demo_takes.CHANNELS} electrodes, "
        "as a joint sweeps."
    )
    sweep, unseen = (demo_takes.hand if hand else demo_takes.one_muscle)(seed, seconds)
    if not with_angle:
        sweep, unseen = replace(sweep, angle=None), replace(unseen, angle=None)

    load_torch()
    from harmonica_calibrate import Settings, calibrate

    return (
        calibrate(replace(sweep, true_spikes=()), Settings(device=device), progress=progress),
        sweep,
        unseen,
    )


@contextmanager
def _show_pages(model: "Model", model_path: Path, endpoint: str) -> Iterator[None]:
    from harmonica_rt.cli.browser import open_page
    from harmonica_rt.views.report import report_path, write_report
    from harmonica_rt.workflows.child import child_monitor

    write_report(model, model_path, report := report_path(model_path))
    open_page(report.as_uri())
    with child_monitor(endpoint) as (_, address):
        messages.print(
            f"While the demo runs, the report is at {report.as_uri()}\nand the monitor at {address}"
        )
        open_page(address)
        yield


def _play_and_listen(
    recording: "Recording", model: "Model", client: "Client", progress: Callable[[str, float], None]
) -> tuple[dict[int, list[int]], dict[int, list[float]], list[float]]:
    """What the client received: each unit's spikes, the outputs by sample, and the spikes' latencies."""
    from harmonica_rt.formats.opened import Opened
    from harmonica_rt.live.streams.lsl import now_s
    from harmonica_rt.workflows.player import Player

    angle_stream = None if recording.angle is None else "angle"
    player = Player(Opened.of(recording), "emg", angle_stream, "demo", "simulated")
    trains: dict[int, list[int]] = {unit.id: [] for unit in model.units}
    outputs, latencies_s = {}, []
    deadline_s = now_s() + _CONNECT_TIMEOUT_S
    while not (client.status and client.status["reasons"] == ["emg_silent"]):  # the streams are connected
        client.receive(0.05)
        if now_s() > deadline_s:
            raise RuntimeError(f"The daemon did not connect: {client.status and client.status['details']}")
    keeps_playing = True

    def play() -> None:
        for sent in player.play(_CHUNK_SAMPLES):
            progress("Decoding live", sent / len(recording.emg))
            if not keeps_playing:
                return
        time.sleep(_LAST_SPIKES_S)

    with ThreadPoolExecutor(1) as amplifier:
        playing = amplifier.submit(play)
        try:
            while not playing.done():
                for topic, body in client.receive(0.05):
                    if topic == "outputs":
                        outputs[body["sample"]] = list(body["outputs"].values())
                    elif topic == "spikes":
                        latencies_s.append(now_s() - body["now"])
                        for unit, sample in zip(body["units"], body["samples"], strict=True):
                            trains[unit].append(sample)
        finally:
            keeps_playing = False
        playing.result()
    return trains, outputs, latencies_s


def _print_accuracy(model: "Model", recording: "Recording", trains: dict[int, list[int]]) -> None:
    import numpy as np

    from harmonica_rt.cli.tables import offset_text, print_table
    from harmonica_rt.scoring.matching import score

    found = {unit: np.array(train, np.int64) for unit, train in trains.items()}
    outcome = score(found, recording.true_spikes, recording.rate_hz)
    rows = []
    for unit, match in zip(model.units, outcome.matches, strict=True):
        figures = f"{match.agreement.f1:.3f}", f"{unit.quality.f1:.3f}", f"{unit.quality.delay_ms:.1f}"
        rows.append([unit.id, len(trains[unit.id]), *figures, offset_text(match, recording.rate_hz)])
    print_table(["unit", "spikes", "F1 live", "F1 as estimated", "delay ms", "offset ms"], rows)
    results.print(
        "Each row is a motor unit that was found. An F1 of 1 means no missed spike and no false one.\n"
        f"Of these {len(model.units)} units, {outcome.yield_at(0.95)} match a simulated unit at "
        "F1 >= 0.95, on movement that calibration never saw."
    )


def _print_latency(latencies_s: list[float], client: "Client") -> None:
    import numpy as np

    if latencies_s and client.status:
        median_ms, tail_ms = 1000 * np.quantile(latencies_s, [0.5, 0.99])
        results.print(
            f"Latency from a chunk's last sample to the subscriber: median {median_ms:.2f} ms, "
            f"99th percentile {tail_ms:.2f} ms. Missed messages: {client.missed}. "
            f"Dropped samples: {client.status['counters']['dropped_samples']}."
        )


def _print_outputs(sweep: "Recording", unseen: "Recording", outputs: dict[int, list[float]]) -> None:
    import numpy as np

    from harmonica_rt.scoring.amplitude import compare_outputs

    ours, amplitudes = compare_outputs(sweep, unseen, np.array(list(outputs)), np.array([*outputs.values()]))
    results.print(
        f"The outputs followed the simulated effort with an error of {ours:.1%} of its top. "
        f"Plain EMG amplitude, at its best smoothing, had {amplitudes:.1%}. Less is better."
    )
