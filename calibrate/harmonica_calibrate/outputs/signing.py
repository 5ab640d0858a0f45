"""Learns each grid's signature: its muscle's patterns, its power at rest and at the top, and its maps."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import signal

from harmonica_rt.arrays import Doubles, Flags, Floats
from harmonica_rt.decoding.whole_arrays import band_pass
from harmonica_rt.model import Grid, Model
from harmonica_rt.model_parts.readout import BLOCK_FRAMES
from harmonica_rt.model_parts.signature import (
    EMPHASIS,
    FEWEST_PATTERNS,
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
LEAST_WORK, MOST_LOST = 0.1, 0.1  # shares of all blocks, and of the working ones
# Where components are few, or the faintest hold so much of the strongest's power, noise looks like muscle.
# The floors then allow for twice the gain, up to a share of the top effort's power.
FLAT_SHARE, GAIN_MARGIN, HIGHEST_FLOOR = 0.2, 4.0, 0.15
MAPS, MAP_BLOCKS = 16, 8
_UNGUARDED = (
    "The muscle fills too few patterns over these electrodes to be told from interference, which can then "
    "raise the outputs. Use more electrodes, closer together, before you attach a motor."
)


def with_signatures(model: Model, recording: Recording, *, is_plain: bool = False) -> Model:
    """`is_plain` suits a readout that was fitted to each channel as it is."""
    signatures = [_learn(grid, model, recording, is_plain) for grid in model.grids]
    grids = (replace(grid, signature=each) for grid, each in zip(model.grids, signatures, strict=True))
    evidence = model.evidence
    if evidence and any(each.foreign_patterns < 2 for each in signatures):
        evidence = replace(evidence, warnings=(*evidence.warnings, _UNGUARDED))
    return replace(model, grids=tuple(grids), evidence=evidence)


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
    floors, (strong, faint) = signature.floors, np.array_split(signature.powers, 2)
    if (
        signature.foreign_patterns < FEWEST_PATTERNS
        or faint[len(faint) // 2 :].mean() > FLAT_SHARE * strong.mean()
    ):
        floors = np.clip(HIGHEST_FLOOR * signature.top_powers, floors, GAIN_MARGIN * floors)
    return replace(signature, floors=floors)


def _by_falling_guard(covariance: Doubles, is_plain: bool) -> Iterator[Signature]:
    plain = signature_of(covariance, EMPHASIS, is_plain=True)
    for each in [plain] if is_plain else [signature_of(covariance, EMPHASIS), plain]:
        yield from (replace(each, foreign_patterns=count) for count in range(each.foreign_patterns, 1, -1))
    yield from (replace(plain, foreign_patterns=count) for count in (1, 0))


def _shows_the_muscle(signature: Signature, frames: Floats) -> bool:
    """A weak muscle, or one of few patterns, can be lost to what keeps interference out."""
    powers, foreign_ratios = measure_frames(make_meter(signature), frames)
    sums, floor = powers[np.isfinite(foreign_ratios)].sum(axis=1), signature.floors.sum()
    is_lost = np.isnan(sums) | (foreign_ratios[np.isfinite(foreign_ratios)] > MOST_FOREIGN_RATIO)
    is_working = np.isnan(sums) | (sums > WORKING * floor)
    return bool(is_working.mean() > LEAST_WORK and is_lost[is_working].mean() < MOST_LOST)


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
