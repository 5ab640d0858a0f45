"""The frozen filters: all that passes from calibration to the live path.

A filter's output, its source, is `(w'x + a(c) . V'x) / height(c)`. `x` holds delayed copies of the steadied
spatial components of the band-passed EMG, and `c` is the condition: angles, angular velocities, an estimated
pose, or time. Whatever depends on `c` is a table with one dimension per axis, read by multilinear
interpolation.

The units are read together, in passes. The first reads the signal. Each unit's template is then subtracted
at its spikes, which is peel-off, and the next pass reads the residual that this leaves. A clear unit is
published from an early pass, and a weak one from a later pass.

Effort recruits other units, so a grid has a set of filters for each level of effort, and one is in use at a
time. A unit has one id and one template in its grid, from which each level's are derived.

Times are counted in frames: see `model_parts/frames.py`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.model_parts.evidence import Evidence
from harmonica_rt.model_parts.layout import ElectrodeArray
from harmonica_rt.model_parts.readout import Readout
from harmonica_rt.model_parts.signature import EMPHASIS, Signature, emphasised, signature_of

TABLE_FIELDS = ("gains", "height", "threshold", "noise_variance", "own_response", "basis", "top_power")
NO_ID = -1  # of a unit that is only subtracted
MOST_PASSES = 8


@dataclass(frozen=True)
class Axis:
    """One variable of the condition, tabulated at `points` even steps from `low` to `high`."""

    # In the angle's unit, that per second, or seconds. A pose stands for an angle that was never measured.
    kind: Literal["angle", "velocity", "time", "pose"]
    dof: int  # which column of the angle
    low: float
    high: float
    points: int

    @property
    def is_pose(self) -> bool:
        return self.kind in ("angle", "pose")


@dataclass(frozen=True, eq=False)
class Rhythm:
    """Lets the time since the last spike count for or against a peak that is near the threshold."""

    noise_variance: Doubles  # table: of the source between spikes; the greater, the more the timing counts
    interval_frames: float  # typical; the decoder follows the current one
    spread: float  # of the logarithm of an interval
    least_log_odds: float = -6.0  # of a peak whose timing is weighed, which is much of the decoder's work


@dataclass(frozen=True, eq=False)
class Detector:
    """Turns a source into spikes."""

    height: Floats  # table: a spike's usual height before scaling
    threshold: Floats  # table: as a share of that height
    refractory_frames: int
    confirm_frames: int  # a peak counts once this many later frames are lower
    rhythm: Rhythm | None = None


@dataclass(frozen=True, eq=False)
class Filter:
    """A separator with its compensator and detector."""

    separator: Floats  # w: (lags, components)
    compensator: Floats  # V: (rank, lags, components); a static filter has rank 0
    gains: Floats  # a: table with a last dimension of rank
    detector: Detector
    wait_frames: int = 0  # how much more of the waveform it sees than the unit's first pass does
    # The residual lacks the unit's own spikes, so a filter that reads it gets its response to them back.
    own_response: Floats | None = None  # table with a last dimension of frames around the peak
    pass_index: int = 0  # it reads what so many passes have left

    @property
    def reads_residual(self) -> bool:
        return self.pass_index > 0


@dataclass(frozen=True, eq=False)
class Template:
    """A unit's action potential (MUAP) as one level sees it: the sum of its terms, weighted by the basis."""

    muap: Floats  # (terms, frames, steadied components)
    peak_frame: int  # of the MUAP, at which the first pass peaks
    variances: Doubles  # (terms, terms): of the MUAP's errors, over the residual's variance
    subtracted: Floats  # what peel-off takes of the MUAP's last frames, times each spike's probability


@dataclass(frozen=True, eq=False)
class GridTemplate:
    """A unit's MUAP at the electrodes, from every effort at which it fired."""

    id: int
    muap: Floats  # (the terms of the grid's basis, frames, channels)
    variances: Doubles  # (terms, terms): of its errors, in a component of middling size


@dataclass(frozen=True)
class Quality:
    """How good a unit was on the calibration recording."""

    f1: float  # estimated
    f1_by_angle: tuple[float, ...]  # in even bins over the first axis; NaN where the unit hardly fired
    held_out: bool  # whether `f1` comes from data that the filter and its whitening never saw
    silhouette: float
    pnr_db: float
    rate_hz: float
    isi_cv: float
    spike_count: int
    delay_ms: float  # from the discharge to the sample that emits it


UNKNOWN_QUALITY = Quality(math.nan, (), False, math.nan, math.nan, math.nan, math.nan, 0, math.nan)


@dataclass(frozen=True, eq=False)
class MotorUnit:
    """As one level of effort reads it."""

    id: int
    quality: Quality
    filters: tuple[Filter, ...]  # in the order of their passes
    template: Template | None = None  # the paper's recipe has none, and subtracts nothing
    lead_frames: int = 0  # from the discharge to the peak of its output's source
    energy_floor: float = 0.0  # no spike while the components' smoothed energy is less: the muscle rests
    output_index: int = -1  # of the filter whose spikes are published

    @property
    def output(self) -> Filter:
        return self.filters[self.output_index]

    def peeling_filter(self, pass_index: int) -> Filter | None:
        """That whose spikes this pass subtracts. Without one, it subtracts those of the pass before."""
        return next((each for each in self.filters if each.pass_index == pass_index), None)

    @property
    def delay_frames(self) -> int:
        """From a discharge to the frame that reports it."""
        return self.lead_frames + self.output.detector.confirm_frames


@dataclass(frozen=True, eq=False)
class Level:
    """The filters for one range of effort, which reaches from the level below up to its own `effort`."""

    spatial: Floats  # (channels, components), orthonormal
    lags: Ints  # in frames, rising from 0
    motor_units: tuple[MotorUnit, ...]  # published or not
    basis: Floats | None = None  # table with a last dimension of the templates' terms
    peel_delays: tuple[int, ...] = ()  # in frames: how far each pass after the first reads behind the signal
    # Mean x(t) x(t - lag)' of what each pass reads: (passes, nodes, lags, components, components).
    # With them, filters can be made anew from the templates. Format 1 and the paper's recipe have none.
    lagged_covariances: Floats | None = None
    effort: float = 1.0  # the highest that it was fitted to, as a share of the top level's
    hidden_ids: tuple[int, ...] = ()  # of other levels' units, which may fire at this one but cannot be read
    spans: Ints | None = None  # (spans, 2): the calibration's samples that it was fitted to; None for all
    # U: (terms, components, components). With the basis b, the steadied components are x (I + sum of b U).
    steadying: Floats | None = None
    damping: float = 1.0  # how far a pass moves the subtracted spikes from the last pass's to its own
    pose_offset: tuple[float, ...] = ()  # by which its effort shifts the pose of the grid's templates

    @cached_property
    def units(self) -> tuple[MotorUnit, ...]:
        """Those that are published, best first."""
        return _best_first(unit for unit in self.motor_units if unit.id != NO_ID)

    @property
    def templates(self) -> dict[MotorUnit, Template]:
        """Of the units that are peeled off."""
        return {unit: unit.template for unit in self.motor_units if unit.template}

    @property
    def lags_frames(self) -> tuple[int, ...]:
        """By which each pass after the first reads behind the second."""
        return tuple(each - self.peel_delays[0] for each in self.peel_delays)

    @property
    def lag_frames(self) -> int:
        """That of the last."""
        return max(self.lags_frames, default=0)

    def frames_after_first_pass(self, each: Filter) -> int:
        """From the peak of a unit's first pass to that of this filter of the unit."""
        return each.wait_frames + (0, *self.peel_delays)[each.pass_index]

    def publishing(self, published: Mapping[MotorUnit, MotorUnit]) -> "Level":
        """With these units in place of their keys. The others are not published, but still subtracted."""
        units = (unit for unit in self.motor_units if unit in published or unit.template)
        return replace(
            self, motor_units=tuple(published.get(unit) or self._unpublished(unit) for unit in units)
        )

    def _unpublished(self, unit: MotorUnit) -> MotorUnit:
        peeling = map(unit.peeling_filter, range(max(len(self.peel_delays), 1)))
        return MotorUnit(NO_ID, UNKNOWN_QUALITY, tuple(filter(None, peeling)), unit.template)


@dataclass(frozen=True, eq=False)
class EffortGauge:
    """Measures the effort by the top level's components z: effort^2 = mean of weights . z^2 / top_power."""

    weights: Floats  # (components,)
    top_power: Floats  # table, since the joint's angle changes the amplitude too
    peak_powers: Doubles  # by level: what effort^2 over a few milliseconds seldom passed in calibration


@dataclass(frozen=True, eq=False)
class Grid:
    """Electrodes that were calibrated together, and their units."""

    name: str
    channels: Ints  # columns of the input that are used; bad ones are left out
    covariance: Floats  # of those channels after the band-pass, at the top level
    sos: Doubles  # the causal band-pass, as second-order sections at the input's rate times its upsampling
    levels: tuple[Level, ...]  # by rising effort
    gauge: EffortGauge | None = None  # a grid with one level needs none
    signature: Signature | None = None  # a model of format 1 to 3 has none
    emphasised_powers: Floats | None = None  # by channel, at the top effort: what format 3 has in its place
    templates: tuple[GridTemplate, ...] = ()  # formats 1 to 4 and the paper's recipe have none
    basis: Floats | None = None  # table with a last dimension of those templates' terms

    @property
    def top(self) -> Level:
        return self.levels[-1]

    @cached_property
    def units(self) -> tuple[MotorUnit, ...]:
        """One for each id, best first, with its quality over all its levels."""
        by_id = defaultdict(list)
        for unit in (unit for level in self.levels for unit in level.units):
            by_id[unit.id].append(unit)
        return _best_first(map(pooled, by_id.values()))

    @property
    def effort_ranges(self) -> dict[int, tuple[float, float]]:
        """By id: from the bottom of the lowest level that reads the unit to the top of the highest."""
        ranges: dict[int, tuple[float, float]] = {}
        for bottom, level in zip((0.0, *(each.effort for each in self.levels)), self.levels, strict=False):
            ranges |= {unit.id: (ranges.get(unit.id, (bottom,))[0], level.effort) for unit in level.units}
        return ranges


def _estimated_signature(grid: Grid) -> Signature:
    covariance, emphasis = grid.covariance.astype(float), 0.0
    if grid.emphasised_powers is not None:
        covariance, emphasis = emphasised(covariance, grid.emphasised_powers), EMPHASIS
    signature = signature_of(covariance, emphasis, is_plain=True)
    # Only a calibration could show that more would not take the muscle itself for interference.
    return replace(
        signature, foreign_patterns=0 if signature.is_flat else 2, subtracts_noise=not signature.is_flat
    )


def pooled(levels: Sequence[MotorUnit]) -> MotorUnit:
    """A unit at its slowest level, with all its levels' spikes and their mean F1."""
    slowest = max(levels, key=lambda unit: unit.delay_frames)
    if len(levels) == 1:
        return slowest
    spikes = sum(unit.quality.spike_count for unit in levels)
    weights = [unit.quality.spike_count if spikes else 1 for unit in levels]
    f1 = sum(unit.quality.f1 * weight for unit, weight in zip(levels, weights, strict=True)) / sum(weights)
    return replace(slowest, quality=replace(slowest.quality, f1=f1, spike_count=spikes))


def _best_first(units: Iterable[MotorUnit]) -> tuple[MotorUnit, ...]:
    return tuple(sorted(units, key=lambda unit: -unit.quality.f1))


@dataclass(frozen=True)
class Provenance:
    """How the model was made."""

    version: str
    settings: str  # JSON, with the recipe and the seed
    input_sha256: str  # of the EMG's samples
    input_samples: int
    device: str = ""
    job_sha256: str = ""  # of the signals, grids, trains and earlier model that the command gave it


@dataclass(frozen=True, eq=False)
class Model:
    rate_hz: float  # of the input
    channel_count: int  # of the input's EMG
    decimation: float  # samples per frame; a whole number of eighths
    axes: tuple[Axis, ...]  # none in a static model; angles come first, in the order of their columns
    grids: tuple[Grid, ...]
    provenance: Provenance
    labels: tuple[str, ...] = ()  # of the input's channels, where it had any
    emg_unit: str = ""
    angle_unit: str = ""
    evidence: Evidence | None = None  # for the report
    next_id: int = 0  # no unit of this model or its ancestors has had this id, or a higher; 0 where unknown
    readout: Readout | None = None  # of outputs that were learnt from targets; then it needs no unit
    angle_turn: float = 0.0  # at which the angle's sensor wrapped, or 0
    applies_latencies: bool = False  # else its angle was paired with the EMG by the stamps as they came
    layout: tuple[ElectrodeArray, ...] = ()

    @property
    def units(self) -> tuple[MotorUnit, ...]:
        return tuple(unit for grid in self.grids for unit in grid.units)

    @cached_property
    def signatures(self) -> tuple[Signature, ...]:
        """By grid. One that was not stored is estimated, as plain as its outputs were fitted."""
        return tuple(grid.signature or _estimated_signature(grid) for grid in self.grids)

    @property
    def levels(self) -> tuple[Level, ...]:
        return tuple(level for grid in self.grids for level in grid.levels)

    @property
    def effort_ranges(self) -> dict[int, tuple[float, float]]:
        """By id: where each unit can be read, as shares of its grid's top effort in calibration."""
        return {unit: span for grid in self.grids for unit, span in grid.effort_ranges.items()}

    @property
    def angle_axes(self) -> tuple[Axis, ...]:
        """One per degree of freedom that decoding needs, with its calibrated range."""
        return tuple(axis for axis in self.axes if axis.kind == "angle")

    @property
    def pose_axes(self) -> tuple[Axis, ...]:
        """Those of the angles, or of a pose that the decoder estimates."""
        return tuple(axis for axis in self.axes if axis.is_pose)

    @property
    def estimates_pose(self) -> bool:
        """Such a model needs no angle."""
        return any(axis.kind == "pose" for axis in self.axes)

    @property
    def has_covariances(self) -> bool:
        """Adapting needs them, and so does estimating the pose."""
        return all(level.lagged_covariances is not None for level in self.levels if level.motor_units)

    @property
    def follows_time(self) -> bool:
        """Such a model describes its own calibration recording and no other."""
        return any(axis.kind == "time" for axis in self.axes)

    def without(self, unit_ids: Iterable[int]) -> "Model":
        """The same model less these units. The others keep their ids and their spikes.

        A unit that was left out before, or lost since the earlier model, may be named again.
        """
        left_out, known = set(unit_ids), [unit.id for unit in self.units]
        if unknown := sorted(left_out - set(known) - (self.evidence.unit_ids if self.evidence else set())):
            raise InputError(
                f"The model has no unit {unknown[0]}. Choose among {', '.join(map(str, known))}."
            )
        if left_out >= set(known) and not self.readout:
            raise InputError("That leaves out every unit of the model. Keep at least one.")
        kept = {unit: unit for level in self.levels for unit in level.units if unit.id not in left_out}
        grids = (
            replace(grid, levels=tuple(level.publishing(kept) for level in grid.levels))
            for grid in self.grids
        )
        return replace(self, grids=tuple(grid for grid in grids if grid.units or self.readout))
