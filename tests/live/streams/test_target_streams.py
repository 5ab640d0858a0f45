"""Targets from streams of their own are recorded as a file's would be read."""

from contextlib import closing

import numpy as np
import pylsl
import pytest

from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams.layout import Inputs
from harmonica_rt.live.streams.target_feed import TargetStream
from tests.support.lsl import outlet, wait_until


def connected(name, source, target):
    stream = TargetStream(name, Inputs("EMG", target_stream=name, target=target), "", Alerts())
    wait_until(lambda: stream.names and source.have_consumers(), stream.tend)
    return closing(stream)


@pytest.mark.parametrize(
    ("form", "kind", "markers"),
    [("int32", "Markers", [1, 0, 1]), ("float32", "", [1, 0, 1]), ("string", "", ["close", "é", "Close"])],
)
def test_markers_are_held_and_text_is_a_cue(form, kind, markers):
    name = f"cues {form}"
    source = outlet(name, 1, 0, form=form, kind=kind)
    with connected(name, source, f"close={name}") as stream:
        now_s = pylsl.local_clock()
        for marker, ago_s in zip(markers, (0.075, 0.045, 0.015), strict=True):
            source.push_sample([marker], now_s - ago_s)
        wait_until(lambda: stream.at(now_s, 4, 0.02)[:, 0].tolist() == [1, 0, 0, 1])
        assert stream.at(now_s, 10, 0.01)[:, 0].tolist() == [0, 0, 1, 1, 1, 0, 0, 0, 1, 1]
        assert stream.at(now_s + 60, 2, 0.01).tolist() == [[1], [1]]


def test_a_sensor_is_unknown_before_its_first_sample_and_after_its_last():
    source = outlet("silent cell", 1, 100)
    with connected("silent cell", source, None) as stream:
        now_s = pylsl.local_clock()
        assert np.isnan(stream.at(now_s, 2, 0.01)).all()
        source.push_chunk([[5.0]] * 8, now_s)
        wait_until(lambda: stream.at(now_s, 1, 0.01).item() == 5)
        assert np.isnan(stream.at(now_s + 1, 2, 0.01)).all()
