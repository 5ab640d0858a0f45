"""Intan's and Open Ephys's files, written here from their published layouts."""

import json
import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from harmonica_rt import InputError, load_recording
from tests.support import writers
from tests.support.cli import run_cli

RATE_HZ, MICROVOLTS = 2000, 0.195
COUNTS, KNEE = writers.counts(4096), writers.sweep(4096) + 1000
EVEN = np.arange(4096) + 7000
WITH_LOSS = EVEN + 1024 * (np.arange(4096) >= 2048)


def rhd_header(temperatures=0, has_aux=False):
    def text(words):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")

    def channel(name, label, order, kind):
        return text(name) + text(label) + struct.pack("<10h2f", order, order, kind, 1, *[0] * 8)

    channels = [channel(f"A-00{n}", f"A-00{n}", n, 0) for n in range(6)]
    channels += [
        channel(f"ANALOG-IN-{n}", label, n, 3) for n, label in enumerate(["Knee angle", "Spare", "More"])
    ]
    channels[6:6] = [channel("A-AUX1", "Wrist", 32, 1)] * has_aux
    header = struct.pack("<I2hfh6fh2f", 0xC6912702, 3, 0, RATE_HZ, *[0] * 10) + text("") * 3
    header += (
        struct.pack("<2h", temperatures, 0) + text("n/a") + struct.pack("<h", 1) + text("Port A") + text("A")
    )
    return header + struct.pack("<3h", 1, len(channels), 6) + b"".join(channels)


def rhd(folder, numbers, name="take.rhd", part=slice(0, 4096), temperatures=0, aux=()):
    emg, inputs = (COUNTS + 32768).astype("<u2"), np.column_stack([KNEE] * 3).astype("<u2")
    blocks = (
        numbers[at : at + 128].astype("<i4").tobytes()
        + emg[at : at + 128].T.tobytes()
        + np.array(aux[at : at + 128 : 4], "<u2").tobytes()
        + bytes(2 * temperatures)
        + inputs[at : at + 128].T.tobytes()
        for at in range(part.start, part.stop, 128)
    )
    (folder / name).write_bytes(rhd_header(temperatures, len(aux) > 0) + b"".join(blocks))
    return folder / name


def rhd_with_temperature(folder, numbers):
    return rhd(folder, numbers, temperatures=2)


def rhd_in_parts(folder, numbers):
    for minute, part in enumerate([slice(0, 1280), slice(1280, 2048), slice(2048, 4096)]):
        rhd(folder, numbers, f"take_250301_12{minute:02}00.rhd", part)
    return folder


def rhd_folder(folder, numbers):
    (folder / "info.rhd").write_bytes(rhd_header())
    numbers.astype("<i4").tofile(folder / "time.dat")
    COUNTS.astype("<i2").tofile(folder / "amplifier.dat")
    np.column_stack([KNEE] * 3).astype("<u2").tofile(folder / "analogin.dat")
    return folder


def open_ephys(folder, numbers, recording="Record Node 101/experiment1/recording1"):
    (stream := folder / recording / "continuous/Board-100.Rhythm").mkdir(parents=True)
    channels = [{"channel_name": f"CH{n + 1}", "units": "uV", "bit_volts": MICROVOLTS} for n in range(6)]
    channels.append({"channel_name": "ADC1 angle", "units": "V", "bit_volts": 50.354e-6})
    about = {"folder_name": f"{stream.name}/", "sample_rate": RATE_HZ, "channels": channels}
    (folder / recording / "structure.oebin").write_text(json.dumps({"continuous": [about], "events": []}))
    np.column_stack([COUNTS, KNEE]).astype("<i2").tofile(stream / "continuous.dat")
    np.save(stream / "sample_numbers.npy", numbers)
    return folder


def open_ephys_records(folder, numbers):
    for number, values in enumerate(COUNTS.T, 1):
        fields = {"version": 0.4, "date_created": "'x'", "sampleRate": RATE_HZ, "bitVolts": MICROVOLTS}
        header = "".join(f"header.{key} = {value};\n" for key, value in fields.items()).ljust(1024).encode()
        records = (
            struct.pack("<qHH", numbers[at], 1024, 0)
            + values[at % 4096 :][:1024].astype(">i2").tobytes()
            + bytes(10)
            for at in range(0, len(numbers), 1024)
        )
        (folder / f"100_CH{number}.continuous").write_bytes(header + b"".join(records))
    return folder / "100_CH1.continuous"


@pytest.mark.parametrize("numbers", [EVEN, WITH_LOSS], ids=["whole", "with a loss"])
@pytest.mark.parametrize(
    "write", [rhd, rhd_with_temperature, rhd_in_parts, rhd_folder, open_ephys, open_ephys_records]
)
def test_the_electrodes_are_read_in_microvolts_and_lost_samples_are_gaps(tmp_path, write, numbers):
    recording, rows = load_recording(write(tmp_path, numbers)), numbers - numbers[0]
    assert (recording.rate_hz, recording.emg_unit, len(recording.emg)) == (RATE_HZ, "uV", rows[-1] + 1)
    assert_allclose(recording.emg[rows], COUNTS * MICROVOLTS, atol=1e-3)
    assert np.isnan(np.delete(recording.emg, rows, axis=0)).all()
    if write is not open_ephys_records:
        assert_allclose(recording.angle[rows, 0], KNEE * 50.354e-6, rtol=1e-5)


def test_one_part_of_intans_is_read_with_a_note_and_two_takes_are_not_joined(tmp_path):
    part = load_recording(min(rhd_in_parts(tmp_path, EVEN).iterdir()))
    assert len(part.emg) == 1280
    assert "2 file(s) beside it may be parts of it" in " ".join(part.notes)
    rhd(tmp_path, EVEN, "take_250301_130000.rhd")
    with pytest.raises(InputError, match="several recordings"):
        load_recording(tmp_path)


def test_a_headstages_slower_input_keeps_its_time_after_a_loss(tmp_path):
    recording = load_recording(rhd(tmp_path, WITH_LOSS, aux=WITH_LOSS), angle="Wrist")
    rows = (WITH_LOSS - 7000)[np.arange(4096) % 2048 < 2044]
    assert_allclose(recording.angle[rows, 0] / 37.4e-6, rows + 7000, atol=0.1)


@pytest.mark.parametrize("first", [1500, 2048, 2500, 3071, 3500])
def test_a_stretch_may_start_in_a_gap_of_open_ephyss_records(tmp_path, first):
    whole = np.full((5120, 6), np.nan)
    whole[WITH_LOSS - 7000] = COUNTS * MICROVOLTS
    recording = load_recording(open_ephys_records(tmp_path, WITH_LOSS), start=first / RATE_HZ, end=2.4)
    assert_allclose(recording.emg, whole[first:4800], atol=1e-3)
    assert "1024 lost samples" in " ".join(recording.notes)


def test_a_record_that_one_channel_lacks_is_a_gap_in_all(tmp_path):
    path, size = open_ephys_records(tmp_path, np.arange(8192)), 2070
    content = (third := tmp_path / "100_CH3.continuous").read_bytes()
    third.write_bytes(content[: 1024 + size] + content[1024 + 2 * size :])
    whole = np.vstack([COUNTS, COUNTS]) * MICROVOLTS
    whole[1024:2048] = np.nan
    assert_allclose(load_recording(path).emg, whole, atol=1e-3)


def test_a_folder_with_several_recordings_is_refused_and_one_of_them_is_read(tmp_path):
    for number in 1, 2:
        open_ephys(tmp_path, EVEN, f"experiment1/recording{number}")
    with pytest.raises(InputError, match=r"several recordings: experiment1.recording1, "):
        load_recording(tmp_path)
    assert "EMG: 6 channels at 2000 Hz" in run_cli("info", tmp_path / "experiment1/recording2").stdout


def test_without_neo_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "neo", None)
    with pytest.raises(InputError, match="extra `ephys`"):
        load_recording(rhd(tmp_path, EVEN))
