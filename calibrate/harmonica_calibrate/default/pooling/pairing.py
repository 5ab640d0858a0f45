"""Which new unit is which old one, by the cosines between their waveforms.

Wholly whitened, waveforms show the fine detail in which real units differ. Half whitened, they still agree
where that detail is lost to a move or to an old recording's noise. Both comparisons are used.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from harmonica_rt.arrays import Flags, Floats, Ints

FINE, COARSE = 1.0, 0.5  # the powers of the whitening
# A pair is clear if it is so much nearer than the next best of either unit, and sure if nearer still.
CLEAR_RATIO, SURE_RATIO = 0.4, 0.3
LEAST_COSINE, MOST_RATIO = 0.45, 0.8  # of a fine pair; in a near tie, an id would go to a look-alike
LEAST_SHARE = 0.65  # of the fine pairs' median cosine, which tells how well the move has been undone
SURE_GAIN = 0.2  # in the squared fine cosine, that the other pairs' move gives a pair that is sure
LEAST_SURE, LEAST_SURE_SHARE = 3, 0.3  # of the waveforms; another muscle has a few look-alikes


class Pairing(NamedTuple):
    cosines: Floats  # (old, new), each at its best delay
    delays: Floats  # in frames, of the new waveform after the old

    @property
    def mutual(self) -> tuple[Ints, Ints]:
        """The pairs that are each other's most alike."""
        olds, news = np.arange(len(self.cosines)), self.cosines.argmax(1)
        is_mutual = self.cosines.argmax(0)[news] == olds
        return olds[is_mutual], news[is_mutual]

    @property
    def ratios(self) -> Floats:
        """For each mutual pair: its distance over that of the next best."""
        (olds, news), rivals = self.mutual, self.cosines.copy()
        rivals[olds, news] = 0
        nearest = np.maximum(rivals.max(1)[olds], rivals.max(0)[news])
        # With their noise taken off, cosines can pass 1.
        return np.asarray(np.maximum(1 - self.cosines[olds, news], 1e-3) / np.maximum(1 - nearest, 1e-3))

    @property
    def sure(self) -> Ints:
        """The old units of the pairs that no other comes near."""
        return self.mutual[0][self.ratios <= SURE_RATIO]

    def assigned(self, least_cosine: float) -> tuple[Ints, Ints]:
        """The best pairs as a whole. They are more, and a few wrong ones do a fit little harm."""
        olds, news = linear_sum_assignment(np.square(self.cosines.clip(0, 1)), maximize=True)
        is_alike = self.cosines[olds, news] >= least_cosine
        return olds[is_alike], news[is_alike]


class Match(NamedTuple):
    old: int
    new: int
    delay: float


def match_units(fine: Pairing, coarse: Pairing, unmoved: Pairing, has_id: Flags) -> list[Match]:
    """None on another muscle. `unmoved` is the fine comparison before any move was undone.

    An old unit with an id chooses first. One without is often a noisy copy of it, which would cost the id.
    """
    (olds, news), cosines = fine.mutual, fine.cosines[fine.mutual]
    gains = cosines**2 - unmoved.cosines[olds, news] ** 2
    sure = {*olds[gains >= SURE_GAIN], *coarse.sure, *fine.sure}
    fewer = min(fine.cosines.shape)
    if len(sure) < max(LEAST_SURE_SHARE * fewer, min(LEAST_SURE, fewer)):
        return []
    is_alike = cosines >= max(LEAST_COSINE, LEAST_SHARE * min(float(np.median(cosines)), 1.0))
    is_alike &= fine.ratios <= MOST_RATIO
    candidates = [
        Match(old, new, float(pairing.delays[old, new]))
        for pairing, is_chosen in ((coarse, coarse.ratios <= CLEAR_RATIO), (fine, is_alike))
        for old, new in np.transpose(pairing.mutual)[is_chosen].tolist()
    ]
    matches: list[Match] = []
    for match in sorted(candidates, key=lambda each: not has_id[each.old]):
        if not any(match.old == each.old or match.new == each.new for each in matches):
            matches.append(match)
    return matches
