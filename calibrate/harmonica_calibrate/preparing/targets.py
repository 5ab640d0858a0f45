"""Keeps a sensor's glitches out of the outputs' fit, wherever the recording came from."""

import logging
from dataclasses import replace

import numpy as np

from harmonica_rt.recording import Recording
from harmonica_rt.timing.glitches import drop_glitches


def without_glitches(recording: Recording) -> Recording:
    """A file's have already gone, since they show best at the sensor's own rate."""
    targets = {name: values.copy() for name, values in recording.targets.items()}
    times_s = (recording.first_sample + np.arange(len(recording.emg))) / recording.rate_hz
    for name, values in targets.items():
        for predicate in drop_glitches(values, times_s):
            logging.getLogger(__name__).warning("The target %r %s.", name, predicate)
    return replace(recording, targets=targets)
