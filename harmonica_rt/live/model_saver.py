"""Saves the adapted model beside the loop: on request, and at the end."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from harmonica_rt.formats.model_file import save_model
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.model import Model


class ModelSaver:
    """Each save replaces the last, whole or not at all. `say` takes lines for the user."""

    def __init__(self, path: Path, overwrite: bool, alerts: Alerts, say: Callable[[str], None]) -> None:
        self.is_asked = False
        self._path, self._may_replace, self._alerts, self._say = path, overwrite, alerts, say
        self._worker = ThreadPoolExecutor(1)
        self._job: Future[None] | None = None

    def tend(self, model: Model) -> None:
        if self._job and self._job.done():
            self._finish()
        if self.is_asked and not self._job:
            self.is_asked = False
            self._job = self._worker.submit(save_model, model, self._path, overwrite=self._may_replace)

    def close(self, model: Model) -> None:
        self._finish()
        self.is_asked = True
        self.tend(model)
        self._finish()
        self._worker.shutdown()

    def _finish(self) -> None:
        if not (job := self._job):
            return
        self._job = None
        if error := job.exception():
            self._alerts.hold("saving_failed", detail := f"The adapted model was not saved. {error}")
            self._say(detail)
        else:
            self._may_replace = True
            self._alerts.clear("saving_failed")
            self._say(f"Saved the adapted model as {self._path}.")
