"""Makes a sensor's values into the angle: unwrapped, and in the calibration's unit."""

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.units import conversion, is_angle_unit
from harmonica_rt.live.streams.layout import Columns, Signal
from harmonica_rt.timing.turns import Unwrapper, usual_turn


class AngleReader:
    def __init__(self, stated_factor: float | None) -> None:
        self.expected: Signal | None = None
        self.columns: Columns | None = None
        self.unit = ""  # of what `read` gives
        self.unit_is_known = False  # whether the user or the labels say how to get the wanted unit
        self.connections = 0
        self._stated_factor = stated_factor
        self._factor = 1.0
        self._unwrappers: list[Unwrapper] = []

    @property
    def turn(self) -> float:
        """At which the sensor wraps, in `unit`, or 0 until that is known."""
        return max((each.turn for each in self._unwrappers), default=0.0) * abs(self._factor)

    def expect(self, signal: Signal) -> None:
        self.expected = signal
        if not self.columns:
            self.unit = signal.angle_unit
        elif signal.angle_ranges:
            self.connect(self.columns)

    def connect(self, columns: Columns) -> None:
        """A recording goes on from the turn that it had reached."""
        expected = self.expected
        wanted_unit = expected.angle_unit if expected else ""
        is_labelled = is_angle_unit(columns.unit) and is_angle_unit(wanted_unit)
        self.unit_is_known = is_labelled or self._stated_factor is not None
        self.unit = wanted_unit if self.unit_is_known else columns.unit
        self._factor = self._stated_factor or conversion(columns.unit, wanted_unit)
        if columns != self.columns or (expected and expected.angle_ranges):
            self._unwrappers = [self._unwrapper(dof, columns.unit, expected) for dof in range(columns.count)]
        self.columns = columns
        self.connections += 1

    def read(self, angle: Floats) -> Floats:
        """In place."""
        for dof, unwrapper in enumerate(self._unwrappers):
            unwrapper.unwrap(angle[:, dof])
        if self._factor != 1:
            angle *= self._factor
        return angle

    def _unwrapper(self, dof: int, unit: str, expected: Signal | None) -> Unwrapper:
        """It works in the sensor's own unit, in which a turn is a round number."""
        if not expected or dof >= len(expected.angle_ranges):
            return Unwrapper(unit)
        low, high = sorted(end / self._factor for end in expected.angle_ranges[dof])
        turn = expected.angle_turn
        if not turn and self._stated_factor and is_angle_unit(expected.angle_unit):
            turn = usual_turn(expected.angle_unit)
        return Unwrapper(unit, turn / abs(self._factor), (low, high))
