import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from harmonica_rt import InputError, load_recording
from harmonica_rt.formats.numerals import number
from tests.support import writers

ROWS = [[1.5, -2.25], [-1234.5, 0.125], [7, 8]]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "take.csv"


def load(path, text, **options):
    path.write_bytes(text.encode())
    return load_recording(path, **options)


@settings(max_examples=80)
@given(
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from(["", "Übung 3, Tag 2\n\n", "sep=;\n", "# exported\n"]),
    below=st.sampled_from(["", "\n\n", "End\n", "\x1a"]),
    seed=st.integers(0, 9),
)
def test_a_table_reads_the_same_however_it_was_saved(path, style, encoding, newline, above, below, seed):
    emg = writers.counts(40, 5, seed) / 8
    columns = {"time": np.arange(40) / 2000, **writers.numbered(emg), "Winkel[°]": writers.sweep(40)}
    text = writers.table(path, columns, *style, above=above, below=below).read_text()
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    recording = load_recording(path)
    assert_array_equal(recording.emg, emg)
    assert_array_equal(recording.angle[:, 0], writers.sweep(40))
    assert recording.rate_hz == 2000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("head_bytes", [100, 104, 108, 112])
def test_units_are_read_wherever_the_search_for_the_encoding_ends(path, monkeypatch, encoding, head_bytes):
    monkeypatch.setattr("harmonica_rt.formats.delimited._HEAD_BYTES", head_bytes)
    path.write_bytes(("a [µV];b [µV];Note\n" + "1.5;-2.25;üüü\n" * 20).encode(encoding))
    recording = load_recording(path, fs=2000, channels="0-1")
    assert recording.emg_unit == "µV"
    assert_array_equal(recording.emg, [[1.5, -2.25]] * 20)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2.25\n-1234.5,0.125\n7,8\n",
        'a,b\n"1,5","-2,25"\n"-1.234,5","0,125"\n7,8\n',
        'a,b,\n1.5,\N{MINUS SIGN}2.25,\n,,\n"-1,234.5", 1.25E-01 ,\n+7,8,\n',
        "a;b;Note\n1,5;-2,25;\n-1\N{NO-BREAK SPACE}234,5;0,125;start\n7;8;\nMean;3;\n",
        "a,b\n-,-\n1.5,-2.25\n-1234.5,0.125\n7,8\n9",
        "Subject,a,b\nP1,1.5,-2.25\nP1,-1234.5,0.125\nP1,7,8\n",
        "a\tb\nmV\tmV\n1.5\t-2.25\n-1'234.5\t0.125\n7\t8\n",
    ],
)
def test_the_habits_of_spreadsheets_change_no_value(path, text):
    assert_array_equal(load(path, text, fs=2000).emg, ROWS)


@pytest.mark.parametrize(
    "top",
    ["t;a;b\nms;-;-\n0;3;4", "t\uff08ms\uff09;a;b\n0;3;4", "t;a;b\n0 ms;3;4", "t (ms);a;b\n;3;4"],
)
def test_the_unit_of_time_is_found_and_an_untimed_sample_is_kept(path, top):
    recording = load(path, top + "\n0,5;-1;2\n1;5;-6\n1,5;2;0\n")
    assert (recording.rate_hz, recording.emg[:, 0].tolist()) == (2000, [3, -1, 5, 2])


@pytest.mark.parametrize("separator", ",.")
def test_three_digits_among_whole_numbers_are_thousands(path, separator):
    emg = writers.counts(40, 3) * 5
    text = "".join(";".join(f"{value:,.0f}" for value in row) + "\n" for row in emg)
    assert_array_equal(load(path, text.replace(",", separator), fs=2000).emg, emg)


def test_numbers_as_headings_are_not_a_sample(path):
    assert_array_equal(load(path, "0,1,2\n5.5,3,4\n2,9,1\n", fs=2000).emg, [[5.5, 3, 4], [2, 9, 1]])


def test_empty_cells_and_missing_rows_are_lost_samples(path):
    times = np.delete(np.arange(40), 20) / 2000
    text = "t,a,b\n0,,#N/A\n" + "".join(
        f"{time},{n % 3 - 1},{n % 5 - 2}\n" for n, time in enumerate(times[1:])
    )
    assert np.flatnonzero(np.isnan(load(path, text).emg).all(axis=1)).tolist() == [0, 20]


@pytest.mark.parametrize(
    "layout", ["10:15:00.{:04d}", "2025-03-01T10:15:00.{:04d}", "2025-03-01 10:15:00.{:04d}"]
)
def test_times_of_day_give_the_rate(path, layout):
    rows = "".join(f"{layout.format(5 * n)},{n % 3 - 1},{n % 5 - 2}\n" for n in range(200))
    assert load(path, "Timestamp,a,b\n" + rows).rate_hz == 2000


@pytest.mark.parametrize("title", ["Sampling rate: 2048 Hz", "# fs=2048.0", "Sample frequency [Hz],2048,"])
def test_a_rate_in_the_title_is_used(path, title):
    assert load(path, f"{title}\na,b,c\n1,5,3\n4,2,6\n").rate_hz == 2048


def test_rows_are_channels_where_they_are_far_longer_than_the_columns(path):
    np.savetxt(path, writers.counts().T, delimiter=",")
    assert_array_equal(load_recording(path, fs=2000).emg, writers.counts())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1,234;5\n7;2,500\n", "Line 2 .* 1,234.* decimal mark or a thousands separator"),
        ("a,b\n1.5,2\n3,oops\n5,6\n", "Line 3 .* 'oops' in column b"),
        ("a;b\n1,5;2\n3;4.5\n5;6\n", "Line 3 .* '4.5' in column b"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "Line 3 .* 3 cells"),
    ],
)
def test_a_doubtful_cell_is_named_with_its_line(path, text, message):
    with pytest.raises(InputError, match=message):
        load(path, text, fs=2000)


@given(value=st.integers(-(10**12), 10**12), style=st.sampled_from([".,", ",.", ", ", ".'"]))
def test_grouped_numbers_read_back(value, style):
    text = f"{value / 100:,.2f}".translate(str.maketrans(".,", style))
    assert number(text, style[0]) == value / 100
