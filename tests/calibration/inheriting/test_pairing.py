"""Which new unit gets which old one's id."""

import numpy as np
import pytest

from harmonica_calibrate.default.pooling.pairing import Pairing, match_units


def pairs_with_a_rival(fine, coarse, rival_has_id):
    """Four clear pairs. Old units 4 and 5 have these cosines with the fifth new one."""
    pairings = []
    for cosines in fine, coarse:
        table = np.vstack([0.2 + 0.6 * np.eye(5), np.full(5, 0.2)])
        table[4:, 4] = cosines
        pairings.append(Pairing(table, np.zeros_like(table)))
    unmoved = Pairing(np.zeros((6, 5)), np.zeros((6, 5)))
    matches = match_units(*pairings, unmoved, np.array([True] * 5 + [rival_has_id]))
    return {each.new: each.old for each in matches}


@pytest.mark.parametrize("rival_has_id", [True, False])
def test_a_near_tie_gives_no_id(rival_has_id):
    assert pairs_with_a_rival((0.55, 0.52), (0.8, 0.82), rival_has_id) == {0: 0, 1: 1, 2: 2, 3: 3}


def test_a_cosine_over_1_does_not_beat_a_perfect_rival():
    assert pairs_with_a_rival((1.0, 0.5), (1.0, 1.02), rival_has_id=True)[4] == 4


def test_a_noisy_copy_with_no_id_does_not_cost_a_unit_its_own():
    assert pairs_with_a_rival((0.8, 0.5), (0.9, 0.99), rival_has_id=False)[4] == 4


def test_units_that_only_their_fine_detail_tells_apart_are_not_taken_for_another_muscle():
    fine, coarse = (Pairing(rival + (1 - rival) * np.eye(6), np.zeros((6, 6))) for rival in (0.5, 0.9995))
    matches = match_units(fine, coarse, fine, np.ones(6, bool))
    assert [(each.old, each.new) for each in matches] == [(unit, unit) for unit in range(6)]
