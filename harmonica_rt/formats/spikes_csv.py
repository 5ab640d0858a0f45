"""The spikes table that `decode` and `run --record` write."""

from pathlib import Path

from harmonica_rt.formats.output import whole_file
from harmonica_rt.spikes import Spikes

HEADER = "unit,sample,time_s,emitted_sample,score,trusted\n"


def csv_lines(spikes: Spikes, rate_hz: float, first_sample: int = 0) -> str:
    """The rows below `HEADER`, for spikes of a stretch that starts at `first_sample`."""
    columns = (
        spikes.units,
        spikes.samples + first_sample,
        spikes.emitted_samples + first_sample,
        spikes.scores,
        spikes.trusted,
    )
    return "".join(
        f"{unit},{sample},{sample / rate_hz:.6f},{emitted},{score:.3f},{trusted:d}\n"
        for unit, sample, emitted, score, trusted in zip(
            *(column.tolist() for column in columns), strict=True
        )
    )


def save_spikes(spikes: Spikes, rate_hz: float, first_sample: int, path: Path, overwrite: bool) -> None:
    with whole_file(path, overwrite) as scratch:
        scratch.write_text(HEADER + csv_lines(spikes, rate_hz, first_sample), newline="")
