"""Files that are named twice, a full disk, and too little memory."""

import os
import resource
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.support import writers
from tests.support.cli import run_cli

MEMORY_CAP = partial(resource.setrlimit, resource.RLIMIT_AS, (1 << 30, 1 << 30))
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # each reserves memory
# A limit on the size of files fails a write as a full disk does.
FULL_DISK = """
import resource, sys
from pathlib import Path
from harmonica_rt import InputError, load_model, load_recording, save_model, save_recording
from harmonica_rt.formats.spikes_csv import append_lines
model, recording = load_model(sys.argv[1]), load_recording(sys.argv[2])
append_lines(Path("spikes.csv"), "1,2,3\\n")
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
for save, content in (save_model, model), (save_recording, recording):
    try:
        save(content, "earlier.h5", overwrite=True)
    except InputError as error:
        print(error)
try:
    append_lines(Path("spikes.csv"), "4,5,6\\n" * 1000)
except OSError:
    print("The spikes did not fit.")
"""


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("decode m.h5 take.h5 -o x.csv --outputs x.csv", "name one file"),
        ("decode m.h5 take.h5 -o x.csv --outputs sub/../x.csv", "name one file"),
        ("decode m.h5 take.h5 -o sub/x.csv --outputs linked/x.csv", "name one file"),
        ("decode m.h5 take.h5 -o x.csv --outputs X.CSV", "name one file"),
        ("decode m.h5 take.h5 -o x.csv --outputs y --adapt --save-adapted ./y", "name one file"),
        ("decode m.h5 take.h5 -o x.csv --outputs hard.h5", "is an input"),
        ("decode m.h5 ephys -o ephys/amplifier.dat", "is an input"),
        ("export m.h5 sub-1_emg.edf -o sub-1_channels.tsv", "is an input"),
        ("run m.h5 --emg-stream a --record t.h5 --adapt --save-adapted t.spikes.csv", "name one file"),
        ("run m.h5 --emg-stream a --config rig.toml --record rig.toml", "is an input"),
        ("record rig.toml --emg-stream a --config rig.toml", "is an input"),
        ("calibrate take.h5 sub/../take.mat", "would both give"),
    ],
)
def test_a_file_that_is_named_twice_is_refused(
    cli, model_file, recording_file, monkeypatch, command, message
):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # which `run` would leave changed
    monkeypatch.setattr("harmonica_rt.cli.commands.run.limit_heaps", lambda: None)
    shutil.copy(model_file, "m.h5")
    shutil.copy(recording_file, "take.h5")
    for folder in "sub", "ephys":
        Path(folder).mkdir()
    Path("linked").symlink_to("sub")
    Path("hard.h5").hardlink_to("take.h5")
    for name in "rig.toml", "sub-1_emg.edf", "sub-1_channels.tsv", "ephys/info.rhd", "ephys/amplifier.dat":
        Path(name).write_text("# mine")
    before = contents()
    result = cli(*command.split(), "--overwrite")
    assert result.status == 2
    assert message in result.err
    assert contents() == before


def test_a_full_disk_is_an_error_that_leaves_earlier_files_whole(model_file, recording_file, tmp_path):
    (tmp_path / "earlier.h5").write_text("mine")
    command = sys.executable, "-c", FULL_DISK, model_file, recording_file
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Free some space") == 2
    assert "The spikes did not fit" in done.stdout
    assert (tmp_path / "earlier.h5").read_text() == "mine"
    assert (tmp_path / "spikes.csv").read_text().split()[1:] == ["1,2,3"]
    assert len(list(tmp_path.iterdir())) == 2


def empty_session(path, seconds, channels):
    with h5py.File(path, "w") as file:
        file.create_dataset("emg", (2048 * seconds, channels), "f4", chunks=(512, channels))
        file.attrs.update(fs=2048, format=np.bytes_("harmonica-rt session"), format_version=1)


def empty_npy(path, seconds, channels):
    np.lib.format.open_memmap(path, "w+", "f4", (2048 * seconds, channels))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize(
    ("name", "write", "seconds", "channels", "message"),
    [
        ("long.h5", empty_session, 3600, 64, "takes up to 300 s"),
        ("long.npy", empty_npy, 3600, 64, "takes up to 300 s"),
        ("wide.h5", empty_session, 200, 1500, "takes up to 1024 per grid"),
        ("allowed.h5", empty_session, 290, 1000, "do not fit in memory"),
    ],
)
def test_a_recording_that_is_too_large_to_calibrate_gets_one_message(
    tmp_path, name, write, seconds, channels, message
):
    write(tmp_path / name, seconds, channels)
    options = "--fs", 2048, "--channels", f"0-{channels - 1}"
    done = run_cli("calibrate", tmp_path / name, *options, preexec_fn=MEMORY_CAP, env=ONE_THREAD)
    assert done.returncode == 2
    assert message in done.stderr


def test_a_take_past_the_limits_is_not_simulated(cli):
    result = cli("simulate", "long.h5", "--seconds", 1e6)
    assert result.status == 2
    assert "Give fewer --seconds" in result.err


def test_a_table_that_is_too_wide_is_refused_before_its_rows_are_read(cli):
    writers.table(path := Path("wide.csv"), writers.numbered(writers.counts(8, 2100)))
    with path.open("a") as file:
        file.write(",".join(["1"] * 2200) + "\n")  # which reading would refuse for another reason
    assert "the limit is 2,048" in cli("info", path, "--fs", 2048).err
