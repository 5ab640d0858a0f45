import numpy as np

from harmonica_rt.adapting.waveforms import Sightings, Waveforms, subtract
from harmonica_rt.model import Memory

FRAMES, WIDTH = 64, 16


def seen(starts):
    every = np.ones(len(starts), bool)
    return Sightings(starts, np.ones((len(starts), 1), np.float32), every, every)


def test_a_neighbours_spikes_do_not_draw_a_waveform_away():
    rng = np.random.default_rng(0)
    shapes = np.float32(rng.standard_normal((2, 1, FRAMES, WIDTH)) * np.hanning(FRAMES)[:, None])
    waveforms = Waveforms(Memory(shapes, np.full((2, 1, 1), 0.01), 24, np.zeros(0, np.float32)))
    own, neighbours = np.arange(100, 3900, 200), np.arange(200, 3900, 200)
    for _ in range(20):
        signal = rng.standard_normal((4096, WIDTH), np.float32)
        for starts, shape in zip((own, neighbours), shapes, strict=True):
            subtract(signal, starts, -seen(starts).terms, shape)
        mistaken = np.sort(np.append(own, neighbours[::2] + 7))
        waveforms.learn(signal, np.ones(4096, bool), [seen(mistaken), seen(neighbours)])
    assert np.linalg.norm(waveforms.shapes - shapes) < 0.15 * np.linalg.norm(shapes)
