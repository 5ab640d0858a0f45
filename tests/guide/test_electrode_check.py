import numpy as np

from harmonica_rt.guide.electrode_check import ElectrodeCheck


def test_a_rest_in_whole_microvolts_is_not_called_saturated_but_a_clipped_channel_is():
    emg, check = (3 * np.random.default_rng(0).standard_normal((15_000, 64))).round(), ElectrodeCheck()
    emg[:, 9] = emg[:, 9].clip(max=1)
    emg[:, 10] = np.where(emg[:, 10] > 0, 500, -500)
    warnings = [line for block in np.split(emg.astype("f4"), 100) for line in check.add(block, 1000)]
    assert [line.partition(". ")[0] for line in warnings] == ["Warning: these channels are saturated: 9-10"]
