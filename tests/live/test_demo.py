"""The whole path, as a new user first sees it."""

import re

from tests.support.cli import run_cli


def test_the_demo_recovers_units_from_unseen_movement_and_reports_latency(tmp_path):
    result = run_cli("demo", "--seconds", 4, cwd=tmp_path, timeout=600)
    assert result.returncode == 0
    f1 = [float(value) for value in re.findall(r"^\d+ +\d+ +(\d\.\d+)", result.stdout, re.MULTILINE)]
    assert sum(value >= 0.8 for value in f1) >= 4
    offsets_ms = re.findall(r"^\d+ .* ([+-]\d+\.\d)$", result.stdout, re.MULTILINE)
    assert len(offsets_ms) >= sum(value >= 0.8 for value in f1)
    assert max(abs(float(offset)) for offset in offsets_ms) <= 3
    assert re.search(r"median \d+\.\d+ ms", result.stdout)
    ours, amplitudes = map(
        float, re.findall(r"([\d.]+)%", " ".join(result.stdout.split()).split("The output")[1])
    )
    assert ours < min(1.5 * amplitudes, 15)
    assert not list(tmp_path.iterdir())
