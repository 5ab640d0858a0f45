"""One causal filter for each unit, with its ridge and threshold chosen on folds that it never saw."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import convolve1d
from torch import Tensor

from harmonica_calibrate.default.features.curves import positive_curves
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.features.space import Space, solve
from harmonica_calibrate.default.fitting.detectors import CONFIRM_FRAMES, measure_sources, quiet_frames
from harmonica_calibrate.default.fitting.quality import Reference
from harmonica_calibrate.default.fitting.sharpening import FalsePositives
from harmonica_calibrate.default.trains import Trains, at_slots, given_trains
from harmonica_calibrate.default.units.own_spikes import OwnSpikes
from harmonica_calibrate.numerics.tables import as_table, to_host
from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.model import Detector, Filter
from harmonica_rt.templates.filters import PEELED_SHARE

TERM_RIDGES = (0.1, 0.6)
DENOISED_SHARE = 0.35  # of a template: the mean over spikes is noisy, and the denoised waveform is biased
THRESHOLD_STEPS = np.arange(-0.07, 0.3, 0.07)
STEP_COST = 0.03  # in F1, of moving a threshold by a whole height: so that chance alone does not move it


@dataclass(frozen=True, eq=False)
class FilterSet:
    filters: list[Filter]
    clarity: Floats  # (units,): height over noise
    f1: Doubles  # (units,)
    f1_by_bin: Doubles  # (units, bins)
    detected: Trains  # what the detector would peel, held out, timed at the frames that confirm it


class FilterFitter:
    """Fits filters on one signal."""

    def __init__(self, observed: Observations, space: Space) -> None:
        self._observed, self._space = observed, space
        self._factors = space.fold_factors(TERM_RIDGES if observed.moves else TERM_RIDGES[:1])

    def fit(
        self, reference: Reference, wait: int | Ints, own: OwnSpikes | None = None, delay: int = 0
    ) -> FilterSet:
        """Filters that peak `wait` frames after the reference's spikes. `own` and `delay`: of a residual."""
        observed, space, basis = self._observed, self._space, self._observed.basis.frames
        waits = torch.as_tensor(wait, device=basis.device)
        timed = reference.continuous.shifted(waits + delay, space.length)
        measured = space.even_templates(timed, with_whole=True) + (own.templates() if own else 0)
        denoised = reference.waveforms.templates(space, reference.shifts + waits) / PEELED_SHARE
        templates = measured.lerp(denoised, DENOISED_SHARE)
        quiet = quiet_frames(timed, observed)
        filters, sources = self._sharpened(templates, timed, quiet, (own or space).sources)
        measures = measure_sources(sources, timed, quiet, basis)
        detect = measures.trial(sources, observed)

        def judge(steps: Doubles | float) -> tuple[Doubles, Doubles, Floats]:
            scores, shares = detect(steps)
            return *reference.expected_f1(scores, wait + delay + CONFIRM_FRAMES), shares

        trials = np.array([judge(step)[0] for step in THRESHOLD_STEPS.tolist()])
        worth = convolve1d(trials, [0.25, 0.5, 0.25], axis=0) - STEP_COST * np.abs(THRESHOLD_STEPS)[:, None]
        steps = THRESHOLD_STEPS[worth.argmax(axis=0)]
        f1, f1_by_bin, shares = judge(steps)
        live = self._live(filters[-1], measures.detectors(observed, steps), np.broadcast_to(wait, len(f1)))
        return FilterSet(live, to_host(measures.clarity), f1, f1_by_bin, _as_trains(shares, sources))

    def _live(self, filters: Tensor, detectors: list[Detector], waits: Ints) -> list[Filter]:
        """The filter f0 + sum_b P_b f_b is the Woodbury form with w = f0, V = [f1 f2 ...] and a = P."""
        observed = self._observed
        terms = self._space.unwhiten(filters).unflatten(2, (-1, observed.components.shape[1])) * observed.gain
        gains = as_table(observed.basis.table[:, 1:], observed.axes)
        return [
            Filter(each[0], each[1:], gains, detector, wait)
            for each, detector, wait in zip(to_host(terms), detectors, waits.tolist(), strict=True)
        ]

    def _sharpened(
        self, templates: Tensor, timed: Trains, quiet: Tensor, read: Callable[[Tensor], Tensor]
    ) -> tuple[Tensor, Tensor]:
        """Each unit's filters at its best ridge, trained against false positives, and their sources."""
        basis, units = self._observed.basis.frames, torch.arange(len(timed), device=quiet.device)
        filters = torch.stack([torch.stack(list(map(solve, each, templates))) for each in self._factors])
        sources = torch.stack([read(each[:-1]) for each in filters])
        measures = [measure_sources(each, timed, quiet, basis) for each in sources]
        best = torch.stack([each.clarity for each in measures]).argmax(0)
        filters, sources = filters[best, :, units].transpose(0, 1), sources[best, units]
        heights = torch.stack([each.heights for each in measures])[best, units]
        errors = FalsePositives(timed, quiet, positive_curves(heights, at_slots(basis)))
        corrections = torch.stack(list(map(solve, self._factors[-1], errors.templates(sources, self._space))))
        change = read(corrections[:-1])
        steps = errors.best_steps(sources, change)
        return filters - steps * corrections, sources.addcmul_(steps, change, value=-1)


def _as_trains(shares: Floats, like: Tensor) -> Trains:
    dense = torch.as_tensor(shares, device=like.device).transpose(0, 1)
    chances = dense.sum(2)
    weights, frames = chances.topk(max(int((chances > 0).sum(1).max()), 1))
    picked = dense.gather(1, frames[..., None].expand(-1, -1, 3))
    return replace(given_trains(frames, weights), shares=picked / weights.clamp(min=1e-9)[..., None])
