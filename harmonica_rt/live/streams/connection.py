"""Keeps one source's stream connected. Searches run in a thread, so the loop never waits for them."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.columns.naming import listed
from harmonica_rt.errors import InputError
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams.lsl import MAX_STREAM_CHANNELS, Inlet, Stream, StreamLostError, discover, now_s
from harmonica_rt.timing.counter import Counts

_REPLACE_AFTER_S = 1.0  # of silence, after which a restarted source or a new connection is tried
_SEARCH_S = (0.3, 0.3, 0.3, 1.0)  # in turn: quick ones, then one for peers that are slow to answer
_SPARE_LIFE_S = 2.0  # an older spare connection may have died too, so it is replaced
_HEAD_START_S = 0.04  # for the first connection, since after a mere pause both get samples at about one time
_READING_DELAY_S = 0.25  # by which a source's last samples may be read after it has restarted
_NO_ROWS = np.empty((0, 0)), np.empty(0)

Layout = TypeVar("Layout")


class _Problem(NamedTuple):
    kind: Literal["absent", "ambiguous", "mismatch"]
    detail: str


class _Spare(Generic[Layout]):
    """A second connection to a silent source, to tell a pause from a link that has died.

    An inlet only reads, so it never learns that the sender has given its connection up.
    """

    def __init__(self, inlet: Inlet, layout: Layout) -> None:
        self.inlet, self.layout = inlet, layout
        self.expires_s = now_s() + _SPARE_LIFE_S
        self._received_s = math.inf

    def has_taken_over(self) -> bool:
        """Ask only while the first connection is silent."""
        if self.inlet.has_samples():
            self._received_s = min(self._received_s, now_s())
        return now_s() - self._received_s > _HEAD_START_S


class Connection(Generic[Layout]):
    """`fit` says how to read an inlet, or raises InputError. `scope` tells the user where LSL searches.

    The name chooses a source once. From then on, only that source and its restarts are followed.
    """

    def __init__(
        self,
        role: Literal["emg", "angle"],
        name: str,
        fit: Callable[[Inlet], Layout],
        scope: str,
        alerts: Alerts,
        takes_text: bool = False,
    ) -> None:
        self._takes_text = takes_text
        self.inlet: Inlet | None = None
        self.layout: Layout
        self._role, self.name, self._fit, self._scope, self._alerts = role, name, fit, scope, alerts
        self._reasons = {f"{role}_{kind}" for kind in ("absent", "ambiguous", "mismatch", "silent")}
        self._searcher = ThreadPoolExecutor(1)
        self._search: Future[tuple[Inlet, Layout] | _Problem] | None = None
        self._searches = 0
        self.received_s = now_s()  # when the last samples came, or else the connection
        self._chosen: Stream | None = None
        self._spare: _Spare[Layout] | None = None
        self._drop(_Problem("absent", f"Looking for stream {name!r}."))

    def tend(self) -> Inlet | None:
        """Call often. Gives a connection when it is new.

        A stream that is there at the start and does not fit raises InputError. A later one is only reported.
        """
        needs_link = self.inlet is None or now_s() - self.received_s > _REPLACE_AFTER_S
        if not needs_link:
            self._spare = None
        elif self._spare and self._spare.has_taken_over():
            return self._use(self._spare.inlet, self._spare.layout)
        if self._search and self._search.done():
            found, self._search = self._search.result(), None
            if isinstance(found, _Problem):
                if found.kind == "mismatch" and self._searches == 1:
                    raise InputError(found.detail)
                if self.inlet is None or found.kind == "mismatch":
                    self._drop(found)
            elif needs_link and self.inlet and found[0].stream.uid == self.inlet.stream.uid:
                self._spare = _Spare(*found)
            elif needs_link:
                return self._use(*found)
        if needs_link and not self._search:
            wait_s = _SEARCH_S[self._searches % len(_SEARCH_S)]
            spare = self._spare
            spare_uid = spare.inlet.stream.uid if spare and now_s() < spare.expires_s else None
            self._search = self._searcher.submit(self._connect, wait_s, spare_uid, self.received_s)
            self._searches += 1
        if self.inlet:
            self.inlet.follow_clock()
        return None

    def wait(self, timeout_s: float) -> bool:
        """Sleep while there is no connection. True if a search has ended."""
        if not self._search:
            time.sleep(timeout_s)
        return self._search is not None and bool(wait([self._search], timeout_s).done)

    def pull(self, timeout_s: float) -> tuple[Counts, Doubles]:
        """As `Inlet.pull`, but a source that has gone is reported, and gives no rows."""
        try:
            if self.inlet and len((pulled := self.inlet.pull(timeout_s))[0]):
                self.received_s = now_s()
                return pulled
        except StreamLostError:
            self._drop(_Problem("absent", f"Stream {self.name!r} has gone. Start its program again."))
        return _NO_ROWS

    def close(self) -> None:
        self._searcher.shutdown()
        self.inlet = self._search = self._spare = None

    def _use(self, inlet: Inlet, layout: Layout) -> Inlet:
        self.inlet = inlet
        self.layout = layout
        self._chosen = inlet.stream
        self._spare = None
        self.received_s = now_s()
        self._alerts.clear(*self._reasons)
        self._alerts.note(*inlet.stream.notes)
        return inlet

    def _drop(self, problem: _Problem) -> None:
        """Raise this problem's alert, and clear the others'."""
        self.inlet = self._spare = None
        reason = f"{self._role}_{problem.kind}"
        self._alerts.clear(*self._reasons - {reason})
        self._alerts.hold(reason, problem.detail)

    def _connect(
        self, wait_s: float, spare_uid: str | None, heard_s: float
    ) -> tuple[Inlet, Layout] | _Problem:
        seen = discover(wait_s)
        named = [inlet for inlet in seen if self.name in (inlet.stream.name, inlet.stream.source_id)]
        try:
            own = [inlet for inlet in named if self._is_own(inlet, heard_s)]
            if len(own) == 1 and own[0].stream.uid != spare_uid:
                return own[0], self._open(own[0])
        except InputError as error:
            return _Problem("mismatch", str(error))
        except StreamLostError:
            return _Problem("absent", f"Stream {self.name!r} was found, but gives no connection.")
        sources = listed(sorted(_source_of(inlet.stream) for inlet in own or named))
        if len(own) > 1:
            return _Problem(
                "ambiguous",
                f"{len(own)} streams answer to {self.name!r}. Stop the others, or give a source id in "
                f"place of the name: {sources}.",
            )
        if named and not own and self._chosen:
            return _Problem(
                "absent",
                f"Stream {self.name!r} from {_source_of(self._chosen)} has gone, and another source of that "
                f"name is not followed ({sources}). Start the first again, or restart this command.",
            )
        others = listed(sorted(repr(inlet.stream.name) for inlet in seen)) or "none"
        return _Problem("absent", f"There is no stream {self.name!r} (found: {others}). {self._scope}")

    def _is_own(self, inlet: Inlet, heard_s: float) -> bool:
        """One that was there while the chosen source still sent is no restart of it, whatever its id."""
        if not self._chosen or inlet.stream.uid == self._chosen.uid:
            return True
        return inlet.stream.source == self._chosen.source and inlet.started_s() > heard_s - _READING_DELAY_S

    def _open(self, inlet: Inlet) -> Layout:
        is_readable = inlet.stream.numeric or self._takes_text
        if not is_readable or not 0 < inlet.stream.channel_count <= MAX_STREAM_CHANNELS:
            raise InputError(
                f"Stream {self.name!r} carries text, or over {MAX_STREAM_CHANNELS} channels. "
                "Choose another; `harmonica-rt streams` lists them."
            )
        inlet.describe()
        layout = self._fit(inlet)
        inlet.open()
        return layout


def _source_of(stream: Stream) -> str:
    return f"{stream.source_id!r} on {stream.host}"
