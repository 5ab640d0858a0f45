"""Follows the units' waveforms, from what subtracting them leaves at their spikes.

A waveform at the terms b of a condition is A'b. With the residual r at its spikes, a step of least squares is

    dA = (sum b b')^-1 sum b r'

That is far too noisy to take as it is, so it is taken in three parts, each as fast as its noise allows:
a stretch of all units, each unit's size, delay and stretch, and what is then left.
"""

from typing import NamedTuple

import numpy as np

from harmonica_rt.adapting import spectra
from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.kernels.compiled import compiled
from harmonica_rt.model import Memory

# How many spikes each part is averaged over.
SHARED_SPIKES = 100.0  # of all units together
STRETCH_SPIKES, SHAPE_SPIKES = 60.0, 70.0  # of one unit
MOVING_DRIFT = 0.3  # how fast the terms after the constant change, against it
MOST_VARIANCE = 0.02  # of a term that no recent spike has told of
FAINT, LEAST_GAIN = (
    0.02,
    0.1,
)  # where a waveform has under this power, over the noise's, it changes more slowly
LEAST_SIZE = 0.4  # of its waveform, that a spike must show
ONSET_FRAMES = 5  # before a peeler's peak, and so where a stretch is anchored
ANCHORING = 0.3  # the share of its drift in time that a waveform loses at each step


class Sightings(NamedTuple):
    """One unit's spikes in a stretch."""

    starts: Ints  # the frames at which their waveforms begin
    terms: Floats  # (spikes, terms), at their conditions
    likely: Flags  # enough to follow what all units share
    certain: Flags  # enough to learn the unit's own change from. All are subtracted, unless refuted.

    def only(self, chosen: Flags) -> tuple[Ints, Floats]:
        return self.starts[chosen], self.terms[chosen]


class Waveforms:
    def __init__(self, memory: Memory) -> None:
        self.shapes, self.variances, self._calibrated = (
            memory.waveforms.copy(),
            memory.variances.copy(),
            memory.waveforms,
        )
        _, terms, frames, _ = self.shapes.shape
        self._transform, self._slope = spectra.transform(frames), spectra.slope(frames)
        self._age = (np.arange(frames, dtype=np.float32) - memory.peak_frame + ONSET_FRAMES)[:, None]
        self._early = slice((memory.peak_frame // (spectra.BLOCK // 2) + 2) * spectra.BLOCK)
        self._drift = np.diag([1.0] + [MOVING_DRIFT] * (terms - 1)) / SHAPE_SPIKES**2

    def learn(self, signal: Floats, usable: Flags, units: list[Sightings]) -> None:
        residual = signal.copy()
        for shapes, unit in zip(self.shapes, units, strict=True):
            subtract(residual, unit.starts, unit.terms, shapes)
        noise = spectra.noise_power(residual, usable)
        weights = np.tile(np.reciprocal(noise), (len(self._transform) // len(noise), 1))
        units = [self._confirmed(index, residual, unit, weights) for index, unit in enumerate(units)]
        if any(unit.likely.any() for unit in units):
            for index, change in enumerate(self._shared_stretch(residual, units, weights)):
                self._change(index, residual, units[index], change)
        for index, unit in enumerate(units):
            if unit.certain.any():
                self._change(index, residual, unit, self._simple_change(index, residual, unit, weights))
                self._change(index, residual, unit, self._free_change(index, residual, unit, weights))
                self._anchor(index, weights)

    def _confirmed(self, index: int, residual: Floats, unit: Sightings, weights: Floats) -> Sightings:
        """Less the spikes at which, with all others subtracted, the whole waveform is not there.

        Those are another unit's. Learnt from, they would draw the waveform over to it.
        """
        shapes, (starts, terms) = self.shapes[index], unit.only(unit.likely)
        along = self._transform @ shapes
        matched = (self._transform.T @ (along * weights)).reshape(len(shapes), -1)
        frames = starts[:, None] + np.arange(shapes.shape[1])
        left = residual.take(frames, axis=0, mode="clip").reshape(len(starts), matched.shape[1])
        own = terms @ (shapes.reshape(len(shapes), -1) @ matched.T)
        is_false = np.zeros_like(unit.likely)
        is_false[unit.likely] = ((left @ matched.T + (1 - LEAST_SIZE) * own) * terms).sum(axis=1) < 0
        subtract(residual, unit.starts[is_false], -unit.terms[is_false], shapes)
        return Sightings(*unit.only(~is_false), unit.likely[~is_false], unit.certain[~is_false])

    def _change(self, index: int, residual: Floats, unit: Sightings, change: Floats) -> None:
        subtract(residual, unit.starts, unit.terms, change)
        self.shapes[index] += change

    def _errors(self, residual: Floats, starts: Ints, terms: Floats) -> Floats:
        """sum b r', (terms, frames, components)"""
        return correlate(residual, starts, terms, self.shapes.shape[2])

    def _shared_stretch(self, residual: Floats, units: list[Sightings], weights: Floats) -> Floats:
        """Fatigue stretches all waveforms, so this reaches the units that are silent or in doubt too."""
        stretches, sizes, count = self._slope @ self.shapes * self._age, [], 0
        for stretch, unit in zip(stretches, units, strict=True):
            if unit.likely.any():
                sizes.append(self._fit(stretch[None], residual, *unit.only(unit.likely), weights)[0])
                count += int(unit.likely.sum())
        return np.asarray(np.float32(np.median(sizes) * count / (count + SHARED_SPIKES)) * stretches)

    def _simple_change(self, index: int, residual: Floats, unit: Sightings, weights: Floats) -> Floats:
        shapes, (starts, terms) = self.shapes[index], unit.only(unit.certain)
        slope = self._slope @ shapes
        directions = np.stack([shapes, slope, slope * self._age])
        sizes = self._fit(directions, residual, starts, terms, weights) * np.float32(
            len(starts) / (len(starts) + STRETCH_SPIKES)
        )
        return np.asarray(np.tensordot(sizes, directions, 1))

    def _fit(
        self, directions: Floats, residual: Floats, starts: Ints, terms: Floats, weights: Floats
    ) -> Floats:
        """How much of each change of a waveform best explains the residual at its spikes."""
        along = self._transform @ directions
        weighted = (along * weights).reshape(len(directions), -1)
        gram = weighted @ _mixed(terms.T @ terms, along).reshape(len(directions), -1).T
        return np.asarray(
            np.linalg.lstsq(
                gram, weighted @ (self._transform @ self._errors(residual, starts, terms)).ravel()
            )[0]
        )

    def _free_change(self, index: int, residual: Floats, unit: Sightings, weights: Floats) -> Floats:
        """A Kalman step over the terms, so a visit to one angle leaves the others much as they are."""
        variances, (starts, terms) = self.variances[index], unit.only(unit.certain)
        variances += len(starts) * self._drift * np.clip(1 - np.diag(variances) / MOST_VARIANCE, 0, 1)
        variances[:] = np.linalg.inv(np.linalg.inv(variances) + terms.T @ terms)
        change = _mixed(variances.astype(np.float32), self._errors(residual, starts, terms))
        power = spectra.smoothed(np.square(self._transform @ self.shapes[index]).sum(axis=0) * weights)
        gain = LEAST_GAIN + (1 - LEAST_GAIN) * power / (power + FAINT)
        return np.asarray(self._transform.T @ (gain * (self._transform @ change)))

    def _anchor(self, index: int, weights: Floats) -> None:
        """Spikes are timed by the waveform that is learnt from them, so both could drift together."""
        slope = self._slope @ self.shapes[index]
        drift, moving = (
            self._transform[self._early] @ each[0]
            for each in (self._calibrated[index] - self.shapes[index], slope)
        )
        late = np.vdot(drift, moving * weights[self._early]) / (
            np.vdot(moving, moving * weights[self._early]) + 1e-9
        )
        self.shapes[index] += np.float32(ANCHORING * np.clip(late, -0.5, 0.5)) * slope


def _mixed(matrix: Floats, by_term: Floats) -> Floats:
    """matrix @ by_term, over the terms of (..., terms, frames, components)."""
    return np.asarray((matrix @ by_term.reshape(*by_term.shape[:-2], -1)).reshape(by_term.shape))


@compiled
def subtract(residual: Floats, starts: Ints, terms: Floats, shapes: Floats) -> None:
    for spike, start in enumerate(starts):
        for term in range(len(shapes)):
            for frame in range(max(-start, 0), min(shapes.shape[1], len(residual) - start)):
                row, wave, size = residual[start + frame], shapes[term, frame], terms[spike, term]
                for j in range(len(row)):
                    row[j] -= size * wave[j]


@compiled
def correlate(residual: Floats, starts: Ints, terms: Floats, frames: int) -> Floats:
    sums = np.zeros((terms.shape[1], frames, residual.shape[1]), np.float32)
    for spike, start in enumerate(starts):
        for term in range(len(sums)):
            for frame in range(max(-start, 0), min(frames, len(residual) - start)):
                row, total, size = residual[start + frame], sums[term, frame], terms[spike, term]
                for j in range(len(row)):
                    total[j] += size * row[j]
    return sums
