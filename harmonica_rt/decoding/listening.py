"""Runs the whole decoder over a recording, and gives what it has noted, for `refine`."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.decoding.frozen import FrozenDecoder
from harmonica_rt.decoding.grid_decoder import Options
from harmonica_rt.decoding.notebook import IN_DOUBT, Notebook, take_period
from harmonica_rt.decoding.policy import DISTRUSTS, FLAGGED, PAUSES, flag
from harmonica_rt.model import NO_ID, Grid, Model

PERIOD_FRAMES = 512
# A surge of effort only outruns the filters in use, and is what better ones must learn from.
FAULTS = PAUSES & ~flag("surge")


class HeardGrid(NamedTuple):
    channels: Floats  # (frames, channels): band-passed, and in the model's unit
    places: Floats
    faults: Ints  # by frame: the causes that nothing may be learnt under
    spikes: Ints  # (trusted spikes, 2): the frame that reports each, and its unit's id
    healths: Floats  # at those

    @property
    def is_faulty(self) -> Flags:
        return np.asarray(self.faults != 0)

    @property
    def frames_by_fault(self) -> dict[str, int]:
        """A doubt about the pose is left out, since any rest can bring one."""
        causes = (each for each in FLAGGED if each != "pose_in_doubt")
        return {each: int(np.count_nonzero(self.faults & flag(each))) for each in causes}


class Heard(NamedTuple):
    grids: list[HeardGrid]
    outputs: Doubles  # (blocks, outputs): as a controller would get them


def period_samples(model: Model) -> int:
    return round(PERIOD_FRAMES * model.decimation)


class Listener:
    def __init__(self, model: Model, scale: float | None, estimate_angle: bool) -> None:
        self._model, self._period = model, period_samples(model)
        self._decoder = FrozenDecoder(model, estimate_angle, Options(scale, PERIOD_FRAMES))

    @property
    def scale(self) -> float:
        """That takes the input to the model's unit."""
        return self._decoder.diagnose().scale

    def hear(self, emg: Floats, angle: Floats | None) -> Heard:
        """Of one whole period or more."""
        decoder, periods, outputs = self._decoder, list[list[HeardGrid]](), []
        for decoded in decoder.decode(emg, angle if self._model.angle_axes else None):
            outputs += [list(decoder.outputs.values.values())] if decoded.ends_block else []
            if decoder.samples_seen % self._period == 0:
                number = decoder.samples_seen // self._period - 1
                noted = (take_period(grid.notebook, number) for grid in decoder.grids)
                first_frame = len(periods) * PERIOD_FRAMES
                periods.append(
                    [_heard(*each, first_frame) for each in zip(noted, self._model.grids, strict=True)]
                )
        grids = (zip(*parts, strict=True) for parts in zip(*periods, strict=True))
        return Heard([HeardGrid._make(map(np.concatenate, each)) for each in grids], np.array(outputs))

    def pause(self) -> None:
        """What comes next does not follow on."""
        self._decoder.drop(self._period)


def _heard(noted: Notebook, grid: Grid, first_frame: int) -> HeardGrid:
    ids = np.full((len(grid.levels), noted.spikes.shape[1]), NO_ID)
    for row, level in zip(ids, grid.levels, strict=True):
        row[: len(level.templates)] = [unit.id for unit in level.templates]
    (channels, places, causes), ids = noted.frames, ids[noted.levels]
    is_trusted = (noted.spikes > 2 * IN_DOUBT) & (ids != NO_ID) & (causes & DISTRUSTS == 0)[:, None]
    spikes = np.column_stack([first_frame + np.nonzero(is_trusted)[0], ids[is_trusted]])
    return HeardGrid(channels.copy(), places.copy(), causes & FAULTS, spikes, noted.spikes[is_trusted])
