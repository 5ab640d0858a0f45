"""Learns each grid's signature: its muscle's patterns, its power at rest and at the top, and its maps."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product

import numpy as np
from scipy import signal

from harmonica_rt.arrays import Doubles, Flags, Floats
from harmonica_rt.decoding.whole_arrays import band_pass
from harmonica_rt.model import Grid, Model
from harmonica_rt.model_parts.readout import BLOCK_FRAMES
from harmonica_rt.model_parts.signature import (
    EMPHASIS,
    FLOOR_MARGIN,
    Signature,
    output_filter,
    signature_of,
)
from harmonica_rt.outputs.muscle import make_meter, measure_frames
from harmonica_rt.outputs.placement import WORKING, make_placement, take_block
from harmonica_rt.recording import Recording
from harmonica_rt.scoring.amplitude import by_block, smoothed

PIECE_FRAMES = 128  # each counts alike in the covariance, so that a hard push does not outweigh a light touch
FAINTEST_PIECE = 0.03  # of the strongest ones' power; rest counts no more than that would
SMOOTHING_BLOCKS = 10
MOST_REST_POWER = 2.5  # times the noise in the faintest components
LEAST_REST_BLOCKS = 20
MOST_FOREIGN_RATIO = 4.0  # a block of the muscle's own is lost where so much more is turned down than left
LEAST_WORK = 0.1  # of all blocks
MOST_HIDDEN, MOST_LOST = 0.02, 0.2  # of the working ones: that are taken for noise, and that are lost
# Where risen noise cannot be told, the floors allow for twice the gain, up to a share of the top's power.
GAIN_MARGIN, HIGHEST_FLOOR = 4.0, 0.15
MOST_FAINT_SHARE = 0.05  # of the strong components' muscle; with more in the faintest, noise is underrated
MAPS, MAP_BLOCKS = 16, 8


def with_signatures(model: Model, recording: Recording, *, is_plain: bool = False) -> Model:
    """`is_plain` suits a readout that was fitted to each channel as it is."""
    signatures = [_learn(grid, model, recording, is_plain) for grid in model.grids]
    grids = (replace(grid, signature=each) for grid, each in zip(model.grids, signatures, strict=True))
    return replace(model, grids=tuple(grids))


def measure_recording(grid: Grid, signature: Signature, model: Model, recording: Recording) -> Doubles:
    """(blocks, channels), of the blocks that could be measured."""
    return _measured(signature, band_pass(recording.emg, grid.sos, model.decimation, grid.channels))[0]


def misfits(signature: Signature, powers: Doubles) -> Doubles:
    """To its maps, whenever the muscle works."""
    placement = make_placement(signature)
    found = np.array([take_block(placement, each) for each in powers])
    return np.asarray(found[np.isfinite(found)])


def _learn(grid: Grid, model: Model, recording: Recording, is_plain: bool) -> Signature:
    frames = band_pass(recording.emg, grid.sos, model.decimation, grid.channels)
    trials = (_with_rest(each, frames) for each in _by_falling_guard(_covariance(frames), is_plain))
    first = next(trials)
    signature = next((each for each in chain([first], trials) if _shows_the_muscle(each, frames)), first)
    signature = _with_top_and_maps(signature, frames, grid, model)
    floors, (strong, faint) = signature.floors, np.array_split(signature.powers - signature.noise, 2)
    is_filled = faint[len(faint) // 2 :].mean() > MOST_FAINT_SHARE * strong.mean()
    if is_filled or signature.is_flat or not signature.subtracts_noise:
        floors = np.clip(HIGHEST_FLOOR * signature.top_powers, floors, GAIN_MARGIN * floors)
    return replace(signature, floors=floors)


def _by_falling_guard(covariance: Doubles, is_plain: bool) -> Iterator[Signature]:
    plain = signature_of(covariance, EMPHASIS, is_plain=True)
    views = [plain] if is_plain else [signature_of(covariance, EMPHASIS), plain]
    for subtracts_noise, view in product((True, False), views):
        for count in range(view.foreign_patterns, 1, -1):
            yield replace(view, foreign_patterns=count, subtracts_noise=subtracts_noise)
    yield from (replace(plain, foreign_patterns=count, subtracts_noise=False) for count in (1, 0))


def _shows_the_muscle(signature: Signature, frames: Floats) -> bool:
    """A weak muscle, or one of few patterns, can be lost to what keeps interference out."""
    powers, foreign_ratios = measure_frames(make_meter(signature), frames)
    has_signal = np.isfinite(foreign_ratios)
    sums, foreign_ratios = powers[has_signal].sum(axis=1), foreign_ratios[has_signal]
    is_working = np.isnan(sums) | (sums > WORKING * signature.floors.sum())
    if is_working.mean() < LEAST_WORK or np.isnan(sums[is_working]).mean() > MOST_HIDDEN:
        return False
    return bool(np.mean(foreign_ratios[is_working] > MOST_FOREIGN_RATIO) < MOST_LOST)


def _with_top_and_maps(signature: Signature, frames: Floats, grid: Grid, model: Model) -> Signature:
    powers, foreign_ratios, blocks = _measured(signature, frames)
    sums = smoothed(powers.sum(axis=1), SMOOTHING_BLOCKS, 1)
    is_top = sums >= min(0.2 * np.quantile(sums, 0.9), sums.max())
    if grid.top.spans is not None:
        samples = (blocks + 0.5) * BLOCK_FRAMES * model.decimation
        is_top = np.searchsorted(grid.top.spans.ravel(), samples, "right") % 2 == 1
    amplitudes = np.sqrt((powers[is_top if is_top.any() else slice(None)] - signature.floors).clip(0))
    signature = replace(
        signature,
        top_powers=signature.floors + amplitudes.mean(axis=0) ** 2,
        maps=_maps(powers, signature.floors),
        usual_foreign_ratio=float(np.quantile(foreign_ratios, 0.9)),
    )
    found = misfits(signature, powers)
    return replace(signature, usual_misfit=float(np.quantile(found, 0.9)) if len(found) else 0.0)


def _measured(signature: Signature, frames: Floats) -> tuple[Doubles, Doubles, Doubles]:
    """The powers, foreign ratios and numbers of the blocks that could be measured."""
    powers, foreign_ratios = measure_frames(make_meter(signature), frames)
    blocks = np.flatnonzero(np.isfinite(powers[:, 0]))
    return powers[blocks], foreign_ratios[blocks], blocks.astype(np.float64)


def _covariance(frames: Floats) -> Doubles:
    filtered = signal.sosfilt(output_filter(EMPHASIS).astype(np.float32), frames, axis=0)
    has_signal = by_block(np.array(frames.any(axis=1, keepdims=True), np.float32), PIECE_FRAMES)[:, 0] == 1
    pieces = filtered[: len(has_signal) * PIECE_FRAMES].reshape(len(has_signal), PIECE_FRAMES, -1)[has_signal]
    powers = np.einsum("ptc,ptc->p", pieces, pieces, dtype=np.float64)
    weights = 1 / powers.clip(FAINTEST_PIECE * np.quantile(powers, 0.95))
    pieces *= np.sqrt(weights / weights.sum() / PIECE_FRAMES).astype(np.float32)[:, None, None]
    rows = pieces.reshape(-1, frames.shape[1])
    return np.asarray(rows.T @ rows, np.float64)


def _with_rest(signature: Signature, frames: Floats) -> Signature:
    """Where the muscle rested, the floors and the noise are those that were measured there."""
    powers = _measured(signature, frames)[0]
    noise_powers = signature.noise * np.square(signature.view, dtype=np.float64).sum(axis=0)
    sums = by_block(powers.sum(axis=1, keepdims=True), SMOOTHING_BLOCKS)[:, 0] / noise_powers.sum()
    is_quiet: Flags = (sums > 0) & (sums < min(MOST_REST_POWER, 0.3 * sums.max()))
    is_rest = is_quiet & (sums < 1.5 * sums.min(where=is_quiet, initial=np.inf))
    if np.count_nonzero(is_rest) * SMOOTHING_BLOCKS < LEAST_REST_BLOCKS:
        return signature
    resting, level = by_block(powers, SMOOTHING_BLOCKS)[is_rest].mean(axis=0), float(sums[is_rest].mean())
    floors = FLOOR_MARGIN * np.maximum(resting, 0.5 * level * noise_powers)
    return replace(signature, noise=level * signature.noise, floors=floors)


def _maps(powers: Doubles, floors: Doubles) -> Floats:
    """By k-means on the logarithms, from starts that are spread over the recording."""
    spreads = by_block(powers, MAP_BLOCKS) + floors
    logs = np.log(spreads[(spreads / floors).mean(axis=1) > WORKING])
    logs -= logs.mean(axis=1, keepdims=True)
    if len(logs) < MAPS:
        return np.zeros((0, len(floors)), np.float32)
    centres = logs[np.linspace(0, len(logs) - 1, MAPS).astype(np.int64)]
    for _ in range(10):
        nearest = (np.square(centres).sum(axis=1) - 2 * logs @ centres.T).argmin(axis=1)
        centres = np.array([logs[nearest == each].mean(axis=0) for each in np.unique(nearest)])
    return np.asarray(np.exp(centres), np.float32)
