"""What to tell the user where the EMG speaks against the angle."""

from collections.abc import Sequence

import numpy as np

from harmonica_calibrate.contracts import AngleCheck

TISSUE_LAG_S = 0.1  # a muscle's shape may lead or trail its joint by this much
CLEAR_CHANGE = 0.25  # of a waveform's energy; a held contraction gives under 0.1
LEAST_EXPLAINED, LEAST_EXPLAINED_CHANGE = 0.04, 0.3  # of that energy, and of the change
TIE = 0.96


def angle_warnings(checks: Sequence[AngleCheck], rate_hz: float, offset_s: float) -> list[str]:
    """`offset_s` is the --angle-offset that was in force."""
    if not checks:
        return []
    lags, explained, change = max(checks, key=lambda each: each.change)
    lags_s, best = lags / rate_hz, explained.max()
    if best < max(LEAST_EXPLAINED_CHANGE * change, LEAST_EXPLAINED):
        idle = (
            "The units' waveforms change as in a movement, but the angle explains little of that. Check "
            "that it is this joint's, from this trial and at the right rate, or calibrate with --angle none."
        )
        return [idle] if change > CLEAR_CHANGE else []
    if explained[np.abs(lags_s) <= TISSUE_LAG_S].max() >= best or explained[len(lags_s) // 2] > TIE * best:
        return []
    near_best = np.flatnonzero(explained > TIE * best)
    runs = np.split(near_best, np.flatnonzero(np.diff(near_best) > 8) + 1)
    lag_s, *others = sorted((lags_s[run[explained[run].argmax()]] for run in runs), key=abs)
    if abs(lag_s) <= TISSUE_LAG_S:
        return []
    tie = f" The sweep repeats itself, so {offset_s - others[0]:.2f} fits as well." if others else ""
    return [
        f"By the waveforms, the angle is {abs(lag_s):.2f} s too {'late' if lag_s > 0 else 'early'}, which "
        f"tissue does not explain. Mend its clock, or calibrate and decode with --angle-offset "
        f"{offset_s - lag_s:.2f}.{tie}"
    ]
