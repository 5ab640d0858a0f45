"""A pool of motor units under an electrode grid, and how the joint deforms it."""

from collections import defaultdict
from itertools import product

import numpy as np

from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.simulation.anatomy import DISTINCT, Anatomy, draw_pool
from harmonica_rt.simulation.fibres import ARM_RADIUS_MM, COLUMNS_AROUND_ARM, TIMES_MS, Pose, skin_potential
from harmonica_rt.simulation.firing import USUAL_EFFORT, discharge_rate_hz, recruitment_thresholds

USUAL_RMS_MV = 0.2  # over all channels, at the usual effort and in the neutral pose
FULL_BEND_DEG = 65.0
POSE_STEP_DEG = {1: 6.5, 2: 16.25, 3: 32.5}  # by degrees of freedom; MUAPs in between are interpolated
BANDWIDTH_HZ = 800.0
SLOWING_STEP, SHIFT_STEP_MM = 0.03, 1.25  # as for poses
FATIGABILITY = (0.7, 1.3)  # how much the smallest and the largest unit slow, against the mean
SHIFT_ALONG, SHIFT_ACROSS = 0.8, 0.6  # the direction of a shift, against the fibres
TURN_RAD_PER_MM = 0.014  # a grid that shifts by 5 mm turns by 4 degrees


class Muscle:
    """The seed fixes the fibres, whatever the grid and the rate. Units go from small to large.

    With a `tissue_lag_s` the muscle trails the joint, so its MUAPs depend on angular velocity too.
    """

    def __init__(
        self, seed: int = 0, *, channels: int = 64, units: int = 30, rate_hz: float = 2048.0, dofs: int = 1,
        tissue_lag_s: float = 0.0, anatomy: Anatomy = DISTINCT,
    ) -> None:  # fmt: skip
        check_range("The seed", seed, 0, 2**32)
        check_range("The number of channels", channels, 32, 512)
        check_range("The number of units", units, 1, 200)
        check_range("The sampling rate in Hz", rate_hz, 2000, 10240)
        check_range("The number of degrees of freedom", dofs, 1, 3)
        check_range("The tissue lag in seconds", tissue_lag_s, 0, 0.5)
        self.seed, self.channels, self.rate_hz, self.dofs = seed, channels, rate_hz, dofs
        self.tissue_lag_s, self.anatomy = tissue_lag_s, anatomy
        self.rows = max(8 if channels % 10 else 10, -(-channels // COLUMNS_AROUND_ARM))
        self.thresholds = recruitment_thresholds(units)
        rng = np.random.default_rng(seed)
        self._fibres = draw_pool(anatomy, units, rng)
        self._pose_per_deg = _draw_deformation(dofs, rng) / FULL_BEND_DEG
        self._shift_signs = rng.choice((-1, 1), 3)
        self._fatigability = np.linspace(*FATIGABILITY, units)
        self._offsets = np.arange(round(TIMES_MS[0] * rate_hz / 1000), round(TIMES_MS[-1] * rate_hz / 1000))
        self._sampler = _band_limited_sampler(1000 * self._offsets / rate_hz)
        self._sizes = np.geomspace(1, anatomy.largest_to_smallest, units)
        self._sizes *= USUAL_RMS_MV / self._usual_rms()

    def waveform(self, unit: int, angle_deg: Doubles, slowing: float = 0.0, shift_mm: float = 0.0) -> Floats:
        """The MUAP, (samples, channels) in mV, at one angle per joint axis. Channels run down each column."""
        strain, slide_mm, roll_rad = angle_deg @ self._pose_per_deg
        along, across, turn = shift_mm * self._shift_signs * (SHIFT_ALONG, SHIFT_ACROSS, TURN_RAD_PER_MM)
        pose = Pose(strain, slide_mm + along, roll_rad + across / ARM_RADIUS_MM, slowing, turn)
        potential = skin_potential(self._fibres[unit], pose, -(-self.channels // self.rows), self.rows)
        return np.asarray(float(self._sizes[unit]) * self._sampler @ potential[:, : self.channels])

    def velocity_m_s(self, unit: int) -> float:
        """Of conduction, in the neutral pose."""
        return float(self._fibres[unit].speed_mm_per_ms.mean())

    def emg(
        self,
        trains: tuple[Ints, ...],
        angle_deg: Doubles,
        slowing: Doubles | float = 0.0,
        shift_mm: Doubles | float = 0.0,
    ) -> Floats:
        """The noiseless sum of these discharges along this movement, (samples, channels) in mV.

        `slowing` is the share of the conduction velocity that fatigue has taken, and `shift_mm` how far the
        grid lies from its first place.
        """
        tissue_deg = angle_deg - self.tissue_lag_s * self.rate_hz * np.gradient(angle_deg, axis=0)
        steps = np.array([POSE_STEP_DEG[self.dofs]] * self.dofs + [SLOWING_STEP, SHIFT_STEP_MM])
        states = np.column_stack([tissue_deg, *np.broadcast_arrays(slowing, shift_mm, tissue_deg[:, 0])[:2]])
        length = len(self._offsets)
        emg = np.zeros((len(angle_deg) + length, self.channels), np.float32)
        for unit, train in enumerate(trains):
            positions = states[train] / steps
            positions[:, -2] *= self._fatigability[unit]
            for pose, spikes in _nearby_poses(train, positions).items():
                state = steps * pose
                waveform = self.waveform(unit, state[:-2], *state[-2:])
                for spike, weight in spikes:
                    emg[spike : spike + length] += weight * waveform
        return emg[-self._offsets[0] :][: len(angle_deg)]

    def _usual_rms(self) -> float:
        neutral = np.zeros(self.dofs)
        energies = [np.square(self.waveform(unit, neutral)).sum() for unit in range(len(self._fibres))]
        power = discharge_rate_hz(self.thresholds, USUAL_EFFORT) @ energies / (self.rate_hz * self.channels)
        return float(np.sqrt(power))


def check_range(what: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{what} is {value:.12g}. Choose a value from {low:.12g} to {high:.12g}.")


def _nearby_poses(train: Ints, positions: Doubles) -> dict[tuple[int, ...], list[tuple[int, float]]]:
    """For each point of the integer lattice, the spikes that lie next to it, with multilinear weights."""
    poses = defaultdict(list)
    for corner in product((0, 1), repeat=positions.shape[1]):
        points = np.floor(positions).astype(np.int64) + corner
        shares = (1 - np.abs(positions - points)).prod(axis=1)
        for spike, point, share in zip(train.tolist(), points.tolist(), shares.tolist(), strict=True):
            if share > 0:
                poses[tuple(point)].append((spike, share))
    return poses


def _draw_deformation(dofs: int, rng: np.random.Generator) -> Doubles:
    """The fields of `Pose` at a full bend of each degree of freedom. Together they deform as much as one."""
    sizes = rng.uniform((0.04, 4, 0.04), (0.08, 9, 0.12), (dofs, 3))
    signs = np.array([(1, 1, 1), (1, -1, -1), (-1, -1, 1)])[:dofs]
    return np.asarray(sizes * signs * rng.choice((-1, 1), 3) / np.sqrt(dofs))


def _band_limited_sampler(times_ms: Doubles) -> Floats:
    """The matrix that low-passes a waveform on TIMES_MS and reads it at `times_ms`: a windowed sinc."""
    apart_s = (times_ms[:, None] - TIMES_MS) / 1000
    kernel = np.sinc(2 * BANDWIDTH_HZ * apart_s) * np.exp(-0.5 * (apart_s / 0.0015) ** 2)
    return np.asarray(np.where(np.abs(apart_s) < 0.006, kernel, 0), np.float32)
