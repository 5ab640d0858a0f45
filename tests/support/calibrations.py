"""The tiny world's model as calibrations of every shape would leave it, for the report."""

from dataclasses import replace

import numpy as np

from harmonica_rt.model import Axis, Quality
from harmonica_rt.model_parts.evidence import Evidence, Rejection, UnitEvidence
from tests.support import world
from tests.support.models import with_level

MARKUP = "<img src=x onerror=alert(1)></script>&amp;$\\frac{$ {{7*7}}"
SECONDS, TRACE_RATE_HZ = 4, 256
ANGLE = (Axis("angle", 0, -40, 40, 9),)


def calibration(f1=(0.98,) * 8, *, axes=ANGLE, by_angle=(0.97,) * 5, held_out=True, **evidence):
    """One unit per F1. `evidence` replaces fields of a faultless one."""
    model, dofs = world.model(), sum(axis.kind == "angle" for axis in axes)
    qualities = [
        Quality(each, by_angle if axes else (), held_out, 0.9, 30, 12, 0.15, 48, 11.5) for each in f1
    ]
    units = tuple(replace(model.units[0], id=id, quality=quality) for id, quality in enumerate(qualities))
    faultless = Evidence(
        trace_rate_hz=TRACE_RATE_HZ,
        angle=np.tile(40 * np.sin(np.linspace(0, 9, SECONDS * TRACE_RATE_HZ, dtype="f4"))[:, None], dofs),
        channel_rms=np.ones(world.CHANNELS, "f4"),
        bad_channels=(),
        hum_hz=0.0,
        usable_s=3.9,
        coverage_s=np.full((dofs, 10), 0.39, "f4"),
        warnings=(),
        units=tuple(_unit_evidence(unit.id, 5 if axes else 1) for unit in units),
        rejections=(Rejection("", "duplicate of unit 0", 31, np.nan),),
    )
    grids = (with_level(model.grids[0], motor_units=units),)
    return replace(model, axes=axes, grids=grids, evidence=replace(faultless, **evidence))


def _unit_evidence(id, bins):
    spikes = np.arange(100, SECONDS * world.RATE_HZ, 170 + id).astype(np.int64)
    source = np.full(SECONDS * TRACE_RATE_HZ, 0.1, "f4")
    source[spikes // 8] = 1
    waveforms = np.array([world.waveform(0, angle)[:, 2] for angle in np.linspace(-40, 40, bins)], "f4")
    waveforms[3:] = np.nan  # it hardly fired there
    return UnitEvidence(id, spikes, source, source / 2, waveforms, 2)
