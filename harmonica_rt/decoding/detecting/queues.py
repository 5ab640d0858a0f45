"""Queues of frames: rows are added some way in, and taken from the front as time goes on."""

from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.detecting.bank import MAX_FRAMES
from harmonica_rt.kernels.compiled import aligned_zeros, compiled_step, copy_rows


def make_queue(reach_frames: int, width: int) -> Floats:
    """Its last MAX_FRAMES are 0 between blocks."""
    return aligned_zeros(reach_frames + MAX_FRAMES, width)


@compiled_step
def take(queue: Floats, taken: Floats) -> None:
    """Moves the queue's first frames into `taken`."""
    flat, step = queue.reshape(-1), taken.size
    end = (len(queue) - MAX_FRAMES + len(taken)) * queue.shape[1]
    # In pieces that do not overlap, for only those are copied as vectors.
    for start in range(0, end if step else 0, max(step, 1)):
        source = flat[start : min(start + step, end)]
        _move(flat[start - step :] if start else taken.reshape(-1), source)


@compiled_step
def delay(queue: Floats, frames: Floats, delayed: Floats) -> None:
    """By the queue's reach. The `frames` may be `delayed` in place."""
    copy_rows(queue[len(queue) - MAX_FRAMES :], frames)
    take(queue, delayed)


@compiled_step
def _move(target: Floats, source: Floats) -> None:
    for j in range(len(source)):
        target[j], source[j] = source[j], 0.0
