"""What one method scored on one case, and the folder that keeps that between runs."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from harmonica_rt.disk.output import whole_file


@dataclass(frozen=True)
class TakeScore:
    f1: list[float]  # of each true unit that some source resembles, by the best such source
    recall: list[float]  # of the same
    sources: int
    decode_s: float
    duration_s: float
    offsets_ms: list[float] = field(default_factory=list)  # of the same units as `f1`, after their discharges

    def yield_at(self, f1: float) -> int:
        return sum(each >= f1 for each in self.f1)


@dataclass(frozen=True)
class Result:
    case: str
    method: str
    channels: int
    true_units: int
    calibrate_s: float
    takes: dict[str, TakeScore]
    refusal: str = ""  # why calibration gave no unit


class Store:
    """One small file per result, which appears whole or not at all."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def load(self, case: str, method: str) -> Result | None:
        """None for a result that is missing or damaged, and so has to be run."""
        try:
            fields = json.loads(self._path(case, method).read_text())
            return Result(
                **fields | {"takes": {name: TakeScore(**each) for name, each in fields["takes"].items()}}
            )
        except (FileNotFoundError, ValueError, TypeError, KeyError):
            return None

    def save(self, result: Result) -> None:
        with whole_file(self._path(result.case, result.method), overwrite=True) as scratch:
            scratch.write_text(json.dumps(asdict(result)))

    def _path(self, case: str, method: str) -> Path:
        return self._folder / f"{case}.{method}.json"
