"""Saves the live input, and any spikes, from a thread of its own."""

from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.errors import InputError, cause_of
from harmonica_rt.formats.session import TARGETS
from harmonica_rt.formats.session_store import SessionStore
from harmonica_rt.formats.spikes_csv import csv_lines
from harmonica_rt.live.streams.feed import Block
from harmonica_rt.live.streams.layout import Signal
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.recording import Recording
from harmonica_rt.spikes import Spikes

_COMMIT_EVERY_S = 0.25
_MAX_QUEUED_BYTES = 128 << 20


class Recorder:
    """Nothing is written until `begin`. After a failure, what was saved stays and the rest is discarded."""

    def __init__(self, path: Path, overwrite: bool, *, with_spikes: bool = False) -> None:
        self.store = SessionStore(path, overwrite, with_spikes)
        self.signal: Signal | None = None
        self.first_sample = 0  # the feed's number of the session's sample 0
        self.saved_samples = 0  # lost ones included
        self.failure = ""
        self._blocks: list[Block] = []
        self._spikes: list[Spikes] = []
        self._queued_bytes = 0
        self._due_s = 0.0
        self._worker = ThreadPoolExecutor(1)
        self._job: Future[None] | None = None

    def begin(self, signal: Signal, first_sample: int) -> None:
        self.signal, self.first_sample = signal, first_sample

    def add(self, block: Block, spikes: Spikes) -> None:
        """The block holds its angle and its targets, whatever streams they came in."""
        if self.signal and not self.failure:
            self._blocks.append(block._replace(first=block.first - self.first_sample))
            self._queued_bytes += block.emg.nbytes
            if len(spikes):
                self._spikes.append(spikes)

    def tend(self) -> None:
        """Call several times a second. It never waits for the disk."""
        if self._job and self._job.done():
            self._finish_job()
        if self._queued_bytes > _MAX_QUEUED_BYTES:
            self._fail(OSError("the disk cannot keep up"))
        if not self._job and now_s() >= self._due_s:
            self._start_job()

    def close(self, *, is_complete: bool = True) -> None:
        self._finish_job()
        self._start_job()
        self._finish_job()
        self._worker.shutdown()
        self.store.close(is_complete and not self.failure)

    def _start_job(self) -> None:
        if self._blocks and self.signal:
            self._job = self._worker.submit(self._save, self.signal, self._blocks, self._spikes)
            self._clear_queue()
            self._due_s = now_s() + _COMMIT_EVERY_S

    def _finish_job(self) -> None:
        if self._job and (error := self._job.exception()):
            self._fail(error)
        self._job = None

    def _fail(self, error: BaseException) -> None:
        saved_s = self.saved_samples / self.signal.rate_hz if self.signal else 0.0
        stopped = f"Recording to {self.store.files.session} stopped"
        if isinstance(error, InputError):
            self.failure = f"{stopped} after {saved_s:.1f} s. {error}"
        else:
            self.failure = (
                f"{stopped} ({cause_of(error)}). The first {saved_s:.1f} s are saved. "
                "Free some space, or record elsewhere."
            )
        self._clear_queue()

    def _clear_queue(self) -> None:
        self._blocks, self._spikes = [], []
        self._queued_bytes = 0

    def _save(self, signal: Signal, blocks: list[Block], spikes: list[Spikes]) -> None:
        writer = self.store.writer(_head(signal))
        ends = [block.first + len(block.emg) for block in blocks]
        gaps = [n for n in range(1, len(blocks)) if blocks[n].first != ends[n - 1]]
        for start, end in pairwise([0, *gaps, len(blocks)]):
            writer.write(blocks[start].first, _joined(blocks[start:end], signal))
        writer.commit(blocks[-1].angle_turn)
        self.saved_samples = ends[-1]
        self.store.add_spikes(csv_lines(Spikes.join(spikes), signal.rate_hz, -self.first_sample))


def _head(signal: Signal) -> Recording:
    return Recording(
        np.empty((0, signal.channel_count), np.float32),
        signal.rate_hz,
        np.empty((0, signal.dofs), np.float32) if signal.dofs else None,
        signal.labels,
        signal.emg_unit,
        signal.angle_unit,
        targets=dict.fromkeys(signal.targets, np.empty(0, np.float32)),
        latency_shift_s=signal.latency_shift_s,
        asked_efforts=signal.asked_efforts,
    )


def _joined(blocks: list[Block], signal: Signal) -> dict[str, Floats]:
    counts = np.array([len(each.emg) for each in blocks])
    to_block_end = np.repeat(np.cumsum(counts) - 1, counts) - np.arange(counts.sum())
    columns = {
        "emg": np.concatenate([each.emg for each in blocks]),
        "timestamps": np.repeat([each.end_s for each in blocks], counts) - to_block_end / signal.rate_hz,
    }
    if angles := [each.angle for each in blocks if each.angle is not None]:
        columns["angle"] = np.concatenate(angles)
    if targets := [each.targets for each in blocks if each.targets is not None]:
        columns |= zip((TARGETS + name for name in signal.targets), np.concatenate(targets).T, strict=True)
    return columns
