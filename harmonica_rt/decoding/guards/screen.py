"""From band-passed frames to repaired spatial components, with each frame marked clean or not."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.decoding.guards import channel_check
from harmonica_rt.decoding.guards.amplitude import LOUDEST, Loudness
from harmonica_rt.decoding.guards.artefacts import VETO, Patterns, no_patterns, weigh_frame
from harmonica_rt.decoding.guards.channel_check import ChannelCheck, check_frame, review_channels
from harmonica_rt.decoding.guards.discrepancies import project
from harmonica_rt.decoding.guards.verdict import Fault
from harmonica_rt.kernels.compiled import compiled_inner, compiled_step
from harmonica_rt.model import Grid

# Powers are multiples of the calibration's.
MAX_MISFITS = (30.0, 15.0)  # the discrepancies' power over the signal's: before a fault, and during it
NOISY_MISFIT, NOISY_S = 1.2, 0.008  # so much for so long may be noise, and the outputs do without spikes
TRIAL_MISFIT = 2.5  # on average, at which the worst channel is then taken out on trial
MAX_POWER = 10 * LOUDEST**2  # of a clean frame
START_S, MAX_START_POWER = 0.2, 50.0  # and until pulses can have shown the gain
MAX_AMPLITUDE = 1e10  # beyond any unit, and its square still fits a float32
RINGING_S = 0.02  # of the band-pass, after a start
NO_SIGNAL_S = 0.01  # a shorter gap is not reported
LEVEL_SMOOTHING_S, LOUDNESS_SMOOTHING_S = 0.002, 0.05
DISTURBED_S, DISTURBED_SHARES = 0.12, (0.5, 0.28)  # of that time: at which a fault begins, and ends
VETO_WEIGHT = 0.55  # in that share, so that only a veto of a quarter of a second is a fault
RECURRING_COUNTS = (2.3, 0.7)  # of artefacts in the last 5 s or so: at which they are named, and no longer
MOST_STANDING = 1.0  # an artefact's power, in a frame whose misfit counts as noise
REVIEW_FRAMES = 16

_STATUS = np.dtype(
    [(name, np.float64) for name in ("frame_s", "settle_s", "gain")]
    + [(name, np.float64) for name in ("gap_s", "signal_s", "quiet_s", "fitting_s", "noisy_s")]  # so far
    + [(name, np.float64) for name in ("level", "noise", "power", "disturbed")]  # smoothed
    + [(name, np.int64) for name in ("reach_frames", "frames", "clean_frames", "fault", "is_recurring")]
)


class ScreenState(NamedTuple):
    check: ChannelCheck
    patterns: Patterns
    statuses: NDArray[np.void]  # (1,) of _STATUS


class Screen:
    """After a fault, no frame is clean until it has left the filters' windows, which takes `reach_frames`."""

    def __init__(self, grid: Grid, frame_s: float, reach_frames: int) -> None:
        self._channels, self._covariance = grid.channels, grid.covariance
        self._check, self._status = channel_check.make_channel_check(grid), np.zeros(1, _STATUS)
        self._status[["frame_s", "reach_frames", "gain", "fitting_s"]] = frame_s, reach_frames, 1.0, np.inf
        self._status["settle_s"] = RINGING_S + reach_frames * frame_s
        patterns = no_patterns(grid.top.spatial.shape[1], max(len(level.units) for level in grid.levels))
        self.state = ScreenState(self._check, patterns, self._status)
        self.note_changes()

    def following(self, grid: Grid) -> ScreenState:
        """The same state, but checking channels by this grid's covariance."""
        is_same = grid.covariance is self._covariance
        return self.state if is_same else self.state._replace(check=channel_check.renewed(self._check, grid))

    def restart(self) -> None:
        """Settle, and measure the loudness anew. Failed channels stay out."""
        self._status[["signal_s", "quiet_s", "level"]] = 0.0
        for array in self.state.patterns:
            array[:] = 0

    def set_gain(self, gain: float) -> None:
        """Multiply the frames by `gain`, and drop what was concluded before."""
        self._status[["gain", "fault", "disturbed"]] = gain, Fault.NONE, 0.0
        self.state.patterns.statuses["count"] = 0
        channel_check.take_all_back(self._check)
        self.note_changes()

    def note_changes(self) -> None:
        """Call it when `screen` reports one."""
        self.fault, self.is_recurring = Fault(self._status["fault"][0]), bool(self._status["is_recurring"][0])
        self.has_too_many_failed = self._check.failed.mean() > channel_check.TOLERATED_SHARE
        self.failed_channels = tuple(self._channels[self._check.failed].tolist())

    def settles_within(self, seconds: float) -> bool:
        return bool(self._status["quiet_s"][0] + seconds > self._status["settle_s"][0])

    @property
    def loudness(self) -> Loudness:
        status = self._status[0]
        # Capped by the present level, so that a past artefact does not count as noise.
        noise = min(float(status["noise"]), 2 * float(status["level"])) / self._check.projection.usual_noise
        return Loudness(float(status["power"]) ** 0.5, noise**0.5, float(status["signal_s"]))


@compiled_inner
def screen(state: ScreenState, frames: Floats, places: Floats) -> tuple[Floats, Flags, Floats, Floats, bool]:
    """Components, the clean frames, the frames for the outputs, artefacts' power, and if findings changed.

    The outputs get only the electrodes rebuilt that have failed. Passing repairs would bend an interference's
    pattern from moment to moment.
    """
    check, patterns, statuses = state
    status, changed = statuses[0], False
    components = np.empty((len(frames), check.projection.spatial.shape[1]), np.float32)
    discrepancies = np.empty_like(frames)
    clean = np.empty(len(frames), np.bool_)
    artefacts = np.zeros(len(frames), np.float32)
    _amplify(frames, status["gain"], MAX_AMPLITUDE * np.sqrt(check.projection.usual_power))
    project(check.projection, frames, components, discrepancies)
    raw, heard = components.copy(), frames.copy()
    for t in range(len(frames)):
        if frames[t].any():
            row, level = slice(t, t + 1), status["level"]
            noise, power = check_frame(
                check, frames[row], components[row], discrepancies[row], level, status["frame_s"]
            )
            is_steady, reach = check.unsteady_s[0] <= 0, status["reach_frames"]
            standing, artefacts[t] = weigh_frame(patterns, components[t], raw[t], is_steady, reach)
            channel_check.mend_failed(check, frames[t], heard[t])
            is_vetoed, is_full = artefacts[t] > VETO, channel_check.is_full(check)
            _follow_loudness(noise, power, is_full or not is_vetoed, status)  # a gain's step fills the check
            is_noisy = _has_noise_lasted(power, standing <= MOST_STANDING, status)
            has_lasted = _has_disturbance_lasted(is_full, power, is_vetoed, status)
            fault = Fault.CHANNELS.value * (has_lasted or channel_check.has_too_many_failed(check))
            status["gap_s"], status["frames"] = 0.0, status["frames"] + 1
            if status["frames"] % REVIEW_FRAMES == 0:
                is_misfit = status["disturbed"] > DISTURBED_SHARES[1]
                changed |= review_channels(check, is_vetoed, status["is_recurring"] > 0, is_misfit, is_noisy)
        else:
            status["gap_s"] += status["frame_s"]
            fault = Fault.NO_SIGNAL.value if status["gap_s"] > NO_SIGNAL_S else Fault.NONE.value
        for axis in range(places.shape[1]):
            fault = max(fault, Fault.ANGLE.value) if np.isnan(places[t, axis]) else fault
        status["quiet_s"] = 0.0 if fault or status["gap_s"] else status["quiet_s"] + status["frame_s"]
        is_settled = status["quiet_s"] > status["settle_s"]
        clean[t] = is_settled and artefacts[t] <= VETO
        # A fault holds until frames are clean again. Just after a start, the scale may still be unknown.
        is_certain = fault == Fault.NO_SIGNAL.value or (fault and status["signal_s"] > status["settle_s"])
        is_recurring = patterns.statuses[0]["count"] > RECURRING_COUNTS[status["is_recurring"]]
        fault = fault if is_certain or is_settled else status["fault"]
        changed |= fault != status["fault"] or is_recurring != status["is_recurring"]
        status["fault"], status["is_recurring"] = fault, is_recurring
    return components, clean, heard, artefacts, changed


@compiled_step
def _amplify(frames: Floats, gain: float, limit: float) -> None:
    """Apply the gain, and set values beyond `limit` to 0."""
    for t in range(len(frames)):
        for c in range(frames.shape[1]):
            value = np.float32(gain) * frames[t, c]
            frames[t, c] = value if abs(value) < np.float32(limit) else np.float32(0)


@compiled_step
def _follow_loudness(noise: float, power: float, counts: bool, status: Any) -> None:
    """Each step is capped, so that the means decay soon after the largest burst."""
    status["signal_s"] += status["frame_s"]
    status["level"] += (noise - status["level"]) * min(status["frame_s"] / LEVEL_SMOOTHING_S, 1.0)
    share = counts * status["frame_s"] / min(status["signal_s"], LOUDNESS_SMOOTHING_S)
    status["noise"] += (min(noise, 10 * MAX_POWER) - status["noise"]) * share
    status["power"] += (min(power, MAX_POWER) - status["power"]) * share


@compiled_step
def _has_noise_lasted(power: float, has_no_pattern: bool, status: Any) -> bool:
    usual = max(power, status["power"], 1.0)
    is_raised = has_no_pattern and status["level"] > NOISY_MISFIT * usual
    status["noisy_s"] = status["noisy_s"] + status["frame_s"] if is_raised else 0.0
    return bool(status["noisy_s"] > NOISY_S and status["noise"] > TRIAL_MISFIT * usual)


@compiled_step
def _has_disturbance_lasted(is_full: bool, power: float, is_vetoed: bool, status: Any) -> bool:
    """Until it has, it only costs the spikes that it can reach."""
    during = int(status["fault"] == Fault.CHANNELS.value)
    is_misfit = is_full or status["level"] > MAX_MISFITS[during] * max(power, status["power"], 1.0)
    if is_misfit or power > (MAX_POWER if status["signal_s"] > START_S else MAX_START_POWER):
        status["quiet_s"] = min(status["quiet_s"], RINGING_S)
    status["fitting_s"] = 0.0 if is_misfit else status["fitting_s"] + status["frame_s"]
    has_misfit = status["fitting_s"] < status["settle_s"] - RINGING_S
    weight = VETO_WEIGHT if is_vetoed and not is_full else 1.0 * has_misfit
    status["disturbed"] += (weight - status["disturbed"]) * status["frame_s"] / DISTURBED_S
    return bool(status["disturbed"] > DISTURBED_SHARES[during])
