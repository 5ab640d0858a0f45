"""Is this calibration good, or should it be recorded again?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, get_args

from harmonica_rt.columns.naming import as_ranges
from harmonica_rt.model import Model, MotorUnit
from harmonica_rt.model_parts.evidence import Evidence
from harmonica_rt.views.finding import Finding, Severity
from harmonica_rt.views.output_findings import output_findings

SOUND_F1 = 0.9
MIN_LOCAL_F1 = 0.8  # in any one bin of the angle
MIN_UNITS, ENOUGH_UNITS = 3, 6  # sound ones
MAX_BAD_SHARE = 0.25  # of the channels
_HEADLINES = {"good": "Good: go ahead", "usable": "Usable, with weaknesses", "again": "Record again"}


@dataclass(frozen=True)
class Assessment:
    findings: tuple[Finding, ...]  # the most severe first

    @property
    def grade(self) -> Literal["good", "usable", "again"]:
        severities = {each.severity for each in self.findings}
        return "again" if "fault" in severities else "usable" if "weakness" in severities else "good"

    @property
    def headline(self) -> str:
        return _HEADLINES[self.grade]


def judge(model: Model) -> Assessment:
    """By what it is for: by its outputs where they were learnt from targets, and else by its units."""
    of_units, evidence = list(_of_units(model)), model.evidence
    found = [*of_units, *(_of_recording(evidence) if evidence else ())]
    if evidence and evidence.outputs:
        for_units = Assessment(tuple(found))
        found = [
            each if each.severity == "fault" and each not in of_units else replace(each, severity="note")
            for each in found
        ]
        if model.units and for_units.grade != "good":
            found.insert(0, Finding(
                "note",
                "This model is judged by its outputs, since it was calibrated with targets.",
                f"For the study of single units, the assessment would be “{for_units.headline}”.",
            ))  # fmt: skip
    found += [*output_findings(model), *_of_guard(model), *_notes(model)]
    found.sort(key=lambda each: get_args(Severity).index(each.severity))
    return Assessment(tuple(found))


def is_sound(unit: MotorUnit) -> bool:
    return unit.quality.f1 >= SOUND_F1


def is_patchy(unit: MotorUnit) -> bool:
    """Sound as a whole, but weak at some angle."""
    return is_sound(unit) and any(f1 < MIN_LOCAL_F1 for f1 in unit.quality.f1_by_angle)


def _of_units(model: Model) -> Iterator[Finding]:
    is_carried = model.readout and not (model.evidence and model.evidence.outputs)  # from an earlier model
    if (sound := sum(map(is_sound, model.units))) < ENOUGH_UNITS and model.units:
        yield Finding(
            "fault" if sound < MIN_UNITS and not is_carried else "weakness",
            f"Too few units: {sound} with an estimated F1 of {SOUND_F1} or more.",
            "Centre the grid on the muscle's belly, check its contact, and record 20 to 30 s at a low, "
            "steady effort.",
        )
    weak = [unit for unit in model.units if not is_sound(unit)]
    patchy = [unit for unit in model.units if is_patchy(unit)]
    # A few flawed units beside plenty of good ones are no reason to doubt the recording.
    has_plenty = sound - len(patchy) >= max(ENOUGH_UNITS, len(weak + patchy))
    severity: Severity = "note" if has_plenty else "weakness"
    if weak:
        yield Finding(
            severity,
            f"Units with an estimated F1 under {SOUND_F1}: {_ids(weak)}.",
            "They miss spikes, or give false ones."
            + (f" Leave them out with --exclude-units {_ids(weak, ',')}." if sound else ""),
        )
    if patchy:
        where = "for part of the time" if model.follows_time else "at some angles"
        yield Finding(
            severity,
            f"Units whose F1 falls under {MIN_LOCAL_F1} {where}: {_ids(patchy)}.",
            "See below where they fail. If that matters, leave them out, or record for longer.",
        )


def _of_recording(evidence: Evidence) -> Iterator[Finding]:
    for warning in evidence.warnings:
        fact, stop, advice = warning.partition(". ")
        yield Finding("weakness", fact + stop.strip(), advice)
    if bad := [each.channel for each in evidence.bad_channels]:
        total = len(bad) + sum(rms >= 0 for rms in evidence.channel_rms)
        yield Finding(
            "fault" if len(bad) > MAX_BAD_SHARE * total else "weakness",
            f"Bad channels, left out: {as_ranges(bad)} ({len(bad)} of {total}).",
            "A few cost little. To get them back, press the grid down, check its gel and connector, "
            "and record again.",
        )
    if evidence.hum_hz:
        yield Finding(
            "weakness",
            f"There is {evidence.hum_hz:g} Hz mains hum, which is filtered out.",
            "For a cleaner signal, wet the ground and reference straps, and move power cables away.",
        )


def _of_guard(model: Model) -> Iterator[Finding]:
    if any(grid.signature and grid.signature.foreign_patterns < 2 for grid in model.grids):
        yield Finding(
            "weakness",
            "The muscle fills too few patterns over these electrodes to be told from interference.",
            "That can then raise the outputs. With a motor, use more electrodes, closer together.",
        )


def _notes(model: Model) -> Iterator[Finding]:
    if model.follows_time:
        yield Finding(
            "note",
            "This model follows time, so it decodes its own recording and no other.",
            "To run live, calibrate without --conditioning time.",
        )
    if model.estimates_pose:
        yield Finding(
            "note",
            "The pose is estimated from the EMG, so this model needs no angle.",
            "Check that its course below matches the movement. The model holds for that range only.",
        )
    if model.units and not model.axes:
        yield Finding(
            "note",
            "This model is static, so it holds for the recorded posture only.",
            "If the joint will move, calibrate while it sweeps.",
        )
    if not all(unit.quality.held_out for unit in model.units):
        yield Finding(
            "note",
            "F1 was estimated on the data that was fitted, so it is optimistic.",
            "Decode a second recording before you rely on it.",
        )
    if not model.evidence:
        yield Finding(
            "note",
            "This model holds no record of its calibration, so only the units' figures are judged.",
            "Calibrate again to see the signals, the channels and the angle's coverage.",
        )


def _ids(units: list[MotorUnit], separator: str = ", ") -> str:
    return separator.join(map(str, sorted(unit.id for unit in units)))
