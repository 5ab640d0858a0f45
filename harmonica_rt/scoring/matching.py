"""Which found unit is which true one, and how well."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from harmonica_rt.arrays import Ints
from harmonica_rt.scoring.agreement import Agreement, agreement

LEAST_CORRECT_F1 = 0.8
CHANCE_F1 = 0.3  # unrelated trains agree about this well at their best shift


@dataclass(frozen=True)
class Match:
    """A found unit and the true one that it resembles most."""

    unit: int
    true_unit: int | None  # None where it resembles none beyond chance
    agreement: Agreement
    duplicate: bool  # another found unit resembles that true one more


@dataclass(frozen=True)
class Score:
    matches: tuple[Match, ...]  # one per found unit, in their order

    def yield_at(self, f1: float) -> int:
        """How many true units were recovered at least this well."""
        credited = (each for each in self.matches if each.true_unit is not None and not each.duplicate)
        return sum(match.agreement.f1 >= f1 for match in credited)

    @property
    def unsound(self) -> int:
        """How many found units are duplicates or poor."""
        return len(self.matches) - self.yield_at(LEAST_CORRECT_F1)


def score(found: Mapping[int, Ints], true_trains: Sequence[Ints], rate_hz: float) -> Score:
    """Match sorted trains, given by unit id. Each true unit is credited once."""
    closest = {unit: _closest(train, true_trains, rate_hz) for unit, train in found.items()}
    best_last = sorted(closest, key=lambda unit: (closest[unit][1].f1, -unit))
    credited = {closest[unit][0]: unit for unit in best_last}
    matches = (
        Match(unit, true_unit, fit, duplicate=true_unit is not None and credited[true_unit] != unit)
        for unit, (true_unit, fit) in closest.items()
    )
    return Score(tuple(matches))


def _closest(train: Ints, true_trains: Sequence[Ints], rate_hz: float) -> tuple[int | None, Agreement]:
    fits = [agreement(train, true, rate_hz) for true in true_trains]
    best = max(fits, key=lambda fit: fit.f1, default=Agreement(0, len(train), 0, 0))
    return fits.index(best) if best.f1 > CHANCE_F1 else None, best
