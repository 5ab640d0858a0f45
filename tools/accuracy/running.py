"""Runs the jobs that have no result yet, in order, in worker processes."""

import multiprocessing
import signal
import time
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from functools import lru_cache
from typing import TypeAlias

import torch
from threadpoolctl import threadpool_limits

from harmonica_rt.cli.console import messages
from harmonica_rt.errors import InputError
from harmonica_rt.recording import Recording
from harmonica_rt.scoring.matching import score
from tools.accuracy.cases import Case
from tools.accuracy.comparators.distinct import Decode
from tools.accuracy.methods import ABLATIONS, METHODS
from tools.accuracy.results import Result, Store, TakeScore

Job: TypeAlias = tuple[Case, str]


def plan(cases: list[Case], methods: list[str], ablation_cases: int) -> list[Job]:
    """Case by case, so that whenever the run stops every method has met the same cases."""
    return [
        (case, method)
        for index, case in enumerate(cases)
        for method in methods
        if method not in ABLATIONS or index < ablation_cases
    ]


def run(jobs: list[Job], store: Store, workers: int, seconds: float) -> int:
    """Start no job after `seconds`. Returns how many failed; those are tried again by the next run."""
    waiting = [(case, method) for case, method in jobs if store.load(case.name, method) is None]
    deadline, failures = time.monotonic() + seconds, 0
    running: dict[Future[Result], Job] = {}
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare_worker) as pool:
        while True:
            while waiting and len(running) < workers and time.monotonic() < deadline:
                job = waiting.pop(0)
                running[pool.submit(measure, *job)] = job
            if not running:
                return failures
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                case, method = running.pop(future)
                if error := future.exception():
                    failures += 1
                    messages.print(f"{case.name} {method} failed. {type(error).__name__}: {error}")
                else:
                    store.save(future.result())
                    messages.print(f"{case.name} {method} done, {len(waiting) + len(running)} to go")


def measure(case: Case, name: str) -> Result:
    """A method that finds no unit scores 0."""
    method, takes, refusal = METHODS[name], _takes(case), ""
    fitted, started = takes["fitted"], time.process_time()
    decode: Decode
    try:
        decode = method.calibrate(fitted)
    except InputError as error:
        decode, refusal = lambda take: {}, str(error)
    calibrate_s = time.process_time() - started
    scores = {kind: _score(decode, take) for kind, take in takes.items() if method.streams or take is fitted}
    return Result(case.name, name, fitted.emg.shape[1], len(fitted.true_spikes), calibrate_s, scores, refusal)


def _score(decode: Decode, take: Recording) -> TakeScore:
    started = time.process_time()
    found = decode(take)
    decode_s = time.process_time() - started
    matches = score(found, take.true_spikes, take.rate_hz).matches
    credited = [match.agreement for match in matches if match.true_unit is not None and not match.duplicate]
    return TakeScore(
        f1=[each.f1 for each in credited],
        recall=[each.recall for each in credited],
        sources=len(found),
        decode_s=decode_s,
        duration_s=take.duration_s,
        offsets_ms=[1000 * each.shift / take.rate_hz for each in credited],
    )


@lru_cache(maxsize=1)
def _takes(case: Case) -> dict[str, Recording]:
    return case.takes()


def _prepare_worker() -> None:
    """One thread each, so that run times are core-seconds. Ctrl-C ends a worker at once, and quietly."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threadpool_limits(1)
    torch.set_num_threads(1)
