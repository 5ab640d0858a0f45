"""The frozen filters: all that passes from calibration to the live path.

A unit's source is `(w'x + a(c) . V'x) / height(c)`. `x` holds delayed copies of the spatial components of
the band-passed EMG, and `c` is the condition: angles, angular velocities, an estimated pose, or time.
Whatever depends on `c` is a table with one dimension per axis, read by multilinear interpolation.

A grid may have peelers: quick filters of units, whose waveforms are subtracted as they are found. A unit
with an echo reads that residual, in which weak units stand out, in place of `x`.

A "frame" is a sample after resampling: see `frames.py`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.evidence import Evidence

# The names of the fields that are tables.
TABLES = ("gains", "height", "threshold", "sharpness", "waveform_gains", "response")

PEELED_SHARE = 0.9  # of a waveform, so that filters on the residual do not rely on a perfect subtraction
NODES = {0: 1, 1: 5, 2: 3, 3: 2}  # of a memory's products along each angle, by degrees of freedom
ECHO_REACH = 3  # frames on each side of a peak; giving back no more than that drops the unit's side lobes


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
    """Lets the time since the last spike sway a peak that is near the threshold."""

    sharpness: Floats  # table: log odds of a spike per unit of height above the threshold
    interval_frames: float  # typical; the decoder follows the current one
    spread: float  # of the logarithm of an interval


@dataclass(frozen=True, eq=False)
class Detector:
    """Turns a unit's source into spikes."""

    height: Floats  # table: a spike's usual height before scaling
    threshold: Floats  # table: as a share of that height
    refractory_frames: int
    confirm_frames: int  # a peak counts once this many later frames are lower
    lead_frames: int  # from the discharge to the source's peak
    energy_floor: float = 0.0  # no spike while the components' smoothed energy is less: the muscle rests
    rhythm: Rhythm | None = None


@dataclass(frozen=True, eq=False)
class Filter:
    """A separator with its compensator and detector."""

    separator: Floats  # w: (lags, components)
    compensator: Floats  # V: (rank, lags, components); a static filter has rank 0
    gains: Floats  # a: table with a last dimension of rank
    detector: Detector


@dataclass(frozen=True, eq=False)
class Peeler(Filter):
    """Each of its spikes is subtracted in proportion to its probability."""

    waveforms: Floats  # (terms, frames, components), from the residual's frame that confirms the spike
    waveform_gains: Floats  # table with a last dimension of terms


@dataclass(frozen=True, eq=False)
class Echo:
    """Gives a unit that reads the residual its own peeled spikes back."""

    peeler: int  # index in the grid
    start_frames: int  # after the peeler confirms a spike
    response: (
        Floats  # table with a last dimension of frames: the waveform through the unit's filter, over height
    )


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


@dataclass(frozen=True)
class Origin:
    """Which waveform a unit's filter is made from."""

    peeler: int  # index in the grid
    wait_frames: int  # how much more of the waveform it sees than the peeler does


@dataclass(frozen=True, eq=False)
class Unit(Filter):
    id: int
    quality: Quality
    echo: Echo | None = None
    origin: Origin | None = None  # where the grid has a memory


@dataclass(frozen=True, eq=False)
class Memory:
    """What the filters follow from, so that they can be made anew as the signal changes."""

    waveforms: Floats  # (peelers, terms, frames, components); their last frames are those that are peeled
    variances: Doubles  # (peelers, terms, terms): of the waveforms' errors, over the residual's variance
    peak_frame: int  # of a waveform, at which its peeler peaks
    products: Floats  # (2, NODES, lags, components, components): mean x(t) x(t - lag)' of signal and residual


@dataclass(frozen=True, eq=False)
class Grid:
    """Electrodes that were calibrated together, and their units."""

    name: str
    channels: Ints  # columns of the input that are used; bad ones are left out
    covariance: Floats  # of those channels after the band-pass
    spatial: Floats  # (channels, components), orthonormal
    lags: Ints  # in frames, rising from 0
    sos: Doubles  # the causal band-pass, as second-order sections at the input's rate times its upsampling
    units: tuple[Unit, ...]
    peelers: tuple[Peeler, ...] = ()
    peel_delay_frames: int = 0  # how far the residual runs behind
    memory: Memory | None = None


@dataclass(frozen=True)
class Provenance:
    """How the model was made."""

    version: str
    settings: str  # JSON, with the recipe and the seed
    input_sha256: str  # of the EMG's samples
    input_samples: int
    device: str = ""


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
    evidence: Evidence | None = None  # for the report, and the scale of the drive
    next_id: int = 0  # no unit of this model or its ancestors has had this id, or a higher; 0 where unknown

    @property
    def units(self) -> tuple[Unit, ...]:
        return tuple(unit for grid in self.grids for unit in grid.units)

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
        if left_out >= set(known):
            raise InputError("That leaves out every unit of the model. Keep at least one.")
        grids = (
            replace(grid, units=tuple(unit for unit in grid.units if unit.id not in left_out))
            for grid in self.grids
        )
        return replace(self, grids=tuple(grid for grid in grids if grid.units))
