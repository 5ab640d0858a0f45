"""Stands in for an angle that was not measured: the slow change in the signal's own covariance.

With the covariances S(t) of short steps, less their mean, the kernel is K(t, t') = trace of S(t) S(t').
Noise adds only to the diagonal, so that is left out. The smoothed kernel's first eigenvectors are
the courses in time along which the signal changes most.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, interpolate, normalize, pad

from harmonica_calibrate.numerics.extension import project_extended
from harmonica_calibrate.numerics.whitening import pca_whitener, principal_axes

POSE_COMPONENTS, POSE_LAGS, POSE_DIMENSIONS = 48, range(0, 8, 2), 128
STEP_FRAMES = 64
NEIGHBOUR_STEPS = 3  # steps on either side
COURSES = 4  # that the second dimension is sought among
SPAN_COLUMNS, SPAN_STEPS = 160, 4  # so that the time does not grow with the cube of the length
CURVE_DEGREE = 4
LEAST_CHANGE = 0.004  # of a step's own variance; a still muscle at a steady effort has half of it


class Posed(NamedTuple):
    emg: Tensor
    usable: Tensor
    places: Tensor  # (frames, 2), from 0 to 1 and smooth in time
    change: float  # of the covariance along the first dimension


def infer_pose(emg: Tensor, usable: Tensor) -> Posed:
    """Either dimension may be only an effort, so the recipe tests both on the units."""
    frames = len(emg)
    padded = pad(emg, (0, 0, 0, -frames % STEP_FRAMES)), pad(usable, (0, -frames % STEP_FRAMES))
    weights = padded[1].view(-1, STEP_FRAMES).float().mean(1)
    changes, courses = _slow_courses(*padded, weights)
    counted = weights >= weights.max() / 2
    first = _spanning(courses[:, 0], counted)
    # One dimension that curves through the covariances gives further courses, which are functions of it.
    powers = torch.linalg.vander(2 * first - 1, N=CURVE_DEGREE + 1)
    others = courses[:, 1:] * changes[1:].clamp(min=0).sqrt()
    gram = powers[counted].T @ powers[counted] + 1e-4 * powers.new_ones(CURVE_DEGREE + 1).diag()
    others = others - powers @ torch.linalg.solve(gram, powers[counted].T @ others[counted])
    second = _spanning(others @ torch.linalg.eigh(others[counted].T @ others[counted])[1][:, -1], counted)
    places = interpolate(torch.stack([first, second])[None], scale_factor=STEP_FRAMES, mode="linear")
    return Posed(emg, usable, places[0].T[:frames].contiguous(), float(changes[0]))


def turned_like(known: Posed, other: Posed) -> Tensor:
    """The other's places, with each dimension running the way that it does in the known signal.

    A guessed pose has no sign of its own. The sign is right if the covariance changes alike along both.
    """
    both = torch.cat([each.emg / each.emg.square().mean().sqrt() for each in (known, other)])
    directions = _directions(both, torch.cat([known.usable, other.usable]))
    slopes = []
    for each, some in zip((known, other), directions.split([len(known.emg), len(other.emg)]), strict=True):
        centred = each.places - each.places[each.usable].mean(0)
        slopes.append(torch.stack([(some.T * course) @ some for course in centred.T]))
    return torch.where((slopes[0] * slopes[1]).sum((1, 2)) < 0, 1 - other.places, other.places)


def _directions(emg: Tensor, usable: Tensor) -> Tensor:
    """Whitened frames of one length, which leaves the effort's size out."""
    variances, spatial = principal_axes(emg.T @ emg / usable.sum(), POSE_COMPONENTS)
    components = emg @ (spatial * variances.mean().rsqrt())
    whitener = pca_whitener(components, usable, POSE_LAGS, POSE_DIMENSIONS)
    return normalize(project_extended(components, POSE_LAGS, whitener) * usable[:, None])


def _slow_courses(emg: Tensor, usable: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """How much changes along each, (COURSES,), and the courses, (steps, COURSES)."""
    steps = _directions(emg, usable).unflatten(0, (-1, STEP_FRAMES))
    covariances = (steps.mT @ steps).flatten(1)
    covariances.addr_(weights, covariances.sum(0) / weights.sum(), alpha=-1)
    kernel = covariances @ covariances.T
    kernel /= kernel.trace()
    kernel = _smooth(_smooth(kernel.fill_diagonal_(0)).T)
    span = kernel[:, :: -(-len(kernel) // SPAN_COLUMNS)]
    for _ in range(SPAN_STEPS):  # subspace iteration
        span = torch.linalg.qr(kernel @ span).Q
    changes, courses = torch.linalg.eigh(span.T @ kernel @ span)
    courses = span @ courses
    return changes.flip(0)[:COURSES], courses.flip(1)[:, :COURSES] / _smooth(weights).clamp(min=0.3)[:, None]


def _spanning(course: Tensor, counted: Tensor) -> Tensor:
    """From 0 to 1. An eigenvector has no sign of its own, so it is made to start low."""
    low, high = course[counted].quantile(course.new_tensor([0.005, 0.995]))
    course = ((course - low) / (high - low + 1e-12)).clamp(0, 1)
    return torch.where(course[counted][0] > 0.5, 1 - course, course)


def _smooth(series: Tensor) -> Tensor:
    padded = pad(
        series.reshape(-1, 1, series.shape[-1]), (NEIGHBOUR_STEPS, NEIGHBOUR_STEPS), mode="replicate"
    )
    return avg_pool1d(padded, 2 * NEIGHBOUR_STEPS + 1, stride=1).reshape(series.shape)
