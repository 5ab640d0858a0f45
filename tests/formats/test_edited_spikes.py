"""Spike tables from other tools."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from harmonica_rt import InputError, Recording
from harmonica_rt.formats.edited_spikes import load_trains
from harmonica_rt.formats.exports import muedit2

RECORDING = Recording(np.zeros((1000, 4)), 2000)


def table(folder, *ids):
    rows = [f"0\t{100 * row + at}\t{unit}" for row, unit in enumerate(ids) for at in (1, 2)]
    (folder / "events.tsv").write_text("\n".join(["onset\tsample\tunit_id", *rows]))
    return folder / "events.tsv"


def test_units_that_are_named_in_words_are_numbered_in_their_order(tmp_path):
    trains = load_trains(table(tmp_path, "MU10", "n/a", "second", "MU2"), RECORDING)
    assert {unit: train.tolist() for unit, train in trains.items()} == {
        0: [301, 302],
        1: [1, 2],
        2: [201, 202],
    }


def test_a_word_among_numbered_units_is_a_slip(tmp_path):
    with pytest.raises(InputError, match=r"Line 4 .* '1O'"):
        load_trains(table(tmp_path, "9", "1O"), RECORDING)


def saved_by_muedit2(folder, parameters, **others):
    """It has deleted g0_mu1, and added g0_mu3."""
    names, stem = ["g0_mu2", "g0_mu0", "g0_mu3"], folder / "sub-1_task-a"
    arrays = {"spike_times": np.int32([116, 216, 316, 416]), "spike_offsets": [0, 2, 3, 4]}
    np.savez(f"{stem}_edited.npz", **arrays | others, total_samples=1000, parameters=json.dumps(parameters))
    Path(f"{stem}_edited.json").write_text(json.dumps({"mu_uids": names, "history": []}))
    rows = [f"0\t{at}\t{names[row]}" for row, at in zip((0, 0, 1, 2), arrays["spike_times"], strict=True)]
    Path(f"{stem}_events.tsv").write_text("\n".join(["onset\tsample\tunit_id", *rows]))
    return stem


@pytest.mark.parametrize("ending", ["_edited.npz", "_edited.json", "_events.tsv"])
@pytest.mark.parametrize(("exported", "ids"), [([4, 7, 9], (9, 4, 10)), (None, (2, 0, 3))])
def test_each_of_muedit2s_files_comes_back_with_its_ids_and_no_delay(tmp_path, ending, exported, ids):
    stem = saved_by_muedit2(tmp_path, {muedit2.IDS: muedit2.ids_text([exported])} if exported else {})
    trains = load_trains(Path(f"{stem}{ending}"), replace(RECORDING, first_sample=50))
    assert {unit: train.tolist() for unit, train in trains.items()} == dict(
        zip(ids, [[100, 200], [300], [400]], strict=True)
    )


def test_muedit2s_pickled_trains_are_never_opened_and_a_missing_log_is_named(tmp_path):
    stem = saved_by_muedit2(tmp_path, {})
    np.savez(f"{stem}_edited.npz", discharge_times=np.array([[1], [2, 3]], object))
    with pytest.raises(InputError, match=r"pickled.*events\.tsv"):
        load_trains(Path(f"{stem}_edited.npz"), RECORDING)
    Path(f"{stem}_edited.json").unlink()
    with pytest.raises(InputError, match=r"edited\.json beside .* missing"):
        load_trains(Path(f"{stem}_edited.npz"), RECORDING)
