"""The efforts that a guided calibration steps through, and how long each has been held."""

import math

EFFORTS = (1.0, 0.55, 0.3, 0.15)  # amplitudes; the highest is first, since the others are measured by it
STEP_S = 10.0
ENOUGH_S = 7.0  # at one effort
STEADY_RANGE = (0.7, 1.4)  # times the effort that is asked for


class Steps:
    """A recording that has no set length goes round them again."""

    def __init__(self, seconds: float | None = None, count: int | None = None) -> None:
        self.efforts = EFFORTS[: count or (max(int(seconds / STEP_S), 1) if seconds else len(EFFORTS))]
        self.step_s = seconds / len(self.efforts) if seconds else STEP_S
        self._end_s = seconds or math.inf
        self._held_s = dict.fromkeys(self.efforts, 0.0)

    def asked(self, time_s: float) -> float:
        step = int(min(max(time_s, 0), self._end_s - self.step_s / 2) / self.step_s)
        return self.efforts[step % len(self.efforts)]

    def hold(self, effort: float, seconds: float) -> None:
        """Whichever effort is held counts, asked for or not."""
        nearest = min(self.efforts, key=lambda each: max(effort / each, each / max(effort, 1e-9)))
        if STEADY_RANGE[0] <= effort / nearest <= STEADY_RANGE[1]:
            self._held_s[nearest] += seconds

    def line(self) -> str:
        held = (
            f"{effort:.0%}: {seconds:.0f} s" + " (thin)" * self._is_thin(effort)
            for effort, seconds in self._held_s.items()
        )
        return f"efforts: {', '.join(held)}"

    def summary(self) -> list[str]:
        if len(self.efforts) == 1:
            return []
        thin = "Warning: a thin effort may get few units, or none. If it matters, record again."
        return [self.line(), *[thin] * any(map(self._is_thin, self.efforts))]

    def _is_thin(self, effort: float) -> bool:
        return self._held_s[effort] < ENOUGH_S
