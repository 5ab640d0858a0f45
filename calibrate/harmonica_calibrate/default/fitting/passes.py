"""Fits what the decoder runs at one level: each pass to the held-out mistakes of the one before."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from harmonica_calibrate.contracts import Signal, estimated_quality
from harmonica_calibrate.default.features.observations import READING_LAGS, Observations
from harmonica_calibrate.default.fitting.filter_sets import FilterFitter
from harmonica_calibrate.default.fitting.quality import Reference
from harmonica_calibrate.default.fitting.schedule import (
    ONSET_TO_PEAK,
    PEEL_BEFORE_ONSET,
    PEEL_FRAMES,
    Step,
    schedule_of,
)
from harmonica_calibrate.default.pooling.joining import Joined
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.default.units.pairs import purities
from harmonica_calibrate.default.units.reading import DAMPING, Reader, damped
from harmonica_calibrate.default.units.seams import have_seams
from harmonica_calibrate.default.units.waveforms import Peeled, Waveforms, peel
from harmonica_calibrate.numerics.tables import as_table
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.model import NO_ID, Filter, Level, MotorUnit, Template
from harmonica_rt.templates.filters import PEELED_SHARE, RESPONSE_REACH, reading_residual

ONSET_ENERGY = 0.2  # the share of a waveform's energy that marks its onset
# A level's MUAPs reach back as far as any filter looks, and end where what is subtracted of them does.
PEAK_FRAME = READING_LAGS[-1] + RESPONSE_REACH
PEEL_BEFORE_PEAK = PEEL_BEFORE_ONSET + ONSET_TO_PEAK
MUAP_FRAMES = PEAK_FRAME - PEEL_BEFORE_PEAK + PEEL_FRAMES

# A unit with this F1 and this height over the noise needs no further pass. The first suffers most in use.
CLEAR_IN_FIRST_PASS, CLEAR = (0.995, 9.0), (0.99, 8.0)
F1_GAIN, CLARITY_GAIN = 0.005, 1.1  # by either of which a pass is worth the wait
SEAMED_WORTH = 0.5  # a train with a seam is two units, and either may be the one that it is taken for


class _Reading(NamedTuple):
    """Of one unit, by one step."""

    filter: Filter
    f1: float
    f1_by_bin: Doubles
    clarity: float

    @property
    def is_clear(self) -> bool:
        f1, clarity = CLEAR if self.filter.pass_index else CLEAR_IN_FIRST_PASS
        return self.f1 > f1 and self.clarity > clarity

    def outdoes(self, other: "_Reading") -> bool:
        is_clearer = self.clarity > CLARITY_GAIN * other.clarity and self.f1 > other.f1 - F1_GAIN
        return is_clearer or self.f1 > other.f1 + F1_GAIN


def fit_passes(
    signal: Signal, observed: Observations, units: Trains, joined: Joined, bins: Ints
) -> tuple[Level, Ints]:
    """And each unit's onset, after its spikes. `bins` are those of the frames, for the quality by angle."""
    schedule = schedule_of(signal)
    onsets, pure = _onsets_and_purities(observed, units, joined)
    shifts = onsets + ONSET_TO_PEAK - schedule.early_frames
    reference = Reference(units.shifted(shifts, len(observed.usable)), observed, bins, pure)
    muaps = joined.waveforms.retimed(shifts, PEAK_FRAME, MUAP_FRAMES)
    readings, covariances = _read_in_steps(FilterFitter(observed, reference, muaps), schedule.steps)

    outputs = list(map(_quickest_good, readings))
    last = max(each.filter.pass_index for each in outputs)
    basis, gain = as_table(observed.basis.table, observed.axes), float(observed.gain)
    level = replace(
        signal.level,
        spatial=to_host(observed.spatial),
        lags=np.array(READING_LAGS),
        basis=basis,
        peel_delays=tuple(step.delay_frames for step in schedule.steps[1 : last + 1]),
        lagged_covariances=np.array(covariances[: last + 1])[:, None] / np.float32(gain**2),
        damping=DAMPING,
    )

    def motor_unit(own: Sequence[_Reading], output: _Reading, muap: Floats, variances: Floats) -> MotorUnit:
        template = Template(
            muap, PEAK_FRAME, variances.astype(np.float64), PEELED_SHARE * muap[:, -PEEL_FRAMES:]
        )
        used = [
            each.filter for each in own if each is own[0] or each is output or each.filter.pass_index < last
        ]
        by_angle = tuple(output.f1_by_bin.tolist()) if observed.axes else ()
        return MotorUnit(
            NO_ID,
            estimated_quality(output.f1, by_angle, held_out=True),
            tuple(
                reading_residual(each, template, level.lags, basis) if each.reads_residual else each
                for each in used
            ),
            template,
            schedule.lead_frames + level.frames_after_first_pass(output.filter),
            output_index=used.index(output.filter),
        )

    parts = readings, outputs, to_host(muaps.shapes[-1] / gain), to_host(muaps.variances[-1])
    return replace(level, motor_units=tuple(map(motor_unit, *parts))), onsets.cpu().numpy()


def onsets_of(waveforms: Waveforms, reader: Reader) -> Tensor:
    """After its spike, where a causal filter first sees each."""
    return waveforms.first_reaching(ONSET_ENERGY, reader.whitened, READING_LAGS, range(-waveforms.before, 8))


def _onsets_and_purities(observed: Observations, units: Trains, joined: Joined) -> tuple[Tensor, Doubles]:
    peeled = peel(observed, joined.trains, joined.waveforms)
    reader = Reader(observed, peeled.residual)
    pure = purities(units, reader.whitened_at)
    pure[have_seams(observed, peeled)] *= SEAMED_WORTH
    return onsets_of(joined.waveforms, reader), pure


def _read_in_steps(fitter: FilterFitter, steps: Sequence[Step]) -> tuple[list[list[_Reading]], list[Floats]]:
    """Each unit's readings, and the covariances of what each pass read. It ends once a step is of no help."""
    observed, muaps = fitter.observed, fitter.muaps
    subtracted = Waveforms(muaps.shapes[..., -PEEL_FRAMES:, :], muaps.variances, PEEL_BEFORE_PEAK)
    readings: list[list[_Reading]] = [[] for _ in range(len(muaps))]
    reader, unclear = Reader(observed, observed.steadied, holds_out=True), np.arange(len(readings))
    covariances = [to_host(reader.lagged_covariances)]
    peeled: Peeled | None = None
    for step, following in zip(steps, [*steps[1:], None], strict=True):
        # A clear unit is read on for the others' sake: in use, its mistakes would be left in their residual.
        is_peeled = following and following.pass_index > step.pass_index
        fitted = fitter.fit(reader, peeled, np.arange(len(readings)) if is_peeled else unclear, step)
        columns = fitted.filters, fitted.f1.tolist(), fitted.f1_by_bin, fitted.clarity.tolist()
        for unit, reading in zip(fitted.units, map(_Reading, *columns), strict=True):
            readings[unit].append(reading)
        has_helped = any(_quickest_good(readings[unit]) is readings[unit][-1] for unit in unclear)
        unclear = np.array([unit for unit in unclear if not readings[unit][-1].is_clear])
        if not (following and has_helped and len(unclear)):
            break
        if is_peeled:
            trains = (
                damped(peeled.trains, fitted.detected, len(observed.usable)) if peeled else fitted.detected
            )
            peeled = peel(observed, trains, subtracted)
            reader = Reader(observed, peeled.residual, holds_out=True)
            covariances.append(to_host(reader.lagged_covariances))
    return readings, covariances


def _quickest_good(readings: Sequence[_Reading]) -> _Reading:
    """The first that no later one outdoes, up to the first that is clear."""
    clear = next((at for at, each in enumerate(readings) if each.is_clear), len(readings))
    return next(
        each
        for at, each in enumerate(readings)
        if not any(later.outdoes(each) for later in readings[at + 1 : clear + 1])
    )
