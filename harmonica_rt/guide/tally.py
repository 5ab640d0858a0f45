"""How long each effort of a calibration has been held."""

from collections.abc import Sequence

from harmonica_rt.guide.effort import STEADY_RANGE

ENOUGH_S = 7.0  # at one effort


class Tally:
    def __init__(self, efforts: Sequence[float]) -> None:
        self.held_s = dict.fromkeys(efforts, 0.0)

    def add(self, effort: float, seconds: float) -> None:
        """Whichever effort is held counts, asked for or not."""
        nearest = min(self.held_s, key=lambda each: max(effort / each, each / max(effort, 1e-9)))
        if STEADY_RANGE[0] <= effort / nearest <= STEADY_RANGE[1]:
            self.held_s[nearest] += seconds

    def line(self) -> str:
        held = (
            f"{effort:.0%}: {seconds:.0f} s" + " (thin)" * (seconds < ENOUGH_S)
            for effort, seconds in self.held_s.items()
        )
        return f"efforts: {', '.join(held)}"

    def summary(self) -> list[str]:
        if len(self.held_s) == 1:
            return []
        thin = "Warning: a thin effort may get few units, or none. If it matters, record again."
        return [self.line(), thin] if min(self.held_s.values()) < ENOUGH_S else [self.line()]
