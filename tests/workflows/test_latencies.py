"""Declared latencies and whole turns in recordings, for models from before and after they were applied."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from harmonica_calibrate import calibrate
from harmonica_rt import load_model, load_recording, save_model, save_recording
from harmonica_rt.formats.options import ReadOptions
from harmonica_rt.trial.conductor import Choices
from harmonica_rt.workflows.offline import OfflineRun
from tests.support import world, writers

LATE = 64  # samples, by which the amplifier stamps late


def lab_recorder(path, recording, latency):
    times_s = 500 + np.arange(-LATE, len(recording.emg) + 2 * LATE) / 2048
    angle = np.pad(recording.angle[:, 0], (LATE, 2 * LATE), "edge")
    emg = writers.stream("EMG", recording.emg, times_s[2 * LATE : -LATE], latency=latency)
    return writers.xdf(path, emg, writers.stream("angle", angle[::8], times_s[::8], 256))


def as_decoded(model, path):
    told = []
    return OfflineRun(
        model, path, ReadOptions(), Choices(None, False, False), told.append
    ).opened.whole(), " ".join(told)


@pytest.mark.parametrize(
    ("latency", "late", "note"),
    [(LATE / 2048, 0, "31.25 ms, which is applied"), ("33.5", LATE, "is ignored")],
)
def test_an_xdfs_declared_latency_is_applied_with_a_note(tmp_path, recording, latency, late, note):
    read = load_recording(lab_recorder(tmp_path / "a.xdf", recording, latency))
    assert_allclose(read.angle[:8000], recording.angle[late:][:8000], atol=0.1)
    assert note in " ".join(read.notes)


@pytest.mark.parametrize("applies", [False, True])
def test_an_earlier_model_gets_its_angle_as_it_always_did(tmp_path, model, recording, applies):
    xdf = lab_recorder(tmp_path / "a.xdf", recording, LATE / 2048)
    save_recording(load_recording(xdf), session := tmp_path / "a.h5")
    for path in xdf, session:
        read, told = as_decoded(replace(model, applies_latencies=applies), path)
        assert_allclose(read.angle[:8000], recording.angle[0 if applies else LATE :][:8000], atol=0.1)
        assert ("calibrated without" in told) != applies


def test_a_model_knows_its_sensors_turn_and_whether_its_recorder_applied_latencies(tmp_path, sitting):
    take = world.record(5)
    arrays = {
        "emg": take.emg,
        "angle": (10 * take.angle).round() % 4096,
        "timestamps": np.arange(10240) / 2048,
    }
    about = {"fs": 2048, "format": np.bytes_("harmonica-rt session"), "format_version": 1}
    earlier = load_recording(writers.hdf5(tmp_path / "earlier.h5", arrays, about))
    save_model(calibrate(earlier), tmp_path / "model.h5")
    model = load_model(tmp_path / "model.h5")
    assert (model.angle_turn, model.applies_latencies, sitting.model.applies_latencies) == (4096, False, True)
    assert not load_model(Path(__file__).parents[1] / "formats/model_v2.h5").applies_latencies


def test_a_recording_that_never_wraps_is_put_on_the_models_turn(tmp_path, model, recording):
    angle = -np.abs(recording.angle) - 1
    save_recording(replace(recording, angle=angle % 360), tmp_path / "a.h5")
    read, told = as_decoded(model, tmp_path / "a.h5")
    assert_allclose(read.angle, angle, atol=1e-3)
    assert "whole turn" in told
