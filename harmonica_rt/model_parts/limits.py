"""The most that calibration takes. Commands check this before they read a recording or load torch."""

from harmonica_rt.errors import InputError

MAX_CALIBRATED_S = 300  # calibration's memory grows by about 20 MB a second
MAX_GRID_CHANNELS = 1024  # that are calibrated together


def check_calibrated_length(duration_s: float) -> None:
    if duration_s > MAX_CALIBRATED_S:
        raise InputError(
            f"The recording lasts {duration_s:.0f} s, and calibration takes up to {MAX_CALIBRATED_S} s. "
            "Pick a stretch with --start and --end."
        )


def check_grid_width(name: str, channels: int) -> None:
    if channels > MAX_GRID_CHANNELS:
        what = f"Grid {name!r}" if name else "The recording"
        raise InputError(
            f"{what} has {channels} channels, and calibration takes up to {MAX_GRID_CHANNELS} per grid. "
            "Choose them with --channels or --grid."
        )
