"""All that the learner keeps of one motor unit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from harmonica_rt.adapting.history import FilterHistory
from harmonica_rt.adapting.templates import TemplateTracker
from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.model import Filter, MotorUnit, Template
from harmonica_rt.templates.filters import PEELED_SHARE, extended_muap, reading_residual, response

# The share that is subtracted, by the first pass's health. One that is often wrong adds more than it takes.
PEELED_BY_HEALTH = (0.2, 0.7), (0.0, PEELED_SHARE)

Choice = Mapping[FilterHistory, Filter]


class AdaptingUnit:
    def __init__(
        self, calibrated: MotorUnit, template: Template, columns: tuple[int, int], lags: Ints
    ) -> None:
        """`columns` are those of its first pass and of its output in a `DecodedFrames`."""
        self.calibrated, self._lags = calibrated, lags
        self.tracker = TemplateTracker(template)
        self.first_column, self.output_column = columns
        self.first_pass = self.output = FilterHistory(calibrated.first_pass)
        if calibrated.later_pass:
            self.output = FilterHistory(calibrated.later_pass)
        self.columns = {self.first_pass: self.first_column, self.output: self.output_column}

    def seen_by(self, each: Filter) -> Floats:
        """The present MUAP, as a filter with this wait sees it."""
        return extended_muap(
            self.tracker.muap, self.tracker.calibrated.peak_frame + each.wait_frames, self._lags
        )

    def assembled(self, filters: Choice, health: float, basis: Floats) -> MotorUnit:
        template = self.tracker.template(float(np.interp(np.nan_to_num(health, nan=1.0), *PEELED_BY_HEALTH)))
        later_pass = self.calibrated.later_pass and filters[self.output]
        if later_pass and later_pass.reads_residual:
            later_pass = reading_residual(later_pass, template, self._lags, basis)
        return replace(
            self.calibrated, first_pass=filters[self.first_pass], later_pass=later_pass, template=template
        )

    def moved(self, basis: Floats) -> float:
        output, first = self.calibrated.output, self.tracker.calibrated
        muaps = (
            extended_muap(first.muap, first.peak_frame + output.wait_frames, self._lags),
            self.seen_by(output),
        )
        then, now = response(output, np.stack(muaps), basis).mean(axis=1)
        return float(np.clip(1 - now / then, 0, 1))
