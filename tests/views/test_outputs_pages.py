"""The outputs in the report."""

import numpy as np

from harmonica_rt.views.report import write_report


def test_the_report_gives_each_outputs_error_and_lag_beside_amplitudes(page, hand, tmp_path):
    write_report(hand.model, tmp_path / "model.h5", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    headings = page.locator("#outputs th").all_inner_texts()
    assert len(set(headings)) == len(headings) == 5
    rows = [row.split() for row in page.locator("#outputs tr").all_inner_texts()[1:]]
    for (name, *cells), each in zip(rows, hand.model.evidence.outputs, strict=True):
        assert name == each.name
        assert np.allclose(np.array(cells, float), [*(100 * np.array(each.errors)), *each.lags_ms], atol=0.51)
    assert (
        page.evaluate(
            "[...document.querySelectorAll('#outputs img')].filter((each) => each.naturalWidth).length"
        )
        == 2
    )
