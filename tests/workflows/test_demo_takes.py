import numpy as np

from harmonica_rt.workflows import demo_takes


def test_the_hands_two_movements_have_units_of_their_own_in_both_takes(monkeypatch):
    monkeypatch.setattr(demo_takes, "CHANNELS", 32)
    monkeypatch.setattr(demo_takes, "UNITS", 4)
    for take in demo_takes.hand(0, 5):
        efforts = np.array([take.targets["open"], take.targets["close"]])
        movements = [set(efforts[:, train].argmax(axis=0).tolist()) for train in take.true_spikes]
        assert movements == [{0}, {1}, {0}, {1}]
