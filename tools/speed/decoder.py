"""Times the decoder, with its channel checks on, beside a plain numpy decoder. One core, about a minute.

python -m tools.speed.decoder [--channels 320] [--model MODEL --recording RECORDING]
"""

import argparse
import time
from collections.abc import Callable, Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from harmonica_rt import Decoder, Model, Recording, load_model, load_recording
from harmonica_rt.arrays import Doubles, Floats
from tools.stand_ins.plain_decoder import PlainDecoder
from tools.stand_ins.synthetic_model import synthetic_case

CHUNKS = (1, 8, 32)
ROUNDS = 10  # the two decoders take turns, so that a busy spell of the machine falls on both
PLAIN_CHUNKS_PER_ROUND = 50
HEADER = (
    "| channels | Hz | chunk | p50 µs | p99 µs | max µs | x real time | share of a core "
    "| plain p50 µs | plain p99 µs | plain max µs | x plain |"
)


def time_chunks_us(push: Callable[[Floats, Floats], object], chunks: list[tuple[Floats, Floats]]) -> Doubles:
    times_ns = np.empty(len(chunks))
    for index, (emg, angle) in enumerate(chunks):
        start = time.perf_counter_ns()
        push(emg, angle)
        times_ns[index] = time.perf_counter_ns() - start
    return times_ns / 1000


def measure(model: Model, recording: Recording, chunk: int, plain_delays: int | None) -> str:
    """A row of the table. The speed against real time counts every chunk, the slowest too."""
    emg = np.ascontiguousarray(recording.emg)
    angle = np.zeros((len(emg), 0), np.float32) if recording.angle is None else recording.angle
    chunks = [(emg[at : at + chunk], angle[at : at + chunk]) for at in range(0, len(emg) - chunk + 1, chunk)]
    decoder, plain_decoder, step = (
        Decoder(model),
        PlainDecoder(model, plain_delays),
        -(-len(chunks) // ROUNDS),
    )
    our_rounds, plain_rounds = [], []
    for first in range(0, len(chunks), step):
        our_rounds.append(time_chunks_us(decoder.push, chunks[first : first + step]))
        plain_rounds.append(time_chunks_us(plain_decoder.push, chunks[first:][:PLAIN_CHUNKS_PER_ROUND]))
    if (diagnosis := decoder.diagnose()).withheld:
        raise SystemExit(f"The recording does not fit the model, so the times would mislead: {diagnosis}")
    ours, plain = np.concatenate(our_rounds), np.concatenate(plain_rounds)
    load = ours.mean() / 1e6 / (chunk / model.rate_hz)
    cells = [
        model.channel_count,
        f"{model.rate_hz:g}",
        chunk,
        *spread(ours),
        f"{1 / load:.0f}",
        f"{load:.1%}",
    ]
    cells += [*spread(plain), f"{np.median(plain) / np.median(ours):.1f}"]
    return f"| {' | '.join(map(str, cells))} |"


def spread(times_us: Doubles) -> list[str]:
    return [f"{value:.0f}" for value in np.percentile(times_us, (50, 99, 100))]


def cases(options: argparse.Namespace) -> Iterator[tuple[Model, Recording]]:
    if options.model:
        yield load_model(options.model), load_recording(options.recording)
        return
    for channels, rate_hz in (64, 2048), (320, 2048), (512, 2048), (512, 10240):
        if options.channels in (None, channels):
            yield synthetic_case(channels, rate_hz)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, choices=(64, 320, 512), help="only this synthetic case")
    parser.add_argument("--model", help="time this model in place of the synthetic ones")
    parser.add_argument("--recording", help="on this recording")
    parser.add_argument("--plain-delays", type=int, help="default: enough for 1000 extended channels")
    options = parser.parse_args()
    if bool(options.model) != bool(options.recording):
        parser.error("--model and --recording go together")
    print(HEADER, "|" + "---:|" * (HEADER.count("|") - 1), sep="\n")
    with threadpool_limits(1):
        for model, recording in cases(options):
            for chunk in CHUNKS:
                print(measure(model, recording, chunk, options.plain_delays), flush=True)


if __name__ == "__main__":
    main()
