"""Spike trains of many units as tensors of one shape, so that they stay on the device."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from harmonica_calibrate.default.folds import FOLDS, fold_of
from harmonica_calibrate.numerics.transfers import constant, indices
from harmonica_rt.arrays import Flags, Ints
from harmonica_rt.kernels.compiled import compiled
from harmonica_rt.templates.thresholds import LEAST_PROBABILITY

SLOT_FRAMES = 32  # about a refractory period
REGULARITY_WORTH = 4.0  # in standard deviations of height, per unit of regularity
GIVEN_HEIGHT = 100.0  # the height of a spike that was given
MATCH_FRAMES = 2
LONGEST_SHIFT_FRAMES = 60
SAME_UNIT_OVERLAP = 0.4
NO_FRAME = 2**62


@dataclass(frozen=True, eq=False)
class Trains:
    """Each tensor is (units, slots). A slot holds at most one spike; an empty one has weight 0."""

    frames: Tensor
    weights: Tensor  # the probability of a spike
    heights: Tensor  # of the source, in standard deviations of its noise
    timeliness: Tensor  # 0 to 1: how usual the interval before is; NaN unless height alone makes it a spike
    shares: Tensor  # (units, slots, 3): spreads a spike over the frames before, at and after its peak

    @property
    def tensors(self) -> tuple[Tensor, ...]:
        return self.frames, self.weights, self.heights, self.timeliness, self.shares

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, units: Tensor | slice) -> "Trains":
        if isinstance(units, Tensor) and units.dtype == torch.bool:
            units = units.nonzero()[:, 0]  # once, and not for each tensor
        return Trains(*(each[units] for each in self.tensors))

    def __add__(self, other: "Trains") -> "Trains":
        slots = max(self.frames.shape[1], other.frames.shape[1])
        pairs = zip(self._padded(slots).tensors, other._padded(slots).tensors, strict=True)
        return Trains(*(torch.cat(pair) for pair in pairs))

    def _padded(self, slots: int) -> "Trains":
        """Given trains have only as many slots as spikes."""
        if not (more := slots - self.frames.shape[1]):
            return self
        empty = given_trains(self.frames.new_zeros(len(self), more), self.weights.new_zeros(len(self), more))
        return Trains(*(torch.cat(pair, 1) for pair in zip(self.tensors, empty.tensors, strict=True)))

    @property
    def counts(self) -> Tensor:
        return self.weights.sum(1)

    @property
    def regularity(self) -> Tensor:
        """1 for a clock, about 0.8 for a motor unit and under 0.5 for chance."""
        return self.timeliness.nanmean(1).nan_to_num(0)

    @property
    def plausibility(self) -> Tensor:
        return plausibility((self.weights * self.heights).sum(1) / self.counts.clamp(min=1), self.regularity)

    def only_where(self, kept: Tensor) -> "Trains":
        return replace(self, weights=self.weights * kept, timeliness=self.timeliness.where(kept, torch.nan))

    def shifted(self, shifts: Tensor | int, length: int) -> "Trains":
        frames = (self.frames.T + shifts).T
        return replace(self, frames=frames.clamp(0, length - 1)).only_where((frames >= 0) & (frames < length))

    def retimed(self, frames: Tensor) -> "Trains":
        """On another clock: `frames` say where each frame lies on it, and are -1 for one that it lacks."""
        moved = frames[self.frames.clamp(max=len(frames) - 1)]
        return replace(self, frames=moved.clamp(min=0)).only_where(moved >= 0)

    def likely_frames(self) -> Ints:
        """On the host, with NO_FRAME in each slot whose spike is not more likely than not."""
        return self.frames.where(self.weights > 0.5, NO_FRAME).cpu().numpy()

    def likely_spikes(self) -> list[Ints]:
        return [row[row != NO_FRAME] for row in self.likely_frames()]

    @cached_property
    def by_fold(self) -> "FoldedSpikes":
        in_fold = fold_of(self.frames)[:, None] == indices(range(FOLDS), self.frames.device)[:, None]
        weights = in_fold * self.weights[:, None]
        most = (weights > 0).sum(2).amax(1).clamp(min=1).tolist()
        weights, slots = weights.topk(max(most, default=1))
        slots = slots.flatten(1)
        shares = self.shares.gather(1, slots[..., None].expand(-1, -1, 3)).view(*weights.shape, 3)
        return FoldedSpikes(self.frames.gather(1, slots).view(weights.shape), weights, shares, most)

    def by_frame(self, length: int) -> Tensor:
        """(units, frames, 3): each spike's probability, spread by its shares."""
        spread = self.shares * self.weights[..., None]
        dense = spread.new_zeros(len(self), length, 3)
        return dense.scatter_add_(1, self.frames[..., None].expand_as(spread), spread)


class FoldedSpikes(NamedTuple):
    """As `Trains`, but (units, folds, spikes), and with the empty slots last."""

    frames: Tensor
    weights: Tensor
    shares: Tensor
    most: list[int]  # by unit: the spikes in its fullest fold


def plausibility(height: Tensor, regularity: Tensor) -> Tensor:
    """How like a motor unit's some spikes are. Regularity is evidence, but height alone can be enough."""
    return height + REGULARITY_WORTH * (regularity - 0.5)


def given_trains(frames: Tensor, weights: Tensor) -> Trains:
    """Trains whose spikes are taken as they are."""
    shares = constant((0, 1, 0), weights.device).expand(*weights.shape, 3)
    heights, timeliness = torch.full_like(weights, GIVEN_HEIGHT), torch.full_like(weights, torch.nan)
    return Trains(frames, weights, heights, timeliness, shares)


def listed_trains(spikes: Sequence[Ints], device: torch.device) -> Trains:
    """Of these frames. One that lies before the start is left out."""
    frames = np.full((len(spikes), max(map(len, spikes), default=0) or 1), -1)
    for row, own in zip(frames, spikes, strict=True):
        row[: len(own)] = own
    padded = torch.as_tensor(frames, device=device)
    return given_trains(padded.clamp(min=0), (padded >= 0).float())


def no_trains(units: int, usable: Tensor) -> Trains:
    """So many with no spike, in a signal as long as `usable`."""
    frames = at_slots(torch.arange(len(usable), device=usable.device)).expand(units, -1)
    return given_trains(frames, torch.zeros_like(frames, dtype=torch.float32))


def gathered_trains(by_frame: Tensor) -> Trains:
    """Undoes `Trains.by_frame`. The spikes are in no order, and the very unlikely ones are left out."""
    chances = by_frame @ by_frame.new_ones(3)
    weights, frames = (chances * (chances >= LEAST_PROBABILITY)).topk(
        max(int((chances >= LEAST_PROBABILITY).sum(1).max()), 1)
    )
    spread = by_frame.gather(1, frames[..., None].expand(-1, -1, 3))
    return replace(
        given_trains(frames, weights), shares=spread / weights.clamp(min=LEAST_PROBABILITY)[..., None]
    )


def slot_peaks(sources: Tensor, slot_frames: int = SLOT_FRAMES) -> tuple[Tensor, Tensor]:
    """The highest value in each slot, and its frame."""
    peaks, frames = sources.unflatten(1, (-1, slot_frames)).max(2)
    return peaks, frames + torch.arange(0, sources.shape[1], slot_frames, device=frames.device)


def places_among(rows: Tensor, length: int) -> Tensor:
    """For `Trains.retimed`: where each of `length` frames stands among the `rows`."""
    return rows.new_full((length,), -1).index_put_((rows,), torch.arange(len(rows), device=rows.device))


def at_slots(series: Tensor) -> Tensor:
    """A series over frames, at the middle of each slot."""
    return series[SLOT_FRAMES // 2 :: SLOT_FRAMES]


def distinct(trains: Trains, first: int = 0) -> Tensor:
    """Which trains, counted from the `first`, share few spikes with each distinct train before them.

    The choice is serial, so it is made on the host.
    """
    frames = trains.likely_frames()
    kept = _are_distinct(np.sort(frames), np.count_nonzero(frames != NO_FRAME, axis=1))
    return torch.as_tensor(np.flatnonzero(kept[first:]), device=trains.frames.device)


@compiled
def _are_distinct(frames: Ints, counts: Ints) -> Flags:
    kept = counts > 0
    for later in range(len(frames)):
        for earlier in range(later):
            if kept[earlier] and kept[later]:
                shared = _most_shared(frames[earlier, : counts[earlier]], frames[later, : counts[later]])
                kept[later] = shared <= SAME_UNIT_OVERLAP * min(counts[earlier], counts[later])
    return kept


@compiled
def _most_shared(own: Ints, other: Ints) -> int:
    """Of two sorted trains' spikes, at any one shift."""
    reach = LONGEST_SHIFT_FRAMES + MATCH_FRAMES
    by_lag, first = np.zeros(2 * reach + 1, np.int64), 0
    for frame in own:
        while first < len(other) and other[first] < frame - reach:
            first += 1
        for near in other[first:]:
            if near > frame + reach:
                break
            by_lag[near - frame + reach] += 1
    most = 0
    for lag in range(0, 2 * LONGEST_SHIFT_FRAMES + 1, MATCH_FRAMES):
        most = max(most, by_lag[lag : lag + 2 * MATCH_FRAMES + 1].sum())
    return most
