import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from harmonica_rt import InputError
from harmonica_rt.columns.naming import as_ranges, select_channels

LABELS = ["EMG-1", "EMG-2", "EMG-3", "GR (1)[uV]", "GR (2)[uV]", "Force, left", "0", "twin", "twin"]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("0-2, 5", [0, 1, 2, 5]),
        ("4,0", [4, 0]),
        ("0", [0]),
        ("emg-2", [1]),
        ("EMG-1-EMG-3", [0, 1, 2]),
        ("GR*[uV]", [3, 4]),
        ("Force, left", [5]),
    ],
)
def test_channels_are_chosen_by_index_range_or_label(text, columns):
    assert select_channels(text, len(LABELS), LABELS) == columns


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1-9", "count from 0: choose within 0-8"),
        ("3-1", "backwards"),
        ("0-2,1", "channel 1 twice"),
        ("biceps", "or a label: EMG-1, EMG-2"),
        ("EMG-?", "no channel 'EMG-."),
        ("EMG-[12]*", "no channel"),
        ("twin", "7-8 are all labelled"),
        ("", "no channel ''"),
        ("0-999999999", "no channel 999999999"),
    ],
)
def test_a_wrong_choice_says_what_there_is(text, message):
    with pytest.raises(InputError, match=message):
        select_channels(text, len(LABELS), LABELS)


@given(st.lists(st.integers(0, 20), min_size=1, unique=True))
def test_ranges_read_back_as_the_same_columns(columns):
    assert select_channels(as_ranges(columns), 21) == columns


@settings(max_examples=200)
@given(st.text("0123-,* EMG[²", max_size=10))
@example("9" * 5000)
def test_any_text_gives_distinct_columns_that_exist_or_a_message(text):
    try:
        columns = select_channels(text, len(LABELS), LABELS)
    except InputError:
        return
    assert 0 < len(columns) == len(set(columns) & set(range(len(LABELS))))
