"""Calibrates many recordings, here or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Literal, TypeAlias

from harmonica_rt.disk.output import place_of
from harmonica_rt.errors import InputError
from harmonica_rt.formats.model_file import load_model
from harmonica_rt.workflows.calibration import Job
from harmonica_rt.workflows.offline import Tell

_CONNECT_TIMEOUT_S = 10
_WORKER_OPTIONS = "--nthreads 1 --memory-limit 0"  # else Dask leaves a one-thread worker one core's share

ShowProgress: TypeAlias = Callable[[], AbstractContextManager[Callable[[str, float], None] | None]]


@dataclass(frozen=True)
class Outcome:
    state: Literal["done", "skipped", "refused", "crashed"]  # refused: an InputError; crashed: any other
    f1: tuple[float, ...] = ()  # each unit's estimate
    remark: str = ""
    notes: tuple[str, ...] = ()


def model_paths(recordings: Sequence[Path], folder: Path | None) -> list[Path]:
    """Beside each recording, or under `folder` in the same subfolders."""
    if folder and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. For several recordings, -o names a folder.")
    absolute = [Path(os.path.abspath(path)) for path in recordings]  # noqa: PTH100 (links are not followed)
    root = os.path.commonpath([path.parent for path in absolute])
    targets = [folder / path.relative_to(root) for path in absolute] if folder else recordings
    outputs = [target.parent / f"{target.stem}.model.h5" for target in targets]
    sources: dict[str, Path] = {}
    for recording, output in zip(recordings, outputs, strict=True):
        if (place := place_of(output)) in sources:
            raise InputError(f"{sources[place]} and {recording} would both give {output}. Rename one.")
        sources[place] = recording
    return outputs


def run_study(
    jobs: Sequence[Job], scheduler: str | None, tell: Tell, show_progress: ShowProgress
) -> Iterator[tuple[int, Outcome]]:
    """Run every job, even if others fail, and give each one's index and outcome as it ends."""
    if scheduler:
        return _on_cluster(jobs, scheduler, tell)
    return ((index, _attempt(job, show_progress)) for index, job in enumerate(jobs))


def _attempt(job: Job, show_progress: ShowProgress = nullcontext) -> Outcome:
    try:
        recording = job.load()
        if finished := job.output.exists() and not job.overwrite:
            model = load_model(job.output)
            if not job.would_give(model, recording):
                raise InputError(
                    f"{job.output} comes from other samples or settings, or does not record them all. "
                    "Pass --overwrite, or give another -o."
                )
        else:
            with suppress(OSError):  # `check_outputs` says what is wrong
                job.output.parent.mkdir(parents=True, exist_ok=True)
            job.check_outputs()
            with show_progress() as progress:
                model = job.run(recording, progress)
        assessment = job.write_report(model) if not (finished and job.report_path.exists()) else ""
    except InputError as error:
        return Outcome("refused", remark=str(error))
    except MemoryError:
        return Outcome(
            "refused", remark="The memory ran out. Free some, or take a stretch or fewer channels."
        )
    except Exception as error:
        return _crashed(error)
    f1 = tuple(unit.quality.f1 for unit in model.units)
    notes = (*recording.notes, *(model.evidence.warnings if model.evidence else ()))
    return Outcome("skipped", f1, assessment) if finished else Outcome("done", f1, assessment, notes)


def _crashed(error: BaseException) -> Outcome:
    return Outcome("crashed", remark=f"{type(error).__name__}: {error}")


def _on_cluster(jobs: Sequence[Job], address: str, tell: Tell) -> Iterator[tuple[int, Outcome]]:
    """Dask gives a dead worker's jobs to another. A model appears whole or not at all, so that is safe."""
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError("--scheduler needs Dask. Install harmonica-rt with its extra [cluster].") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, or check the address."
        ) from error
    with client:
        if not client.nthreads():
            tell(f"Waiting for a worker. Start one with `dask worker {address} {_WORKER_OPTIONS}`.")
        portable = map(_with_absolute_paths, jobs)
        futures = {client.submit(_attempt, job, pure=False): index for index, job in enumerate(portable)}
        for future in distributed.as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:  # the job killed every worker that took it, or the scheduler is gone
                outcome = _crashed(error)
            yield futures[future], outcome


def _with_absolute_paths(job: Job) -> Job:
    """Workers see the same files, but from another working folder."""
    angle_file = job.reading.angle_file
    return replace(
        job,
        recording=job.recording.absolute(),
        output=job.output.absolute(),
        spikes=job.spikes and job.spikes.absolute(),
        start_from=job.start_from and job.start_from.absolute(),
        reading=replace(job.reading, angle_file=angle_file and angle_file.absolute()),
    )
