"""Loads, and the first time compiles, all that calibrating and decoding need."""

from dataclasses import replace

from harmonica_rt.decoder import Decoder
from harmonica_rt.live.streams.angle_track import AngleTrack
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import record_take


def warm_up(*, with_decomposing: bool = False) -> None:
    """By doing both on a tiny simulated muscle, so that no list of compiled functions has to be kept."""
    import harmonica_rt.views.overview_figures  # noqa: F401 - matplotlib and its fonts
    from harmonica_calibrate import Settings, decompose
    from harmonica_calibrate.pipeline import rehearse

    take = record_take(Muscle(channels=32, units=2), 3.5, sweep_deg=10)
    take = replace(take, emg=take.emg[:, ::4], labels=())
    Decoder(rehearse(take), adapt=True)
    AngleTrack(1)
    if with_decomposing:
        decompose([take], Settings(min_quality=0, device="cpu"))
