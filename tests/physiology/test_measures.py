from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonica_rt import Decomposition, InputError, Recording, measure_units
from harmonica_rt.physiology.decomposition import Train
from harmonica_rt.physiology.measures import plateau_of

RATE_HZ, SAMPLES = 1000, 20_000
FORCE = np.interp(np.arange(SAMPLES), [1000, 6000, 14_000, 19_000], [0, 50, 50, 0])
# It is recruited at 20 with 5 Hz, fires at 10 Hz on the plateau, and stops at 10 with 4 Hz.
SPIKES = np.r_[3000:5000:200, 5000:15_000:100, 15_000:18_001:250]


def decomposition(spikes=SPIKES, unreadable=(), force=FORCE):
    source = np.full(SAMPLES, 0.1, np.float32)
    source[spikes] = 1
    spans = np.array(unreadable, int).reshape(-1, 2)
    unit = Train(7, "", spikes, np.ones(len(spikes), bool), source, 0.9, spans)
    recording = Recording(np.zeros((SAMPLES, 4)), RATE_HZ, targets={} if force is None else {"force": force})
    return Decomposition(recording, {"": np.arange(4)}, (unit,))


def test_each_measure_of_a_plain_train():
    (row,) = measure_units(decomposition())
    assert (row.unit, row.spikes, row.recruitment_threshold, row.derecruitment_threshold) == (7, 123, 20, 10)
    assert (row.recruitment_rate_hz, row.plateau_rate_hz, row.derecruitment_rate_hz) == pytest.approx(
        (5, 10, 4)
    )
    assert (row.plateau_isi_cv_percent, row.pnr_db, row.silhouette) == pytest.approx((0, 40, 1), abs=1e-4)
    assert (np.isnan(row.velocity_m_s), row.note) == (True, "No velocity: no layout is known.")


def test_a_span_that_cannot_be_read_does_not_pass_for_a_slow_discharge():
    (row,) = measure_units(decomposition(SPIKES[(SPIKES < 8000) | (SPIKES > 10_000)], [(8000, 10_000)]))
    assert (row.plateau_rate_hz, row.plateau_isi_cv_percent, row.unreadable_s) == pytest.approx((10, 0, 2))


def test_a_unit_that_is_lost_on_the_plateau_has_no_rate_there_and_no_derecruitment():
    (row,) = measure_units(decomposition(SPIKES[SPIKES < 7000], [(7100, 17_000)]))
    assert row.recruitment_threshold == 20
    assert np.isnan([row.plateau_rate_hz, row.derecruitment_threshold, row.derecruitment_rate_hz]).all()
    assert "Its derecruitment was not seen. It cannot be read on most of the plateau." in row.note


def test_a_unit_that_fires_from_the_start_has_no_threshold():
    (row,) = measure_units(decomposition(np.r_[100:3000:200, SPIKES]))
    assert (np.isnan(row.recruitment_threshold), row.derecruitment_threshold) == (True, 10)


@given(seed=st.integers(0, 99), scale=st.sampled_from([0.01, 1, -3]))
def test_the_plateau_is_found_in_any_unit_and_sign_through_noise_and_gaps(seed, scale):
    force = scale * (FORCE + np.random.default_rng(seed).normal(0, 1, SAMPLES))
    force[9000:9100] = np.nan
    plateau = plateau_of(decomposition(force=force))
    assert (plateau.start, plateau.stop) == pytest.approx((6000, 14_000), abs=200)


@pytest.mark.parametrize("force", [None, np.interp(np.arange(SAMPLES), [5000, 10_000, 15_000], [0, 1, 0])])
def test_with_no_plateau_there_is_none_of_its_figures_unless_one_is_given(force):
    result = decomposition(force=force)
    assert np.isnan(measure_units(result)[0].plateau_rate_hz)
    later = replace(result, recording=replace(result.recording, first_sample=5000))
    assert measure_units(later, (20.1, 22.5))[0].plateau_rate_hz == pytest.approx(4)
    with pytest.raises(InputError, match="within the recording's 5 to 25 s"):
        measure_units(later, (1, 9))


def test_one_spike_gives_a_row():
    (row,) = measure_units(decomposition(SPIKES[:1]))
    assert (row.recruitment_threshold, np.isnan(row.mean_rate_hz)) == (20, True)
