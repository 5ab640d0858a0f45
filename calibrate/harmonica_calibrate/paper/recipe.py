"""The paper's recipe, from a band-passed signal to folded filters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from harmonica_calibrate.contracts import Finding, Fit, GridFit, Progress, Signal, estimated_quality
from harmonica_calibrate.numerics.extension import project_extended
from harmonica_calibrate.numerics.onsets import lead_frames
from harmonica_calibrate.numerics.tables import as_table, table_places
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_calibrate.numerics.whitening import pca_whitener
from harmonica_calibrate.paper.context import encode
from harmonica_calibrate.paper.extraction import extract, read_seeds
from harmonica_calibrate.paper.reading import REFRACTORY_S, Reading, estimate_f1_by_place
from harmonica_calibrate.paper.seeds import find_seeds
from harmonica_calibrate.paper.settings import PaperSettings
from harmonica_calibrate.paper.source import Mixture
from harmonica_rt.model import NO_ID, Detector, Filter, Level, MotorUnit

CONFIRM_S = 0.003
LOWEST_THRESHOLD = 0.01
OPERATING_POINT = PaperSettings()


@dataclass(frozen=True, eq=False)
class Trained(Finding):
    level: Level


@dataclass(frozen=True)
class PaperRecipe:
    """It knows no levels of effort, and its search trains the filters too."""

    seed: int
    settings: PaperSettings = OPERATING_POINT

    def search(self, signal: Signal, earlier: Sequence[Trained], progress: Progress) -> Trained:
        return Trained(None, _train(signal, progress, self.seed, self.settings))

    def fit(self, findings: Sequence[Trained], progress: Progress) -> GridFit:
        (only,) = findings
        count = len(only.level.motor_units)
        return GridFit([Fit(only.level, range(count), [0] * count)])


def _train(signal: Signal, progress: Progress, seed: int, settings: PaperSettings) -> Level:
    """Whiten, seed with FastICA, and train each seed's compensator. With no axes the seeds are the units."""
    generator = torch.Generator(signal.emg.device).manual_seed(seed)
    lags = range(settings.taps)
    # Principal components are uncorrelated, so ZCA whitening of them is just the scaling that this does.
    whitener = pca_whitener(signal.emg, signal.usable, lags, settings.dimensions)
    whitened = project_extended(signal.emg, lags, whitener)[signal.usable]
    mixture = Mixture(whitened, encode(signal.places[signal.usable], signal.axes), signal.rate_hz)
    seeds = find_seeds(whitened, signal.rate_hz, settings, generator, progress)
    readings = (
        extract(mixture, seeds, settings, generator, progress) if signal.axes else read_seeds(mixture, seeds)
    )
    units = tuple(fold(reading, whitener, signal) for reading in readings)
    return replace(signal.level, lags=np.array(lags, np.int64), motor_units=units)


def fold(reading: Reading, whitener: Tensor, signal: Signal) -> MotorUnit:
    """Take the whitening into w and V, and tabulate the network, so that neither runs live."""
    w, compensator, detection = reading.filters.w, reading.filters.compensator, reading.detection
    axes, channels = signal.axes, signal.emg.shape[1]
    folded = to_host(torch.cat([w[None], compensator.V.T]) @ whitener.T)
    folded = folded.reshape(len(folded), -1, channels)
    gains, offset = compensator.terms(w, encode(table_places(axes, w.device), axes))
    threshold = ((detection.threshold - offset) / detection.height).clamp(min=LOWEST_THRESHOLD)
    detector = Detector(
        height=as_table(detection.height.expand_as(threshold), axes),
        threshold=as_table(threshold, axes),
        refractory_frames=round(REFRACTORY_S * signal.rate_hz),
        confirm_frames=round(CONFIRM_S * signal.rate_hz),
    )
    by_angle = estimate_f1_by_place(detection.spikes, signal.places[signal.usable, 0]) if axes else ()
    peaks = signal.usable.nonzero()[detection.spikes, 0].cpu().numpy()
    return MotorUnit(
        NO_ID,
        estimated_quality(reading.f1, by_angle, held_out=False),
        (Filter(folded[0], folded[1:], as_table(gains, axes), detector),),
        lead_frames=lead_frames(to_host(signal.emg), peaks, signal.rate_hz),
    )
