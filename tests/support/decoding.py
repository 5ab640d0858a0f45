"""Runs the decoder over a recording, and says what happened."""

from dataclasses import dataclass, replace

import numpy as np

from harmonica_rt import Decoder, Spikes
from harmonica_rt.decoding.diagnosis import Diagnosis
from harmonica_rt.scoring.matching import score


@dataclass
class Run:
    spikes: Spikes
    changes: list[tuple[float, Diagnosis]]  # of the bad channels or the reasons to withhold, with times in s
    last: Diagnosis
    false: int  # spikes that are more than 2 ms from any true one of their unit
    missed_s: np.ndarray  # the times of the true spikes that were not found

    def first_s(self, condition):
        return next(time_s for time_s, diagnosis in self.changes if condition(diagnosis))

    def missed_outside(self, start_s, end_s):
        return np.sum((self.missed_s < start_s) | (self.missed_s > end_s))


def run_decoder(model, recording, *, chunk=16, **options):
    """Unit `i` of the model is taken to be `true_spikes[i]`, with no shift."""
    decoder, parts, changes, seen = Decoder(model, **options), [], [], ((), ())
    for start in range(0, len(recording.emg), chunk):
        parts.append(
            decoder.push(recording.emg[start : start + chunk], recording.angle[start : start + chunk])
        )
        found = decoder.diagnose()
        if (found.bad_channels, found.withheld) != seen:
            seen = found.bad_channels, found.withheld
            changes.append((decoder.samples_seen / model.rate_hz, found))
    spikes, false, missed = Spikes.join(parts), 0, []
    for unit, true in enumerate(recording.true_spikes):
        near = np.abs(spikes.train(unit)[:, None] - true) <= 0.002 * model.rate_hz
        false += np.sum(~near.any(axis=1))
        missed += list(true[~near.any(axis=0)] / model.rate_hz)
    return Run(spikes, changes, decoder.diagnose(), false, np.array(missed))


def follow(model, take, step_s=0.125, **options):
    """The spikes, and a diagnosis after each step."""
    decoder, step, parts, diagnoses = Decoder(model, **options), round(step_s * take.rate_hz), [], []
    for start in range(0, len(take.emg), step):
        angle = None if take.angle is None else take.angle[start : start + step]
        parts.append(decoder.push(take.emg[start : start + step], angle))
        diagnoses.append(decoder.diagnose())
    return Spikes.join(parts), diagnoses


def as_rows(spikes):
    columns = spikes.units, spikes.samples, spikes.emitted_samples, spikes.scores
    return list(zip(*(column.tolist() for column in columns), strict=True))


def score_model(model, recording):
    spikes = Decoder(model).push(recording.emg, recording.angle if model.angle_axes else None)
    trains = {unit.id: spikes.train(unit.id) for unit in model.units}
    return score(trains, recording.true_spikes, recording.rate_hz)


def times(factor, recording, start_s=0.0):
    emg = recording.emg.copy()
    emg[round(start_s * recording.rate_hz) :] *= factor
    return replace(recording, emg=emg)


def in_turn(*takes):
    starts = np.cumsum([0] + [len(take.emg) for take in takes])
    trains = [
        [train + start for train in take.true_spikes] for take, start in zip(takes, starts[:-1], strict=True)
    ]
    return replace(
        takes[0],
        emg=np.concatenate([take.emg for take in takes]),
        angle=np.concatenate([take.angle for take in takes]),
        targets={name: np.concatenate([each.targets[name] for each in takes]) for name in takes[0].targets},
        true_spikes=tuple(map(np.concatenate, zip(*trains, strict=True))),
    )


def trusted_f1(model, spikes, take, first_s=0.0):
    """By unit id: the F1 of its trusted spikes from `first_s` on, against the likest true unit."""
    first = first_s * take.rate_hz
    spikes = spikes.where(spikes.trusted & (spikes.samples >= first))
    found = {unit.id: spikes.train(unit.id) for unit in model.units}
    matches = score(found, [train[train >= first] for train in take.true_spikes], take.rate_hz).matches
    return {match.unit: match.agreement.f1 for match in matches}


def false_share(model, spikes, take, identities, first_s=0.0):
    """Of these spikes from `first_s` on, against the true spikes of the units that `identities` names."""
    false = true = 0
    for match in identities:
        found, due = spikes.train(match.unit) - match.agreement.shift, take.true_spikes[match.true_unit]
        found, due = (train[train >= first_s * take.rate_hz] for train in (found, due))
        false += np.sum((np.abs(found[:, None] - due) > 0.002 * model.rate_hz).all(axis=1))
        true += len(due)
    return false / true
