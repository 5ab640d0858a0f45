"""Writes the decoder's policy into the table of docs/checks.md, and keeps each cause's sentence there.

python -m tools.policy_table
"""

import re
from pathlib import Path

from harmonica_rt.decoding.policy import POLICY, Rule

PAGE = Path(__file__).parents[1] / "docs" / "checks.md"
_TABLE = re.compile(
    r"(?<=^\| cause \| what has happened \| state \| spikes \| outputs \| learning \|\n)(\|.*\n)+", re.M
)


def with_present_table(page: str) -> str:
    """A cell is empty where the cause changes nothing. A cause with no sentence yet is a KeyError."""
    sentences = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", page, re.MULTILINE))
    lines = ["|---" * 6 + "|"]
    for cause, rule in POLICY.items():
        effects = ["" if own == usual else str(own) for own, usual in zip(rule[:4], Rule(), strict=False)]
        lines.append(" | ".join(["", f"`{cause}`", sentences[cause], *effects, ""]).strip())
    return _TABLE.sub(lambda _: "\n".join(lines) + "\n", page)


if __name__ == "__main__":
    PAGE.write_text(with_present_table(PAGE.read_text("utf-8")), "utf-8")
