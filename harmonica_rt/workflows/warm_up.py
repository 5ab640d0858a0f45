"""Loads, and the first time compiles, all that calibrating and decoding need."""

from dataclasses import replace

from harmonica_rt.decoder import Decoder
from harmonica_rt.live.streams.angle_track import AngleTrack
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import record_take


def warm_up() -> None:
    """By doing both on a tiny simulated muscle, so that no list of compiled functions has to be kept."""
    import harmonica_rt.views.overview_figures  # noqa: F401 - matplotlib and its fonts
    from harmonica_calibrate.pipeline import rehearse

    take = record_take(Muscle(channels=32, units=2), 3.5, sweep_deg=10)
    Decoder(rehearse(replace(take, emg=take.emg[:, ::4], labels=())), adapt=True)
    AngleTrack(1)
