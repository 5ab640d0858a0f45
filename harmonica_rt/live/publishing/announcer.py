"""Composes the daemon's messages."""

import math
from dataclasses import dataclass, field
from typing import Any

from harmonica_rt.decoding.frozen import Diagnosis
from harmonica_rt.live.publishing.publisher import Publisher
from harmonica_rt.live.streams.feed import Block, Feed
from harmonica_rt.live.streams.lsl import now_s, open_outlet
from harmonica_rt.model import Model
from harmonica_rt.outputs.reader import Outputs, output_ranges
from harmonica_rt.protocol import MODEL_INTERVAL_S, Counters, SpikeLists, State
from harmonica_rt.readout import BLOCK_FRAMES
from harmonica_rt.spikes import Spikes


@dataclass(slots=True)
class Gauges:
    """What the loop keeps up to date for `status`."""

    decoded_samples: int = 0
    dropped_samples: int = 0
    withheld_spikes: int = 0
    newest_s: float = math.nan
    lag_s: float = math.nan
    angle: list[float] = field(default_factory=list)


class Announcer:
    """`mirror` names an LSL stream that carries the spikes too, each stamped with its discharge.

    `outputs_stream` names a regular one for the outputs.
    """

    def __init__(
        self, publisher: Publisher, mirror: str | None, outputs_stream: str | None, feed: Feed
    ) -> None:
        self.gauges = Gauges()
        self._publisher, self._feed = publisher, feed
        self._revision = -1
        self._doubtful, self._doubtful_spikes = _no_spikes(), 0
        self._outputs_stream, self._outlet_names = outputs_stream, tuple[str, ...]()
        self._mirror: Any = None
        self._outlet: Any = None
        if mirror is not None:
            self._mirror = open_outlet(mirror, "Spikes", 0.0, ("unit", "score", "degraded"), ("", "", ""))

    def set_model(self, model: Model, name: str) -> None:
        self._revision += 1
        self._units = [unit.id for unit in model.units]
        self._model_due_s = 0.0
        self._model: dict[str, Any] = {
            "name": name,
            "revision": self._revision,
            "rate_hz": model.rate_hz,
            "channel_count": model.channel_count,
            "labels": model.labels,
            "units": self._units,
            "grids": [grid.name for grid in model.grids for _ in grid.units],
            "quality": [_or_nil(unit.quality.f1) for unit in model.units],
            "delay_ms": [unit.quality.delay_ms for unit in model.units],
            "angle_ranges": [(axis.low, axis.high) for axis in model.angle_axes],
            "angle_unit": model.angle_unit,
            "pose_dimensions": len(model.pose_axes),
            "effort_ranges": list(map(model.effort_ranges.get, self._units)),
            "output_ranges": (ranges := output_ranges(model)),
        }
        if self._outputs_stream is not None and tuple(ranges) != self._outlet_names:
            self._outlet_names, labels = tuple(ranges), (*ranges, "usable")
            rate_hz = model.rate_hz / model.decimation / BLOCK_FRAMES
            self._outlet = None  # it must be gone before another takes its name
            self._outlet = open_outlet(self._outputs_stream, "Control", rate_hz, labels, [""] * len(labels))

    def send_model_if_due(self) -> None:
        if self._publisher.has_newcomers() or now_s() >= self._model_due_s:
            self._model_due_s = now_s() + MODEL_INTERVAL_S
            self._publisher.send(b"model", self._model)

    def send_spikes(self, spikes: Spikes, block: Block, state: State) -> None:
        """The doubtful ones wait for the next status, where no controller takes them for reliable."""
        last, period_s = block.first + len(block.emg) - 1, self._feed.period_s
        samples, doubtful = spikes.samples.tolist(), spikes.doubtful.tolist()
        reliable = _no_spikes()
        times = [block.end_s - (last - sample) * period_s for sample in samples]
        rows = list(zip(spikes.units.tolist(), samples, times, spikes.scores.tolist(), doubtful, strict=True))
        for unit, sample, time, score, is_doubtful in rows:
            lists = self._doubtful if is_doubtful else reliable
            lists["units"].append(unit)
            lists["samples"].append(sample)
            lists["times"].append(time)
            lists["scores"].append(score)
        if reliable["units"]:
            self._publisher.send(b"spikes", {"state": state, "now": block.end_s, **reliable})
        self._doubtful_spikes += sum(doubtful)
        if self._mirror:
            mirrored = [(unit, score, flag or state == "degraded") for unit, _, _, score, flag in rows]
            self._mirror.push_chunk(mirrored, times)

    def send_outputs(self, outputs: Outputs, block: Block) -> None:
        now = block.end_s - (block.first + len(block.emg) - outputs.sample) * self._feed.period_s
        body = {"sample": outputs.sample, "now": now, "usable": outputs.usable, "outputs": outputs.values}
        self._publisher.send(b"outputs", body)
        if self._outlet:
            self._outlet.push_sample([*outputs.values.values(), outputs.usable], now)

    def send_status(self, diagnosis: Diagnosis) -> None:
        feed, gauges = self._feed, self.gauges
        counters = Counters(
            decoded_samples=gauges.decoded_samples,
            lost_samples=feed.lost_samples,
            dropped_samples=gauges.dropped_samples,
            withheld_spikes=gauges.withheld_spikes,
            clock_jumps=feed.clock_jumps,
            reconnections=max(feed.connections - 1, 0),
            doubtful_spikes=self._doubtful_spikes,
        )
        status = {
            "state": diagnosis.state,
            "reasons": diagnosis.reasons,
            "details": diagnosis.details,
            "now": _or_nil(gauges.newest_s),
            "lag_ms": _or_nil(1000 * gauges.lag_s),
            "units": self._units,
            "rates_hz": diagnosis.rates_hz,
            "health": [_or_nil(health) for health in diagnosis.health],
            "angle": [_or_nil(angle) for angle in self._angle(diagnosis)],
            "bad_channels": diagnosis.bad_channels,
            "scale": diagnosis.scale,
            "counters": counters,
            "spikes_sent": self._publisher.sent[b"spikes"],
            "revision": self._revision,
            "drive": diagnosis.drive,
            "set_aside": diagnosis.set_aside,
            "doubtful": self._doubtful,
            "adaptation": diagnosis.adaptation and vars(diagnosis.adaptation),
            "angle_source": diagnosis.angle_source,
            "pose": [_or_nil(place) for place in diagnosis.pose],
            "drives": diagnosis.drives,
            "out_of_view": diagnosis.out_of_view,
            "outputs": diagnosis.outputs,
            "usable": diagnosis.usable,
            "amplitude_share": diagnosis.amplitude_share,
        }
        self._publisher.send(b"status", status)
        self._doubtful = _no_spikes()

    def _angle(self, diagnosis: Diagnosis) -> list[float]:
        if diagnosis.angle_source != "estimate":
            return self.gauges.angle
        ranges = zip(diagnosis.pose, self._model["angle_ranges"], strict=False)  # none for a pose
        return [low + place * (high - low) for place, (low, high) in ranges]


def _no_spikes() -> SpikeLists:
    return SpikeLists(units=[], samples=[], times=[], scores=[])


def _or_nil(value: float) -> float | None:
    """Messages are often turned into JSON, which has no NaN."""
    return float(value) if math.isfinite(value) else None
