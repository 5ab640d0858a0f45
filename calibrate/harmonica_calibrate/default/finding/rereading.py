"""Reads the units that have templates, in passes that may look as far ahead as they like."""

from dataclasses import replace

import torch
from torch import Tensor

from harmonica_calibrate.default.features.observations import READING_LAGS, Observations
from harmonica_calibrate.default.finding.claiming import with_claims
from harmonica_calibrate.default.finding.merging import merge_halves
from harmonica_calibrate.default.finding.picking import is_plausible, pick
from harmonica_calibrate.default.trains import Trains, at_slots, distinct
from harmonica_calibrate.default.units.continuity import continuous_part
from harmonica_calibrate.default.units.reading import Reader, damped
from harmonica_calibrate.default.units.waveforms import Peeled, peel

REALIGNMENTS = range(-24, 13, 2)
NEARLY_ALL_ENERGY = 0.95
LEAST_SIZE = 0.35  # of its template, that a spike must show; else a silent unit would be peeled off the noise
MOST_SIZE, SIZE_MARGIN = 1.5, 3.0  # times a train's usual size, and standard deviations beyond that
KNOWN_CREDIT = 1.0  # in standard deviations of height: a unit that another level has seen needs less proof


def read_together(
    observed: Observations, peeled: Peeled, is_known: Tensor, passes: int
) -> tuple[Trains, Reader]:
    """The plausible and distinct trains, best first, and the reader of the last residual."""
    waveforms, length, basis = peeled.waveforms, len(observed.usable), at_slots(observed.basis.frames)
    reader = Reader(observed, peeled.residual)
    shifts = waveforms.first_reaching(NEARLY_ALL_ENERGY, reader.whitened, READING_LAGS, REALIGNMENTS)
    for index in range(passes):
        filters = reader.filters(waveforms, shifts)
        sources = reader.sources(filters, shifts, peeled)
        responses = filters[-1] @ waveforms.whole.extended(READING_LAGS, shifts)[0].mT
        read = _of_their_size(pick(sources, observed), sources, (basis @ responses * basis).sum(2))
        if index < passes - 1:
            found = read.shifted(-shifts, length)
            peeled = peel(observed, damped(peeled.trains, found, length), waveforms)
            reader = Reader(observed, peeled.residual)
    read = replace(read, heights=read.heights + KNOWN_CREDIT * is_known[:, None])
    read = with_claims(read[is_plausible(read) & is_plausible(continuous_part(read, observed))])
    merits = read.plausibility * read.counts.clamp(max=60).sqrt()
    read = merge_halves(read[merits.argsort(descending=True, stable=True)], observed)
    return read[distinct(read)], reader


def _of_their_size(trains: Trains, sources: Tensor, expected: Tensor) -> Trains:
    """`expected` are the templates' heights, by slot. A far higher peak is that of a larger unit."""
    sizes = sources.gather(1, trains.frames) / expected.clamp(min=1e-12)
    usual = sizes.where(trains.weights > 0.5, torch.nan).nanmedian(1, keepdim=True).values.nan_to_num(1)
    is_too_tall = trains.heights * (1 - MOST_SIZE * usual / sizes) > SIZE_MARGIN
    return trains.only_where((sizes > LEAST_SIZE) & ~is_too_tall)
