"""Measures each channel's power, block by block, in what looks like this participant's muscle.

A muscle's units fill many patterns over the grid. Interference fills a few, or all alike. So the recent
covariance R of the signature's components is compared with what the muscle and the electrodes would give:

    D = diag(g x the signature's powers + s),    M = D^-1/2 R D^-1/2

M's strongest patterns are taken out, and g and s are fitted to what is left. A pattern that stands far over
that is foreign. It is turned down, and the muscle's usual share of it is put in its place. Last, noise that
has risen on all electrodes shows in the faintest components, and is subtracted.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Flags, Floats
from harmonica_rt.kernels.biquad import apply_section
from harmonica_rt.kernels.compiled import (
    add_product,
    compiled,
    compiled_inner,
    compiled_step,
    compiled_sum,
    copy_rows,
)
from harmonica_rt.model_parts.readout import BLOCK_FRAMES
from harmonica_rt.model_parts.signature import Signature

RINGING_FRAMES = 48  # of the filters, after a gap
MEMORY = 0.75  # of R, from one block to the next
MOST_REMEMBERED = 30.0  # times a block's power, so that a huge artefact is soon forgotten
FOREIGN = 1.9  # times the rest of M and the root of its size; a muscle's own strongest has about half that
MOST_REFITS, SETTLED = 6, 3.0  # g and s are fitted again while either rises by more than this factor
FASTEST_FALL = 0.25  # of g or s in one fit
FAINT_LEEWAY = 2.5  # the muscle may fill its faintest components so much more than in calibration
NOISE_SHARES = (0.4, 0.6)  # of the power: from the first, the muscle cannot be read, and at the second is 0
SLIGHT_POWER = 0.06  # of the top effort's; noise that leaves the sum under this is read as rest
# A block is interfered with if its foreign power passes a share of the calibration's, plus a multiple of its
# own muscle's that calibration learns. Or if noise matters, and has risen more than twice the gain does.
SLIGHT_FOREIGN, LEAST_FOREIGN_RATIO, FOREIGN_MARGIN, RISEN_NOISE = 0.25, 0.1, 1.5, 4.0
NAMING_BLOCKS, NAMING_SHARES = 16, (0.6, 0.3)  # of so many blocks: at which it is named, and no longer

_STATUS = np.dtype(
    [(name, np.float64) for name in ("muscle", "noise", "risen_noise", "power", "interfered_share")]
    + [(name, np.float64) for name in ("foreign_ratio", "foreign_patterns")]  # of the last block
    + [(name, np.int64) for name in ("signal_frames", "blocks")]  # in a row
    + [("is_named", np.int64)]
)


class Meter(NamedTuple):
    """Components are scaled so that the signature's noise has a power of 1."""

    frames: Floats  # (BLOCK_FRAMES, channels): the block so far
    counted: Flags
    patterns: Floats  # (channels, components)
    mixing: Floats  # (components, channels): the view
    squared_mixing: Floats
    noise_powers: Floats  # by channel
    sos: Doubles
    filter_memory: Doubles
    muscle_powers: Floats  # by component
    top_power: float  # of all channels
    most_foreign_ratio: float
    subtracts_noise: bool
    covariance: Floats  # R
    strongest: Floats  # (patterns, components), of M
    statuses: NDArray[np.void]  # (1,) of _STATUS


def make_meter(signature: Signature) -> Meter:
    channels, components = signature.patterns.shape
    powers, deviation = signature.powers / signature.noise, math.sqrt(signature.noise)
    view = np.ascontiguousarray(signature.view * deviation, np.float32)
    statuses = np.zeros(1, _STATUS)
    statuses[["muscle", "noise"]] = 1.0, 1.0
    return Meter(
        frames=np.zeros((BLOCK_FRAMES, channels), np.float32),
        counted=np.zeros(BLOCK_FRAMES, np.bool_),
        patterns=np.ascontiguousarray(signature.patterns / deviation, np.float32),
        mixing=view,
        squared_mixing=view**2,
        noise_powers=(view**2).sum(axis=0),
        sos=signature.sos,
        filter_memory=np.zeros((len(signature.sos), 2, components)),
        muscle_powers=np.maximum(powers - 1, 0.2 * powers).astype(np.float32),
        top_power=float(signature.top_powers.sum()),
        most_foreign_ratio=max(FOREIGN_MARGIN * signature.usual_foreign_ratio, LEAST_FOREIGN_RATIO),
        subtracts_noise=signature.subtracts_noise,
        covariance=np.zeros((components, components), np.float32),
        strongest=np.eye(signature.foreign_patterns, components, dtype=np.float32),
        statuses=statuses,
    )


def continue_meter(meter: Meter, old: Meter) -> None:
    """Where both have one signature. On a muscle of few units, the least difference between two grows."""
    if np.array_equal(meter.patterns, old.patterns):
        for memory in "frames", "filter_memory", "covariance", "strongest", "statuses":
            getattr(meter, memory)[:] = getattr(old, memory)


def restart_meter(meter: Meter) -> None:
    meter.statuses["signal_frames"] = 0


@compiled_step
def is_often_interfered(meter: Meter) -> bool:
    """Its spikes may be false before it has lasted long enough to be named."""
    return bool(meter.statuses[0]["interfered_share"] > NAMING_SHARES[1])


@compiled_step
def note_frames(meter: Meter, frames: Floats, first_frame: int, is_muted: bool) -> None:
    """A frame of all 0 has no signal."""
    status = meter.statuses[0]
    for t in range(len(frames)):
        row = (first_frame + t) % BLOCK_FRAMES
        status["signal_frames"] = status["signal_frames"] + 1 if frames[t].any() and not is_muted else 0
        meter.counted[row] = status["signal_frames"] > RINGING_FRAMES
        copy_rows(meter.frames[row:], frames[t : t + 1])


@compiled_inner
def measure_block(meter: Meter, powers: Doubles) -> None:
    """Fills in the channels' `powers`, or NaN where gaps or noise hide the muscle."""
    status, frames, width = meter.statuses[0], meter.counted.sum(), len(meter.muscle_powers)
    components = np.zeros((BLOCK_FRAMES, width), np.float32)
    _take_components(meter, components, np.empty(width), 1 / math.sqrt(max(frames, 1)))
    if 2 * frames < BLOCK_FRAMES:
        status["blocks"], status["foreign_ratio"] = 0, np.nan
        powers.fill(np.nan)
        return
    _remember(meter, components)
    deviations, excesses = _fit(meter)
    restored, own_powers = _turn_down(meter, components, deviations, excesses)
    channels = np.zeros((BLOCK_FRAMES + 1, len(powers)), np.float32)
    add_product(channels[:-1], components, meter.mixing)
    add_product(channels[-1:], restored.reshape(1, -1), meter.squared_mixing)
    measured = channels[-1] + _column_squares(channels[:-1])
    noise, gain = _weigh_noise(meter, own_powers, measured.sum()) if meter.subtracts_noise else (0.0, 1.0)
    for c in range(len(powers)):
        powers[c] = gain * max(measured[c] - noise * meter.noise_powers[c], 0.0)
    is_noisy = noise > max(RISEN_NOISE, NOISE_SHARES[0] / 2 * measured.sum() / meter.noise_powers.sum())
    is_interfered = status["foreign_ratio"] > meter.most_foreign_ratio or is_noisy
    status["interfered_share"] += (is_interfered - status["interfered_share"]) / NAMING_BLOCKS
    status["is_named"] = status["interfered_share"] > NAMING_SHARES[status["is_named"]]


@compiled
def measure_frames(meter: Meter, frames: Floats) -> tuple[Doubles, Doubles]:
    """Each whole block's powers, and its foreign power over the muscle's, which is NaN in a gap."""
    powers = np.empty((len(frames) // BLOCK_FRAMES, frames.shape[1]))
    foreign_ratios = np.empty(len(powers))
    for block in range(len(powers)):
        note_frames(meter, frames[block * BLOCK_FRAMES : (block + 1) * BLOCK_FRAMES], 0, False)
        measure_block(meter, powers[block])
        foreign_ratios[block] = meter.statuses[0]["foreign_ratio"]
    return powers, foreign_ratios


@compiled_step
def _take_components(meter: Meter, components: Floats, row: Doubles, size: float) -> None:
    """Filtered and times `size`, and 0 in the frames that do not count."""
    add_product(components, meter.frames, meter.patterns)
    for t in range(BLOCK_FRAMES):
        for j in range(len(row)):
            row[j] = components[t, j]
        for section in range(len(meter.sos)):
            apply_section(row, meter.sos[section], meter.filter_memory[section], 1.0)
        weight, meter.counted[t] = size if meter.counted[t] else 0.0, False
        for j in range(len(row)):
            components[t, j] = weight * row[j]


@compiled_inner
def _remember(meter: Meter, components: Floats) -> None:
    status, covariance = meter.statuses[0], meter.covariance
    block = np.zeros_like(covariance)
    add_product(block, components.T.copy(), components)
    status["blocks"] += 1
    kept = min(MEMORY, 1 - 1 / status["blocks"])
    old = np.float32(min(kept, MOST_REMEMBERED * np.trace(block) / (np.trace(covariance) + 1e-30)))
    for i in range(len(block)):
        for j in range(len(block)):
            covariance[i, j] = old * covariance[i, j] + np.float32(1 - kept) * block[i, j]


@compiled_inner
def _fit(meter: Meter) -> tuple[Floats, Floats]:
    """D^1/2, and how far each of the strongest patterns stands over the rest of M."""
    status, size = meter.statuses[0], len(meter.muscle_powers)
    deviations, matrix = np.empty(size, np.float32), np.empty((size, size), np.float32)
    strengths, image = np.empty(len(meter.strongest), np.float32), np.empty((1, size), np.float32)
    for _ in range(MOST_REFITS):
        for j in range(size):
            deviations[j] = math.sqrt(status["muscle"] * meter.muscle_powers[j] + status["noise"])
        weights = np.float32(1) / deviations
        for i in range(size):
            for j in range(size):
                matrix[i, j] = meter.covariance[i, j] * weights[i] * weights[j]
        _take_strongest(matrix, meter.strongest, strengths, image)
        rest, rise = _refit(status, matrix, _column_squares(meter.strongest), meter.muscle_powers)
        if rise < SETTLED:
            break
    return deviations, strengths / np.float32(rest)


@compiled_step
def _take_strongest(matrix: Floats, patterns: Floats, strengths: Floats, image: Floats) -> None:
    """Takes them out of the matrix, and fills in their powers. Power iteration starts from the last ones."""
    for k in range(len(patterns)):
        pattern = patterns[k : k + 1]
        for j in range(len(matrix)):
            pattern[0, j] += np.float32(1e-3)  # or one that has fallen to 0 would stay there
        for step in range(3):
            image.fill(0)
            add_product(image, pattern, matrix)
            if step < 2:
                scale = 1 / math.sqrt(_dot(image[0], image[0]) + 1e-60)
                for j in range(len(matrix)):
                    pattern[0, j] = image[0, j] * scale
        strengths[k] = max(_dot(pattern[0], image[0]), 1e-12)
        for i in range(len(matrix)):
            share = image[0, i] / strengths[k]
            for j in range(len(matrix)):
                matrix[i, j] -= share * image[0, j]


@compiled_step
def _refit(status: Any, left: Floats, taken: Floats, muscle_powers: Floats) -> tuple[float, float]:
    """Fits g and s to the diagonal that is `left`. Gives its mean, and by how much the fit has raised D."""
    mm = mn = nn = m_left = n_left = 0.0  # least squares on the muscle's and the noise's shares of D
    for j in range(len(taken)):
        n = status["noise"] / (status["muscle"] * muscle_powers[j] + status["noise"])
        m, room, power = 1 - n, max(1 - taken[j], 0.02), max(left[j, j], 1e-12)
        mm, mn, nn = mm + room * m * m, mn + room * m * n, nn + room * n * n
        m_left, n_left = m_left + m * power, n_left + n * power
    mean, ridge = (m_left + n_left) / (mm + 2 * mn + nn), 0.02
    mm, nn, m_left, n_left = mm + ridge, nn + ridge, m_left + ridge * mean, n_left + ridge * mean
    least, determinant = FASTEST_FALL * min(mean, 1.0), mm * nn - mn * mn
    muscle = max(status["muscle"] * max((nn * m_left - mn * n_left) / determinant, least), 1e-9)
    noise = max(status["noise"] * max((mm * n_left - mn * m_left) / determinant, least), 0.3)
    muscle = max(muscle, 0.01 * noise / muscle_powers[0])  # from where it can still be told to rise
    strongest, faintest = muscle_powers[0], muscle_powers[-1]
    rise = max(
        (muscle * strongest + noise) / (status["muscle"] * strongest + status["noise"]),
        (muscle * faintest + noise) / (status["muscle"] * faintest + status["noise"]),
    )
    status["muscle"], status["noise"] = muscle, noise
    return mean, rise


@compiled_inner
def _turn_down(
    meter: Meter, components: Floats, deviations: Floats, excesses: Floats
) -> tuple[Floats, Floats]:
    """Takes the foreign patterns out of `components`. Gives the powers put in their place, and the sums."""
    status, before = meter.statuses[0], _column_squares(components).sum()
    lost = np.zeros(len(deviations), np.float32)  # the share of each component that went with them
    most_excess = FOREIGN * math.sqrt(len(deviations))
    for k in range(len(excesses)):
        if excesses[k] > most_excess:
            kept, pattern = np.float32((most_excess / excesses[k]) ** 2), meter.strongest[k]
            reading, spread = pattern / deviations, np.float32(kept - 1) * pattern * deviations
            values = np.zeros((len(components), 1), np.float32)
            add_product(values, components, reading.reshape(-1, 1))
            add_product(components, values, spread.reshape(1, -1))
            lost += (1 - kept * kept) * pattern * pattern
    powers, found, due = _column_squares(components), 0.0, 0.0
    for j in range(len(powers)):
        muscle_share = meter.muscle_powers[j] / deviations[j] ** 2
        found += muscle_share * powers[j] / deviations[j] ** 2
        due += muscle_share * max(1 - lost[j], 0.02)
    restored = np.float32(found / due) * lost * deviations * deviations
    powers += restored
    foreign = before - powers.sum() - SLIGHT_FOREIGN * meter.muscle_powers.sum()
    status["foreign_ratio"], status["foreign_patterns"] = max(foreign, 0.0) / (powers.sum() + 1), lost.sum()
    return restored, powers


@compiled_step
def _weigh_noise(meter: Meter, powers: Floats, total: float) -> tuple[float, float]:
    """The noise beyond the signature's, and the gain of what is left: NaN if that cannot be told from it."""
    status, usual = meter.statuses[0], meter.muscle_powers
    strong, faint = slice(len(usual) // 2), slice(len(usual) - max(len(usual) // 4, 1), None)
    muscles = min(FAINT_LEEWAY * usual[faint].mean() / usual[strong].mean(), 0.5) * powers[strong].mean()
    now, kept = powers[faint].mean() - muscles, min(MEMORY, 1 - 1 / status["blocks"])
    status["risen_noise"] = kept * min(status["risen_noise"], MOST_REMEMBERED * abs(now)) + (1 - kept) * now
    status["power"] = kept * min(status["power"], MOST_REMEMBERED * total) + (1 - kept) * total
    noise = max(max(status["risen_noise"], 0.7 * now) - 1, 0.0)  # its onset does not wait for the mean
    power, (least, most) = max(status["power"], 0.7 * total) + 1e-30, NOISE_SHARES
    share = noise * meter.noise_powers.sum() / power
    if share > least and power > SLIGHT_POWER * meter.top_power:
        return noise, math.nan
    return noise, min(max((most - share) / (most - least), 0.0), 1.0)


@compiled_inner
def _column_squares(rows: Floats) -> Floats:
    sums = np.zeros(rows.shape[1], np.float32)
    for t in range(len(rows)):
        for j in range(len(sums)):
            sums[j] += rows[t, j] * rows[t, j]
    return sums


@compiled_sum
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for j in range(len(one)):
        total += np.float64(one[j]) * other[j]
    return total
