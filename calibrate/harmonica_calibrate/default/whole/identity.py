"""Which of a trial's units are an earlier model's or trial's, and the templates that it hands on."""

from collections.abc import Sequence

from harmonica_calibrate.contracts import GridFit
from harmonica_calibrate.default.finding.picking import LEAST_TRAIN_SPIKES
from harmonica_calibrate.default.found import FoundLevel, found_level, pooled_templates, with_prior
from harmonica_calibrate.default.trains import listed_trains, places_among
from harmonica_calibrate.default.whole.passes import Followed
from harmonica_calibrate.numerics.sharing import shared_map


def recognise(levels: Sequence[FoundLevel], units: Sequence[Followed]) -> GridFit:
    """With no levels. A unit's key is its place among the `units`, and an inherited one has its id."""
    length = max(int(each.signal.frames[-1]) for each in levels) + 1
    trains = listed_trains(
        [each.spikes + each.template_frames for each in units], levels[0].signal.emg.device
    )

    def seen_again(level: FoundLevel) -> FoundLevel:
        own = trains.retimed(places_among(trains.frames.new_tensor(level.signal.frames), length))
        own = own.only_where(level.observed.usable[own.frames])
        keys = (own.counts > LEAST_TRAIN_SPIKES).nonzero()[:, 0]
        return found_level(level.signal, level.observed, own[keys], keys.tolist(), level.known(levels))

    seen = with_prior(shared_map(seen_again, levels))
    pooled, prior = pooled_templates(seen, seen[0].prior), seen[0].prior
    return pooled.named(prior.ids) if prior else pooled
