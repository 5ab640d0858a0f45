"""One pass's causal filters, each sharpened and given its threshold on folds that it never saw."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import convolve1d
from torch import Tensor

from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.fitting.detectors import CONFIRM_FRAMES, measure_sources, quiet_frames
from harmonica_calibrate.default.fitting.quality import Reference
from harmonica_calibrate.default.fitting.schedule import Step
from harmonica_calibrate.default.fitting.sharpening import Sharpener
from harmonica_calibrate.default.trains import Trains, gathered_trains
from harmonica_calibrate.default.units.reading import Reader
from harmonica_calibrate.default.units.waveforms import Peeled, Waveforms
from harmonica_calibrate.numerics.tables import as_table
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.model import Filter

THRESHOLD_STEPS = np.arange(-0.07, 0.3, 0.07)
STEP_COST = 0.03  # in F1, of moving a threshold by a whole height: so that chance alone does not move it


@dataclass(frozen=True, eq=False)
class FilterSet:
    units: Ints  # which the rest are of
    filters: list[Filter]
    clarity: Floats  # height over noise
    f1: Doubles
    f1_by_bin: Doubles  # (units, bins)
    detected: Trains  # what the detector would peel, held out, and timed as the reference's spikes


@dataclass(frozen=True, eq=False)
class FilterFitter:
    observed: Observations
    reference: Reference
    muaps: Waveforms  # timed as the reference's spikes

    def fit(self, reader: Reader, peeled: Peeled | None, units: Ints, step: Step) -> FilterSet:
        """For these units. The reader's residual is what was `peeled`, or with None the signal itself."""
        observed, basis = self.observed, self.observed.basis.frames
        rows = torch.as_tensor(units, device=basis.device)
        own = peeled and Peeled(peeled.trains[rows], peeled.waveforms[rows], peeled.residual)
        timed = self.reference.continuous[rows].shifted(step.wait_frames, len(basis))
        waits, quiet = torch.full_like(rows, step.wait_frames), quiet_frames(timed, observed)
        own_shares = (timed.counts * self.muaps.variances[-1, rows, 0, 0]).clamp(max=1)
        sharpener = Sharpener(reader, own, timed, waits, quiet, basis, own_shares)
        filters, sources = sharpener.sharpened(reader.filters(self.muaps[rows], waits))
        measures = measure_sources(sources, timed, quiet, basis)
        detect, late = measures.trial(sources, observed), step.wait_frames + CONFIRM_FRAMES

        def judge(rises: Doubles | float) -> tuple[Doubles, Doubles, Floats]:
            scores, shares = detect(rises)
            return *self.reference.expected_f1(scores, units, late), shares

        trials = np.array([judge(each)[0] for each in THRESHOLD_STEPS.tolist()])
        worth = convolve1d(trials, [0.25, 0.5, 0.25], axis=0) - STEP_COST * np.abs(THRESHOLD_STEPS)[:, None]
        rises = THRESHOLD_STEPS[worth.argmax(axis=0)]
        f1, f1_by_bin, shares = judge(rises)

        # The filter f0 + sum_b P_b f_b is the Woodbury form with w = f0, V = [f1 f2 ...] and a = P.
        terms = self._on_components(filters[-1])
        gains = as_table(observed.basis.table[:, 1:], observed.axes)
        live = [
            Filter(each[0], each[1:], gains, detector, step.wait_frames, pass_index=step.pass_index)
            for each, detector in zip(terms, measures.detectors(observed, rises), strict=True)
        ]
        detected = gathered_trains(torch.as_tensor(shares, device=basis.device).transpose(0, 1))
        return FilterSet(
            units, live, to_host(measures.clarity), f1, f1_by_bin, detected.shifted(-late, len(basis))
        )

    def _on_components(self, filters: Tensor) -> Floats:
        """(units, terms, lags, components), in the EMG's own unit."""
        return to_host(filters.unflatten(2, (-1, self.observed.components.shape[1])) * self.observed.gain)
