"""The latency that an LSL stream declares: by how much its stamps are later than its samples."""

from contextlib import suppress

PATH = "synchronization", "offset_mean"  # in the stream's description
MAX_S = 1.0  # a greater one is in another unit
AS_STAMPED = (
    "The model was calibrated without the declared latencies, so its angle is still paired without them."
)


def declared_latency(stream_name: str, text: str) -> tuple[float, list[str]]:
    """In seconds, with a note for the user unless there is none."""
    with suppress(ValueError):
        if abs(latency_s := float(text.strip() or 0)) <= MAX_S:
            note = f"Stream {stream_name!r} declares a latency of {1000 * latency_s:g} ms, which is applied."
            return latency_s, [note] * bool(latency_s)
    why = f"which is not a number of seconds up to {MAX_S:g}, and is ignored"
    return 0.0, [f"Stream {stream_name!r} declares the latency {text[:40]!r}, {why}."]
