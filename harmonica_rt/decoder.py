"""The one decoder, behind `decode`, `run` and the Python API: fixed filters, which a learner may replace."""

from harmonica_rt.adapting.schedule import PERIOD_FRAMES, Schedule
from harmonica_rt.decoding.diagnosis import Adaptation
from harmonica_rt.decoding.frozen import FrozenDecoder
from harmonica_rt.decoding.grid_decoder import Options
from harmonica_rt.model import Model


class Decoder(FrozenDecoder):
    """Turns EMG into spikes, causally. However the input is cut into chunks, the spikes and the verdicts on
    them are the same.

    `scale` is the factor that takes the input to the calibration's unit; None recognises it from the signal.
    With `adapt`, the filters follow slow change, and a push waits for the learner where an update is due.
    With `estimate_angle`, an angle that is NaN or not given is taken from the EMG.
    With `keep_withheld`, the spikes include those that are withheld, each with its `reason`.
    """

    def __init__(
        self,
        model: Model,
        *,
        scale: float | None = None,
        adapt: bool = False,
        estimate_angle: bool = False,
        keep_withheld: bool = False,
    ) -> None:
        super().__init__(model, estimate_angle, Options(scale, PERIOD_FRAMES if adapt else 0, keep_withheld))
        self._schedule = Schedule(model, self.grids) if adapt else None

    def adapted_model(self) -> Model:
        """With the filters that are in use now, and the calibration's thresholds. Any thread may ask."""
        return self._schedule.model if self._schedule else self.model

    @property
    def adaptation(self) -> Adaptation | None:
        return self._schedule.adaptation if self._schedule else None

    @property
    def filters_since(self) -> int:
        """The sample from which the present filters are in use."""
        return self._schedule.updated_at if self._schedule else 0

    def never_wait(self) -> None:
        """Go on with the old filters when an update is late. Such a run cannot be repeated exactly."""
        if self._schedule:
            self._schedule.waits = False

    def _between_blocks(self) -> None:
        if self._schedule and self._schedule.tend(self.samples_seen):
            self.set_reasons("learner", self._schedule.notices)
