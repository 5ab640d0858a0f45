"""Which columns of a stream are read, and which configurations of LSL are accepted."""

from dataclasses import replace

import numpy as np
import pytest

from harmonica_rt.errors import InputError
from harmonica_rt.live.streams.layout import Inputs, Signal, angle_columns, emg_columns
from harmonica_rt.live.streams.lsl import Stream
from harmonica_rt.workflows import lsl_scope

LABELS = ("SampleCounter", "A1", "A2", "B1", "B2", "wrist", "elbow", "thumb")
STREAM = Stream("amp", "ExG", "id", "uid", "host", 2048.0, 8, True, LABELS, (), ())
MODEL = Signal(2048.0, 4, (), "mV", 3, "deg")


def chosen(columns):
    return np.arange(8)[columns.index].tolist()


@pytest.mark.parametrize(
    ("channels", "labels", "expected"),
    [
        (None, (), [1, 2, 3, 4]),
        ("3-4,1,2", (), [3, 4, 1, 2]),
        ("A1-B2", (), [1, 2, 3, 4]),
        ("B*,A*", (), [3, 4, 1, 2]),
        (None, ("B2", "B1", "A2", "A1"), [4, 3, 2, 1]),
    ],
)
def test_the_emg_is_chosen_by_index_range_or_label(channels, labels, expected):
    inputs = Inputs("amp", channels, angle_channel="5-7")
    assert chosen(emg_columns(STREAM, inputs, replace(MODEL, labels=labels), "m.h5")) == expected


def test_other_quantities_do_not_win_over_volts():
    stream = replace(STREAM, labels=tuple("abcdefgh"), units=("uV",) * 3 + ("furlongs",) * 5)
    assert chosen(emg_columns(stream, Inputs("amp"), None, "")) == [0, 1, 2]


def test_three_angles_are_taken_in_the_order_given():
    inputs = Inputs("amp", angle_channel="thumb,wrist,6")
    assert chosen(angle_columns(STREAM, inputs, MODEL, "m.h5")) == [7, 5, 6]


@pytest.mark.parametrize(
    ("choose", "stream", "inputs", "words"),
    [
        (emg_columns, replace(STREAM, labels=()), Inputs("amp"), "8 EMG channels, but m.h5 has 4"),
        (emg_columns, STREAM, Inputs("amp", "2-5", angle_channel="5-7"), "both EMG and angle"),
        (emg_columns, STREAM, Inputs("amp", "C1"), "no channel 'C1'"),
        (emg_columns, replace(STREAM, rate_hz=0.0), Inputs("amp"), "no usable rate"),
        (angle_columns, STREAM, Inputs("amp", angle_channel="5"), "1 angles, but m.h5 has 3"),
        (angle_columns, STREAM, Inputs("amp", angle_stream="amp"), "--angle-channel"),
    ],
)
def test_a_choice_that_is_unclear_or_does_not_fit_is_refused(choose, stream, inputs, words):
    with pytest.raises(InputError, match=words):
        choose(stream, inputs, MODEL, "m.h5")


@pytest.mark.parametrize("option", ["channels", "angle_channel", "target"])
def test_an_empty_name_is_refused_and_not_taken_for_every_channel(option):
    with pytest.raises(InputError, match="empty name"):
        Inputs("amp", **{option: ""})


@pytest.fixture
def configured(monkeypatch, tmp_path):
    """What is handed to liblsl, which has long read its configuration in this process."""
    given = []
    monkeypatch.setattr(lsl_scope.pylsl, "set_config_content", given.append)
    monkeypatch.setattr(lsl_scope, "_USERS_FILES", ())
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl_api.cfg"))
    return given


@pytest.mark.parametrize(
    "text",
    [None, "# note", "[lab]\nSessionID =", "[a]\nb=1\nb=2", "[multicast]\nResolveScope = local", "[lab"],
)
def test_a_configuration_that_liblsl_would_ignore_is_refused(configured, tmp_path, text):
    if text:
        (tmp_path / "lsl_api.cfg").write_text(text)
    with pytest.raises(InputError, match="search the network"):
        lsl_scope.choose_scope(None)


def test_lsl_keeps_to_this_machine_unless_the_user_says_otherwise(configured, tmp_path, monkeypatch):
    assert "--lsl-scope network" in lsl_scope.choose_scope("machine")
    (tmp_path / "lsl_api.cfg").write_text(configured[0])
    assert "lsl_api.cfg" in lsl_scope.choose_scope(None)
    monkeypatch.delenv("LSLAPICFG")
    lsl_scope.choose_scope(None)
    lsl_scope.choose_scope("network")
    assert ["ResolveScope = machine" in text for text in configured] == [True, True, False]
    assert "BasePort = 16572" in configured[1]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_searching_the_network_keeps_the_labs_peers_and_session(configured, tmp_path, encoding):
    text = "[lab]\r\nKnownPeers = {amp}\r\nSessionID = gait\r\n[multicast]\r\nResolveScope = machine\r\n"
    (tmp_path / "lsl_api.cfg").write_bytes(text.encode(encoding))
    lsl_scope.choose_scope("network")
    assert "[lab]\nKnownPeers = {amp}\nSessionID = gait\n" in configured[0]
    assert "ResolveScope" not in configured[0]
