"""One grid's channels, screened and filtered as the live path will filter them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import butter, group_delay, iirnotch, tf2sos

from harmonica_calibrate.preparing import screening
from harmonica_calibrate.preparing.conditioning import Condition
from harmonica_calibrate.preparing.efforts import LEAST_LEVEL_S, measure_efforts, split_by_effort
from harmonica_calibrate.preparing.stretches import Stretch, cut_stretch
from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.columns.electrodes import broken_channels, outlying_channels, padded_samples
from harmonica_rt.decoding import whole_arrays
from harmonica_rt.errors import InputError
from harmonica_rt.model import Grid, Level
from harmonica_rt.model_parts.evidence import BadChannel
from harmonica_rt.model_parts.frames import choose_decimation, frame_samples, upsampling_of
from harmonica_rt.recording import Recording

DEFAULT_BAND_HZ = (20.0, 500.0)
PAPER_BAND_HZ = (10.0, 1000.0)
MIN_CHANNELS = 4
MIN_USABLE_S = 3.0
NOTCH_WIDTH_HZ = 2.0
BARE_GRID_COMPONENTS = 64  # of a grid with no units


@dataclass(frozen=True, eq=False)
class FrontEnd:
    name: str
    channels: Ints  # the good ones
    bad_channels: tuple[BadChannel, ...]
    sos: Doubles
    hum_hz: float
    stretches: tuple[Stretch, ...]  # one for each level of effort, rising
    efforts: Doubles  # as `measure_efforts` gives them

    def only(self, stretches: Collection[Stretch]) -> "FrontEnd":
        """With those of its stretches, if there are any."""
        return replace(
            self, stretches=tuple(each for each in self.stretches if each in stretches) or self.stretches
        )

    def without_units(self) -> Grid:
        """For outputs alone. Its channels are checked against all of its efforts."""
        frames = [np.count_nonzero(each.usable) for each in self.stretches]
        covariance = np.average([each.covariance for each in self.stretches], axis=0, weights=frames)
        spatial = np.linalg.eigh(covariance)[1][:, ::-1][:, :BARE_GRID_COMPONENTS]
        level = Level(np.ascontiguousarray(spatial, np.float32), np.zeros(1, np.int64), ())
        return replace(self.grid(self.stretches[-1], level), covariance=covariance.astype(np.float32))

    def grid(self, top: Stretch, *levels: Level) -> Grid:
        return Grid(self.name, self.channels, top.covariance, self.sos, levels)


@dataclass(frozen=True)
class Leveling:
    """How a recording is divided into levels of effort."""

    least_s: float = LEAST_LEVEL_S
    settled: Mapping[str, Sequence[Ints]] = field(
        default_factory=dict
    )  # by grid: the frames of levels that stay


def design_filter(rate_hz: float, band_hz: tuple[float, float], notches_hz: list[float]) -> Doubles:
    decimation = choose_decimation(rate_hz)
    filter_hz = rate_hz * upsampling_of(decimation)
    top_hz = min(band_hz[1], 0.98 * rate_hz / decimation / 2)
    sections = [butter(2, (band_hz[0], top_hz), "bandpass", fs=filter_hz, output="sos")]
    if decimation != 1:
        sections.append(_resampling_filter(rate_hz, decimation))
    sections += [tf2sos(*iirnotch(line, line / NOTCH_WIDTH_HZ, filter_hz)) for line in notches_hz]
    return np.concatenate(sections).astype(np.float64)


def resampling_delay_frames(rate_hz: float) -> int:
    """By which resampling delays the EMG: that of its filter, and of repeating each sample."""
    decimation = choose_decimation(rate_hz)
    if decimation == 1:
        return 0
    upsampling = upsampling_of(decimation)
    steps = sum(
        group_delay((each[:3], each[3:]), w=[0.0])[1][0] for each in _resampling_filter(rate_hz, decimation)
    )
    return round(float(steps + (upsampling - 1) / 2) / (upsampling * decimation))


def _resampling_filter(rate_hz: float, decimation: float) -> Doubles:
    """Against aliases, and the images that repeating samples makes."""
    top_hz = min(0.8 * rate_hz / decimation, rate_hz) / 2
    return np.asarray(butter(4, top_hz, fs=rate_hz * upsampling_of(decimation), output="sos"))


def prepare_grid(
    recording: Recording,
    name: str,
    channels: Ints,
    band_hz: tuple[float, float],
    condition: Condition,
    leveling: Leveling,
) -> FrontEnd:
    decimation = choose_decimation(recording.rate_hz)
    frame_rate_hz = recording.rate_hz / decimation

    def band_pass(sos: Doubles, good: Ints) -> Floats:
        return whole_arrays.band_pass(recording.emg, sos, decimation, good)

    bad = broken_channels(recording.emg, channels, recording.rate_hz)
    good = _good_channels(channels, bad)
    sos = design_filter(recording.rate_hz, band_hz, [])
    emg = band_pass(sos, good)
    hum_hz, lines_hz = screening.hum_lines(emg, frame_rate_hz)
    if lines_hz:
        sos = design_filter(recording.rate_hz, band_hz, lines_hz)
        emg = band_pass(sos, good)
    lost = _lost_frames(recording, good, decimation) | ~np.isfinite(condition.places).all(axis=1)
    _require_length(np.count_nonzero(~lost) / frame_rate_hz, "is free of NaN and padding, in EMG and angle")
    usable = _usable_frames(emg, lost, frame_rate_hz)
    if outlying := outlying_channels(emg[usable], good):
        bad += outlying
        emg = emg[:, np.isin(good, _good_channels(channels, bad))]
    efforts = measure_efforts(emg, lost, condition.poses, frame_rate_hz)
    levels = split_by_effort(
        efforts, len(emg), frame_rate_hz, leveling.least_s, leveling.settled.get(name, ())
    )
    stretches = [cut_stretch(emg, lost, each, frame_rate_hz) for each in levels]
    stretches = [each for each in stretches if len(each.usable_frames) >= MIN_USABLE_S * frame_rate_hz]
    if not stretches:
        usable = _usable_frames(emg, lost, frame_rate_hz) if outlying else usable
        emg[~usable] = 0
        stretches = [Stretch(np.arange(len(emg)), emg, usable)]
    return FrontEnd(name, _good_channels(channels, bad), tuple(bad), sos, hum_hz, tuple(stretches), efforts)


def whole_stretch(recording: Recording, front: FrontEnd) -> Stretch:
    """All efforts and the rests between them."""
    decimation = choose_decimation(recording.rate_hz)
    emg = whole_arrays.band_pass(recording.emg, front.sos, decimation, front.channels)
    lost = _lost_frames(recording, front.channels, decimation)
    usable = screening.usable_frames(emg, lost, recording.rate_hz / decimation, with_rest=True)
    for stretch in front.stretches:  # beside a light effort, a strong one looks like an artefact
        usable[stretch.usable_frames] = True
    emg[~usable] = 0
    return Stretch(np.arange(len(emg)), emg, usable)


def _good_channels(channels: Ints, bad: list[BadChannel]) -> Ints:
    good = channels[~np.isin(channels, [each.channel for each in bad])]
    if len(good) < max(MIN_CHANNELS, len(channels) // 2):
        faults = " or ".join(sorted({each.fault for each in bad})).replace("missing", "full of NaN")
        raise InputError(
            f"{len(bad)} of {len(channels)} channels are {faults}. "
            "Check the electrodes and the amplifier and record again, or pick the EMG with --channels."
        )
    return good


def _lost_frames(recording: Recording, channels: Ints, decimation: float) -> Flags:
    """Frames with a value that is not finite, or with a writer's padding."""
    emg = recording.emg
    lost = ~np.isfinite(emg)[:, channels].all(axis=1) | padded_samples(emg, channels, recording.rate_hz)
    return np.asarray(np.logical_or.reduceat(lost, frame_samples(len(emg), decimation)))


def _usable_frames(emg: Floats, lost: Flags, frame_rate_hz: float) -> Flags:
    usable = screening.usable_frames(emg, lost, frame_rate_hz)
    _require_length(np.count_nonzero(usable) / frame_rate_hz, "is a contraction free of gaps and artefacts")
    return usable


def _require_length(seconds: float, what: str) -> None:
    if seconds < MIN_USABLE_S:
        raise InputError(
            f"Only {seconds:.1f} s of the recording {what}, and calibration needs {MIN_USABLE_S:g} s. "
            "Record 20 s of steady effort."
        )
