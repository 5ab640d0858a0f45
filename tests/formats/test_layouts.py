"""Where the electrodes lie: from labels, metadata or --layout."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonica_calibrate.preparing.layouts import LEAST_AGREEMENT, neighbour_agreement
from harmonica_rt import InputError, Recording, load_recording, save_recording
from harmonica_rt.columns.sites import lattice_sites, layout_of, named_sites
from harmonica_rt.model_parts.layout import drawn_places


@pytest.fixture
def session(tmp_path):
    def write(labels):
        emg = np.random.default_rng(0).standard_normal((4096, len(labels)))
        save_recording(Recording(emg, 2048, labels=tuple(labels)), tmp_path / "a.h5")
        return tmp_path / "a.h5"

    return write


@pytest.mark.parametrize(
    ("name", "top"), [("GR08MM1305", [-1, 24, 25, 50, 51]), ("HD08MM1305", [-1, 12, 25, 38, 51])]
)
def test_otbs_labels_give_each_grids_map(session, name, top):
    path = session([f"{muscle} - {name} ({each})" for muscle in "AB" for each in range(1, 65)])
    first, second = load_recording(path).layout
    assert (str(first), first.channels[0].tolist(), second.channels[1, 0]) == (
        f"{name} (13 x 5 at 8 mm)",
        top,
        64,
    )
    assert load_recording(path, channels="64-75").layout[0].channels.T.tolist() == [list(range(12))]
    assert load_recording(path, layout="none").layout == ()


def test_tmsis_labels_give_the_places_but_no_distance(session):
    (array,) = load_recording(session([f"R{r}C{c}" for r in (1, 2) for c in (1, 2, 3)])).layout
    assert (array.channels.tolist(), str(array)) == ([[0, 1, 2], [3, 4, 5]], "2 x 3")


def test_a_name_is_repeated_over_the_channels_and_drawn_side_by_side(session):
    layout = load_recording(session([*"abcdefgh"]), layout="2x2@4.5").layout
    assert [each.channels.tolist() for each in layout] == [[[0, 2], [1, 3]], [[4, 6], [5, 7]]]
    assert drawn_places(layout, 8)[3:5] == [[1, 1], [0, 3]]
    assert drawn_places(layout, 9) == []


@pytest.mark.parametrize(
    "text",
    ["x,y\n0,0\n2.5,0\n0,2.5\n2.5,2.5\n", "Name;X;Y\nd;2,5;2,5\nb;2,5;0\nREF;n/a;n/a\na;0;0\nc;0;2,5\n"],
)
def test_a_table_goes_by_its_names_or_its_order(session, tmp_path, text):
    (tmp_path / "grid.csv").write_text(text, "utf-16")
    (array,) = load_recording(session([*"abcd"]), layout=tmp_path / "grid.csv").layout
    assert (array.channels.tolist(), array.pitch_mm) == ([[0, 1], [2, 3]], 2.5)


@pytest.mark.parametrize(
    ("layout", "text", "message"),
    [
        ("grid.csv", None, "no file and no array"),
        ("0x4@8", None, "no file and no array"),
        ("3x1@8", None, "3 electrodes, but the EMG has 4"),
        ("grid.csv", "x,y\n0,0\n1,0\n", "2 electrodes, but the EMG has 4"),
        ("grid.csv", "x,y\n0,0\n1,0\n0.5,1.4\n3.3,3\n", "square lattice"),
        ("grid.csv", "x,y\n0,0\n1,0\nca. 0,1\n1,1\n", "Line 4 .* 'ca. 0' for a coordinate"),
        ("grid.csv", "name,x,y\nb,0,0\na,1,0\nc,0,1\nD,1,1\n", "'b' in the row of channel 'a'"),
        ("grid.csv", "a,b\n0,0\n", "no columns x, and y"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(session, tmp_path, monkeypatch, layout, text, message):
    monkeypatch.chdir(tmp_path)
    if text:
        (tmp_path / layout).write_text(text)
    with pytest.raises(InputError, match=message):
        load_recording(session([*"abcd"]), layout=layout)


@given(seed=st.integers(0, 99))
def test_coordinates_in_any_order_and_with_some_error_give_their_lattice(seed):
    rng = np.random.default_rng(seed)
    places = rng.permutation(np.argwhere(np.ones((6, 4))))
    sites = lattice_sites("", 0.008 * places[:, ::-1] + rng.uniform(0, 0.0001, places.shape) - 3, 1000)
    assert [[each.row, each.column] for each in sites] == places.tolist()
    assert sites[0].pitch_mm == pytest.approx(8, rel=0.02)


def test_bids_gives_each_groups_electrodes(public_data):
    path = public_data / "formats/bids/emg_TwoHDsEMG/sub-01/emg/sub-01_task-isometric_emg.edf"
    assert list(map(str, load_recording(path, channels="0-127").layout)) == ["8 x 8 at 8 mm"] * 2


def test_the_real_signal_bears_out_its_own_map_and_not_the_other(public_data):
    take = load_recording(public_data / "real" / "otb_testfile.mat")
    arrays = take.layout + layout_of(named_sites("HD08MM1305", 64))
    right, wrong = (neighbour_agreement(each, np.arange(64), np.cov(take.emg.T)) for each in arrays)
    assert wrong < LEAST_AGREEMENT < right
