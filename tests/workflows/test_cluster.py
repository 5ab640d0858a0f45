"""A study on a real Dask cluster, on loopback."""

import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import monotonic, sleep

import psutil
import pytest

from harmonica_rt import load_model
from harmonica_rt.formats.session import save_recording
from harmonica_rt.workflows import study

distributed = pytest.importorskip("distributed")

# In place of the fit, workers load a known model. The first to get that far waits to be killed.
PRELOAD = """
import os, sys, time, types
from harmonica_rt import load_model

def calibrate(recording, settings, **options):
    try:
        os.symlink(str(os.getpid()), {victim!r})
    except FileExistsError:
        return load_model({model!r})
    time.sleep(120)

sys.modules["harmonica_calibrate"] = types.SimpleNamespace(calibrate=calibrate, Settings=dict)
"""


def kill_when_named(victim):
    deadline = monotonic() + 90
    while not victim.is_symlink() and monotonic() < deadline:
        sleep(0.05)
    psutil.Process(int(str(victim.readlink()))).kill()


def test_a_study_finishes_though_a_worker_is_killed_midway(cli, recording, model_file, tmp_path, monkeypatch):
    victim, names = tmp_path / "victim", ["a.h5", "b.h5", "absent.h5", "c.h5"]
    (tmp_path / "preload.py").write_text(PRELOAD.format(victim=str(victim), model=str(model_file)))
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_port=0, silence_logs=50,
        dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0",
        preload=[str(tmp_path / "preload.py")], local_directory=tmp_path,
    ) as cluster, ThreadPoolExecutor() as threads:  # fmt: skip
        (tmp_path / "study").mkdir()
        monkeypatch.chdir(tmp_path / "study")  # not the workers' folder
        for name in {*names} - {"absent.h5"}:
            save_recording(recording, name)
        killing = threads.submit(kill_when_named, victim)
        result = cli("calibrate", *names, "--no-report", "--scheduler", cluster.scheduler_address)
        killing.result()
    assert result.status == 2
    assert [line.split()[1] for line in result.out.splitlines()[1:5]] == ["done", "done", "refused", "done"]
    assert [len(load_model(f"{name}.model.h5").units) for name in "abc"] == [4, 4, 4]
    assert len(list(Path().iterdir())) == 6


def test_an_absent_scheduler_gets_a_message(cli, recording_file, monkeypatch):
    monkeypatch.setattr(study, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        result = cli("calibrate", recording_file, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert (result.status, "No Dask scheduler answers" in result.err) == (2, True)
