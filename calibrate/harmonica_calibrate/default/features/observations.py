"""The signal that units are found in, with the terms and dimensions that their filters may use."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import conv1d

from harmonica_calibrate.contracts import AngleCheck, Signal, pose_axes
from harmonica_calibrate.default.features.basis import Basis, candidate_terms
from harmonica_calibrate.default.features.steadying import DESCENTS, fit_unmixing, steadied
from harmonica_calibrate.default.folds import pad_to_folds
from harmonica_calibrate.numerics.extension import extended_at, lagged_products
from harmonica_calibrate.numerics.peaks import window_maximum
from harmonica_calibrate.numerics.pose import infer_pose
from harmonica_calibrate.numerics.sharing import LONG_FRAMES
from harmonica_calibrate.numerics.tables import table_places
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_calibrate.numerics.whitening import extended_covariance, pca_whitener, principal_axes
from harmonica_rt.model import Axis
from harmonica_rt.templates.filters import filter_ridge

ABOVE_NOISE = 2.0
SPARE_COMPONENTS = 4
COMPONENT_STEP = 16  # the decoder's vectors hold this many
LEAST_COMPONENTS, MOST_COMPONENTS = 32, 96
FINDING_LAGS = range(0, 32, 2)  # while seeds are grown
READING_LAGS = range(0, 24, 2)  # of the filters that read known units
MOST_DIMENSIONS = 1024
FILLED, LEAST_FILLED, FEW_FILLED = 4.0, 96, 128  # times the faintest component's variance; dimensions
EDGE_FRAMES, FADE_FRAMES = 40, 25  # beside a blank


@dataclass(frozen=True, eq=False)
class Observations:
    spatial: Tensor  # (channels, components)
    gain: Tensor  # scales the components to about unit variance, whatever the EMG's unit
    components: Tensor  # (frames, components), padded to whole folds
    present: Tensor  # (frames,): where the components are not blanked
    usable: Tensor  # (frames,): the same, less the frames whose filters would see the edge of a blank
    axes: tuple[Axis, ...]
    places: Tensor  # (frames, axes), from 0 to 1
    basis: Basis
    possible_terms: Basis  # from which the first units choose the basis
    whitener: Tensor  # (lags x components, dimensions)
    ridge: float  # of the filters that read known units
    guessed_pose: Tensor | None  # (frames, 2), where the places are a guess; only the axes in use are kept
    # These two are known once the first units have chosen.
    waveform_change: float = 0.0  # the energy of the terms after the constant, over the constant's
    angle_check: AngleCheck | None = None
    unmixing: Tensor | None = None  # for this basis; without it, nothing is steadied

    @cached_property
    def steadied(self) -> Tensor:
        """The components, less what the movement does to all units alike."""
        if self.unmixing is None:
            return self.components
        return steadied(self.components, self.basis.frames, self.unmixing)

    @property
    def pose(self) -> Tensor:
        """(frames, degrees of freedom): the places without the velocities."""
        return self.places[:, : sum(axis.kind != "velocity" for axis in self.axes)]

    @property
    def dimensions(self) -> int:
        return self.whitener.shape[1]

    @property
    def moves(self) -> bool:
        return len(self.basis.degrees) > 1

    @property
    def is_long(self) -> bool:
        return len(self.usable) > LONG_FRAMES

    def whitened_at(self, frames: Tensor) -> Tensor:
        """(..., dimensions): the extended components, which are not steadied."""
        extended = extended_at(self.components, FINDING_LAGS, frames)
        return extended @ self.whitener * self.usable[frames][..., None]

    def narrowed(self, dimensions: int) -> "Observations":
        return replace(self, whitener=self.whitener[:, :dimensions])

    def with_unmixing(self, descents: int = DESCENTS) -> "Observations":
        if not self.moves:
            return self
        return replace(
            self,
            unmixing=fit_unmixing(
                self.components, self.usable, self.basis.frames, self.pose.shape[1], descents
            ),
        )

    def at(self, pose: Tensor) -> "Observations":
        places = torch.cat([pose, self.places[:, pose.shape[1] :]], dim=1)
        return replace(self, places=places, basis=self.basis.at(places))

    def following(self, terms: list[int]) -> "Observations":
        """With these of the possible terms as the basis."""
        basis = self.possible_terms.only(terms)
        if self.guessed_pose is None:
            return replace(self, basis=basis, unmixing=None)
        used = [axis for axis, orders in enumerate(zip(*basis.orders, strict=True)) if any(orders)]
        axes, places = pose_axes(len(used)), self.guessed_pose[:, used]
        orders = [tuple(each[axis] for axis in used) for each in basis.orders]
        basis = Basis.of(orders, places, table_places(axes, places.device))
        return replace(self, axes=axes, places=places, basis=basis, unmixing=None)

    def static(self) -> "Observations":
        """With no term but the constant, and none to choose."""
        constant = self.following([0])
        return replace(constant, possible_terms=constant.basis, guessed_pose=None)


def observe(signal: Signal) -> Observations:
    """The observations with a generous basis."""
    spatial, gain = _spatial_components(signal)
    present = pad_to_folds(signal.usable)
    components = faded(signal.emg @ (spatial * gain), present)
    usable = window_maximum((~present).float(), EDGE_FRAMES) == 0
    places, table = pad_to_folds(signal.places), table_places(signal.axes, gain.device)
    if signal.axes and signal.axes[0].kind == "time":
        places = pad_to_folds(infer_pose(signal.emg, signal.usable).places[:, :1])
        table = places[(table[:, 0] * (len(signal.emg) - 1)).round().long()]
    candidates, opening = candidate_terms(places, table, signal.axes, signal.is_pose_guessed)
    observed = Observations(
        spatial,
        gain,
        components,
        present,
        usable,
        signal.axes,
        places,
        candidates,
        candidates,
        pca_whitener(components, usable, FINDING_LAGS, _dimensions(components)),
        filter_ridge(to_host(lagged_products(components, READING_LAGS) / usable.sum())),
        places if signal.is_pose_guessed else None,
    )
    return observed.following(opening)


def faded(series: Tensor, present: Tensor) -> Tensor:
    """A sudden edge would leak the strong directions into the faint ones, which tell real units apart."""
    inner = (window_maximum((~present).float(), FADE_FRAMES // 2) == 0).float()
    window = torch.hann_window(FADE_FRAMES, periodic=False, device=present.device)
    return pad_to_folds(series) * conv1d(inner[None], (window / window.sum())[None, None], padding="same").T


def _dimensions(components: Tensor) -> int:
    """A few units fill few dimensions, and their few spikes cannot fit filters in hundreds that are noise."""
    if components.shape[1] > LEAST_COMPONENTS:
        return MOST_DIMENSIONS
    variances = torch.linalg.eigvalsh(extended_covariance(components, FINDING_LAGS))
    filled = int((variances > FILLED * components[:, -1].square().sum()).sum())
    return max(filled, LEAST_FILLED) if filled < FEW_FILLED else MOST_DIMENSIONS


def _spatial_components(signal: Signal) -> tuple[Tensor, Tensor]:
    """The directions that stand above the electrodes' own noise, and the gain that scales them."""
    covariance = signal.emg.T @ signal.emg / signal.usable.sum()
    variances, directions = principal_axes(covariance, len(covariance))
    noise = variances[int(0.9 * (len(variances) - 1))]
    count = int((variances > ABOVE_NOISE * noise).sum()) + SPARE_COMPONENTS
    count = min(max(count + -count % COMPONENT_STEP, LEAST_COMPONENTS), MOST_COMPONENTS)
    return directions[:, :count], variances[:count].mean().rsqrt()
