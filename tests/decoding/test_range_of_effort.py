"""One calibration of a simulated muscle, used from a light touch to a hard push."""

import numpy as np
import pytest

from harmonica_calibrate import calibrate
from harmonica_rt import Decoder
from tests.support.muscles import RememberedMuscle
from tools.accuracy.efforts import Tally
from tools.takes.sitting import Script, record_script, stepped

MUSCLE, LIGHT, HARD = RememberedMuscle(11, channels=32, units=100), 0.15, 0.45


@pytest.fixture(scope="module")
def model():
    return calibrate(record_script(MUSCLE, stepped([HARD, LIGHT], 8), 0))


def tally(model, script, since_s=0, **options):
    take, decoder = record_script(MUSCLE, script, 1), Decoder(model, **options)
    return Tally.of(decoder.push(take.emg, take.angle), take, since_s), decoder.diagnose()


def test_each_effort_holds_units_that_the_other_cannot(model):
    (light, _), (hard, found) = (tally(model, Script(((0, each), (6, each)), 0.1)) for each in (LIGHT, HARD))
    assert min(len(light.held), len(hard.held)) >= 12
    assert min(len(light.held - hard.held), len(hard.held - light.held)) >= 4
    assert max(light.false, hard.false) < 0.03
    assert (found.state, len(found.out_of_view) >= 4) == ("running", True)


def test_bursts_from_rest_to_the_top_give_no_run_of_false_spikes(model):
    knots = [
        (n + at, effort) for n in range(8) for at, effort in ((0, 0), (0.5, 0), (0.55, HARD), (0.95, HARD))
    ]
    bursts, _ = tally(model, Script(tuple(knots)))
    assert bursts.false < 0.03
    assert np.histogram(bursts.wrong_s, np.arange(0, 8.1, 0.1))[0].max() <= 4


def test_the_drive_follows_the_effort_across_the_levels(model):
    drives = [tally(model, Script(((0, each), (2, each))))[1].drive for each in (LIGHT, HARD)]
    assert drives == pytest.approx([LIGHT / HARD, 1], abs=0.2)


def test_an_effort_above_the_range_is_named(model):
    assert "effort_high" in tally(model, Script(((0, HARD), (1, HARD), (1.5, 1), (4, 1))))[1].reasons


def test_fatigue_at_one_effort_reaches_the_units_of_the_other(model):
    """By itself, the light level would learn a fifth of the slowing in its one step."""
    script = Script(((0, HARD), (10, HARD), (10.2, LIGHT), (12, LIGHT)), slowing=((0, 0), (7, 0.15)))
    take, decoder = record_script(MUSCLE, script, 1), Decoder(model, adapt=True)
    decoder.push(take.emg, take.angle)

    def quickness(level):
        muaps = [each.muap[0, :, :3] for each in level.templates.values()]
        return np.median([np.linalg.norm(np.diff(each, axis=0)) / np.linalg.norm(each) for each in muaps])

    pairs = zip(decoder.adapted_model().levels, model.levels, strict=True)
    light, hard = (quickness(now) / quickness(then) for now, then in pairs)
    assert (light, hard) == pytest.approx((0.83, 0.83), abs=0.06)
