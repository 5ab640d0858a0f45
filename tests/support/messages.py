"""Whole messages of the protocol, less their header, for tests to send and to spoil."""

from contextlib import closing

from tools.stand_ins.scripted_daemon import ScriptedDaemon

with closing(ScriptedDaemon(units=1)) as _daemon:
    STATUS = _daemon.status | {"units": [7], "rates_hz": [0.0], "now": 1.0, "angle": [0.0], "spikes_sent": 0}
SPIKES = {"state": "running", "now": 1.0, "units": [7], "samples": [1], "times": [1.0], "scores": [1.0]}
OUTPUTS = {"sample": 32, "now": 1.0, "usable": True, "outputs": STATUS["outputs"]}
