import csv
import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from harmonica_calibrate.decomposing import Series
from harmonica_rt import load_model, load_recording, save_recording
from harmonica_rt.formats.edited_spikes import load_trains
from tests.support.trapezoids import LAYOUT, decomposed, trial


def rows_of(path, delimiter=","):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


@pytest.fixture
def with_gap(cli, monkeypatch):
    """The command's own work, on a decomposition that is at hand. Unit 2 cannot be read for a second."""
    units = list(decomposed().units)
    inside = (units[2].samples >= 12_288) & (units[2].samples < 14_336)
    units[2] = replace(units[2], unreadable=np.array([[12_288, 14_336]]), trusted=~inside)
    units = tuple(replace(unit, grid="=<b>") for unit in units)
    result = replace(decomposed(), units=units, grids={"=<b>": np.arange(32)})
    monkeypatch.setattr(Series, "decompose", lambda *_: result)
    save_recording(trial(), "a.h5")
    return result


def test_every_file_says_where_a_unit_cannot_be_read_and_gives_its_trains_back(cli, with_gap):
    assert cli("decompose", "a.h5").status == 0
    table = rows_of("a.units.table.csv")
    assert [row["unreadable"] for row in table] == ["", "", "6.00 to 7.00", "", "", ""]
    assert {row["grid"] for row in table} == {"'=<b>"}
    doubted = [row for row in rows_of("a.units.csv") if row["trusted"] == "0"]
    assert {(row["unit"], row["time_s"][0], row["reason"]) for row in doubted} == {("2", "6", "unreadable")}
    events = rows_of("a.units_events.tsv", "\t")
    assert [(each["onset"], each["duration"]) for each in events if each["event_type"] == "unreadable"] == [
        ("6.000000", "1.000000")
    ]
    assert {"onset", "duration", *json.loads(Path("a.units_events.json").read_text())} == set(events[0])
    fields = {
        key: json.loads(each)
        for key, each in json.loads(gzip.decompress(Path("a.units.json").read_bytes())).items()
    }
    assert [2, 12_304, 2048, 0, 16] in fields["EXTRAS"]["data"]
    signal = loadmat("a.units.mat", simplify_cells=True)["signal"]
    assert signal["Unreadabletimes"][2].tolist() == [12_305, 14_352]
    page = Path("a.units.report.html").read_text("utf-8")
    assert ("It cannot be read from 6.00 to 7.00 s." in page, "=<b>" in page, page.count("<img")) == (
        True,
        False,
        7,
    )
    for name in "a.units.csv", "a.units_events.tsv", "a.units.json", "a.units.mat":
        trains = load_trains(Path(name), load_recording("a.h5"))
        assert [each.tolist() for each in trains.values()] == [
            unit.samples.tolist() for unit in with_gap.units
        ]

    # The editors get the layout, and openhdemg's own rule gives the table's thresholds.
    assert (fields["IED"], signal["IED"], signal["gridname"], signal["coordinates"][9].tolist()) == (
        8,
        8,
        "GR10MM0804",
        [2, 2],
    )
    thresholds = [fields["REF_SIGNAL"]["data"][train[0]][0] for train in fields["MUPULSES"]]
    assert thresholds == pytest.approx([float(row["recruitment_threshold"]) for row in table], rel=1e-4)


@pytest.mark.usefixtures("with_gap")
def test_nothing_is_replaced_and_no_output_is_taken_for_a_trial(cli):
    assert cli("decompose", "a.h5", "-o", "u.csv", "--no-report").status == 0
    assert sorted(each.name for each in Path().glob("u*")) == ["u.csv", "u.table.csv"]
    assert "already exists" in cli("decompose", "a.h5", "-o", "u.tsv").err
    assert "is an input" in cli("decompose", "a.h5", "--spikes", "u.csv", "-o", "u.csv", "--overwrite").err
    Path("a.units.h5").touch()
    assert cli("decompose", "a*.h5", "-o", "v.csv", "--no-report").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.h5", "-o", "u.xlsx"], "Name a folder, or"),
        (["a.h5", "b.h5", "-o", "u.csv"], "Name a folder, or"),
        (["a.h5", "b.h5", "--spikes", "u.csv"], "belong to one recording"),
        (["a.h5", "--spikes", "u.csv", "--from", "m.h5"], "no --from"),
        (["a.h5", "--plateau", "9", "2"], "start before its end"),
        (["a.h5", "--layout", "5x5@8"], "25 electrodes"),
        (["a.h5", "--from", "m.h5"], "no model file"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(cli, arguments, message):
    save_recording(trial(), "a.h5")
    result = cli("decompose", *arguments)
    assert (result.status, message in result.err, "Finding" in result.err) == (2, True, False)


def test_several_trials_give_a_table_of_units_by_trial_though_one_is_refused(cli):
    for name, take in {"light": trial(0.15), "short": trial().part(slice(2000)), "strong": trial()}.items():
        save_recording(replace(take, true_spikes=()), f"{name}.h5")
    result = cli("decompose", "light.h5", "short.h5", "strong.h5", "-o", "out", "--no-report")
    assert (result.status, "too short" in result.err) == (2, True)
    rows = rows_of("out/units-by-trial.csv")
    assert [(row["unit"], bool(row["light.h5"]), bool(row["strong.h5"])) for row in rows] == [
        (str(unit), unit < 4, True) for unit in range(6)
    ]


def test_edits_give_their_table_on_the_files_clock(cli):
    save_recording(trial(), "a.h5")
    spikes = trial().true_spikes[4][5:]
    Path("edited.csv").write_text("unit,sample\n" + "".join(f"8,{each}\n" for each in spikes))
    assert (
        cli("decompose", "a.h5", "--spikes", "edited.csv", "--start", 1, "-o", "u.csv", "--no-report").status
        == 0
    )
    assert [int(row["sample"]) for row in rows_of("u.csv")] == spikes.tolist()
    (row,) = rows_of("u.table.csv")
    assert float(row["recruitment_threshold"]) == pytest.approx(trial().targets["force"][spikes[0]], rel=1e-4)


def test_a_model_keeps_the_layout_that_it_was_calibrated_with(cli, recording_file):
    assert cli("calibrate", recording_file, "-o", "a.model.h5", "--layout", LAYOUT, "--no-report").status == 0
    assert list(map(str, load_model("a.model.h5").layout)) == ["8 x 4 at 8 mm"]
