"""The link between a guided calibration and the monitor's page, which shows its screens and can start it."""

from dataclasses import asdict

from harmonica_rt.errors import InputError
from harmonica_rt.guide.screens import Screen
from harmonica_rt.live.publishing.publisher import Access, Publisher
from harmonica_rt.protocol import START_TOPIC


class CueLink:
    """The terminal shows the cues too, so an address that is taken stops nothing. `endpoint` is then None."""

    def __init__(self, endpoint: str) -> None:
        try:
            self._publisher: Publisher | None = Publisher(endpoint, Access())
        except InputError:
            self._publisher = None
        self.endpoint = self._publisher.endpoint if self._publisher else None

    def show(self, screen: Screen) -> None:
        if self._publisher:
            self._publisher.send(b"guide", asdict(screen))

    def is_start_asked(self) -> bool:
        return bool(self._publisher and self._publisher.has_newcomers(START_TOPIC))

    def close(self) -> None:
        if self._publisher:
            self._publisher.close()
