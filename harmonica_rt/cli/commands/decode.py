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
from harmonica_rt.cli.tables import offset_text, print_table
from harmonica_rt.formats.output import check_output, whole_file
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
    from harmonica_rt.formats.spikes_csv import HEADER, csv_lines
    from harmonica_rt.scoring.matching import score
    from harmonica_rt.spikes import Spikes
    from harmonica_rt.workflows.offline import decode_blocks, open_fitting, start_decoder

    check_output(output, overwrite, inputs=[model_path, recording_path, reading.angle_file])
    check_saving(save_adapted, adapt, overwrite, [model_path, recording_path, reading.angle_file, output])
    model = open_model(model_path, exclude_units)
    opened = open_fitting(model, recording_path, reading, messages.print, estimate_angle=estimate_angle)
    head, scored, count, trusted = opened.head, [], 0, 0
    decoder = start_decoder(model, head, scale, messages.print, adapt=adapt, estimate_angle=estimate_angle)
    true_count = sum(len(train) > 0 for train in head.true_spikes)
    with whole_file(output, overwrite) as scratch, scratch.open("w", newline="") as table:
        table.write(HEADER)
        for spikes, _ in decode_blocks(decoder, opened, scale is not None, messages.print):
            table.write(csv_lines(spikes, head.rate_hz, head.first_sample))
            count, trusted = count + len(spikes), trusted + int(spikes.trusted.sum())
            scored += [spikes] if true_count else []
    if save_adapted:
        save_model(decoder.adapted_model(), save_adapted, overwrite=overwrite)
        results.print(f"Wrote {save_adapted}: the adapted model.")
    if true_count:
        spikes = Spikes.join(scored)
        trains = {unit.id: spikes.train(unit.id) for unit in model.units}
        _print_score(score(trains, head.true_spikes, head.rate_hz), true_count, head.rate_hz)
    results.print(
        f"Wrote {output}: {count} spikes of {len(model.units)} units in {opened.duration_s:.4g} s. "
        f"{trusted} are trusted."
    )


def _print_score(score: "Score", true_count: int, rate_hz: float) -> None:
    rows = []
    for match in score.matches:
        fit = match.agreement
        figures = [f"{value:.3f}" for value in (fit.f1, fit.precision, fit.recall, fit.rate_of_agreement)]
        true_unit = "none" if match.true_unit is None else match.true_unit
        rows.append(
            [match.unit, true_unit, *figures, offset_text(match, rate_hz), "duplicate" * match.duplicate]
        )
    print_table(
        ["unit", "true unit", "F1", "precision", "recall", "rate of agreement", "offset ms", ""], rows
    )
    yields = ", ".join(f"{score.yield_at(f1)} at F1 >= {f1}" for f1 in _YIELD_F1)
    results.print(f"Yield, of {true_count} true units: {yields}.")
