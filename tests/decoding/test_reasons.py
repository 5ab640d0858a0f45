"""Each spike that is not trusted says why, and the table of causes decides what each one does."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from harmonica_rt import Decoder, save_recording
from harmonica_rt.decoding.policy import FLAGGED, POLICY
from harmonica_rt.simulation import disturbances
from tests.support.cli import run_cli
from tests.support.decoding import as_rows

CAUSES = {
    "veto": lambda take: disturbances.add_taps(take, 30),
    "poor_health": lambda take: disturbances.slip_grid(take, 8, 1, electrodes=1.5),
    "emg_invalid": lambda take: disturbances.lose_samples(take, 1, 1.001),
    "angle_range": lambda take: replace(take, angle=1.2 * take.angle),
    "angle_far_out": lambda take: replace(take, angle=take.angle + 200),
    "scale": lambda take: replace(
        take, emg=np.float32(0.4) * take.emg * np.linspace(2.5, 6, len(take.emg))[:, None]
    ),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_a_spike_has_a_reason_unless_it_is_trusted(model, recording, cause):
    take = CAUSES[cause](recording)
    given, found = (Decoder(model, keep_withheld=keep).push(take.emg, take.angle) for keep in (False, True))
    assert (found.reason == "").tolist() == found.trusted.tolist()
    assert cause in found.reason
    is_withheld = np.array([bool(each) and POLICY[each].spikes == "withheld" for each in found.reason])
    assert as_rows(found.where(~is_withheld)) == as_rows(given)


def test_each_cause_has_the_effect_of_its_row(model, recording):
    decoder, emg, angle = Decoder(model), recording.emg, recording.angle
    for cause, rule in POLICY.items():
        decoder.set_reasons("test", {cause: ""})
        start = decoder.samples_seen % 7680
        spikes = decoder.push(emg[start : start + 512], angle[start : start + 512])
        is_trusted = (rule.state, rule.spikes) == ("running", "sent")
        assert (cause, decoder.verdict.state) == (cause, rule.state)
        assert (cause, len(spikes) == 0) == (cause, rule.spikes == "withheld")
        assert (cause, spikes.trusted.any()) == (cause, is_trusted)
        assert (cause, decoder.outputs.usable) == (cause, rule.outputs != "stop")
        decoder = Decoder(model)
    assert len(FLAGGED) < 64


def test_decode_lists_each_change_and_gives_each_reason(model_file, recording, tmp_path):
    take = disturbances.flatten_channels(
        disturbances.flatten_channels(recording, [5], 0.5, 1), range(32), 2, 3
    )
    save_recording(replace(take, angle=1.2 * take.angle), tmp_path / "take.h5")
    tables = "-o", tmp_path / "spikes.csv", "--events", tmp_path / "events.csv"
    assert run_cli("decode", model_file, tmp_path / "take.h5", *tables).returncode == 0
    spikes, events = (list(csv.DictReader(each.read_text().splitlines())) for each in tables[1::2])
    assert list(spikes[0])[-1] == "reason"
    assert {(row["trusted"], bool(row["reason"])) for row in spikes} == {("1", False), ("0", True)}

    def course(what, which=""):
        rows = (row for row in events if (row["what"], row["which"]) == (what, which))
        return [(round(float(row["time_s"]), 1), row["value"], row["reason"]) for row in rows]

    assert course("state")[0] == (0, "running", "")
    assert (2, "stalled", "no_signal") in course("state")
    assert course("usable")[:2] == [(0, "1", ""), (2, "0", "no_signal")]
    assert course("usable")[-1] == (3.3, "1", "")
    assert course("unit", "2") == [(2, "set_aside", "no_signal"), (3, "in_use", "")]
    assert [value for _, value, _ in course("channel", "5")] == ["failed", "in_use"]
