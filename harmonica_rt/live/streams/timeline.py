"""Even sample times from a source's own timestamps, which jitter, bunch, drift and step.

Delays only ever make a stamp late, so the timeline follows the stamps' lower envelope. A stamp far off it
may follow lost samples, or merely open a burst. Samples are then held for a moment: in a burst, the stamps
catch up.
"""

import math
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Floats

HOLD_S = 0.03
_MAX_DRIFT = 0.03  # the fastest that the envelope rises, as a share of elapsed time
_MAX_JITTER_S = 0.025  # a stamp further off than this is always suspect
_WARM_UP_S, _WARM_UP_JITTER_S = 0.2, 0.1  # at first the jitter is unknown, so much is allowed for


class Piece(NamedTuple):
    """Samples that follow each other without a gap."""

    rows: Floats
    end_stamp: float  # of the last row, on the source's clock
    step_s: float  # by which the stamps stepped before the first row; usually 0


class Timeline:
    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self._end = math.nan
        self._jitter_s = self._chunk_s = 0.0
        self._earliest_s, self._latest_s = -_WARM_UP_JITTER_S, _WARM_UP_JITTER_S  # bounds of a usual error
        self._warm_up_s = _WARM_UP_S
        self._held: list[tuple[Floats, Doubles]] = []
        self._held_since_s = 0.0
        self._nominal_s = self._drift_s = 0.0

    def push(self, rows: Floats, stamps: Doubles, arrival_s: float) -> list[Piece]:
        if not self._held:
            error_s = stamps.item(-1) - self._end - len(stamps) * self._period_s
            if self._earliest_s < error_s < self._latest_s:
                return [self._accept(rows, error_s, 0.0)]
            self._held_since_s = arrival_s
        self._held.append((rows.copy(), stamps.copy()))
        return self._release(arrival_s)

    def flush(self) -> list[Piece]:
        """Give up what is held, as no more stamps are coming to explain it."""
        return self._release(math.inf) if self._held else []

    def measure_rate_hz(self, over_s: float) -> float | None:
        """The true rate since the last answer, once that much signal has passed."""
        if self._nominal_s < over_s:
            return None
        stretch = max(1 + self._drift_s / self._nominal_s, 1e-3)
        self._nominal_s = self._drift_s = 0.0
        return 1 / (self._period_s * stretch)

    def _accept(self, rows: Floats, error_s: float, step_s: float) -> Piece:
        span_s = len(rows) * self._period_s
        drift_s = min(error_s, _MAX_DRIFT * span_s)
        self._end += span_s + drift_s
        self._jitter_s += 0.1 * (abs(error_s) - self._jitter_s)
        self._chunk_s = max(span_s, 0.8 * self._chunk_s)
        self._warm_up_s -= span_s
        if self._warm_up_s <= 0:
            self._earliest_s = -_MAX_JITTER_S
            # Long chunks bring no second stamp while samples are held, so they get more benefit of the doubt.
            allowed_s = 5 * self._jitter_s * max(1.0, 3 * self._chunk_s / HOLD_S)
            self._latest_s = min(0.75 * self._period_s + allowed_s, _MAX_JITTER_S)
            self._nominal_s += span_s
            self._drift_s += drift_s
        return Piece(rows, self._end, step_s)

    def _release(self, arrival_s: float) -> list[Piece]:
        rows = np.concatenate([rows for rows, _ in self._held])
        stamps = np.concatenate([stamps for _, stamps in self._held])
        if math.isnan(self._end):
            last = stamps.item(-1)
            self._end = (last if math.isfinite(last) else arrival_s) - len(stamps) * self._period_s
        pieces, step_s = [], 0.0
        while len(rows):
            errors = stamps - self._end - self._period_s * np.arange(1, len(stamps) + 1)
            errors[~(np.abs(stamps) < 1e10)] = 0.0  # such a stamp tells nothing
            usual = np.flatnonzero((self._earliest_s < errors) & (errors < self._latest_s))
            if len(usual):
                count = usual[-1] + 1
                pieces.append(self._accept(rows[:count], errors.item(count - 1), step_s))
                rows, stamps, step_s = rows[count:], stamps[count:], 0.0
            elif errors[0] > 0 and arrival_s - self._held_since_s < HOLD_S:
                break
            else:
                step_s = float(errors[errors > 0].min() if errors[0] > 0 else errors[0])
                self._end += step_s
        self._held = [(rows, stamps)] if len(rows) else []
        return pieces
