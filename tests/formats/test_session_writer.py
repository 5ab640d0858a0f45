"""A growing session opens, whenever its writer dies."""

import h5py
import numpy as np

from harmonica_rt import Recording
from harmonica_rt.disk.ordered_file import OrderedFile
from harmonica_rt.formats.session_writer import SessionWriter

ROWS = 3000  # per commit, so that the chunk index soon splits


def test_the_file_is_whole_after_every_single_write(tmp_path, monkeypatch):
    path, committed, checks = tmp_path / "session.h5", 0, 0
    emg = np.random.default_rng(0).standard_normal((25 * ROWS, 2), np.float32)
    put = OrderedFile._put

    def put_and_check(self, start, data):
        nonlocal checks
        put(self, start, data)
        with h5py.File(path) as file:
            samples = len(file["emg"])
            assert samples in (committed, committed + ROWS)
            assert np.array_equal(file["emg"], emg[:samples])
            assert np.array_equal(file["angle"], emg[:samples, :1])
        checks += 1

    monkeypatch.setattr(OrderedFile, "_put", put_and_check)
    writer = SessionWriter(path, Recording(emg[:0], 2048, emg[:0, 0], ("a", "µ"), "mV", "deg"))
    for committed in range(0, len(emg), ROWS):
        rows = emg[committed : committed + ROWS]
        writer.write(committed, {"emg": rows, "angle": rows[:, :1], "timestamps": np.zeros(ROWS)})
        writer.commit()
    writer.close()
    assert checks > 500
    assert path.read_bytes().count(b"TREE\x01\x01") == 3  # each index has grown a second level
    with h5py.File(path) as file:
        assert len(file["emg"]) == len(emg)
