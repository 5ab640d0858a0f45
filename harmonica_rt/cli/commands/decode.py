from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from harmonica_rt.cli.console import messages, results
from harmonica_rt.cli.model_options import (
    Adapt,
    EstimateAngle,
    ExcludeUnits,
    ModelPath,
    SaveAdapted,
    Scale,
    check_saving,
    open_model,
)
from harmonica_rt.cli.reading_options import reads_recording
from harmonica_rt.cli.tables import print_table
from harmonica_rt.formats.output import check_output
from harmonica_rt.workflows.reading import Reading

if TYPE_CHECKING:
    from harmonica_rt.scoring.matching import Score

_YIELD_F1 = (0.95, 0.9)


@reads_recording
def decode(
    model_path: ModelPath,
    recording_path: Annotated[Path, Argument(metavar="RECORDING")],
    output: Annotated[Path, Option("--output", "-o", metavar="SPIKES.csv", help="The table to write.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing files.")] = False,
    exclude_units: ExcludeUnits = None,
    scale: Scale = None,
    adapt: Adapt = False,
    estimate_angle: EstimateAngle = False,
    save_adapted: SaveAdapted = None,
    *,
    reading: Reading,
) -> None:
    """Decode a recording as the daemon would, and write its spikes."""
    from harmonica_rt.formats.model_file import save_model
    from harmonica_rt.formats.spikes_csv import save_spikes
    from harmonica_rt.scoring.matching import score
    from harmonica_rt.workflows.offline import decode_recording, load_fitting

    check_output(output, overwrite, inputs=[model_path, recording_path, reading.angle_file])
    check_saving(save_adapted, adapt, overwrite, [model_path, recording_path, reading.angle_file, output])
    model = open_model(model_path, exclude_units)
    recording = load_fitting(model, recording_path, reading, messages.print, estimate_angle=estimate_angle)
    spikes, adapted = decode_recording(
        model, recording, scale, messages.print, adapt=adapt, estimate_angle=estimate_angle
    )
    save_spikes(spikes, recording.rate_hz, recording.first_sample, output, overwrite)
    if save_adapted:
        save_model(adapted, save_adapted, overwrite=overwrite)
        results.print(f"Wrote {save_adapted}: the adapted model.")
    if true_count := sum(len(train) > 0 for train in recording.true_spikes):
        trains = {unit.id: spikes.train(unit.id) for unit in model.units}
        _print_score(score(trains, recording.true_spikes, recording.rate_hz), true_count)
    results.print(
        f"Wrote {output}: {len(spikes)} spikes of {len(model.units)} units in {recording.duration_s:.4g} s. "
        f"{spikes.trusted.sum()} are trusted."
    )


def _print_score(score: "Score", true_count: int) -> None:
    rows = []
    for match in score.matches:
        fit = match.agreement
        figures = [f"{value:.3f}" for value in (fit.f1, fit.precision, fit.recall, fit.rate_of_agreement)]
        true_unit = "none" if match.true_unit is None else match.true_unit
        rows.append([match.unit, true_unit, *figures, "duplicate" * match.duplicate])
    print_table(["unit", "true unit", "F1", "precision", "recall", "rate of agreement", ""], rows)
    yields = ", ".join(f"{score.yield_at(f1)} at F1 >= {f1}" for f1 in _YIELD_F1)
    results.print(f"Yield, of {true_count} true units: {yields}.")
