"""Opens and closes a hand by two outputs, and stops it whenever they are not usable.

Usage: python proportional_control.py [ADDRESS]

Calibrate with `--cue open,close`. With no cues, the one output `effort` closes the hand.
"""

import contextlib
import sys
import time

from harmonica_rt.client import Client

STEP_S = 0.02


def set_motor(speed: float, state: str) -> None:
    """Put your motor's driver here. `speed` runs from -1, opening, to 1, closing."""
    print(f"{speed:.2f} {state}", flush=True)


def control(client: Client) -> None:
    while True:
        time.sleep(STEP_S)
        client.poll()
        outputs = client.outputs  # all 0 unless they are usable and fresh
        speed = outputs.get("close", outputs.get("effort", 0.0)) - outputs.get("open", 0.0)
        set_motor(min(max(speed, -1.0), 1.0), client.state)


if __name__ == "__main__":
    with Client(*sys.argv[1:2]) as subscriber, contextlib.suppress(KeyboardInterrupt):
        try:
            control(subscriber)
        finally:
            set_motor(0.0, "ended")
