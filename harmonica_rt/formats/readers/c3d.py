"""C3D, from motion capture: the analog channels, and the points that a model has made angles of."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import c3d
import numpy as np

from harmonica_rt.formats.contents import Column, Contents, Track
from harmonica_rt.formats.limits import check_shape
from harmonica_rt.formats.roles import describe, role_of


def read(path: Path) -> Contents:
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if file.read(2)[1:] != b"P":
            raise ValueError("it does not start as C3D does")
        reader = c3d.Reader(file)
        check_shape(str(path), 0, channels := int(reader.analog_used))
        names = _texts(reader, "POINT:LABELS", int(reader.point_used))
        listed = set(_texts(reader, "POINT:ANGLES"))
        joints = [at for at, name in enumerate(names) if name in listed or role_of(name) == "angle"]
        frames = [
            (points[joints], analog.T.astype(np.float32))
            for _, points, analog in reader.read_frames(copy=False)
        ]
    if not frames:
        raise ValueError("it holds no frame")
    rate_hz, tracks = float(reader.point_rate), []
    start_s = max(int(reader.first_frame) - 1, 0) / rate_hz  # frames count from 1 at the trial's start
    if channels and reader.analog_per_frame:
        analog = np.vstack([each for _, each in frames])
        described = zip(
            *(_texts(reader, f"ANALOG:{key}", channels) for key in ("LABELS", "UNITS")), strict=True
        )
        columns = [describe(label, unit) for label, unit in described]
        rates_hz = (round(rate_hz * len(analog) / len(frames), 4),)
        tracks.append(Track("analog", len(analog), columns, analog.__getitem__, rates_hz, start_s=start_s))
    if joints:
        points = np.array([each for each, _ in frames])
        angles = np.where(points[..., 3:4] < 0, np.nan, points[..., :3]).reshape(len(points), -1)
        unit = "".join(_texts(reader, "POINT:ANGLE_UNITS")) or "deg"
        columns = [
            Column(f"{name}:{axis}", unit, "angle", whole_name=f"{names[at]}:{axis}")
            for at, name in zip(joints, _short([names[at] for at in joints]), strict=True)
            for axis in "XYZ"
        ]
        tracks.append(
            Track("angles", len(angles), columns, angles.__getitem__, (round(rate_hz, 4),), start_s=start_s)
        )
    stated = int(reader.frame_count)
    notes = [f"The file is cut short: {len(frames)} of its {stated} frames are read."] * (
        len(frames) < stated
    )
    return Contents(tracks, notes=notes)


def _texts(reader: Any, key: str, count: int | None = None) -> list[str]:
    """Lists of over 255 go on in a parameter that ends in 2, 3 and so on."""
    texts: list[str] = []
    for ending in "", *"23456789":
        if (parameter := reader.get(key + ending)) is not None and parameter.bytes:
            found = parameter.string_array if len(parameter.dimensions) > 1 else [parameter.string_value]
            texts += [str(each).strip("\0 ") for each in found]
    return texts if count is None else (texts + [""] * count)[:count]


def _short(names: Sequence[str]) -> Sequence[str]:
    """Less the participant's name, where that leaves them distinct."""
    short = [name.rpartition(":")[2] for name in names]
    return short if len(set(short)) == len(short) else names
