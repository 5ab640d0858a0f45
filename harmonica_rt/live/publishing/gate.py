"""Admits only listed clients. CURVE alone admits whoever knows the daemon's public key.

It answers ZeroMQ's authentication protocol (ZAP) itself: pyzmq's thread for that needs tornado on Windows.
"""

import contextlib
import threading
from collections.abc import Collection

import zmq
from zmq.utils import z85

_ADDRESS = "inproc://zeromq.zap.01"
_MECHANISM_FRAME = 5  # of a request. The client's key is in the next.


def admit_only(context: "zmq.Context[zmq.Socket[bytes]]", keys: Collection[bytes]) -> None:
    """`keys` are in Z85. A thread answers until the context is terminated."""
    requests = context.socket(zmq.REP)
    requests.linger = 0
    requests.bind(_ADDRESS)
    allowed = [[b"CURVE", z85.decode(key)] for key in keys]

    def answer() -> None:
        with requests, contextlib.suppress(zmq.ContextTerminated):
            while True:
                request = requests.recv_multipart()
                status = b"200" if request[_MECHANISM_FRAME:] in allowed else b"400"
                requests.send_multipart([*request[:2], status, b"", b"", b""])

    threading.Thread(target=answer, name="gate", daemon=True).start()
