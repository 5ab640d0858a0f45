"""Writes C3D from its published layout, with the quirks that labs' programs have."""

import struct

import numpy as np

INTEL, DEC, MIPS = 84, 85, 86
FRAME_HZ, PER_FRAME = 128, 16


def c3d_file(
    path, analog, labels=(), units=(), *, processor=INTEL, as_integers=False, changes=None, extra=()
):
    """`analog` is stored as it is. `changes` replace parameters, or with None drop them. `extra` follow."""
    order, channels = ">" if processor == MIPS else "<", analog.shape[1]
    frames, scale = len(analog) // PER_FRAME, 0.1 if as_integers else -0.1

    def packed(values):
        values = np.asarray(values)
        if values.dtype.kind != "f":
            return values.astype(f"{order}i2").tobytes()
        if processor != DEC:
            return values.astype(f"{order}f4").tobytes()
        return (4 * values).astype("<f4").ravel().view("<u2").reshape(-1, 2)[:, ::-1].tobytes()

    def entry(group, name, body):
        link = struct.pack(f"{order}H", len(body) + 3)
        return struct.pack("bb", len(name), group) + name.encode() + link + body + b"\0"

    def parameter(key, values):
        group, name = key.split(":")
        values = np.asarray(values)
        if values.ndim and len(values) > 255:
            return parameter(key, values[:255]) + parameter(f"{key}2", values[255:])
        if values.dtype.kind == "U":
            body = bytes([255, 2, 16, values.size]) + "".join(each.ljust(16) for each in values.flat).encode()
        else:
            size = 4 if values.dtype.kind == "f" else 2
            body = bytes([size, values.ndim, *values.shape[::-1]]) + packed(values)
        return entry(groups.index(group) + 1, name, body)

    groups = ["POINT", "ANALOG", "TRIAL", "FORCE_PLATFORM"]
    usual = {
        "POINT:USED": 0, "POINT:RATE": float(FRAME_HZ), "POINT:SCALE": scale, "ANALOG:USED": channels,
        "ANALOG:RATE": float(FRAME_HZ * PER_FRAME), "ANALOG:GEN_SCALE": 1.0,
        "ANALOG:SCALE": np.ones(channels), "ANALOG:OFFSET": np.zeros(channels, int),
        "ANALOG:LABELS": labels or None, "ANALOG:UNITS": units or None,
    }  # fmt: skip
    given = [
        (key, values) for key, values in [*(usual | (changes or {})).items(), *extra] if values is not None
    ]
    section = b"".join(entry(-number, name, b"") for number, name in enumerate(groups, 1))
    section += b"".join(parameter(*each) for each in given)
    blocks = len(section) // 512 + 2
    header = bytes([2, 80]) + packed([0, PER_FRAME * channels, 1, min(frames, 65535), 0]) + packed(scale)
    header += packed([blocks + 2, PER_FRAME]) + packed(float(FRAME_HZ))
    section = (bytes([1, 80, blocks, processor]) + section).ljust(512 * blocks, b"\0")
    samples = packed(analog.astype(int if as_integers else float))
    path.write_bytes(header.ljust(512, b"\0") + section + samples)
    return path
