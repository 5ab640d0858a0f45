"""The spikes and the outputs as LSL streams."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from harmonica_rt.live.streams.outlets import Reach, open_outlet
from harmonica_rt.model import Model
from harmonica_rt.model_parts.readout import BLOCK_FRAMES
from harmonica_rt.outputs.reader import output_ranges

# Closing an outlet discards what has not been read. At a reload, the loop cannot wait long for that.
_RELOAD_WAIT_S, _LAST_WAIT_S = 0.05, 0.5


class Mirrors:
    """Each stream is offered only if it has a name. `rig` tells this daemon from others."""

    def __init__(self, spikes_name: str | None, outputs_name: str | None, rig: object, reach: Reach) -> None:
        self._outputs_name, self._rig, self._reach = outputs_name, rig, reach
        self._names: tuple[str, ...] = ()  # of the outputs, in their channels' order
        self._rate_hz = 0.0
        self._usable_at_s: float | None = None  # the time of the outputs' last sample, if it was usable
        self._outputs: Any = None
        self._spikes: Any = None
        if spikes_name is not None:
            labels = "unit", "score", "degraded"
            self._spikes = open_outlet(spikes_name, "Spikes", 0.0, labels, origin=rig, reach=reach)

    def set_model(self, model: Model) -> None:
        """Outputs of the same names keep their channels, in any order. Others get a stream with a new id."""
        names, rate_hz = tuple(output_ranges(model)), model.rate_hz / model.decimation / BLOCK_FRAMES
        if self._outputs_name is None or (set(names), rate_hz) == (set(self._names), self._rate_hz):
            return
        self._close_outputs(_RELOAD_WAIT_S)
        self._names, self._rate_hz = names, rate_hz
        labels, origin = (*names, "usable"), (self._rig, names, rate_hz)
        self._outputs = open_outlet(self._outputs_name, "Control", rate_hz, labels, (), origin, self._reach)

    def push_spikes(self, rows: Sequence[Sequence[float]], times_s: Sequence[float]) -> None:
        if self._spikes:
            self._spikes.push_chunk(rows, times_s)

    def push_outputs(self, outputs: Mapping[str, float], usable: bool, time_s: float) -> None:
        if self._outputs:
            self._outputs.push_sample([*(outputs[name] for name in self._names), usable], time_s)
            self._usable_at_s = time_s if usable else None

    def stop_motor(self) -> None:
        """A reader may hold the last sample. This one is stamped before any block that is still to come."""
        if self._usable_at_s is not None:
            self.push_outputs(dict.fromkeys(self._names, 0.0), False, self._usable_at_s + 0.5 / self._rate_hz)

    def close(self) -> None:
        self._close_outputs(_LAST_WAIT_S)
        self._spikes = None

    def _close_outputs(self, wait_s: float) -> None:
        self.stop_motor()
        if any(outlet.have_consumers() for outlet in (self._outputs, self._spikes) if outlet):
            time.sleep(wait_s)
        self._outputs = None
