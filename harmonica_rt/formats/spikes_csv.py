"""The spikes table that `decode` and `run --record` write."""

import os
from pathlib import Path

from harmonica_rt.spikes import Spikes

HEADER = "unit,sample,time_s,emitted_sample,score,trusted,reason\n"


def csv_lines(spikes: Spikes, rate_hz: float, first_sample: int = 0) -> str:
    """The rows below `HEADER`, for spikes whose samples count from `first_sample`."""
    rows = zip(
        spikes.units.tolist(),
        (spikes.samples + first_sample).tolist(),
        (spikes.emitted_samples + first_sample).tolist(),
        spikes.scores.tolist(),
        spikes.trusted.tolist(),
        spikes.reason.tolist(),
        strict=True,
    )
    return "".join(
        f"{unit},{sample},{sample / rate_hz:.6f},{emitted},{score:.3f},{trusted:d},{reason}\n"
        for unit, sample, emitted, score, trusted, reason in rows
    )


def append_lines(path: Path, lines: str) -> None:
    """To a table that grows, which starts with `HEADER`. A full disk leaves no half row."""
    size = path.stat().st_size if path.exists() else 0
    try:
        with path.open("a", newline="") as file:
            file.write(lines if size else HEADER + lines)
    except OSError:
        os.truncate(path, size)
        raise
