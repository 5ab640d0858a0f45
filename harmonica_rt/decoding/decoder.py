"""The one decoder, behind `decode`, `run` and calibration's final scoring."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median_low

import numpy as np
from numpy.typing import ArrayLike

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.decoding.grid_decoder import FIRST_REVIEW_S, GridDecoder
from harmonica_rt.decoding.inputs import checked_angle, checked_emg
from harmonica_rt.decoding.kernels.compiled import compiled
from harmonica_rt.decoding.stages.bank import MAX_FRAMES
from harmonica_rt.decoding.stages.condition import Condition
from harmonica_rt.errors import InputError
from harmonica_rt.model import Model
from harmonica_rt.spikes import Spikes

REVIEW_S = 0.25  # of health and scale; any unit that is firing has a spike in that time
NEW_SOURCE_S = 0.5  # after so long a break, the amplifier may have other settings


@dataclass(frozen=True)
class Diagnosis:
    """What the decoder makes of its recent input."""

    bad_channels: tuple[int, ...] = ()  # failed since calibration, and rebuilt from the others
    withheld: tuple[str, ...] = ()  # why a grid gives no spikes: "angle", "channels", "no_signal", "scale"
    health: tuple[float, ...] = ()  # per unit, from 1 (as calibrated) to 0; NaN while there is no telling
    scale: float = 1.0  # the factor that takes the input to the calibration's unit
    invalid_samples: int = 0  # so far, with NaN or infinity on a channel that the model uses


class Decoder:
    """Turns EMG into spikes, causally. However the input is cut into chunks, the spikes are the same.

    `scale` is the factor that takes the input to the calibration's unit; None recognises it from the signal.
    To change models in mid-stream, make a new decoder and let it `skip` the old one's `samples_seen`.
    """

    def __init__(self, model: Model, *, scale: float | None = None) -> None:
        if scale is not None and not 1e-12 <= abs(scale) <= 1e12:
            raise InputError(
                f"The scale is {scale:g}. Give the factor from the input's unit to the calibration's, "
                "such as 0.001 from µV to mV."
            )
        self.model = model
        self._dofs = len(model.angle_axes)
        self._used = np.zeros(model.channel_count, np.bool_)
        self._used[np.concatenate([grid.channels for grid in model.grids])] = True
        self._grids = [GridDecoder(grid, model, scale) for grid in model.grids]
        self._condition = Condition(model.axes, model.rate_hz, model.decimation)
        self.samples_seen = self._invalid_samples = self._reviewed_at = 0
        self._review()
        self._decode(np.empty((0, model.channel_count), np.float32), checked_angle(None, 0, self._dofs))

    def push(self, emg: ArrayLike, angle: ArrayLike | None = None) -> Spikes:
        """Decode `emg`, (samples, channels), at `angle`, (samples,) or (samples, degrees of freedom).

        Lost samples may be given as rows of NaN.
        """
        emg = checked_emg(emg, self.model.channel_count)
        angle = checked_angle(angle, len(emg), self._dofs)
        if len(emg) <= self._room():
            return self._decode(emg, angle)[0]
        return Spikes.join(spikes for spikes, _ in self._decode_blocks(emg, angle))

    def push_with_sources(self, emg: ArrayLike, angle: ArrayLike | None = None) -> tuple[Spikes, Floats]:
        """Also the sources, (frames, units), in which a spike is about 1 high."""
        emg = checked_emg(emg, self.model.channel_count)
        spikes, sources = zip(
            *self._decode_blocks(emg, checked_angle(angle, len(emg), self._dofs)), strict=True
        )
        return Spikes.join(spikes), np.concatenate(sources)

    def skip(self, samples: int) -> None:
        """Count `samples` as lost, and start afresh after them."""
        if samples < 0:
            raise InputError(f"Cannot skip {samples} samples. Give 0 or more.")
        self.samples_seen += int(samples)
        self._condition.restart()
        for grid in self._grids:
            grid.restart()
            if samples >= self._samples(NEW_SOURCE_S):
                grid.scale.reopen()
        self._review()

    @property
    def changes(self) -> int:
        """Rises whenever the bad channels, the reasons to withhold or the scale change. Cheap to poll."""
        changes = 0
        for grid in self._grids:
            changes += grid.changes
        return changes

    def diagnose(self) -> Diagnosis:
        grids = self._grids
        return Diagnosis(
            bad_channels=tuple(sorted(channel for grid in grids for channel in grid.screen.failed_channels)),
            withheld=tuple(sorted({grid.withheld for grid in grids} - {""})),
            health=tuple(figure for grid in grids for figure in grid.health.figures),
            scale=median_low(grid.scale.factor for grid in grids),
            invalid_samples=self._invalid_samples,
        )

    def _room(self) -> int:
        """The most samples for the next block. Reviews fall on set samples, so chunking cannot move them."""
        return min(MAX_FRAMES * self.model.decimation, self._review_at - self.samples_seen)

    def _decode_blocks(self, emg: Floats, angle: Floats) -> Iterator[tuple[Spikes, Floats]]:
        start = 0
        while True:
            end = start + self._room()
            yield self._decode(emg[start:end], angle[start:end])
            if end >= len(emg):
                return
            start = end

    def _decode(self, emg: Floats, angle: Floats) -> tuple[Spikes, Floats]:
        """One block. The first call, on no samples, loads all of the compiled code."""
        first = self.samples_seen
        places = self._condition.push(angle, first)
        if len(self._grids) == 1:
            result = self._grids[0].push(emg, places, first)
        else:
            spikes, sources = zip(*(grid.push(emg, places, first) for grid in self._grids), strict=True)
            result = Spikes.join(spikes), np.hstack(sources)
        self._invalid_samples += _count_invalid(emg, self._used)
        self.samples_seen += len(emg)
        if self.samples_seen == self._review_at:
            self._review()
        return result

    def _review(self) -> None:
        elapsed_s = (self.samples_seen - self._reviewed_at) / self.model.rate_hz
        soon = [grid.review(elapsed_s) for grid in self._grids]
        self._reviewed_at = self.samples_seen
        self._review_at = self.samples_seen + self._samples(FIRST_REVIEW_S if any(soon) else REVIEW_S)

    def _samples(self, seconds: float) -> int:
        return math.ceil(seconds * self.model.rate_hz)


@compiled
def _count_invalid(emg: Floats, used: Flags) -> int:
    rows = 0
    for t in range(len(emg)):
        invalid = 0
        for c in range(len(used)):
            invalid += used[c] & (not abs(emg[t, c]) < np.inf)
        rows += invalid > 0
    return rows
