"""From band-passed frames to repaired spatial components, with each frame marked clean or not."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.decoding.guards.channel_check import (
    ChannelCheck,
    check_frame,
    has_too_many_out,
    make_channel_check,
    review_channels,
    take_all_back,
)
from harmonica_rt.decoding.guards.discrepancies import project, relative_power
from harmonica_rt.kernels.compiled import compiled_inner, compiled_step
from harmonica_rt.model import Grid

REASONS = ("", "no_signal", "scale", "channels", "angle")  # to withhold spikes
_NONE, _NO_SIGNAL, _SCALE, _CHANNELS, _ANGLE = range(len(REASONS))

# Powers are multiples of the calibration's.
MAX_MISFIT = 30.0  # the discrepancies' power over the signal's
MAX_POWER = 100.0  # no effort that the filters can follow comes near this
MAX_AMPLITUDE = 1e10  # beyond any unit, and its square still fits a float32
STEP_SUDDENNESS = 40.0  # the power of a change between frames over that of recent ones, in a step
STEP_POWER = 2.0  # the least power of a step that also raises the discrepancies
LONE_STEP_POWER = 20.0  # and of one that does not, which could be a lone spike in a quiet muscle
NO_SIGNAL_S = 0.01  # a shorter gap is not reported
LEVEL_SMOOTHING_S = 0.002
LOUDNESS_SMOOTHING_S = 0.05
REVIEW_FRAMES = 16

_STATUS = np.dtype(
    [(name, np.float64) for name in ("frame_s", "settle_s", "gain")]
    + [(name, np.float64) for name in ("gap_s", "signal_s", "quiet_s")]  # how long each has lasted
    + [(name, np.float64) for name in ("level", "noise", "power", "jump")]  # smoothed powers
    + [(name, np.float64) for name in ("floor", "energy", "summed")]  # since `take_floor_and_power`
    + [(name, np.int64) for name in ("frames", "reason")]
)


class Loudness(NamedTuple):
    """Recent amplitudes as multiples of the calibration's, with the gain applied."""

    signal: float
    noise: float  # the part that neighbouring channels cannot explain; it follows effort far less
    measured_s: float  # since the last restart


class ScreenState(NamedTuple):
    check: ChannelCheck
    previous: Floats  # the last frame's components
    statuses: NDArray[np.void]  # (1,) of _STATUS


class Screen:
    """After any fault, no frame is clean for `settle_s`, until it has left the filters' windows."""

    def __init__(self, grid: Grid, frame_s: float, settle_s: float) -> None:
        self._channels, self._covariance = grid.channels, grid.covariance
        self._check = make_channel_check(grid)
        self._status = np.zeros(1, _STATUS)
        self._status[["frame_s", "settle_s", "gain"]] = frame_s, settle_s, 1.0
        self.state = ScreenState(self._check, np.zeros(grid.top.spatial.shape[1], np.float32), self._status)
        self.note_changes()

    def following(self, grid: Grid) -> ScreenState:
        """The same state, but checking channels by this grid's covariance. Loudness keeps its scale."""
        if grid.covariance is self._covariance:
            return self.state
        old, new = self._check, make_channel_check(grid)
        projection = old.projection._replace(back=new.projection.back, own=new.projection.own)
        repair = old.repair._replace(precision=new.repair.precision)
        return self.state._replace(check=old._replace(projection=projection, repair=repair))

    def restart(self) -> None:
        """Settle, and measure the loudness anew. Failed channels stay out."""
        self._status[["signal_s", "quiet_s", "level"]] = 0.0

    def set_gain(self, gain: float) -> None:
        """Multiply the frames by `gain`, and drop what was concluded at the old one."""
        self._status[["gain", "reason"]] = gain, _NONE
        take_all_back(self._check)
        self.note_changes()

    def note_changes(self) -> None:
        """Call it when `screen` reports one."""
        self.reason = REASONS[int(self._status["reason"][0])]
        self.failed_channels = tuple(self._channels[self._check.failed].tolist())

    def settles_within(self, seconds: float) -> bool:
        status = self._status[0]
        return bool(status["quiet_s"] + seconds > status["settle_s"])

    @property
    def loudness(self) -> Loudness:
        status = self._status[0]
        power, signal_s = float(status["power"]), float(status["signal_s"])
        # Capped by the present level, so that a past artefact does not count as noise.
        noise = min(float(status["noise"]), 2 * float(status["level"]))
        return Loudness(power**0.5, (noise / self._check.projection.usual_noise) ** 0.5, signal_s)


@compiled_inner
def screen(state: ScreenState, frames: Floats, places: Floats) -> tuple[Floats, Flags, bool]:
    """The components, which frames are clean, and whether the reason or the failed channels changed."""
    check, previous, statuses = state
    status, changed = statuses[0], False
    components, discrepancies = np.empty((len(frames), len(previous)), np.float32), np.empty_like(frames)
    clean = np.empty(len(frames), np.bool_)
    _amplify(frames, status["gain"], MAX_AMPLITUDE * np.sqrt(check.projection.usual_power))
    project(check.projection, frames, components, discrepancies)
    for t in range(len(frames)):
        if _has_signal(frames[t]):
            row, level = slice(t, t + 1), status["level"]
            noise = check_frame(
                check, frames[row], components[row], discrepancies[row], level, status["frame_s"]
            )
            reason = _weigh(check, components[t], previous, noise, status)
            status["gap_s"], status["frames"] = 0.0, status["frames"] + 1
            if status["frames"] % REVIEW_FRAMES == 0:
                changed |= review_channels(check)
        else:
            status["gap_s"] += status["frame_s"]
            reason = _NO_SIGNAL if status["gap_s"] > NO_SIGNAL_S else _NONE
        for axis in range(places.shape[1]):
            if not reason and np.isnan(places[t, axis]):
                reason = _ANGLE
        status["quiet_s"] = 0.0 if reason or status["gap_s"] else status["quiet_s"] + status["frame_s"]
        clean[t] = status["quiet_s"] > status["settle_s"]
        # A reason holds until frames are clean again. Just after a start, the scale may still be unknown.
        certain = reason == _NO_SIGNAL or (reason != _NONE and status["signal_s"] > status["settle_s"])
        if (certain or clean[t]) and reason != status["reason"]:
            status["reason"], changed = reason, True
    return components, clean, changed


@compiled_step
def take_floor_and_power(state: ScreenState) -> tuple[float, float]:
    """The floor and the mean power since the last call, against the calibration's. NaN unless clean."""
    status = state.statuses[0]
    floor, power = status["floor"] / state.check.projection.usual_noise, status["energy"] / status["summed"]
    is_whole = status["summed"] > 0 and status["quiet_s"] > status["settle_s"]
    status["energy"], status["summed"] = 0.0, 0.0
    return (floor, power) if is_whole else (np.nan, np.nan)


@compiled_step
def _amplify(frames: Floats, gain: float, limit: float) -> None:
    """Apply the gain, and set values beyond `limit` to 0."""
    for t in range(len(frames)):
        for c in range(frames.shape[1]):
            value = np.float32(gain) * frames[t, c]
            frames[t, c] = value if abs(value) < np.float32(limit) else np.float32(0)


@compiled_step
def _has_signal(frame: Floats) -> bool:
    for value in frame:  # noqa: SIM110 - numba compiles no generator expressions
        if value:
            return True
    return False


@compiled_step
def _weigh(check: ChannelCheck, components: Floats, previous: Floats, noise: float, status: Any) -> int:
    """Follow the loudness, and return the reason that this frame gives to withhold spikes."""
    for j in range(len(components)):
        previous[j] -= components[j]
    power, jump = relative_power(check.projection, components), relative_power(check.projection, previous)
    for j in range(len(components)):
        previous[j] = components[j]
    sudden = status["quiet_s"] > status["settle_s"] and jump > STEP_SUDDENNESS * status["jump"]
    unlike_emg = noise > 2 * max(status["level"], power, 1.0)
    stepped = sudden and jump > (STEP_POWER if unlike_emg else LONE_STEP_POWER)

    status["signal_s"] += status["frame_s"]
    status["level"] += (noise - status["level"]) * min(status["frame_s"] / LEVEL_SMOOTHING_S, 1.0)
    share = status["frame_s"] / min(status["signal_s"], LOUDNESS_SMOOTHING_S)
    # Capped, so that they decay soon after the largest burst.
    status["floor"] = min(status["floor"], status["level"]) if status["summed"] else status["level"]
    status["energy"], status["summed"] = status["energy"] + power, status["summed"] + 1
    status["noise"] += (min(noise, 1e3 * MAX_POWER) - status["noise"]) * share
    status["power"] += (min(power, 1e2 * MAX_POWER) - status["power"]) * share
    status["jump"] += (min(jump, MAX_POWER) - status["jump"]) * share

    hysteresis = 2.0 if status["reason"] in (_SCALE, _CHANNELS) else 1.0
    if hysteresis * status["power"] > MAX_POWER:
        return _SCALE
    misfit = hysteresis * status["level"] / max(power, status["power"], 1.0)
    return _CHANNELS if stepped or misfit > MAX_MISFIT or has_too_many_out(check) else _NONE
