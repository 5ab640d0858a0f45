"""The floor for the daemon's latency: LSL in, one small ZeroMQ message per pull out, and no decoding.

python -m tools.stand_ins.relay STREAM pylsl|direct

`pylsl` reads as pylsl documents for low latency. `direct` reads as the daemon does, which is quicker.
"""

import sys
from functools import partial

import msgpack
import pylsl
import zmq

from harmonica_rt.live.streams.lsl import MAX_PULL, Inlet
from harmonica_rt.workflows.child import ANY_PORT


def main(name: str, way: str) -> None:
    socket = zmq.Context().socket(zmq.XPUB)
    socket.bind(ANY_PORT)
    print(f"Publishing on {socket.getsockopt_string(zmq.LAST_ENDPOINT)}", file=sys.stderr, flush=True)
    info = pylsl.resolve_byprop("name", name, timeout=30)[0]
    if way == "direct":
        inlet = Inlet(info)
        inlet.describe()
        inlet.open()
        pull = inlet.pull
    else:
        plain = pylsl.StreamInlet(info, max_buflen=5, recover=False, as_numpy=True)
        plain.open_stream(30)
        pull = partial(plain.pull_chunk, max_samples=MAX_PULL, min_samples=1)
    pack, more = msgpack.Packer().pack, int(zmq.SNDMORE)
    while True:
        _, stamps = pull(0.05)
        if len(stamps):
            socket.send(b"samples", more)
            socket.send(pack({"samples": len(stamps), "now": stamps.item(-1)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
