"""Checks what a caller hands the decoder, and lays it out for the compiled code."""

import numpy as np
from numpy.typing import ArrayLike

from harmonica_rt.arrays import Floats
from harmonica_rt.errors import InputError


def check_scale(scale: float | None) -> None:
    if scale is not None and not 1e-12 <= abs(scale) <= 1e12:
        raise InputError(
            f"The scale is {scale:g}. Give the factor from the input's unit to the calibration's, "
            "such as 0.001 from µV to mV."
        )


def checked_emg(values: ArrayLike, channels: int) -> Floats:
    emg = _as_floats(values, "EMG")
    if emg.ndim == 2 and emg.shape[1] == channels:
        return emg
    if emg.shape == (0,):
        return emg.reshape(0, channels)
    if emg.ndim == 2 and len(emg) != channels:
        raise InputError(
            f"The EMG has {emg.shape[1]} channels, but the model was calibrated on {channels}. "
            "Select the same channels as in calibration."
        )
    raise InputError(f"The EMG has shape {emg.shape}. Give it as (samples, {channels} channels).")


def checked_angle(values: ArrayLike | None, samples: int, dofs: int, is_optional: bool = False) -> Floats:
    """A model that follows no angle ignores any that is given."""
    if not dofs or not samples:
        return np.empty((samples, dofs), np.float32)
    if values is None and is_optional:
        return np.full((samples, dofs), np.nan, np.float32)
    if values is None:
        raise InputError(
            "The model follows the joint angle, but none was given. "
            "Give the angle with the EMG, or have it estimated with estimate_angle=True."
        )
    given = _as_floats(values, "angle")
    angle = given[:, None] if given.ndim == 1 else given
    if angle.shape != (samples, dofs):
        raise InputError(
            f"The angle has shape {given.shape}, but the model needs ({samples}, {dofs}). "
            "Give a row for each EMG sample, and a column for each degree of freedom."
        )
    return angle


def _as_floats(values: ArrayLike, name: str) -> Floats:
    """Any other layout, even a read-only one, would be compiled for anew, in mid-run."""
    if type(values) is np.ndarray and values.dtype == np.float32 and values.flags.carray:
        return values
    try:
        with np.errstate(over="ignore"):
            return np.asarray(values).astype(np.float32, order="C", casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} is not an array of real numbers. Give a row per sample.") from error
