"""Where a muscle's fibres lie, which decides how hard its units are to tell apart."""

from dataclasses import dataclass

import numpy as np

from harmonica_rt.simulation.fibres import TIMES_MS, Fibres, Pose, skin_potential

BUNDLES = 6


@dataclass(frozen=True)
class Anatomy:
    """Each pair is a range from which a muscle's own value is drawn."""

    name: str
    fat_mm: tuple[float, float]
    thickness_mm: tuple[float, float]
    half_arc_rad: tuple[float, float]
    end_plate_spread_mm: float  # between units
    half_length_mm: float
    potential_length_mm: float
    most_similarity: float  # the cosine between two units' MUAPs
    family_size: int  # units that share a territory
    largest_to_smallest: float
    shared_noise: float  # the share of the noise's power that all electrodes have in common


# As in the paper's data: a thin muscle near the skin, and no two units alike.
DISTINCT = Anatomy(
    "distinct",
    fat_mm=(5, 10),
    thickness_mm=(7, 10),
    half_arc_rad=(0.2, 0.45),
    end_plate_spread_mm=12,
    half_length_mm=60,
    potential_length_mm=1.5,
    most_similarity=0.85,
    family_size=1,
    largest_to_smallest=30,
    shared_noise=0.0,
)
# Chosen to resemble a real vastus lateralis in the figures of `python -m tools.accuracy.realism`.
REALISTIC = Anatomy(
    "realistic",
    fat_mm=(9, 12),
    thickness_mm=(20, 25),
    half_arc_rad=(0.4, 0.6),
    end_plate_spread_mm=8,
    half_length_mm=45,
    potential_length_mm=4.0,
    most_similarity=0.97,
    family_size=3,
    largest_to_smallest=10,
    shared_noise=0.9,
)
ANATOMIES = {each.name: each for each in (DISTINCT, REALISTIC)}


def draw_pool(anatomy: Anatomy, units: int, rng: np.random.Generator) -> list[Fibres]:
    """The limit on the MUAPs' similarity rises as more draws are rejected."""
    depths_mm = np.cumsum([rng.uniform(*anatomy.fat_mm), rng.uniform(*anatomy.thickness_mm)])
    half_arc_rad = rng.uniform(*anatomy.half_arc_rad)
    pool: list[Fibres] = []
    shapes = np.zeros((units, len(TIMES_MS) * 70), np.float32)
    rejected = 0
    while len(pool) < units:
        if len(pool) % anatomy.family_size == 0:
            territory = rng.uniform(*depths_mm), rng.uniform(-half_arc_rad, half_arc_rad)
        fibres = _draw_fibres(anatomy, *territory, rng)
        shape = skin_potential(fibres, Pose(), columns=7, rows=10).ravel()
        shape /= np.linalg.norm(shape)
        if (shapes @ shape).max() < anatomy.most_similarity + 0.01 * (rejected // 100):
            shapes[len(pool)] = shape
            pool.append(fibres)
        else:
            rejected += 1
    return [pool[index] for index in rng.permutation(units)]  # or the largest would have the rarest MUAPs


def _draw_fibres(anatomy: Anatomy, depth_mm: float, arc_rad: float, rng: np.random.Generator) -> Fibres:
    half_length_mm = rng.normal(anatomy.half_length_mm, 3)
    return Fibres(
        depth_mm=rng.normal(depth_mm, 0.8, BUNDLES),
        arc_rad=rng.normal(arc_rad, 0.04, BUNDLES),
        end_plate_mm=rng.normal(rng.normal(0, anatomy.end_plate_spread_mm), 3, BUNDLES),
        near_tendon_mm=rng.normal(-half_length_mm, 2.5, BUNDLES),
        far_tendon_mm=rng.normal(half_length_mm, 2.5, BUNDLES),
        speed_mm_per_ms=rng.normal(np.clip(rng.normal(4, 0.3), 3, 4.8), 0.08, BUNDLES),
        potential_length_mm=anatomy.potential_length_mm,
    )
