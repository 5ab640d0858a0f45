"""EMG and joint angle on one clock, whatever file they came from."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.model_parts.layout import Layout
from harmonica_rt.model_parts.readout import check_target_names


@dataclass(frozen=True, eq=False)
class Recording:
    """`emg` is (samples, channels) and `angle` (samples, degrees of freedom). Lost samples are NaN."""

    emg: Floats
    rate_hz: float
    angle: Floats | None = None
    labels: tuple[str, ...] = ()  # one per channel, or none
    emg_unit: str = ""
    angle_unit: str = ""
    true_spikes: tuple[Ints, ...] = ()  # for scoring alone
    notes: tuple[str, ...] = ()  # what the file's reader inferred, for the user
    first_sample: int = 0  # where this part starts in its file
    angle_offset_s: float = 0.0  # that was added to the angle's times
    targets: Mapping[str, Floats] = field(default_factory=dict)  # by name, a value per sample; NaN if unknown
    angle_turn: float = 0.0  # at which the angle's sensor wrapped, or 0
    # What its streams' declared latencies added to the angle's times. None if they were not asked for them.
    latency_shift_s: float | None = 0.0
    asked_efforts: tuple[float, ...] = ()  # by a guide, as shares of the highest
    layout: Layout = ()  # where the electrodes lie, if that is known

    def __post_init__(self) -> None:
        object.__setattr__(self, "emg", np.asarray(self.emg, np.float32))
        object.__setattr__(self, "rate_hz", float(self.rate_hz))
        if self.emg.ndim != 2:
            raise InputError(f"The EMG has shape {self.emg.shape}. Give it as (samples, channels).")
        if not 0 < self.rate_hz < np.inf:
            raise InputError(f"The sampling rate is {self.rate_hz:g} Hz. Give the true rate with --fs.")
        if self.angle is not None:
            angle = np.asarray(self.angle, np.float32)
            if angle.ndim not in (1, 2) or len(angle) != len(self.emg):
                raise InputError(
                    f"The angle has shape {angle.shape}, but the EMG has {len(self.emg)} samples. "
                    "Give one angle, or one row of angles, per EMG sample."
                )
            object.__setattr__(self, "angle", angle[:, None] if angle.ndim == 1 else angle)
        check_target_names(list(self.targets))
        targets = {name: np.asarray(values, np.float32) for name, values in self.targets.items()}
        for name, values in targets.items():
            if values.shape != (len(self.emg),):
                raise InputError(
                    f"The target {name!r} has shape {values.shape}, but the EMG has {len(self.emg)} samples. "
                    "Give one value per EMG sample."
                )
        object.__setattr__(self, "targets", targets)

    @property
    def duration_s(self) -> float:
        return len(self.emg) / self.rate_hz

    def part(self, rows: slice) -> "Recording":
        angle = None if self.angle is None else self.angle[rows]
        targets = {name: values[rows] for name, values in self.targets.items()}
        return replace(self, emg=self.emg[rows], angle=angle, targets=targets)

    def sha256(self) -> str:
        """Identifies the EMG's samples, whatever file and memory layout they came in."""
        block = 1 << 14
        return digest(self.emg.shape, (self.emg[at : at + block] for at in range(0, len(self.emg), block)))


def digest(shape: tuple[int, ...], blocks: Iterable[Floats]) -> str:
    hashed = hashlib.sha256(repr(shape).encode())
    for samples in blocks:
        hashed.update(np.where(np.isnan(samples), np.nan, samples).astype("<f4").tobytes())
    return hashed.hexdigest()


class Extent:
    """Counts a recording's lost samples and finds its angles' ranges, block by block."""

    def __init__(self) -> None:
        self.lost = 0
        self.angles: list[tuple[float, float]] = []  # the least and most of each; NaN where none is known

    def add(self, block: Recording) -> Recording:
        self.lost += int(np.count_nonzero(~np.isfinite(block.emg).any(axis=1)))
        if block.angle is not None:
            finite = np.where(np.isfinite(block.angle), block.angle, np.nan)
            seen = np.vstack([finite, *np.transpose(self.angles)])
            self.angles = list(zip(np.fmin.reduce(seen).tolist(), np.fmax.reduce(seen).tolist(), strict=True))
        return block
