"""Spike tables from other tools."""

import numpy as np
import pytest

from harmonica_rt import InputError, Recording
from harmonica_rt.formats.edited_spikes import load_trains

RECORDING = Recording(np.zeros((1000, 4)), 2000)


def table(folder, *ids):
    rows = [f"0\t{100 * row + at}\t{unit}" for row, unit in enumerate(ids) for at in (1, 2)]
    (folder / "events.tsv").write_text("\n".join(["onset\tsample\tunit_id", *rows]))
    return folder / "events.tsv"


def test_units_that_are_named_in_words_are_numbered_in_their_order(tmp_path):
    trains = load_trains(table(tmp_path, "g0_mu10", "n/a", "g1_mu0", "g0_mu2"), RECORDING)
    assert {unit: train.tolist() for unit, train in trains.items()} == {
        0: [301, 302],
        1: [1, 2],
        2: [201, 202],
    }


def test_a_word_among_numbered_units_is_a_slip(tmp_path):
    with pytest.raises(InputError, match=r"Line 4 .* '1O'"):
        load_trains(table(tmp_path, "9", "1O"), RECORDING)
