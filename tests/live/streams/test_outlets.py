"""Who can read the streams that the commands offer."""

import json
import subprocess
import sys

import pylsl
import pytest

from harmonica_rt.errors import InputError
from harmonica_rt.live.streams import outlets
from tests.support.lsl import wait_until
from tests.support.two_hosts import two_hosts

# The streams that an LSL search finds, and the other standard ports that accept a connection.
PROBE = """
import json, socket, sys, pylsl
pylsl.set_config_filename(sys.argv[2])
found = pylsl.resolve_streams(1.0)
ports = [port for port in range(16572, 16604) if not socket.socket().connect_ex((sys.argv[1], port))]
others = [port for port in ports if not any(f"data_port>{port}<" in each.as_xml() for each in found)]
print(json.dumps([sorted(each.name() for each in found), others]))
"""


def test_another_host_reads_only_the_streams_that_have_the_network_as_their_scope(
    model_file, recording_file, tmp_path
):
    def probe(host, address):
        (config := tmp_path / "reader.cfg").write_text(
            f"[ports]\nIPv6 = disable\n[lab]\nKnownPeers = {{{address}}}\nSessionID = two hosts\n"
        )
        command = [*host.enter, "env", "-u", "LSLAPICFG", sys.executable, "-c", PROBE, address, config]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    with two_hosts(tmp_path) as (far, near):
        far.start("replay", recording_file, "--emg-stream", "emg", "--angle-stream", "angle")
        far.start("replay", recording_file, "--emg-stream", "offered", "--lsl-scope", "network")
        streams = (
            "--emg-stream",
            "none",
            "--angle-channel",
            32,
            "--mirror",
            "spikes",
            "--outputs-stream",
            "outputs",
        )
        far.start("run", model_file, *streams)
        wait_until(lambda: probe(far, "127.0.0.1")[0] == ["angle", "emg", "offered", "outputs", "spikes"])
        assert wait_until(lambda: (seen := probe(near, far.address))[0] and seen) == [["offered"], []]


def test_where_a_stream_cannot_be_confined_only_simulated_data_is_offered_unasked(monkeypatch, tmp_path):
    monkeypatch.setattr(outlets, "sys", type("sys", (), {"platform": "win32"}))
    with pytest.raises(InputError, match="--lsl-scope network"):
        outlets.open_outlet(tmp_path.name, "EMG", 100, ["a"])
    simulated = outlets.open_outlet(tmp_path.name, "EMG", 100, ["a"], reach="simulated")
    (found,) = pylsl.resolve_byprop("name", tmp_path.name, timeout=30)
    assert found.uid() == simulated.get_info().uid()
