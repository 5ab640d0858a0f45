"""Composes the daemon's messages."""

import math
from dataclasses import dataclass, field
from typing import Any

from harmonica_rt.decoding.diagnosis import Diagnosis
from harmonica_rt.live.publishing.mirrors import Mirrors
from harmonica_rt.live.publishing.publisher import Publisher
from harmonica_rt.live.streams.feed import Block, Feed
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.model import Model
from harmonica_rt.model_parts.layout import drawn_places
from harmonica_rt.outputs.reader import Outputs, output_ranges
from harmonica_rt.protocol import MODEL_INTERVAL_S, Counters, SpikeLists, State, StatusMessage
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
    def __init__(self, publisher: Publisher, mirrors: Mirrors, feed: Feed) -> None:
        self.gauges = Gauges()
        self._publisher, self._mirrors, self._feed = publisher, mirrors, feed
        self._revision = -1
        self._doubtful, self._doubtful_spikes = _no_spikes(), 0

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
            "electrode_places": drawn_places(model.layout, model.channel_count),
            "units": self._units,
            "grids": [grid.name for grid in model.grids for _ in grid.units],
            "quality": [unit.quality.f1 for unit in model.units],
            "delay_ms": [unit.quality.delay_ms for unit in model.units],
            "angle_ranges": [(axis.low, axis.high) for axis in model.angle_axes],
            "angle_unit": model.angle_unit,
            "pose_dimensions": len(model.pose_axes),
            "effort_ranges": list(map(model.effort_ranges.get, self._units)),
            "output_ranges": output_ranges(model),
        }
        self._mirrors.set_model(model)

    def send_model_if_due(self) -> None:
        if self._publisher.has_newcomers() or now_s() >= self._model_due_s:
            self._model_due_s = now_s() + MODEL_INTERVAL_S
            self._publisher.send(b"model", self._model)

    def send_spikes(self, spikes: Spikes, block: Block, state: State) -> None:
        """The doubtful ones wait for the next status, where no controller acts on them."""
        last, period_s = block.first + len(block.emg) - 1, self._feed.period_s
        samples, doubtful = spikes.samples.tolist(), spikes.doubtful.tolist()
        prompt = _no_spikes()
        times = [block.end_s - (last - sample) * period_s for sample in samples]
        rows = list(zip(spikes.units.tolist(), samples, times, spikes.scores.tolist(), doubtful, strict=True))
        for unit, sample, time, score, is_doubtful in rows:
            lists = self._doubtful if is_doubtful else prompt
            lists["units"].append(unit)
            lists["samples"].append(sample)
            lists["times"].append(time)
            lists["scores"].append(score)
        if prompt["units"]:
            self._publisher.send(b"spikes", {"state": state, "now": block.end_s, **prompt})
        self._doubtful_spikes += sum(doubtful)
        mirrored = [(unit, score, flag or state == "degraded") for unit, _, _, score, flag in rows]
        self._mirrors.push_spikes(mirrored, times)

    def send_outputs(self, outputs: Outputs, block: Block) -> None:
        now = block.end_s - (block.first + len(block.emg) - outputs.sample) * self._feed.period_s
        body = _for_a_motor(outputs.values, outputs.usable)
        self._publisher.send(b"outputs", {"sample": outputs.sample, "now": now, **body})
        self._mirrors.push_outputs(body["outputs"], body["usable"], now)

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
        status = {key: each for key, each in vars(diagnosis).items() if key in StatusMessage.__annotations__}
        status |= _for_a_motor(diagnosis.outputs, diagnosis.usable) | {
            "now": gauges.newest_s,
            "lag_ms": 1000 * gauges.lag_s,
            "units": self._units,
            "angle": self._angle(diagnosis),
            "counters": counters,
            "spikes_sent": self._publisher.sent[b"spikes"],
            "revision": self._revision,
            "doubtful": self._doubtful,
            "adaptation": diagnosis.adaptation and vars(diagnosis.adaptation),
        }
        self._publisher.send(b"status", status)
        self._doubtful = _no_spikes()
        if not status["usable"]:
            self._mirrors.stop_motor()

    def _angle(self, diagnosis: Diagnosis) -> list[float]:
        if diagnosis.angle_source != "estimate":
            return self.gauges.angle
        ranges = zip(diagnosis.pose, self._model["angle_ranges"], strict=False)  # none for a pose
        return [low + place * (high - low) for place, (low, high) in ranges]


def _no_spikes() -> SpikeLists:
    return SpikeLists(units=[], samples=[], times=[], scores=[])


def _for_a_motor(outputs: dict[str, float], usable: bool) -> dict[str, Any]:
    usable = usable and all(map(math.isfinite, outputs.values()))
    return {"usable": usable, "outputs": outputs if usable else dict.fromkeys(outputs, 0.0)}
