"""C3D, from motion capture: the analog channels, and the points that hold a model's angles."""

import warnings
from pathlib import Path
from typing import Any

import c3d
import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.formats.contents import Column, Contents, Track, cut_short_notes
from harmonica_rt.formats.limits import check_shape
from harmonica_rt.formats.roles import describe, role_of, without_participant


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
    tracks = []
    rate_hz = float(reader.point_rate)
    start_s = max(int(reader.first_frame) - 1, 0) / rate_hz  # frames count from 1 at the trial's start

    def add(name: str, values: Floats, columns: list[Column]) -> None:
        rates_hz = (round(rate_hz * (len(values) // len(frames)), 4),)
        tracks.append(Track(name, len(values), columns, values.__getitem__, rates_hz, start_s=start_s))

    if channels and reader.analog_per_frame:
        labels, units = (_texts(reader, f"ANALOG:{key}", channels) for key in ("LABELS", "UNITS"))
        add("analog", np.vstack([each for _, each in frames]), list(map(describe, labels, units)))
    if joints:
        points = np.array([each for each, _ in frames])
        angles = np.where(points[..., 3:4] < 0, np.nan, points[..., :3]).reshape(len(points), -1)
        unit = "".join(_texts(reader, "POINT:ANGLE_UNITS")) or "deg"
        columns = [
            Column(f"{name}:{axis}", unit, "angle", whole_name=f"{names[at]}:{axis}")
            for at, name in zip(joints, without_participant([names[at] for at in joints]), strict=True)
            for axis in "XYZ"
        ]
        add("angles", angles, columns)
    return Contents(tracks, notes=cut_short_notes(len(frames), int(reader.frame_count), "frames"))


def _texts(reader: Any, key: str, count: int | None = None) -> list[str]:
    """A list of over 255 continues in a parameter that ends in 2, 3 and so on."""
    texts: list[str] = []
    for ending in "", *"23456789":
        if (parameter := reader.get(key + ending)) is not None and parameter.bytes:
            found = parameter.string_array if len(parameter.dimensions) > 1 else [parameter.string_value]
            texts += [str(each).strip("\0 ") for each in found]
    return texts if count is None else (texts + [""] * count)[:count]
