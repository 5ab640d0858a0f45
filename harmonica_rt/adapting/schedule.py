"""Runs the learners beside the decoder, on set sample counts, so that adapting can be repeated.

Every PERIOD_FRAMES the learners get the frames since the last time. What they make of them takes effect
DELAY_FRAMES later, however soon it was ready.
"""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Literal

from threadpoolctl import ThreadpoolController

from harmonica_rt.adapting.learner import Learner, Update
from harmonica_rt.decoding.grid_decoder import GridDecoder, Prepared
from harmonica_rt.decoding.stages.journal import Stretch
from harmonica_rt.errors import InputError
from harmonica_rt.model import Model

PERIOD_FRAMES, DELAY_FRAMES = 2048, 1536

Results = list[tuple[Update, Prepared] | None]  # by grid


@dataclass(frozen=True)
class Adaptation:
    """As in the daemon's `status`."""

    state: Literal["following", "behind", "failed"]
    updates: int  # that have taken effect
    refused: int  # new filters that were not good enough on held-out signal
    moved: tuple[float, ...]  # per unit: the share of its height that the calibrated filter would have lost


def check_adaptable(model: Model) -> None:
    if model.follows_time:
        raise InputError(
            "A model that follows time cannot adapt. Calibrate with --conditioning angle or none."
        )
    if not all(grid.peelers for grid in model.grids):
        raise InputError("A model of the paper's recipe cannot adapt. Calibrate with the default recipe.")
    if not all(grid.memory for grid in model.grids):
        raise InputError(
            "This model comes from an older version, and lacks what adapting needs. "
            "`harmonica-rt calibrate RECORDING --from MODEL -o NEW` makes one with the same ids that can."
        )


class Schedule:
    """While `waits`, a late update is waited for. Else it takes effect when it comes."""

    def __init__(self, model: Model, grids: Sequence[GridDecoder]) -> None:
        check_adaptable(model)
        self.model, self.failure = model, ""
        self.adaptation = Adaptation("following", 0, 0, (0.0,) * len(model.units))
        self._grids, self.waits, self._blas = grids, True, ThreadpoolController()
        self._period, self._delay = PERIOD_FRAMES * model.decimation, DELAY_FRAMES * model.decimation
        self._learners = [Learner(grid, grid.memory, model) for grid in model.grids if grid.memory]
        self._learners[0].load_compiled_code()
        self._worker = ThreadPoolExecutor(1, "learner")
        self._job: Future[Results] | None = None
        self._due = self._periods = 0
        self._is_unbroken = True

    def tend(self, sample: int) -> bool:
        """Call it at each review, and after a gap. Returns whether the state has changed."""
        state = self.adaptation.state
        if self._job and sample >= self._due:
            if self.waits or self._job.done():
                self._take_effect(self._job, is_late=state == "behind" and sample > self._due)
            else:
                self.adaptation = replace(self.adaptation, state="behind")
        if (periods := sample // self._period) > self._periods:
            stretches = [grid.turn_page(self._periods) for grid in self._grids]
            if is_taken := not self._job and not self.failure and periods == self._periods + 1:
                self._job = self._worker.submit(self._learn, stretches, self._is_unbroken)
                self._due = periods * self._period + self._delay
            self._periods, self._is_unbroken = periods, is_taken
        return state != self.adaptation.state

    @property
    def notices(self) -> dict[str, str]:
        if self.failure:
            return {"learner_failed": f"Adapting has stopped, and the last filters go on. {self.failure}"}
        if self.adaptation.state == "behind":
            return {"learner_behind": "The learner is late, so the filters follow more slowly. Free a core."}
        return {}

    def _learn(self, stretches: list[Stretch], is_unbroken: bool) -> Results:
        # Its priority stays normal: a thread that is kept waiting while it holds Python's lock stops all.
        # More threads would round differently from machine to machine, and crowd the decoder.
        with self._blas.limit(limits=1, user_api="blas"):
            updates = [
                learner.step(each, is_unbroken)
                for learner, each in zip(self._learners, stretches, strict=True)
            ]
            return [
                update and (update, grid.prepare(update.grid))
                for update, grid in zip(updates, self._grids, strict=True)
            ]

    def _take_effect(self, job: Future[Results], is_late: bool) -> None:
        self._job, before = None, self.adaptation
        if error := job.exception():
            self.failure = f"{type(error).__name__}: {error}"
            self.adaptation = replace(before, state="failed")
            if self.waits:  # nothing hangs on this decoder, so a fault should not pass unseen
                raise error
            return
        grids, refused = list(self.model.grids), 0
        moved = dict(zip((unit.id for unit in self.model.units), before.moved, strict=True))
        for index, result in enumerate(job.result()):
            if result:
                update, prepared = result
                self._grids[index].install(prepared)
                grids[index], refused = update.grid, refused + update.refused
                moved |= update.moved
        self.model = replace(self.model, grids=tuple(grids))
        self.adaptation = Adaptation(
            "behind" if is_late else "following",
            before.updates + any(job.result()),
            before.refused + refused,
            tuple(moved.values()),
        )
