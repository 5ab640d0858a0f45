"""The most that a recording may hold. Readers check these before they allocate."""

from harmonica_rt.errors import InputError

MAX_CHANNELS = 2048
WIDEST_USUAL = 512  # channels; a table with more columns than this, and than rows, is transposed
MAX_SAMPLES = 150_000_000  # four hours at 10,240 Hz
MAX_BYTES = 8 << 30  # unpacked
MAX_METADATA_BYTES = 32 << 20  # of one XML or JSON description
MAX_PARTS = 20_000  # variables, streams or archive members
MAX_DOFS = 3
MIN_EMG_RATE_HZ = 200.0
MAX_RATE_HZ = 1e6
BLOCK_VALUES = 1 << 21  # read at a time, where a format allows it
_SHORTER = "Save a shorter stretch."


def check_shape(name: str, samples: int, channels: int, advice: str = _SHORTER) -> None:
    if channels > MAX_CHANNELS:
        raise InputError(
            f"{name} has {channels:,} channels, and the limit is {MAX_CHANNELS:,}. Save the EMG alone."
        )
    if samples > MAX_SAMPLES:
        raise InputError(f"{name} has {samples:,} samples, and the limit is {MAX_SAMPLES:,}. {advice}")
    check_size(name, samples * channels * 4, advice=advice)


def check_size(name: str, size_bytes: int, limit_bytes: int = MAX_BYTES, advice: str = _SHORTER) -> None:
    if size_bytes > limit_bytes:
        sizes = f"{size_bytes >> 20:,} MiB unpacked, and the limit is {limit_bytes >> 20:,} MiB"
        raise InputError(f"{name} takes {sizes}. {advice}")


def check_parts(count: int) -> None:
    if count > MAX_PARTS:
        raise InputError(f"The file has over {MAX_PARTS:,} parts, the limit. Save one recording per file.")
