"""Saves the live input, and all that a trial adds to it, from a thread of its own."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.errors import InputError, cause_of
from harmonica_rt.formats.model_file import model_bytes
from harmonica_rt.formats.session import TARGETS
from harmonica_rt.formats.session_store import SessionStore
from harmonica_rt.formats.spikes_csv import csv_lines
from harmonica_rt.live.streams.feed import Block
from harmonica_rt.live.streams.layout import Signal
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.model import Model
from harmonica_rt.recording import Recording
from harmonica_rt.spikes import Spikes
from harmonica_rt.trial.journal import Entry, Tally, json_lines

_COMMIT_EVERY_S = 0.25
_MAX_QUEUED_BYTES = 128 << 20


@dataclass
class _Batch:
    blocks: list[Block] = field(default_factory=list)
    spikes: list[Spikes] = field(default_factory=list)
    journal: list[Entry] = field(default_factory=list)
    models: list[Model] = field(default_factory=list)
    emg_bytes: int = 0


class Recorder:
    """Nothing is written until `begin`. After a failure, what was saved stays and the rest is discarded."""

    def __init__(self, path: Path, overwrite: bool, *, is_trial: bool = False) -> None:
        self.store = SessionStore(path, overwrite, with_spikes=is_trial)
        self.signal: Signal | None = None
        self.first_sample = 0  # the feed's number of the session's sample 0
        self.saved_samples = self._saved_spikes = 0  # lost samples included
        self.failure = ""
        self._is_trial, self._batch = is_trial, _Batch()
        self._due_s = self._angle_turn = 0.0
        self._worker = ThreadPoolExecutor(1)
        self._job: Future[None] | None = None

    def begin(self, signal: Signal, first_sample: int) -> None:
        self.signal, self.first_sample = signal, first_sample

    def add(self, block: Block, spikes: Spikes) -> None:
        """The block holds its angle and its targets, whatever streams they came in."""
        self._batch.blocks.append(block._replace(first=block.first - self.first_sample))
        self._batch.emg_bytes, self._angle_turn = self._batch.emg_bytes + block.emg.nbytes, block.angle_turn
        self._batch.spikes += [spikes] if len(spikes) else []

    def add_to_trial(self, journal: list[Entry], *models: Model) -> None:
        self._batch.journal += journal
        self._batch.models += models

    def tend(self) -> None:
        """Call several times a second. It never waits for the disk."""
        if self._job and self._job.done():
            self._finish_job()
        if self._batch.emg_bytes > _MAX_QUEUED_BYTES and self.signal:
            self._fail(OSError("the disk cannot keep up"))
        elif self._batch.emg_bytes > _MAX_QUEUED_BYTES / 2 and not self.signal:  # a stream is still absent
            self._batch.blocks, self._batch.emg_bytes = [], 0
        if self.failure or (not self._job and now_s() >= self._due_s):
            self._start_job()

    def close(self, *, is_complete: bool = True) -> None:
        self._finish_job()
        self._start_job()
        self._finish_job()
        self._worker.shutdown()
        self.store.close(is_complete and not self.failure)

    def _start_job(self) -> None:
        if self.failure:
            self._batch = _Batch()
        elif self.signal and (self._batch.blocks or (self._batch.journal and self.saved_samples)):
            self._job = self._worker.submit(self._save, self.signal, self._batch)
            self._batch, self._due_s = _Batch(), now_s() + _COMMIT_EVERY_S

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

    def _save(self, signal: Signal, batch: _Batch) -> None:
        writer, blocks, spikes = self.store.writer(_head(signal)), batch.blocks, Spikes.join(batch.spikes)
        ends = [self.saved_samples, *(block.first + len(block.emg) for block in blocks)]
        starts = [n for n, block in enumerate(blocks) if not n or block.first != ends[n]]
        for start, end in pairwise([*starts, len(blocks)]):
            writer.write(blocks[start].first, _joined(blocks[start:end], signal))
        self._saved_spikes += len(spikes)
        if self._is_trial:
            models = (model_bytes(replace(model, evidence=None)) for model in batch.models)
            writer.add_to_trial(json_lines([*batch.journal, Tally(ends[-1], self._saved_spikes)]), models)
        writer.commit(self._angle_turn)
        self.saved_samples = ends[-1]
        self.store.add_spikes(csv_lines(spikes, signal.rate_hz))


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
    if signal.dofs:
        columns["angle"] = np.vstack([_padded(each.angle, len(each.emg), signal.dofs) for each in blocks])
    targets = np.vstack([_padded(each.targets, len(each.emg), len(signal.targets)) for each in blocks])
    return columns | dict(zip((TARGETS + name for name in signal.targets), targets.T, strict=True))


def _padded(values: Floats | None, samples: int, columns: int) -> Floats:
    """A stream that has not yet connected gives fewer columns, or none."""
    padded = np.full((samples, columns), np.nan, np.float32)
    if values is not None:
        padded[:, : values.shape[1]] = values
    return padded
