"""The decoder's verdicts over a whole recording, as warnings with their times."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from harmonica_rt.channels import as_ranges, listed
from harmonica_rt.decoder import Decoder
from harmonica_rt.model import Model
from harmonica_rt.protocol import REASONS
from harmonica_rt.recording import Extent, Recording

_MOST_SPANS = 6
_OUTCOMES = {  # by state, and for some reasons
    "stalled": "no spikes are given",
    "degraded": "no spikes are trusted",
    "running": "decoding goes on",
    **dict.fromkeys(("grid_withheld", "noise", "effort_high", "waveforms_changed"), "units are set aside"),
    "angle_estimated": "the sensor is bridged",
    "learner_paused": "nothing is learnt",
    "learner_failed": "nothing is learnt",
    "angle_disagrees": "the filters follow the muscle more than the sensor",
}

Spans = list[list[int]]  # each a first sample and an end


class VerdictLog:
    def __init__(self, model: Model, recording: Recording) -> None:
        self._model, self._recording, self._seen = model, recording, 0
        self.extent = Extent()  # to be given each block
        self._verdict: object = None
        self._open: list[Spans] = []  # those that the present verdict extends
        self._details: dict[str, str] = {}
        self._reasons: dict[str, Spans] = defaultdict(list)
        self._channels: dict[int, Spans] = defaultdict(list)
        self._units: dict[int, Spans] = defaultdict(list)

    def follow(self, decoder: Decoder) -> None:
        """Call it after each block."""
        start, self._seen = self._seen, decoder.samples_seen
        for spans in self._open:
            if spans and spans[-1][1] == start:
                spans[-1][1] = self._seen
            else:
                spans.append([start, self._seen])
        if decoder.verdict is not self._verdict:
            self._verdict, found = decoder.verdict, decoder.diagnose()
            self._details |= decoder.verdict.details
            unhealthy = set(found.set_aside) - set(found.out_of_view)
            self._open = [self._reasons[reason] for reason in found.reasons]
            self._open += [self._channels[channel] for channel in found.bad_channels]
            self._open += [self._units[unit] for unit in unhealthy if not found.withheld]

    def warnings(self) -> Iterator[str]:
        rate_hz = self._recording.rate_hz
        for channel, spans in sorted(self._channels.items()):
            if spans:
                yield f"channel {channel} failed at {self._times(spans)}, and was rebuilt from the others."
        if lost := self.extent.lost:
            yield f"{lost} samples ({lost / rate_hz:.3g} s) of the EMG are lost, and give no spikes."
        for reason, state in REASONS.items():
            if self._reasons[reason] and reason != "resuming":  # that is only a fault's last 16 ms
                outcome = _OUTCOMES.get(reason) or _OUTCOMES[state]
                yield f"{outcome} at {self._times(self._reasons[reason])} ({reason}). {self._detail(reason)}"
        aside_s = {
            unit: sum(end - start for start, end in each) / rate_hz for unit, each in self._units.items()
        }
        if units := sorted(unit for unit, seconds in aside_s.items() if seconds):
            yield (
                f"these units were set aside, for up to {max(aside_s.values()):.3g} s: {as_ranges(units)}. "
                "Their spikes there are not trusted."
            )

    def _detail(self, reason: str) -> str:
        if reason == "bad_channels":
            return "Check those electrodes."
        if reason not in ("angle_range", "angle_far_out") or self._recording.angle is None:
            return self._details[reason]
        excesses = [
            f"Angle {axis.dof} spans {least:.4g} to {most:.4g}, and is outside the calibrated "
            f"{axis.low:.4g} to {axis.high:.4g}."
            for axis, (least, most) in zip(self._model.angle_axes, self.extent.angles, strict=True)
            if least < axis.low or most > axis.high
        ]
        return " ".join([*excesses, "Check the angle's unit, or calibrate over the whole range."])

    def _times(self, spans: Spans) -> str:
        times_s = (self._recording.first_sample + np.array(spans)) / self._recording.rate_hz
        return listed([f"{start_s:.1f}-{end_s:.1f} s" for start_s, end_s in times_s], _MOST_SPANS)
