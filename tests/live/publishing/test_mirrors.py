"""What a reader of the daemon's LSL streams is left with, and whom it follows."""

from contextlib import closing
from dataclasses import replace

import pylsl
import pytest

from harmonica_rt import save_model
from harmonica_rt.live.publishing.mirrors import Mirrors
from harmonica_rt.outputs.effort import effort_readout
from tests.support.lsl import wait_until


class Reader:
    """As most programs read: liblsl reconnects it by the source id, and the labels are asked for once."""

    def __init__(self, name):
        self._inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0])
        self.info, self._samples, self.stamps = self._inlet.info(30), [{}], []
        self._inlet.open_stream(30)

    def last(self):
        rows, stamps = self._inlet.pull_chunk(0.0)
        self._samples += [dict(zip(self.info.get_channel_labels(), row, strict=True)) for row in rows]
        self.stamps += stamps
        return self._samples[-1]


def with_outputs(model, **shares):
    """Each output is that share of the effort."""
    plain, factors = effort_readout(model.grids[0], model.signatures[0]), list(shares.values())
    columns = {name: getattr(plain, name) * factors for name in ("amplitude", "spikes")}
    ranges = {name: getattr(plain, name).repeat(len(shares)) for name in ("low", "high")}
    return replace(model, readout=replace(plain, names=tuple(shares), **columns, **ranges))


def test_the_last_sample_is_not_usable_whenever_the_emg_or_the_daemon_stops(rig, tmp_path):
    run = rig(outputs={"outputs_stream": tmp_path.name}, max_lag_s=0.3)
    reader, amplifier = Reader(tmp_path.name), run.amplifier
    run.start()
    for stop in lambda: None, amplifier.switch_off, run.stop:
        if not amplifier.emg_out:
            amplifier.switch_on().await_reader()
        amplifier.resume()
        wait_until(lambda: reader.last().get("effort", 0) > 0.5, lambda: amplifier.play(0.02))
        stop()
        wait_until(lambda: reader.last() == {"effort": 0, "usable": 0})
    assert reader.stamps == sorted(set(reader.stamps))
    assert reader.info.desc().child("synchronization").child_value("can_drop_samples") == "true"


def test_a_reload_never_puts_an_output_under_anothers_label(rig, model, tmp_path):
    save_model(with_outputs(model, open=0.0, close=1.0), path := tmp_path / "hand.h5")
    run = rig(outputs={"outputs_stream": tmp_path.name}, model=path)
    reader = Reader(tmp_path.name)

    def reload(**shares):
        revision = run.heard.status["revision"]
        save_model(with_outputs(model, **shares), path, overwrite=True)
        run.daemon.reload()
        wait_until(lambda: run.heard.status["revision"] > revision, lambda: run.amplifier.play(0.02))

    run.start()
    reload(close=0.5, open=0.25)
    wait_until(lambda: reader.last().get("open", 0) > 0.1, lambda: run.amplifier.play(0.02))
    assert reader.last()["close"] == pytest.approx(2 * reader.last()["open"], rel=0.3)
    reload(up=1.0, down=0.0)
    wait_until(lambda: reader.last() == {"open": 0, "close": 0, "usable": 0})
    renamed = Reader(tmp_path.name).info
    assert renamed.get_channel_labels() == ["up", "down", "usable"]
    assert renamed.source_id() != reader.info.source_id()


def test_two_daemons_streams_of_one_name_have_other_source_ids(rig, tmp_path):
    for _ in range(2):
        rig(outputs={"outputs_stream": tmp_path.name, "mirror": tmp_path.name})
    found = pylsl.resolve_byprop("name", tmp_path.name, minimum=4, timeout=30)
    assert len({each.source_id() for each in found}) == 4


def test_a_restart_keeps_the_source_id_only_if_the_channels_are_as_before(model, tmp_path):
    def source_id(**shares):
        with closing(Mirrors(None, tmp_path.name, "one rig", "machine")) as mirrors:
            mirrors.set_model(with_outputs(model, **shares))
            return pylsl.resolve_byprop("name", tmp_path.name, timeout=30)[0].source_id()

    assert source_id(open=1, close=1) == source_id(open=1, close=1) != source_id(close=1, open=1)
