"""What a user can choose about a calibration."""

from dataclasses import dataclass
from typing import Literal, get_args, get_origin, get_type_hints

from harmonica_rt.errors import InputError

LEAST_DELAY_MS = 5.0


@dataclass(frozen=True)
class Settings:
    recipe: Literal["default", "paper"] = "default"
    conditioning: Literal["auto", "angle", "time", "none"] = "auto"  # auto: the angle, where there is one
    min_quality: float = 0.85  # the least estimated F1 of a published unit
    seed: int = 0
    device: Literal["auto", "cpu", "cuda"] = "auto"
    max_delay_ms: float | None = None  # from a discharge to the sample that reports it

    def __post_init__(self) -> None:
        for name, kind in get_type_hints(Settings).items():
            if get_origin(kind) is Literal and getattr(self, name) not in (choices := get_args(kind)):
                raise InputError(
                    f"There is no {name} {getattr(self, name)!r}. Choose {' or '.join(choices)}."
                )
        if not 0 <= self.min_quality <= 1:
            raise InputError(f"The least quality is {self.min_quality}, but it is an F1. Choose from 0 to 1.")
        if self.max_delay_ms is not None and not LEAST_DELAY_MS <= self.max_delay_ms <= 1000:
            raise InputError(
                f"The greatest delay is {self.max_delay_ms:g} ms. Choose from {LEAST_DELAY_MS:g} to 1000: "
                "a waveform takes that long to tell."
            )
        if not 0 <= self.seed < 2**32:
            raise InputError(f"The seed is {self.seed}. Choose a whole number from 0 to {2**32 - 1}.")
