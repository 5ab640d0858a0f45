"""Drives a motor in proportion to the neural drive, and stops it at any doubt.

Usage: python proportional_control.py [ADDRESS]
"""

import contextlib
import sys
import time

from harmonica_rt.client import Client

STEP_S = 0.02


def set_motor(command: float, state: str) -> None:
    """Put your motor's driver here. `command` runs from 0 to 1."""
    print(f"{command:.2f} {state}", flush=True)


def control(client: Client) -> None:
    while True:
        time.sleep(STEP_S)
        client.poll()
        set_motor(min(client.drive, 1.0), client.state)  # the drive is 0 unless the state is `running`


if __name__ == "__main__":
    with Client(*sys.argv[1:2]) as subscriber, contextlib.suppress(KeyboardInterrupt):
        try:
            control(subscriber)
        finally:
            set_motor(0.0, "ended")
