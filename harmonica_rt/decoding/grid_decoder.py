"""The stages of one grid, in order."""

from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.guards.health import Health
from harmonica_rt.decoding.guards.scale import Scale
from harmonica_rt.decoding.guards.screen import Screen, ScreenState, screen
from harmonica_rt.decoding.kernels.box import Box, boxed
from harmonica_rt.decoding.kernels.compiled import compiled
from harmonica_rt.decoding.stages.bandpass import Bandpass, BandpassState, band_pass
from harmonica_rt.decoding.stages.collection import Collector, CollectorState, collect
from harmonica_rt.decoding.stages.separation import Separator, Stages, separate
from harmonica_rt.model import Grid, Model
from harmonica_rt.spikes import NO_SPIKES, Spikes

RINGING_S = 0.02  # of the band-pass, after a start
FIRST_REVIEW_S = 1 / 64  # enough to tell the input's unit, and over before the first spike is due
NOISY = 1.5  # times the calibration's noise floor, and its signal
DROWNED_HEALTH = 0.45  # under this, such noise is doing harm
CLEAR_HEALTH = 0.6  # and it must rise to this again


class GridDecoder:
    def __init__(self, grid: Grid, model: Model, scale: float | None) -> None:
        frame_s = model.decimation / model.rate_hz
        memory = grid.lags[-1] + grid.peel_delay_frames
        reach = max(
            unit.detector.confirm_frames + max(unit.detector.lead_frames, memory) for unit in grid.units
        )
        self.scale, self.health = Scale(scale), Health(grid.units)
        settle_s = RINGING_S + reach * frame_s
        self.screen = Screen(grid, frame_s, settle_s)
        self.changes = 0  # rises when the failed channels, the reasons to withhold or the scale do
        self._verdict = ""  # the last review's reason to withhold spikes
        self._bandpass = Bandpass(grid.sos, model.decimation, grid.channels)
        self._separator = Separator(grid, model.axes)
        self._collector = Collector(grid.units, model.decimation, frame_s)
        self._states = boxed(
            (self._bandpass.state, self.screen.state, self._separator.state, self._collector.state)
        )
        self._rescale()

    def push(self, emg: Floats, places: Floats, first_sample: int) -> tuple[Spikes, Floats]:
        """The spikes and the sources of at most MAX_FRAMES frames."""
        sources, count, changed = _decode_block(self._states, emg, places, first_sample)
        self.changes += changed
        return self._collector.spikes(count) if count and not self._verdict else NO_SPIKES, sources

    def restart(self) -> None:
        self._bandpass.restart()
        self._separator.restart()
        self.screen.restart()

    def review(self, elapsed_s: float) -> bool:
        """Judge health and scale by what came since the last review. Returns whether to look again soon."""
        window, loudness = self._collector.close_window(), self.screen.loudness
        self.health.update(window, loudness.signal, elapsed_s)
        if loudness.measured_s < FIRST_REVIEW_S / 2:
            return True
        factor, verdict = self.scale.factor, self._verdict
        self.scale.review(window, loudness)
        unhealthy = self.health.latest < (CLEAR_HEALTH if verdict == "channels" else DROWNED_HEALTH)
        drowned = unhealthy and loudness.noise > NOISY * max(loudness.signal, 1)
        self._verdict = "scale" if self.scale.in_doubt else "channels" if drowned else ""
        self.changes += (factor, verdict) != (self.scale.factor, self._verdict)
        if factor != self.scale.factor:
            self._rescale()
        return factor != self.scale.factor

    def _rescale(self) -> None:
        self.screen.set_gain(self.scale.factor)
        self.health.forget()
        self._verdict = ""
        self.restart()

    @property
    def withheld(self) -> str:
        """Why no spikes are given, or "". Another scale upsets the channel check, so it goes first."""
        reason = self.screen.reason
        return "scale" if self.scale.in_doubt and reason == "channels" else reason or self._verdict


@compiled
def _decode_block(
    states: Box[tuple[BandpassState, ScreenState, Stages, CollectorState]],
    emg: Floats,
    places: Floats,
    first_sample: int,
) -> tuple[Floats, int, bool]:
    """The sources, the number of spikes collected, and whether the screen's verdict changed."""
    bandpass_state, screen_state, stages, collector_state = states.content
    components, clean, changed = screen(screen_state, band_pass(bandpass_state, emg, first_sample), places)
    sources, scores = separate(stages, components, places)
    return sources, collect(collector_state, sources, scores, clean, first_sample), changed
