"""The live loop: pull, decode, judge, publish. Whatever could block happens in another thread."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.decoder import Decoder
from harmonica_rt.decoding.guards.verdict import Verdict
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.loaded_model import ModelChoice, Reloader
from harmonica_rt.live.model_saver import ModelSaver
from harmonica_rt.live.narrator import Narrator
from harmonica_rt.live.publishing.announcer import Announcer
from harmonica_rt.live.publishing.publisher import Access, Publisher
from harmonica_rt.live.recording.recorder import Recorder
from harmonica_rt.live.streams.feed import Block, Feed
from harmonica_rt.live.streams.layout import Inputs, Signal
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.protocol import DEFAULT_ENDPOINT, SENDING_STATES, STATUS_INTERVAL_S
from harmonica_rt.spikes import NO_SPIKES, Spikes

_BEHIND = "behind", "Decoding fell behind, so the backlog was dropped."
_BRIDGED = dict.fromkeys(
    ("angle_absent", "angle_ambiguous", "angle_mismatch", "angle_late"), "angle_estimated"
)


@dataclass(frozen=True)
class Outputs:
    endpoint: str = DEFAULT_ENDPOINT
    access: Access = field(default_factory=Access)
    mirror: str | None = None  # the name of an LSL stream
    session: Path | None = None
    overwrite: bool = False
    adapted_model: Path | None = None


class Daemon:
    """`scope` says where LSL searches, and `tell` takes lines for the user.

    `stop`, `reload` and `save` may be called from a signal handler or another thread.
    """

    def __init__(
        self, choice: ModelChoice, inputs: Inputs, outputs: Outputs, scope: str, tell: Callable[[str], None]
    ) -> None:
        self._name, self._is_stopping, self._due_s = choice.path.name, False, 0.0
        self._alerts = alerts = Alerts(_BRIDGED if choice.estimate_angle else None)
        inputs = replace(inputs, is_angle_optional=choice.estimate_angle)
        self._verdict = Verdict()  # the decoder's, as last announced
        decoder = choice.load(inputs.has_angle)
        with ExitStack() as stack:
            self._narrator = stack.enter_context(closing(Narrator(tell)))
            self._recorder = outputs.session and Recorder(
                outputs.session, outputs.overwrite, with_spikes=True
            )
            if self._recorder:
                stack.callback(self._close_recorder, self._recorder)
            self._feed = stack.enter_context(closing(Feed(inputs, self._name, scope, alerts)))
            self._reloader = Reloader(choice, inputs.has_angle, self._present_signal, alerts)
            stack.callback(self._reloader.close)
            publisher = stack.enter_context(closing(Publisher(outputs.endpoint, outputs.access)))
            self.endpoint = publisher.endpoint
            self._announcer = Announcer(publisher, outputs.mirror, self._feed, alerts)
            self._gauges = self._announcer.gauges
            self._adopt(decoder)
            self._saver = outputs.adapted_model and ModelSaver(
                outputs.adapted_model, outputs.overwrite, alerts, self._narrator.say
            )
            if saver := self._saver:
                stack.callback(lambda: saver.close(self._decoder.adapted_model()))
            self._resources = stack.pop_all()

    def stop(self) -> None:
        self._is_stopping = True

    def reload(self) -> None:
        self._reloader.is_asked = True

    def save(self) -> None:
        if self._saver:
            self._saver.is_asked = True

    def run(self) -> None:
        with self._resources:
            try:
                while not self._is_stopping:
                    if now_s() >= self._due_s:
                        self._tend()
                    for block in self._feed.pull(max(self._due_s - now_s(), 0.0)):
                        self._process(block)
                    if self._alerts.changes != self._announcer.changes:
                        self._send_status()
            finally:
                self._alerts.adopt({})
                self._alerts.clear(*self._alerts.details)
                self._alerts.hold("shutdown", "The daemon has stopped.")
                self._announcer.send_status(self._decoder.diagnose(), self._verdict)

    def _process(self, block: Block) -> None:
        angle, published = self._feed.angle_of(block), []
        if block.lost:
            self._decoder.skip(block.lost)
        if self._is_backlog(block):
            self._decoder.drop(len(block.emg), *_BEHIND)
            self._gauges.dropped_samples += len(block.emg)
        else:
            published = self._decode(block, angle)
        self._follow(self._decoder.verdict)
        if self._recorder:
            if self._recorder.signal is None and (signal := self._feed.signal):
                self._recorder.begin(signal, block.first)
            self._recorder.add(block, angle, Spikes.join(published))

    def _decode(self, block: Block, angle: Floats | None) -> list[Spikes]:
        """Gives the spikes as they were published."""
        if self._angle_connections != self._feed.angle.connections:
            self._watch_angle()
        stretches = self._decoder.push_by_verdict(block.emg, self._angle_for_model(angle, len(block.emg)))
        gauges, published = self._gauges, []
        gauges.decoded_samples += len(block.emg)
        gauges.newest_s, gauges.lag_s = block.end_s, now_s() - block.end_s
        gauges.angle = [] if angle is None else angle[-1].tolist()
        for verdict, spikes in stretches:
            self._follow(verdict)
            if len(spikes):
                published.append(self._publish(spikes, block))
        return published

    def _is_backlog(self, block: Block) -> bool:
        if is_old := now_s() > block.fresh_until_s:
            self._alerts.flash(*_BEHIND)
        return is_old

    def _angle_for_model(self, angle: Floats | None, count: int) -> Floats | None:
        if not self._dofs:
            return None
        if angle is None:
            return np.full((count, self._dofs), np.nan, np.float32)
        return angle if angle.shape[1] == self._dofs else angle[:, : self._dofs]

    def _follow(self, verdict: Verdict) -> None:
        if verdict is not self._verdict:
            self._verdict = verdict
            self._alerts.adopt(verdict.details)

    def _publish(self, spikes: Spikes, block: Block) -> Spikes:
        """Any doubt is announced before the spikes that it concerns. A grave one withholds them."""
        is_old = self._is_backlog(block)  # the process may have been suspended since the pull
        if self._alerts.changes != self._announcer.changes:
            self._send_status()
        if is_old or self._alerts.state not in SENDING_STATES:
            self._gauges.withheld_spikes += len(spikes)
            return NO_SPIKES
        self._announcer.send_spikes(spikes, block)
        if self._alerts.state == "running" or not self._recorder:
            return spikes
        return replace(spikes, trusted=np.zeros_like(spikes.trusted))

    def _tend(self) -> None:
        """All that is due with each heartbeat."""
        self._due_s = now_s() + STATUS_INTERVAL_S
        self._alerts.expire()
        self._feed.tend()
        if decoder := self._reloader.tend():
            self._adopt(decoder)
        if self._recorder:
            self._recorder.tend()
            if self._recorder.failure:
                self._alerts.hold("recording_failed", self._recorder.failure)
        if self._saver:
            self._saver.tend(self._decoder.adapted_model())
        self._announcer.send_model_if_due()
        self._send_status()

    def _send_status(self) -> None:
        self._announcer.send_status(self._decoder.diagnose(), self._verdict)
        self._narrator.follow(self._alerts)

    def _adopt(self, decoder: Decoder) -> None:
        model = decoder.model
        if self._feed.samples:
            decoder.skip(self._feed.samples)
        self._feed.expected = Signal.of(model)
        self._decoder, self._dofs = decoder, self._feed.expected.dofs
        self._follow(decoder.verdict)
        self._watch_angle()
        self._announcer.set_model(model, self._name)
        self._narrator.say(f"Publishing {len(model.units)} units of {self._name} on {self.endpoint}.")

    def _watch_angle(self) -> None:
        angle = self._feed.angle
        self._decoder.watch_angle(unit_is_known=angle.unit_is_known)
        self._angle_connections = angle.connections

    def _present_signal(self) -> Signal:
        return self._feed.signal or Signal.of(self._decoder.model)

    def _close_recorder(self, recorder: Recorder) -> None:
        recorder.close()
        if recorder.failure or recorder.saved_samples:
            self._narrator.say(recorder.failure or f"Saved {recorder.path} and {recorder.spikes_path}.")
