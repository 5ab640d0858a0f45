"""The seed pool: convolutive blind source separation by FastICA (Negro et al. 2016)."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize

from harmonica_calibrate.contracts import Progress
from harmonica_calibrate.paper.detection import LEAST_DETECTED_SPIKES, peak_frames
from harmonica_calibrate.paper.settings import PaperSettings

ITERATIONS = 100
CONVERGED_CHANGE = 1e-4
REFINEMENTS = 10
CLUSTERING_STEPS = 10


@dataclass(frozen=True, eq=False)
class Seed:
    separator: Tensor  # (K,), of unit length
    spikes: Tensor  # frames
    silhouette: float
    isi_cv: float


def find_seeds(
    whitened: Tensor, rate_hz: float, settings: PaperSettings, generator: torch.Generator, progress: Progress
) -> list[Seed]:
    """The attempts that pass the silhouette gate, the cleanest first. Each deflates the later ones."""
    dimensions = whitened.shape[1]
    columns = whitened.T.contiguous()  # both products of an iteration are faster this way round
    seeds = []
    basis = whitened.new_zeros(0, dimensions)
    attempts = min(settings.seed_attempts, dimensions)
    for attempt in range(attempts):
        start = torch.randn(dimensions, generator=generator, device=whitened.device)
        seed = _refine(whitened, columns, _fixed_point(columns, start, basis), rate_hz)
        if seed and seed.silhouette >= settings.min_silhouette:
            seeds.append(seed)
            basis = torch.cat([basis, _deflate(seed.separator, basis)[None]])
        progress("Seeding", (attempt + 1) / attempts)
    return sorted(seeds, key=lambda seed: -seed.silhouette)


def two_means(heights: Tensor) -> tuple[Tensor, Tensor]:
    """The lower and the upper centre of a k-means with two clusters."""
    low, high = heights.quantile(0.25), heights.quantile(0.95)
    for _ in range(CLUSTERING_STEPS):
        upper = heights >= (low + high) / 2
        low, high = (((heights * side).sum() / side.sum().clamp(min=1)) for side in (~upper, upper))
    return low, high


def _deflate(w: Tensor, basis: Tensor) -> Tensor:
    for _ in range(2):  # a refined separator can lie so near the others that one pass leaves only rounding
        w = normalize(w - (basis @ w) @ basis, dim=0)
    return w


def _fixed_point(columns: Tensor, w: Tensor, basis: Tensor) -> Tensor:
    """w <- E[x (w'x)^2], which maximises the cubic contrast. The term in E[w'x] is 0 after a band-pass."""
    w = _deflate(w, basis)
    for _ in range(ITERATIONS):
        before, w = w, _deflate(columns @ (w @ columns).square_(), basis)
        if 1 - float(before @ w) < CONVERGED_CHANGE:
            break
    return w


def _refine(whitened: Tensor, columns: Tensor, w: Tensor, rate_hz: float) -> Seed | None:
    """Average the signal at the spikes, repeatedly while that makes their intervals more even."""
    best = None
    for _ in range(REFINEMENTS):
        seed = _read_out(w, w @ columns, rate_hz)
        if seed is None or (best and seed.isi_cv >= best.isi_cv):
            break
        best, w = seed, normalize(whitened[seed.spikes].sum(0), dim=0)
    return best


def _read_out(w: Tensor, source: Tensor, rate_hz: float) -> Seed | None:
    """Split the peaks of the squared source in two. The silhouette says how far apart the halves are."""
    peaks = peak_frames(source, rate_hz)
    if len(peaks) < LEAST_DETECTED_SPIKES:
        return None
    heights = source[peaks].square()
    low, high = two_means(heights)
    upper = heights >= (low + high) / 2
    spikes, heights = peaks[upper], heights[upper]
    if len(spikes) < LEAST_DETECTED_SPIKES:
        return None
    within, between = (heights - high).square().sum(), (heights - low).square().sum()
    intervals = spikes.diff().float()
    return Seed(w, spikes, float(1 - within / between), float(intervals.std() / intervals.mean()))
