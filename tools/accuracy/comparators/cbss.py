"""Static convolutive blind source separation (Negro et al. 2016), which the other comparators start from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from harmonica_calibrate.numerics.extension import project_extended
from harmonica_calibrate.numerics.peaks import find_peaks
from harmonica_calibrate.numerics.whitening import pca_whitener
from harmonica_calibrate.paper.seeds import find_seeds
from harmonica_calibrate.paper.settings import PaperSettings
from harmonica_calibrate.preparing.conditioning import Condition, choose_axes, place_frames
from harmonica_calibrate.preparing.front_end import FrontEnd, Leveling, prepare_grid
from harmonica_rt.arrays import Ints
from harmonica_rt.decoding.conditioning.bandpass import Bandpass
from harmonica_rt.errors import InputError
from harmonica_rt.model_parts.frames import choose_decimation, to_samples
from harmonica_rt.recording import Recording

PEAK_SPACING_S = 0.02


@dataclass(frozen=True)
class CbssSettings:
    band_hz: tuple[float, float] = (10.0, 1000.0)
    taps: int = 8
    dimensions: int = 128
    threshold: float = 0.5  # as a share of a spike's mean height; k-means would put it near 0.75


class Cbss:
    """One fixed filter per source."""

    def __init__(self, calibration: Recording, settings: CbssSettings) -> None:
        self._settings, self._lags = settings, range(settings.taps)
        self._decimation = choose_decimation(calibration.rate_hz)
        self.rate_hz = calibration.rate_hz / self._decimation
        self.spacing = round(PEAK_SPACING_S * self.rate_hz)
        self._front = _screen(calibration, settings.band_hz, self._decimation)
        (whole,) = self._front.stretches
        emg, usable = torch.from_numpy(whole.emg), torch.from_numpy(whole.usable)
        self._whitener = pca_whitener(emg, usable, self._lags, settings.dimensions)
        self.whitened = project_extended(emg, self._lags, self._whitener)  # the calibration's
        generator = torch.Generator().manual_seed(0)
        seeds = find_seeds(self.whitened, self.rate_hz, PaperSettings(), generator, lambda stage, done: None)
        if not seeds:
            raise InputError("FastICA found no source.")
        self.fired = torch.zeros(len(seeds), len(emg))  # 1 at the calibration's spikes
        for row, seed in zip(self.fired, seeds, strict=True):
            row[seed.spikes] = 1
        self.templates = mean_at(self.fired, self.whitened)

    def decode(self, take: Recording) -> dict[int, Ints]:
        sources = as_filters(self.templates) @ self.whiten(take).T
        return self.trains(self.pick(sources, self._settings.threshold))

    def whiten(self, take: Recording) -> Tensor:
        bandpass = Bandpass(self._front.sos, self._decimation, self._front.channels)
        emg = torch.from_numpy(bandpass.push(np.ascontiguousarray(take.emg), 0))
        return project_extended(emg, self._lags, self._whitener)

    def blocks(self, take: Recording, block_s: float) -> Iterator[tuple[Tensor, slice]]:
        """The whitened frames around each, by which its peaks are judged, and its own among them."""
        whitened, step = self.whiten(take), round(block_s * self.rate_hz)
        for first in range(0, len(whitened), step):
            margin = min(first, self.spacing)
            yield whitened[first - margin : first + step + self.spacing], slice(margin, margin + step)

    def pick(self, sources: Tensor, threshold: float) -> Tensor:
        return find_peaks(sources, self.spacing) & (sources > threshold)

    def trains(self, fired: Tensor) -> dict[int, Ints]:
        frames = map(np.flatnonzero, fired.numpy())
        return {unit: to_samples(each, self._decimation) for unit, each in enumerate(frames)}


class AngleBins:
    """Even ones, of the first angle."""

    def __init__(self, calibration: Recording, count: int) -> None:
        self._axes, self._count = choose_axes(calibration, "angle", with_velocity=False), count

    def of(self, take: Recording) -> Tensor:
        """Each frame's; NaN where the angle is unknown."""
        places = place_frames(take, self._axes, choose_decimation(take.rate_hz))
        return (torch.from_numpy(places[:, 0]) * self._count).floor().clamp(max=self._count - 1)

    def sources(self, filters: Tensor, whitened: Tensor, take: Recording) -> Tensor:
        """By `filters` for each bin: (bins, sources, K)."""
        bins, sources = self.of(take), torch.zeros(filters.shape[1], len(whitened))
        for index, each in enumerate(filters):
            sources[:, bins == index] = each @ whitened[bins == index].T
        return sources


def mean_at(fired: Tensor, whitened: Tensor) -> Tensor:
    """Each source's template, (sources, K): the mean of the signal at its spikes, or 0 if it has none."""
    return fired.float() @ whitened / fired.sum(1, keepdim=True).clamp(min=1)


def as_filters(templates: Tensor) -> Tensor:
    """The matched filters of a white signal, scaled so that a template gives 1."""
    return templates / templates.square().sum(-1, keepdim=True).clamp(min=1e-9)


def _screen(calibration: Recording, band_hz: tuple[float, float], decimation: float) -> FrontEnd:
    static = Condition((), place_frames(calibration, (), decimation))
    return prepare_grid(
        calibration, "", np.arange(calibration.emg.shape[1]), band_hz, static, Leveling(np.inf)
    )
