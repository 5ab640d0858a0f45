"""The cues as a user writes them: `open`, `grip+turn` for two at once, `grip@30` for 30% of the effort."""

import re
from typing import NamedTuple

from harmonica_rt.errors import InputError

_GRADED = re.compile(r"(.+?)\s*@\s*(-?\d+(?:\.\d+)?)%?")


class Cue(NamedTuple):
    efforts: tuple[tuple[str, float], ...]  # each movement's name, and the share of its highest effort
    is_graded: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.efforts)

    @property
    def effort(self) -> float:
        return max((effort for _, effort in self.efforts), default=0.0)

    def times(self, share: float) -> "Cue":
        return self._replace(efforts=tuple((name, share * effort) for name, effort in self.efforts))


REST = Cue(())
UNNAMED = Cue((("", 1.0),))  # the one movement of a calibration without cues


def parse_cue(text: str) -> Cue:
    parts = [part.strip() for part in text.split("+")]
    efforts, is_graded = {}, False
    for part in parts if all(parts) else [text.strip()]:  # `wrist+` is a name
        graded = _GRADED.fullmatch(part)
        name, percent = (graded[1], float(graded[2])) if graded else (part, 100.0)
        if not 0 < percent <= 100:
            raise InputError(
                f"The cue {text!r} asks for {percent:g}% of the highest effort. "
                f"Give more than 0 and up to 100, as in {name}@30."
            )
        if name in efforts:
            raise InputError(f"The cue {text!r} has {name!r} twice. Join different movements with +.")
        efforts[name] = percent / 100
        is_graded |= bool(graded)
    return Cue(tuple(efforts.items()), is_graded)
