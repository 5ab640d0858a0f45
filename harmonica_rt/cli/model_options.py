"""The options of every command that decodes with a model."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from harmonica_rt.errors import InputError

if TYPE_CHECKING:
    from harmonica_rt.model import Model


def _factor(scale: float | None) -> float | None:
    if scale is not None and not 0 < abs(scale) < math.inf:
        raise InputError(
            f"--scale is {scale:g}. Give a factor above 0, such as 0.001 from µV to mV, "
            "or one below 0 for reversed polarity."
        )
    return scale


ModelPath = Annotated[Path, Argument(metavar="MODEL", help="What `calibrate` wrote.")]
ExcludeUnits = Annotated[str | None, Option(metavar="IDS", help="Leave out these units, as in 3,7.")]
Scale = Annotated[
    float | None,
    Option(
        callback=_factor, help="Multiply the EMG by this to get the calibration's unit. Else it is found."
    ),
]
Device = Annotated[Literal["auto", "cpu", "cuda"], Option(help="Where torch computes.")]
Grid = Annotated[
    list[str] | None,
    Option(metavar="NAME=CHANNELS", help="Take these EMG channels by themselves. Repeat per grid."),
]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, help="The same seed gives the same result.")]
Report = Annotated[bool, Option(help="Write an HTML report beside the model.")]
Adapt = Annotated[
    bool, Option("--adapt", help="Follow fatigue, creep and effort. Recommended for control; else frozen.")
]
EstimateAngle = Annotated[
    bool, Option("--estimate-angle", help="Take the angle from the EMG wherever it is missing.")
]
SaveAdapted = Annotated[
    Path | None, Option(metavar="MODEL.h5", help="With --adapt, save the adapted model here at the end.")
]


def check_saving(path: Path | None, adapt: bool) -> None:
    if path and not adapt:
        raise InputError("--save-adapted has nothing to save while the filters are frozen. Add --adapt.")


def open_model(path: Path, exclude_units: str | None) -> "Model":
    from harmonica_rt.formats.model_file import load_model

    try:
        excluded = [int(item) for item in (exclude_units or "").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--exclude-units is {exclude_units!r}. Give unit ids, as in 3,7.") from None
    model = load_model(path)
    return model.without(excluded) if excluded else model
