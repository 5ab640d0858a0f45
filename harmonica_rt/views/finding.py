"""One thing that an assessment says."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Severity: TypeAlias = Literal["fault", "weakness", "note"]  # a note leaves the assessment as it is


@dataclass(frozen=True)
class Finding:
    severity: Severity
    fact: str
    advice: str
