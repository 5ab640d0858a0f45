"""The skin potential of one motor unit: line sources in an anisotropic forearm.

Rosenfalck's action potential runs from the end plate to both tendons, and is extinguished there.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Floats

TIMES_MS = np.arange(-16, 80) / 2.048  # from the end plate's discharge
ARM_RADIUS_MM = 41.0
ELECTRODE_PITCH_MM = 8.0
COLUMNS_AROUND_ARM = 32
ANISOTROPY = 2.5  # between muscle's 5 and the 1 of fat and skin
SEGMENTS = 128


@dataclass(frozen=True, eq=False)
class Fibres:
    """One unit's fibres in the neutral pose, as a few bundles. Each array has a value per bundle."""

    depth_mm: Doubles
    arc_rad: Doubles  # around the arm
    end_plate_mm: Doubles  # along the arm, like the tendons
    near_tendon_mm: Doubles
    far_tendon_mm: Doubles
    speed_mm_per_ms: Doubles
    potential_length_mm: float = 1.5


@dataclass(frozen=True)
class Pose:
    """How the muscle lies under the grid."""

    strain: float = 0.0  # at constant volume, so longer fibres are also thinner, slower and shallower
    slide_mm: float = 0.0
    roll_rad: float = 0.0
    slowing: float = 0.0  # the share of the conduction velocity that fatigue has taken
    turn_rad: float = 0.0  # of the grid about its middle


def skin_potential(fibres: Fibres, pose: Pose, columns: int, rows: int) -> Floats:
    """(TIMES_MS, columns * rows), monopolar and of arbitrary scale. A column runs along the fibres."""
    length = 1 + pose.strain
    nodes_mm = length * np.linspace(fibres.near_tendon_mm, fibres.far_tendon_mm, SEGMENTS + 1)
    voltage = _membrane_voltage(
        np.abs(nodes_mm - length * fibres.end_plate_mm),
        fibres.speed_mm_per_ms * (1 - pose.slowing) / length,
        fibres.potential_length_mm,
    )
    axial_current = np.diff(voltage, axis=1) / np.diff(nodes_mm, axis=0).astype(np.float32)
    lead_field = _lead_field(
        nodes_mm + pose.slide_mm,
        ARM_RADIUS_MM - fibres.depth_mm / np.sqrt(length),
        fibres.arc_rad - pose.roll_rad,
        _electrodes_mm(columns, rows) * np.exp(1j * pose.turn_rad),
    )
    dipole_field = (lead_field[:-1] - lead_field[1:]).reshape(-1, columns * rows)
    return np.asarray(axial_current.reshape(len(TIMES_MS), -1) @ dipole_field)


def _membrane_voltage(from_end_plate_mm: Doubles, speed_mm_per_ms: Doubles, length_mm: float) -> Floats:
    """s^3 exp(-s) at a distance s behind the front: (times, nodes, bundles)."""
    front = (np.outer(TIMES_MS, speed_mm_per_ms) / length_mm).astype(np.float32)
    s = front[:, None] - (from_end_plate_mm / length_mm).astype(np.float32)
    np.clip(s, 0, 30, out=s)  # further back lie denormal numbers, which are slow
    return np.asarray(s * s * s * np.exp(-s), np.float32)


def _electrodes_mm(columns: int, rows: int) -> NDArray[np.complex128]:
    """Along the arm, and as the imaginary part around it."""
    around_mm = (np.arange(columns) - (columns - 1) / 2) * 2 * np.pi * ARM_RADIUS_MM / COLUMNS_AROUND_ARM
    along_mm = (np.arange(rows) - (rows - 1) / 2) * ELECTRODE_PITCH_MM
    return np.asarray(along_mm + 1j * around_mm[:, None], np.complex128).ravel()


def _lead_field(
    nodes_mm: Doubles, radius_mm: Doubles, arc_rad: Doubles, electrodes_mm: NDArray[np.complex128]
) -> Floats:
    """What each electrode sees of a point source at each node: (nodes, bundles, electrodes)."""
    skin = ARM_RADIUS_MM * np.exp(1j * electrodes_mm.imag / ARM_RADIUS_MM)
    across = ANISOTROPY * np.abs((radius_mm * np.exp(1j * arc_rad))[:, None] - skin) ** 2
    field = across.astype(np.float32) + ((nodes_mm[..., None] - electrodes_mm.real) ** 2).astype(np.float32)
    return np.asarray(np.reciprocal(np.sqrt(field, out=field), out=field), np.float32)
