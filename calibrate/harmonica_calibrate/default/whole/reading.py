"""One pass over a whole trial: subtracts every unit, and reads each with its own part given back."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from harmonica_calibrate.default.features.observations import EDGE_FRAMES, Observations, faded
from harmonica_calibrate.default.finding.picking import peak_shares
from harmonica_calibrate.default.fitting.detectors import spike_heights
from harmonica_calibrate.default.folds import FOLDS
from harmonica_calibrate.default.trains import SLOT_FRAMES, Trains, at_slots, places_among, slot_peaks
from harmonica_calibrate.default.units.denoising import Denoiser
from harmonica_calibrate.default.units.intervals import rhythm_of
from harmonica_calibrate.default.units.reading import Reader
from harmonica_calibrate.default.units.waveforms import Peeled, Waveforms, peel, regress
from harmonica_calibrate.default.whole.discharges import discharge_chances
from harmonica_calibrate.default.whole.evening import Band, EvenTrial
from harmonica_calibrate.numerics.peaks import find_peaks, window_maximum
from harmonica_calibrate.numerics.ridged import inverse
from harmonica_calibrate.numerics.sharing import shared_map
from harmonica_calibrate.numerics.transfers import all_to_host
from harmonica_rt.arrays import Floats

WHOLE_LAGS = range(0, 32, 2)
WAITS, NEARLY_ALL_ENERGY = range(-16, 33, 4), 0.98  # a filter waits until it has met so much of its waveform
WHOLE_SHARE = 1.0  # of each waveform is subtracted
SHRINK_MARGIN_WHOLE = 1.5  # a whole trial's waveforms hold less noise than a level's
PEAK_FRAMES, NOISE_REACH = 16, 64  # a peak for so many frames; the noise over so many peaks on either side
SIZES = (0.6, 1.2)  # of a unit's spikes, as its template gives them
SIZE_SPREAD = 0.12  # from spike to spike
LOG_STRANGER = -6.0  # of the chance that a unit with no template gives a peak of a spike's size
LOG_PEAK_FRAMES = 1.2  # over which a spike would give the same peak
LEAST_CHANCE = 0.01


@dataclass(frozen=True, eq=False)
class Reading:
    trains: Trains
    sources: Tensor  # (units, frames), in which a spike is about 1
    noise: Tensor  # (units, frames / PEAK_FRAMES): their standard deviation between spikes


def clarity_by_frame(noise: Floats) -> Floats:
    """A spike's height over one unit's noise."""
    return np.reciprocal(noise).repeat(PEAK_FRAMES)


def fitted_waveforms(trial: EvenTrial, trains: Trains) -> Waveforms:
    """A unit that fires at few efforts cannot tell its terms apart, so orthogonal ones are denoised."""
    observed = trial.observed
    fitted = regress(observed, observed.components, trains)
    raw, roots = fitted.waveforms, torch.linalg.cholesky(fitted.moments[-1] + observed.basis.ridge).mT
    apart = Waveforms((roots @ raw.shapes.flatten(3)).view_as(raw.shapes), roots @ raw.variances @ roots.mT)
    denoised = Denoiser(fitted.residual, observed.present.sum(), SHRINK_MARGIN_WHOLE)(apart)
    return replace(raw, shapes=(inverse(roots) @ denoised.shapes.flatten(3)).view_as(raw.shapes))


def read_trial(trial: EvenTrial, subtracted: Trains, waveforms: Waveforms, earlier: Trains) -> Reading:
    """The `earlier` trains give each unit's size and rhythm."""
    peeled = peel(trial.observed, subtracted, waveforms, WHOLE_SHARE)
    sources = peeled.residual.new_empty(len(waveforms), trial.length)

    def read(band: Band) -> None:
        sources[:, band.rows[band.own]] = _read_band(trial.observed, peeled, band)[:, band.own]

    shared_map(read, trial.bands)
    sizes = (spike_heights(sources, earlier) * earlier.weights).sum(1) / earlier.counts.clamp(min=1)
    return _picked(sources.div_(sizes.clamp(*SIZES)[:, None]), trial.observed.usable, earlier)


def _read_band(observed: Observations, peeled: Peeled, band: Band) -> Tensor:
    """The sources, as shares of the templates' heights, and timed as the spikes."""
    rows, waveforms = band.rows, peeled.waveforms
    usable = observed.usable[rows] & (window_maximum(band.is_joint.float(), EDGE_FRAMES) == 0)
    basis = replace(observed.basis, frames=observed.basis.frames[rows])
    residual = faded(peeled.residual[rows], ~band.is_joint)
    reader = Reader(
        replace(observed, usable=usable, basis=basis, ridge=band.ridge), residual, lags=WHOLE_LAGS
    )
    mean = torch.einsum("a,uatc->utc", usable.float() @ basis.frames, waveforms.shapes[-1])[None, :, None]
    waits = waits_for(replace(waveforms, shapes=mean), reader)
    filters = reader.filters(waveforms, waits)
    own = peeled.trains.retimed(places_among(rows, len(observed.usable)))
    sources = reader.sources(filters, waits, replace(peeled, trains=own))
    responses = (filters[:FOLDS] @ waveforms.extended(WHOLE_LAGS, waits)[:FOLDS].mT).mean(0)
    terms = at_slots(basis.frames)
    sources.view(len(sources), -1, SLOT_FRAMES).div_((terms @ responses * terms).sum(2, True).clamp(min=1e-6))
    return advanced(sources, waits)


def waits_for(waveforms: Waveforms, reader: Reader) -> Tensor:
    return waveforms.first_reaching(NEARLY_ALL_ENERGY, reader.whitened, WHOLE_LAGS, WAITS)


def advanced(sources: Tensor, frames: Tensor) -> Tensor:
    """Each by its own number of frames."""
    later = torch.arange(sources.shape[1], device=frames.device) + frames[:, None]
    return sources.gather(1, later.clamp_(0, sources.shape[1] - 1))


def _picked(sources: Tensor, usable: Tensor, earlier: Trains) -> Reading:
    peaks, frames = slot_peaks(sources.where(find_peaks(sources, 2), 0), PEAK_FRAMES)
    variance = _noise_variance(sources, usable)
    found = Trains(frames, peaks, peaks / variance.sqrt(), peaks, peak_shares(sources, frames))
    evidence = _evidence(spike_heights(sources, found), variance).where(
        usable[frames] & (peaks > 0), -torch.inf
    )
    rows = zip(*all_to_host(frames, evidence), map(np.sort, earlier.likely_spikes()), strict=True)
    chances = sources.new_tensor(np.array(shared_map(lambda row: discharge_chances(*row), rows)))
    timeliness = rhythm_of(frames, chances > 0.5)[1]
    trains = replace(found, weights=chances * (chances > LEAST_CHANCE), timeliness=timeliness)
    return Reading(trains, sources, variance.sqrt())


def _noise_variance(sources: Tensor, usable: Tensor) -> Tensor:
    """Spikes are positive, so the negative side shows the noise alone."""
    powers = (
        torch.cat([2 * sources.clamp(max=0).square_(), usable[None]]).unflatten(1, (-1, PEAK_FRAMES)).mean(2)
    )
    smoothed = avg_pool1d(powers, 2 * NOISE_REACH + 1, 1, NOISE_REACH)
    return smoothed[:-1] / smoothed[-1].clamp(min=1e-6) + 1e-6


def _evidence(heights: Tensor, noise_variance: Tensor) -> Tensor:
    """The log likelihood ratio of a spike, against noise or a stranger."""
    variance = noise_variance + SIZE_SPREAD**2
    own = -0.5 * ((heights - 1) ** 2 / variance + variance.log())
    noise = -0.5 * (heights**2 / noise_variance + noise_variance.log())
    return own - torch.logaddexp(noise, LOG_STRANGER - heights) + LOG_PEAK_FRAMES
