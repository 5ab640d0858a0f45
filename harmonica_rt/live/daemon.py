"""The live loop: pull, decode, judge, publish. Whatever could block happens in another thread."""

import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.naming import listed
from harmonica_rt.decoding.policy import state_of
from harmonica_rt.decoding.verdict import Verdict
from harmonica_rt.errors import LockedError
from harmonica_rt.formats.model_file import save_model
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.background import BackgroundJob
from harmonica_rt.live.loaded_model import ModelChoice
from harmonica_rt.live.narrator import Narrator
from harmonica_rt.live.publishing.announcer import Announcer
from harmonica_rt.live.publishing.mirrors import Mirrors
from harmonica_rt.live.publishing.publisher import Access, Publisher
from harmonica_rt.live.recording.recorder import Recorder
from harmonica_rt.live.streams.feed import Block, Feed
from harmonica_rt.live.streams.layout import Inputs, Signal
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.live.streams.outlets import Reach
from harmonica_rt.model import Model
from harmonica_rt.protocol import DEFAULT_ENDPOINT, SENDING_STATES, STATUS_INTERVAL_S
from harmonica_rt.spikes import NO_SPIKES, Spikes
from harmonica_rt.trial.conductor import Conductor, Successor
from harmonica_rt.trial.journal import Gap, Link, Sensor, Unsent

SAVE_EVERY_S = 120.0  # the adapted model, so that a crash or a power cut loses little
_RETRY_S = 0.5  # a model that is locked
_SHUTDOWN = {"shutdown": "The daemon has stopped."}
_OUTDATED = {"emg_late": "No fresh samples have been decoded."}


@dataclass(frozen=True)
class Destinations:
    endpoint: str = DEFAULT_ENDPOINT
    access: Access = field(default_factory=Access)
    mirror: str | None = None  # the name of an LSL stream
    session: Path | None = None
    overwrite: bool = False
    adapted_model: Path | None = None
    outputs_stream: str | None = None  # the name of another
    reach: Reach = "machine"  # of those two


class Daemon:
    """`scope` says where LSL searches, and `tell` takes lines for the user.

    `stop`, `reload` and `save` may be called from a signal handler or another thread.
    """

    def __init__(
        self,
        choice: ModelChoice,
        inputs: Inputs,
        destinations: Destinations,
        scope: str,
        tell: Callable[[str], None],
    ) -> None:
        self._choice, self._destinations = choice, destinations
        self._is_stopping, self._has_saved = False, False
        self._heartbeat_s = 0.0  # when the next is due
        self._fresh_until_s = math.inf  # of the newest sample that has been decoded
        self._is_outdated = False  # as the last status said
        self._alerts = Alerts(choice.estimate_angle)
        self._announced, self._announced_changes = Verdict(), -1  # at the last status
        inputs = replace(inputs, is_angle_optional=choice.estimate_angle)
        self._conductor, self._angle_connections = Conductor(), -1
        first = choice.load(self._conductor, inputs.has_angle)
        with ExitStack() as stack:
            self._narrator = stack.enter_context(closing(Narrator(tell)))
            self._recorder = destinations.session and Recorder(
                destinations.session, destinations.overwrite, is_trial=True
            )
            if self._recorder:
                stack.callback(self._close_recorder, self._recorder)
            self._feed = stack.enter_context(closing(Feed(inputs, choice.path.name, scope, self._alerts)))
            reloading = BackgroundJob(
                partial(self._reload, inputs.has_angle), self._adopt, self._reload_failed
            )
            self._reloading = stack.enter_context(closing(reloading))
            publisher = stack.enter_context(closing(Publisher(destinations.endpoint, destinations.access)))
            self.endpoint = publisher.endpoint
            rig = self.endpoint, choice.path.resolve(), inputs.emg_stream
            mirrors = Mirrors(destinations.mirror, destinations.outputs_stream, rig, destinations.reach)
            self._announcer = Announcer(publisher, stack.enter_context(closing(mirrors)), self._feed)
            self._gauges = self._announcer.gauges
            self._adopt(first)
            self._saving = None
            if destinations.adapted_model:
                saving = BackgroundJob(
                    partial(self._save, destinations.adapted_model), self._saved, self._save_failed
                )
                self._saving = stack.enter_context(closing(saving))
                stack.callback(saving.run_and_wait)
            self._resources = stack.pop_all()

    def stop(self) -> None:
        self._is_stopping = True

    def reload(self) -> None:
        self._reloading.ask()

    def save(self) -> None:
        if self._saving:
            self._saving.ask()

    def run(self) -> None:
        with self._resources:
            try:
                while not self._is_stopping:
                    if now_s() >= self._heartbeat_s:
                        self._tend()
                    for block in self._feed.pull(max(self._heartbeat_s - now_s(), 0.0)):
                        self._process(block)
                    self._announce_changes()
            finally:
                self._conductor.tell(Link(self._decoder.samples_seen, _SHUTDOWN))
                self._keep_journal()
                last = self._decoder.diagnose()
                self._announcer.send_status(
                    replace(last, reasons=(*_SHUTDOWN,), details=(*_SHUTDOWN.values(),))
                )

    def _process(self, block: Block) -> None:
        angle, published = self._feed.angle_of(block), NO_SPIKES
        if block.lost:
            self._conductor.tell(Gap(block.first - block.lost, "lost", block.lost))
        if block.pause_s:
            self._conductor.tell(Gap(block.first, "paused", 0, block.pause_s))
        if self._is_backlog(block):
            self._conductor.tell(Gap(block.first, "dropped", len(block.emg)))
            self._gauges.dropped_samples += len(block.emg)
        else:
            published = self._decode(block, angle)
        if self._recorder:
            if self._recorder.signal is None and (signal := self._feed.signal):
                self._recorder.begin(signal, 0)  # its samples keep the numbers that were published
            self._recorder.add(self._feed.completed(block, angle), published)

    def _decode(self, block: Block, angle: Floats | None) -> Spikes:
        """Gives the spikes that were published. A verdict is announced before the spikes it concerns."""
        decoder, gauges = self._decoder, self._gauges
        if self._angle_connections != (sensor := self._feed.angle.reader).connections:
            self._angle_connections = sensor.connections
            self._conductor.tell(Sensor(block.first, sensor.unit_is_known))
        gauges.newest_s, gauges.lag_s = block.end_s, now_s() - block.end_s
        gauges.angle = [] if angle is None else angle[-1].tolist()
        self._fresh_until_s = block.fresh_until_s + len(block.emg) * self._feed.period_s
        self._announce_changes()
        end = block.first + len(block.emg)
        published, waiting, outputs = [], [], []
        for decoded in self._conductor.decode(block.emg, angle):
            gauges.withheld_spikes += decoded.withheld_spikes
            waiting.append(decoded.spikes)
            # Asking for the verdict runs a review, which the block's last spikes need not wait for.
            if decoder.samples_seen < end:
                outputs.append(decoder.outputs)
                if decoder.verdict is not self._announced:
                    published.append(self._publish(Spikes.join(waiting), block))
                    waiting.clear()
                    self._announce_changes()
        gauges.lag_s = now_s() - block.end_s
        gauges.decoded_samples += len(block.emg)
        published.append(self._publish(Spikes.join(waiting), block))
        outputs += [decoder.outputs] if decoded.ends_block else []
        for each in outputs if outputs and not self._is_backlog(block) else ():
            self._announcer.send_outputs(each, block)
            self._conductor.journal.append(each)
        return Spikes.join(published)

    def _is_backlog(self, block: Block) -> bool:
        if is_old := now_s() > block.fresh_until_s:
            self._alerts.flash("behind", "Decoding fell behind, so the backlog was dropped.")
        return is_old

    def _publish(self, spikes: Spikes, block: Block) -> Spikes:
        if not len(spikes):
            return NO_SPIKES
        if self._is_backlog(block):  # the process may have been suspended since the pull
            first = int(spikes.emitted_samples[0])
            self._conductor.journal.append(Unsent(first, self._decoder.samples_seen - first))
            self._gauges.withheld_spikes += len(spikes)
            return NO_SPIKES
        self._announcer.send_spikes(spikes, block, self._announced.state)
        return spikes

    def _tend(self) -> None:
        """All that is due with each heartbeat."""
        self._heartbeat_s = now_s() + STATUS_INTERVAL_S
        self._alerts.expire()
        self._feed.tend()
        for note in self._alerts.take_notes():
            self._narrator.say(note)
        self._reloading.tend()
        if self._recorder:
            self._recorder.tend()
            if self._recorder.failure:
                self._alerts.hold("recording_failed", self._recorder.failure)
        if self._saving:
            self._saving.ask(within_s=SAVE_EVERY_S)
            self._saving.tend()
        self._announcer.send_model_if_due()
        self._send_status()

    def _announce_changes(self) -> None:
        has_changed = self._alerts.changes != self._announced_changes
        has_caught_up = self._is_outdated and now_s() < self._fresh_until_s
        if has_changed or has_caught_up or self._decoder.verdict is not self._announced:
            self._send_status()

    def _send_status(self) -> None:
        """The decoder gives the verdict, on the daemon's reasons too."""
        details = self._alerts.details
        # After an outage the decoder still holds what came before it, until it is told of the gap.
        self._is_outdated = now_s() >= self._fresh_until_s and state_of(details) in SENDING_STATES
        details = _OUTDATED | details if self._is_outdated else details
        self._conductor.tell(Link(self._decoder.samples_seen, details))
        self._announced, self._announced_changes = self._decoder.verdict, self._alerts.changes
        self._announcer.send_status(self._decoder.diagnose())
        self._narrator.follow(self._announced.details)
        self._keep_journal()

    def _keep_journal(self, *models: Model) -> None:
        if self._recorder:
            self._conductor.note_changes()
            self._recorder.add_to_trial(self._conductor.journal, *models)
        self._conductor.journal.clear()

    def _adopt(self, successor: Successor) -> None:
        self._conductor.adopt(successor)
        self._decoder, model, name = successor.decoder, successor.decoder.model, self._choice.path.name
        self._keep_journal(model)
        self._feed.expect(Signal.of(model))
        self._alerts.clear("reload_failed")
        self._announcer.set_model(model, name)
        self._narrator.say(f"Publishing {len(model.units)} units of {name} on {self.endpoint}.")
        self._narrator.say(f"Its outputs are {listed(self._decoder.reader.names)}.")

    def _reload(self, has_angle: bool) -> Successor:
        given = self._feed.signal or Signal.of(self._decoder.model)
        return self._choice.load(self._conductor, has_angle, given)

    def _reload_failed(self, error: BaseException) -> None:
        self._alerts.hold("reload_failed", f"The old model goes on. {error}")
        if isinstance(error, LockedError):
            self._reloading.ask(within_s=_RETRY_S)

    def _save(self, path: Path) -> Path:
        save_model(
            self._decoder.adapted_model(), path, overwrite=self._destinations.overwrite or self._has_saved
        )
        return path

    def _saved(self, path: Path) -> None:
        self._has_saved = True
        self._alerts.clear("saving_failed")
        self._narrator.say(f"Saved the adapted model as {path}.")

    def _save_failed(self, error: BaseException) -> None:
        self._alerts.hold("saving_failed", detail := f"The adapted model was not saved. {error}")
        self._narrator.say(detail)

    def _close_recorder(self, recorder: Recorder) -> None:
        recorder.close()
        if recorder.failure or recorder.saved_samples:
            saved = f"Saved {recorder.store.files}. {recorder.store.remark}".strip()
            self._narrator.say(recorder.failure or saved)
