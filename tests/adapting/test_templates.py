import numpy as np

from harmonica_rt.adapting.templates import TemplateTracker, UnitSpikes, learn_templates, subtract
from harmonica_rt.model import Template

FRAMES, WIDTH = 64, 16


def seen(starts):
    every = np.ones(len(starts), bool)
    return UnitSpikes(starts, np.ones((len(starts), 1), np.float32), every, every)


def test_a_neighbours_spikes_do_not_draw_a_waveform_away():
    rng = np.random.default_rng(0)
    shapes = np.float32(rng.standard_normal((2, 1, FRAMES, WIDTH)) * np.hanning(FRAMES)[:, None])
    trackers = [TemplateTracker(Template(each, 24, np.full((1, 1), 0.01), each)) for each in shapes]
    own, neighbours = np.arange(100, 3900, 200), np.arange(200, 3900, 200)
    for _ in range(20):
        signal = rng.standard_normal((4096, WIDTH), np.float32)
        for starts, shape in zip((own, neighbours), shapes, strict=True):
            subtract(signal, starts, -seen(starts).terms, shape)
        mistaken = np.sort(np.append(own, neighbours[::2] + 7))
        found = dict(zip(trackers, [seen(mistaken), seen(neighbours)], strict=True))
        learn_templates(found, signal, np.ones(4096, bool))
    assert np.linalg.norm([each.muap for each in trackers] - shapes) < 0.15 * np.linalg.norm(shapes)
