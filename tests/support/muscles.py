"""A simulated muscle for tests that record it again and again."""

from harmonica_rt.simulation.muscle import Muscle


class RememberedMuscle(Muscle):
    """Works out each waveform once, which is most of the time that a take costs."""

    def __init__(self, *arguments, **options):
        self._waveforms = {}
        super().__init__(*arguments, **options)
        self._waveforms.clear()  # those were made before the units had their sizes

    def waveform(self, unit, angle_deg, slowing=0.0, shift_mm=0.0):
        key = unit, *angle_deg, slowing, shift_mm
        if key not in self._waveforms:
            self._waveforms[key] = super().waveform(unit, angle_deg, slowing, shift_mm)
        return self._waveforms[key]
