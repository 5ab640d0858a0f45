"""C3D, from motion capture: the analog channels, and the points that hold a model's angles."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.columns.roles import Column, describe, role_of, without_participant
from harmonica_rt.formats.contents import Contents, Track, cut_short_notes, in_records
from harmonica_rt.formats.limits import BLOCK_VALUES, check_shape
from harmonica_rt.formats.readers.c3d.frames import Frames
from harmonica_rt.formats.readers.c3d.parameters import Parameters

_RATE_TOLERANCE = 1e-3
_MIN_UNSIGNED_OFFSET = 1 << 14  # a converter whose zero lies so high counts from 0 up


def read(path: Path) -> Contents:
    frames = Frames(path)
    if not frames.count:
        raise ValueError("it holds no frame")
    check_shape(str(path), 0, frames.channels)
    notes = cut_short_notes(frames.count, frames.stated, "frames")
    tracks = [_analog(frames, notes)] if frames.channels else []
    # Frames count from 1 at the trial's start.
    start_s = max(frames.first - 1, 0) / frames.rate_hz if frames.rate_hz else 0.0
    return Contents([replace(track, start_s=start_s) for track in tracks + _angles(frames)], notes=notes)


def _analog(frames: Frames, notes: list[str]) -> Track:
    parameters, channels, per_frame = frames.parameters, frames.channels, frames.per_frame
    labels, units = (parameters.texts(f"ANALOG:{key}", channels) for key in ("LABELS", "UNITS"))
    plates = _plate_channels(parameters)
    columns = [
        replace(column, role="other") if number in plates else column
        for number, column in enumerate(map(describe, labels, units), 1)
    ]
    form, offsets = "".join(parameters.texts("ANALOG:FORMAT")).upper(), parameters.numbers("ANALOG:OFFSET")
    is_unsigned = form == "UNSIGNED" or (not form and (np.abs(offsets) > _MIN_UNSIGNED_OFFSET).any())
    offsets = _each(parameters.numbers("ANALOG:OFFSET", unsigned=bool(is_unsigned)), channels, 0)
    if 0 < len(scales := parameters.numbers("ANALOG:SCALE")) < channels:
        notes.append(f"The file gives no scale for its analog channels from {len(scales)} on, so it is 1.")
    scales = _each(scales, channels, 1) * parameters.number("ANALOG:GEN_SCALE", 1)

    def read_frames(first: int, end: int) -> Doubles:
        stored = frames.read(first, end)[1]
        counts = stored.astype("u2") if is_unsigned and frames.scale >= 0 else stored
        return np.asarray((counts - offsets) * scales)

    by_frames, stated = round(frames.rate_hz * per_frame, 4), round(parameters.number("ANALOG:RATE", 0), 4)
    rates_hz = (by_frames,) if abs(stated - by_frames) < _RATE_TOLERANCE * by_frames else (by_frames, stated)
    read_rows = in_records(per_frame, read_frames)
    return Track("analog", frames.count * per_frame, columns, read_rows, tuple(filter(None, rates_hz)))


def _plate_channels(parameters: Parameters) -> set[float]:
    """Counted from 1."""
    has_plates = parameters.number("FORCE_PLATFORM:USED", 1)
    return set(parameters.numbers("FORCE_PLATFORM:CHANNEL", unsigned=True).tolist()) if has_plates else set()


def _each(values: Doubles, channels: int, otherwise: float) -> Doubles:
    return np.append(values, np.full(channels, otherwise))[:channels]


def _angles(frames: Frames) -> list[Track]:
    names = frames.parameters.texts("POINT:LABELS", frames.points)
    listed = set(filter(None, frames.parameters.texts("POINT:ANGLES")))
    if not (joints := [at for at, name in enumerate(names) if name in listed or role_of(name) == "angle"]):
        return []
    unit = "".join(frames.parameters.texts("POINT:ANGLE_UNITS")) or "deg"
    columns = [
        Column(f"{name}:{axis}", unit, "angle", whole_name=f"{names[at]}:{axis}")
        for at, name in zip(joints, without_participant([names[at] for at in joints]), strict=True)
        for axis in "XYZ"
    ]
    read_rows = in_records(1, partial(_read_points, frames, joints))
    return [Track("angles", frames.count, columns, read_rows, (round(frames.rate_hz, 4),))]


def _read_points(frames: Frames, chosen: list[int], first: int, end: int) -> Floats:
    """A point whose fourth word is negative was not seen."""
    step = max(BLOCK_VALUES // (4 * frames.points + frames.channels * frames.per_frame), 1)
    points = np.vstack([frames.read(at, min(at + step, end))[0][:, chosen] for at in range(first, end, step)])
    places = points[..., :3] * (frames.scale if frames.scale > 0 else 1.0)
    return np.where(points[..., 3:] < 0, np.nan, places).reshape(len(points), -1).astype(np.float32)
