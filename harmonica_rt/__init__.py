"""Live motor-unit decomposition of high-density EMG. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"
__all__ = [
    "Decoder",
    "Decomposition",
    "InputError",
    "Model",
    "Recording",
    "Spikes",
    "load_model",
    "load_recording",
    "measure_units",
    "save_model",
    "save_recording",
]

if TYPE_CHECKING:
    from harmonica_rt.decoder import Decoder
    from harmonica_rt.errors import InputError
    from harmonica_rt.formats.load import load_recording
    from harmonica_rt.formats.model_file import load_model, save_model
    from harmonica_rt.formats.session import save_recording
    from harmonica_rt.model import Model
    from harmonica_rt.physiology.decomposition import Decomposition
    from harmonica_rt.physiology.measures import measure_units
    from harmonica_rt.recording import Recording
    from harmonica_rt.spikes import Spikes

# Imported on first use, so that a controller's `harmonica_rt.client` loads neither numpy nor numba.
_HOMES = {
    "Decoder": "decoder",
    "Decomposition": "physiology.decomposition",
    "InputError": "errors",
    "Model": "model",
    "Recording": "recording",
    "Spikes": "spikes",
    "load_model": "formats.model_file",
    "load_recording": "formats.load",
    "measure_units": "physiology.measures",
    "save_model": "formats.model_file",
    "save_recording": "formats.session",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
