"""Sequential extraction: train each seed on the residual, compare it with known units, and peel it off."""

from dataclasses import dataclass

import torch

from harmonica_calibrate.contracts import Progress
from harmonica_calibrate.paper.compensator import Identity
from harmonica_calibrate.paper.peel_off import Contribution, contribution, peel_off
from harmonica_calibrate.paper.reading import Reading, read_out
from harmonica_calibrate.paper.seeds import Seed
from harmonica_calibrate.paper.settings import PaperSettings
from harmonica_calibrate.paper.source import Filters, Mixture
from harmonica_calibrate.paper.training import train
from harmonica_rt.arrays import Ints
from harmonica_rt.scoring.agreement import agreement, is_duplicate

GOOD_F1 = 0.8  # a new source this good resets the stopping count
FINISHED_F1 = 0.98  # no further seed is trained for a unit this good
MAX_SEEDS_PER_UNIT = 5
SAME_UNIT_PRECISION = 0.5  # a seed may hold only the part of a unit's spikes that one pose shows


@dataclass(eq=False)
class _Unit:
    reading: Reading
    spikes: Ints
    tries: int = 1
    peeled: Contribution | None = None


def extract(
    mixture: Mixture,
    seeds: list[Seed],
    settings: PaperSettings,
    generator: torch.Generator,
    progress: Progress,
) -> list[Reading]:
    """Go on until the seeds run out, or until no more distinct, good sources turn up.

    Most seeds are a known unit at another delay or pose. That unit is not peeled off for such a seed.
    """
    units: list[_Unit] = []
    failures = 0
    for done, seed in enumerate(seeds):
        progress("Training", done / len(seeds))
        if settings.cold_start:
            start = torch.randn(len(seed.separator), generator=generator, device=generator.device)
            same_units = []
        else:
            start = seed.separator
            same_units = _units_of(seed, units, mixture.rate_hz)
        if any(unit.tries >= MAX_SEEDS_PER_UNIT or unit.reading.f1 >= FINISHED_F1 for unit in same_units):
            continue
        for unit in same_units:
            unit.tries += 1
        others = (unit.peeled for unit in units if unit.peeled and unit not in same_units)
        residual = peel_off(mixture, others)
        filters = train(residual, start, settings, generator)
        new = _add_if_best(read_out(filters, mixture), units, mixture.rate_hz)
        if new and settings.peel_off:
            spikes = new.reading.detection.spikes
            new.peeled = contribution(residual, spikes, filters.compensator, settings.peel_ms)
        failures = 0 if new and new.reading.f1 >= GOOD_F1 else failures + 1
        if failures >= settings.patience_sources:
            break
    progress("Training", 1.0)
    return [unit.reading for unit in units]


def read_seeds(mixture: Mixture, seeds: list[Seed]) -> list[Reading]:
    """The seeds as static units: the paper's ICA reference."""
    units: list[_Unit] = []
    identity = Identity(mixture.whitened.shape[1], mixture.whitened.device)
    for seed in seeds:
        _add_if_best(read_out(Filters(seed.separator, identity), mixture), units, mixture.rate_hz)
    return [unit.reading for unit in units]


def _units_of(seed: Seed, units: list[_Unit], rate_hz: float) -> list[_Unit]:
    spikes = seed.spikes.cpu().numpy()
    return [
        unit for unit in units if agreement(spikes, unit.spikes, rate_hz).precision >= SAME_UNIT_PRECISION
    ]


def _add_if_best(reading: Reading | None, units: list[_Unit], rate_hz: float) -> _Unit | None:
    """Add a source to `units` in place of its duplicates, unless one of those is better."""
    if reading is None:
        return None
    spikes = reading.detection.spikes.cpu().numpy()
    duplicates = [unit for unit in units if is_duplicate(spikes, unit.spikes, rate_hz)]
    if any(each.reading.f1 >= reading.f1 for each in duplicates):
        return None
    new = _Unit(reading, spikes, max((each.tries for each in duplicates), default=1))
    units[:] = [*(unit for unit in units if unit not in duplicates), new]
    return new
