"""What a source's filters give on the unpeeled signal, which is what they meet when live."""

from dataclasses import dataclass

import torch
from torch import Tensor

from harmonica_calibrate.contracts import QUALITY_BINS
from harmonica_calibrate.paper.detection import LEAST_DETECTED_SPIKES, Detection, detect, peak_frames
from harmonica_calibrate.paper.source import Filters, Mixture
from harmonica_rt.templates.intervals import SHORT_INTERVAL

REFRACTORY_S = 0.015
NEIGHBOUR_INTERVALS = 10  # intervals on each side that say what an interval should be
LONG_INTERVAL = 1.65  # times that: few true intervals are longer


@dataclass(frozen=True, eq=False)
class Reading:
    filters: Filters
    detection: Detection
    f1: float  # estimated


def read_out(filters: Filters, mixture: Mixture) -> Reading | None:
    """Set the threshold, and pick spikes as closely spaced as the decoder does. None if there are too few."""
    source = filters.source(mixture)
    levels = detect(source, mixture.rate_hz)
    peaks = peak_frames(source, mixture.rate_hz, REFRACTORY_S)
    spikes = peaks[source[peaks] > levels.threshold]
    if len(spikes) < LEAST_DETECTED_SPIKES:
        return None
    return Reading(filters, Detection(spikes, levels.threshold, levels.height), estimate_f1(spikes))


def estimate_f1(spikes: Tensor) -> float:
    """Judge a train by its intervals, which the compensator never sees.

    The heights would overrate it: training makes false spikes as high as true ones.
    """
    return float(_f1(*_count_errors(spikes).sum(1)))


def estimate_f1_by_place(spikes: Tensor, place: Tensor) -> tuple[float, ...]:
    """The same in even bins of `place`, (frames,). An interval's errors are spread over its frames."""
    lengths = spikes.diff()
    per_frame = (_count_errors(spikes) / lengths).repeat_interleave(lengths, dim=1)
    bins = (place[spikes[0] : spikes[-1]] * QUALITY_BINS).floor().clamp(max=QUALITY_BINS - 1)
    member = bins[:, None] == torch.arange(QUALITY_BINS, device=place.device)
    return tuple(_f1(*(per_frame @ member.float())).tolist())


def _count_errors(spikes: Tensor) -> Tensor:
    """Per interval, in three rows: the one spike that ends it, spikes missed in it, and false ones."""
    intervals = spikes.diff().float()
    padded = torch.nn.functional.pad(intervals, (NEIGHBOUR_INTERVALS, NEIGHBOUR_INTERVALS), value=torch.nan)
    ratios = intervals / padded.unfold(0, 2 * NEIGHBOUR_INTERVALS + 1, 1).nanmedian(1).values
    missed = torch.where(ratios > LONG_INTERVAL, ratios.round() - 1, 0)
    return torch.stack([torch.ones_like(ratios), missed, (ratios < SHORT_INTERVAL).float()])


def _f1(found: Tensor, missed: Tensor, false: Tensor) -> Tensor:
    hits = found - false
    return 2 * hits / (2 * hits + missed + false)
