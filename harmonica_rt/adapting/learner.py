"""Makes one grid's next filters from its latest signal.

Each step decodes the new frames, learns from all but the last of them, makes new filters, and tries those on
the last frames beside the old ones. The held-out frames are learnt from in the next step.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from harmonica_rt.adapting.covariance import HOP_FRAMES, ChannelCovariance, Covariance, node_shares
from harmonica_rt.adapting.filters import FilterMaker
from harmonica_rt.adapting.lineage import Lineage, Showing
from harmonica_rt.adapting.probe import Probe, Reading, worth_learning
from harmonica_rt.adapting.waveforms import Sightings, Waveforms, correlate, subtract
from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.decoding.guards.health import IMPOSSIBLE_HEIGHT
from harmonica_rt.decoding.stages.condition import read_table
from harmonica_rt.decoding.stages.journal import Stretch, make_journal
from harmonica_rt.model import PEELED_SHARE, Filter, Grid, Memory, Model, Peeler, Unit

HELD_OUT_FRAMES = 768
PEELED_BY_HEALTH = (0.2, 0.7), (0.0, PEELED_SHARE)  # a peeler that is often wrong adds more than it takes
MARGIN = HOP_FRAMES // 2  # at either end of a stretch; longer than any waveform, and made up by the overlap
CERTAIN_HEALTH = 0.88
PULSE_FRAMES = 4  # on either side of a peak
CONFUSED = 0.8  # a filter that gives another unit's waveform this height is sliding onto it

Rows = TypeVar("Rows", Stretch, Reading)


class Readout(NamedTuple):
    """A distinct filter. A unit that is clear in the first pass shares its peeler's."""

    peeler: int
    wait_frames: int
    is_late: bool  # it reads the residual


class Update(NamedTuple):
    grid: Grid
    saved: Grid  # with the calibration's thresholds, since those in use suit only the present effort
    refused: int
    moved: dict[int, float]  # by unit id


class Learner:
    def __init__(self, grid: Grid, memory: Memory, model: Model) -> None:
        self._calibrated = self._grid = grid
        self._memory, self._axes = memory, model.axes
        self._points = np.array([axis.points for axis in model.axes], np.int64)
        self._frame_s = model.decimation / model.rate_hz
        self._usual_power = float(np.trace(memory.products[0, :, 0].mean(axis=0)))
        self._maker, self._waveforms = FilterMaker(grid, memory, model.axes), Waveforms(memory)
        self._covariances = [Covariance(each, grid.lags) for each in memory.products]
        self._channels = ChannelCovariance(grid.covariance)
        self._probe = Probe(grid, model.axes, self._frame_s)
        self._tail: tuple[Stretch, Reading] | None = None
        # By the probe's columns: the peelers, then the units.
        self._readouts = [Readout(index, 0, False) for index in range(len(grid.peelers))]
        self._readouts += [
            Readout(u.origin.peeler, u.origin.wait_frames, bool(u.echo)) for u in grid.units if u.origin
        ]
        self._columns = {readout: column for column, readout in enumerate(self._readouts)}
        self._best = {readout.peeler: readout for readout in self._readouts}  # a unit's, where there is one
        self._lineages = {
            readout: Lineage(_filters(grid)[column]) for readout, column in self._columns.items()
        }

    def load_compiled_code(self) -> None:
        """Now, since loading it beside the decoder would hold Python's lock for long."""
        channels, width = self._grid.spatial.shape
        nothing = make_journal(0, channels, width, len(self._axes))
        self._probe.read(nothing)
        starts, terms = np.empty(0, np.int64), read_table(self._maker.terms, self._points, nothing.places)
        subtract(nothing.components, starts, terms, correlate(nothing.components, starts, terms, 1))

    def step(self, stretch: Stretch, is_unbroken: bool) -> Update | None:
        """`is_unbroken` says that the stretch follows on from the last. Rest and faults give no update."""
        stretch = worth_learning(stretch, self._usual_power)
        reading = self._probe.read(stretch)
        if self._tail and is_unbroken:
            stretch, reading = _joined(self._tail[0], stretch), _joined(self._tail[1], reading)
        fitted, held_out = slice(-HELD_OUT_FRAMES), slice(-HELD_OUT_FRAMES - 2 * MARGIN, None)
        self._tail = _cut(stretch, held_out), _cut(reading, held_out)
        self._learn(_cut(stretch, fitted), _cut(reading, fitted))
        if np.count_nonzero(stretch.usable[-HELD_OUT_FRAMES:]) < 2 * HOP_FRAMES:
            return None
        refused = self._try(self._candidates(), *self._tail)
        self._probe.use(self._grid)
        memory = replace(
            self._memory,
            waveforms=self._waveforms.shapes.copy(),
            variances=self._waveforms.variances.copy(),
            products=np.stack([each.products for each in self._covariances]),
        )
        grid = replace(self._grid, covariance=self._channels.matrix, memory=memory)
        saved = replace(
            grid,
            peelers=tuple(map(_with_threshold_of, grid.peelers, self._calibrated.peelers)),
            units=tuple(map(_with_threshold_of, grid.units, self._calibrated.units)),
        )
        return Update(grid, saved, refused, self._moved())

    def _learn(self, stretch: Stretch, reading: Reading) -> None:
        if np.count_nonzero(stretch.usable) < 2 * HOP_FRAMES:
            return
        shares = node_shares(self._axes, stretch.places)
        power = float(np.square(stretch.components[stretch.usable]).sum(axis=1).mean()) / self._usual_power
        for covariance, signal in zip(self._covariances, (stretch.components, reading.residual), strict=True):
            covariance.learn(signal, stretch.usable, shares, power)
        self._channels.learn(stretch.channels[stretch.usable], power)
        units = []
        for peeler in range(len(self._grid.peelers)):
            peaks, health = self._spikes(peeler, stretch, reading)
            terms = read_table(self._maker.terms, self._points, stretch.places[peaks.clip(0)])
            units.append(
                Sightings(peaks - self._memory.peak_frame, terms, health > 0, health > CERTAIN_HEALTH)
            )
        self._waveforms.learn(stretch.components, stretch.usable, units)

    def _spikes(self, peeler: int, stretch: Stretch, reading: Reading) -> tuple[Ints, Floats]:
        """A unit's spikes by its best filter, timed as its peeler's peaks, and the health at usable ones."""
        best = self._best[peeler]
        scores, health = reading.scores[:, self._columns[best]], reading.health[:, self._columns[best]]
        found = np.flatnonzero((scores > 0) & (scores < IMPOSSIBLE_HEIGHT))
        peaks = found - self._delay(best) - self._grid.peelers[peeler].detector.confirm_frames
        is_inside = (peaks >= MARGIN) & (peaks < len(scores) - MARGIN) & stretch.usable[found]
        return peaks, health[found] * is_inside

    def _delay(self, readout: Readout) -> int:
        return readout.wait_frames + readout.is_late * self._grid.peel_delay_frames

    def _template(self, readout: Readout) -> Floats:
        return self._maker.template(self._waveforms.shapes[readout.peeler], readout.wait_frames)

    def _candidates(self) -> dict[Readout, Filter]:
        candidates, olds = {}, _filters(self._grid)
        for is_late, covariance in enumerate(self._covariances):
            if readouts := [each for each in self._columns if each.is_late == is_late]:
                templates = np.stack([self._template(each) for each in readouts])
                solved = self._maker.solve(covariance.by_node(), templates)
                for readout, filters, template in zip(readouts, solved, templates, strict=True):
                    new = self._maker.folded(olds[self._columns[readout]], filters, template)
                    lineage = self._lineages[readout]
                    candidates[readout] = lineage.levelled(new, lineage.trial_factor)
        return candidates

    def _try(self, candidates: dict[Readout, Filter], stretch: Stretch, reading: Reading) -> int:
        """Keep the better of each old and new filter. Returns how many new ones were worse."""
        trial = Probe(self._assembled(candidates), self._axes, self._frame_s).read(stretch)
        chosen, refused, olds = {}, 0, _filters(self._grid)
        for readout, column in self._columns.items():
            old, new, lineage = olds[column], candidates[readout], self._lineages[readout]
            peaks, health = self._spikes(readout.peeler, stretch, reading)
            peaks = peaks + self._delay(readout)
            is_healthy = np.count_nonzero(health) > len(peaks) / 2
            counted = peaks[(peaks > 2 * MARGIN) & (peaks < len(stretch.usable) - 1) & is_healthy]
            between = _between(stretch.usable, peaks)
            template, factor = self._template(readout), lineage.trial_factor
            old_height = self._maker.response(old, template).mean() * (factor if lineage.is_adapted else 1)
            new_height = self._maker.response(new, template).mean() * factor
            before = _showing(reading.sources[:, column], counted, between, old_height)
            after = _showing(trial.sources[:, column], counted, between, new_height)
            is_taken, factor = lineage.judge(before, after, self._is_distinct(readout, new))
            chosen[readout] = lineage.levelled(new if is_taken else old, factor)
            refused += not is_taken
        self._grid = self._assembled(chosen)
        return refused

    def _is_distinct(self, readout: Readout, new: Filter) -> bool:
        """Whether a published unit's filter stays clear of the other published units' waveforms."""
        published = [each.peeler for each in self._readouts[len(self._grid.peelers) :]]
        if readout.is_late or readout.peeler not in published or len(published) < 2:  # those are peeled off
            return True
        others = self._waveforms.shapes[[each for each in published if each != readout.peeler], :1]
        crosstalk = self._maker.template(others, readout.wait_frames)[:, 0] @ new.separator.ravel()
        return bool(crosstalk.max() < CONFUSED * (self._template(readout)[0] @ new.separator.ravel()))

    def _assembled(self, filters: dict[Readout, Filter]) -> Grid:
        shares = np.interp(np.nan_to_num(self._probe.health, nan=1.0), *PEELED_BY_HEALTH).astype(np.float32)
        peelers = [
            replace(
                _refiltered(old, filters[readout]), waveforms=share * shapes[:, -old.waveforms.shape[1] :]
            )
            for old, readout, share, shapes in zip(
                self._grid.peelers, self._readouts, shares, self._waveforms.shapes, strict=False
            )
        ]
        units = tuple(
            self._maker.with_echo(_refiltered(old, filters[readout]), peelers[readout.peeler].waveforms)
            for old, readout in zip(self._grid.units, self._readouts[len(peelers) :], strict=True)
        )
        return replace(self._grid, peelers=tuple(peelers), units=units)

    def _moved(self) -> dict[int, float]:
        moved = {}
        for unit, readout in zip(
            self._calibrated.units, self._readouts[len(self._grid.peelers) :], strict=True
        ):
            first = self._maker.template(self._memory.waveforms[readout.peeler], readout.wait_frames)
            then, now = self._maker.response(unit, np.stack([first, self._template(readout)])).mean(axis=1)
            moved[unit.id] = float(np.clip(1 - now / then, 0, 1))
        return moved


Refiltered = TypeVar("Refiltered", Peeler, Unit)


def _refiltered(old: Refiltered, new: Filter) -> Refiltered:
    """A unit and its peeler can share a filter, but each keeps its own timing and energy floor."""
    levels = {name: getattr(new.detector, name) for name in ("height", "threshold", "rhythm")}
    return replace(
        old, separator=new.separator, compensator=new.compensator, detector=replace(old.detector, **levels)
    )


def _with_threshold_of(each: Refiltered, other: Filter) -> Refiltered:
    detector = replace(each.detector, threshold=other.detector.threshold, rhythm=other.detector.rhythm)
    return replace(each, detector=detector)


def _between(usable: Flags, peaks: Ints) -> Flags:
    between = usable.copy()
    between[: 2 * MARGIN] = False  # where a trial is still settling
    between[(peaks[:, None] + np.arange(-PULSE_FRAMES, PULSE_FRAMES + 1)).clip(0, len(usable) - 1)] = False
    return between


def _showing(source: Floats, peaks: Ints, between: Flags, predicted: float) -> Showing:
    heights, rest = source[peaks[:, None] + np.arange(-1, 2)].max(axis=1), source[between]
    noise, clutter = 2 * np.square(np.minimum(rest, 0)).mean(), (np.abs(rest) ** 3).mean() ** (1 / 3)
    return Showing(len(peaks), float(heights.sum()), float(predicted), float(noise), float(clutter))


def _filters(grid: Grid) -> tuple[Filter, ...]:
    return (*grid.peelers, *grid.units)


def _joined(first: Rows, second: Rows) -> Rows:
    columns: list[Any] = [np.concatenate(pair) for pair in zip(first, second, strict=True)]
    return type(first)(*columns)


def _cut(rows: Rows, part: slice) -> Rows:
    columns: list[Any] = [each[part] for each in rows]
    return type(rows)(*columns)
