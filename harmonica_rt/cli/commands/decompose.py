from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

from harmonica_rt.cli.console import messages, results
from harmonica_rt.cli.model_options import Device, Grid, Seed
from harmonica_rt.cli.reading_options import reads_recording
from harmonica_rt.cli.tables import print_table
from harmonica_rt.cli.tuning import load_torch, tune_heap
from harmonica_rt.cli.wildcards import expanded
from harmonica_rt.errors import InputError
from harmonica_rt.formats.options import ReadOptions

if TYPE_CHECKING:
    from harmonica_rt.workflows.decomposing import Decomposer, TrialFiles


@reads_recording
def decompose(
    recordings: Annotated[list[Path], Argument(metavar="RECORDING...", help="Trials of one muscle.")],
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="A folder for every format, or one .csv, .json (openhdemg), .mat (MUedit) or .tsv (BIDS). "
            "Else every format goes beside each recording.",
        ),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing files.")] = False,
    grid: Grid = None,
    spikes: Annotated[
        Path | None, Option(help="Take these edited trains as they are (any export, or a folder).")
    ] = None,
    start_from: Annotated[
        Path | None, Option("--from", metavar="MODEL", help="Give this model's units their ids.")
    ] = None,
    plateau: Annotated[
        tuple[float, float] | None,
        Option(metavar="START END", help="The plateau, in seconds. Else it is found from the force."),
    ] = None,
    min_quality: Annotated[
        float | None, Option(min=0, max=1, help="Keep only trains of at least this accuracy.")
    ] = None,
    conditioning: Annotated[
        Literal["auto", "angle", "none"],
        Option(help="What the waveforms follow. 'auto' is the angle, or else an estimated pose."),
    ] = "auto",
    seed: Seed = 0,
    device: Device = "auto",
    report: Annotated[bool, Option(help="Write an HTML report of each trial.")] = True,
    *,
    reading: ReadOptions,
) -> None:
    """Find the best spike trains for the whole of each trial, and write the table for a paper.

    Units have the same ids in all the trials.
    """
    from harmonica_rt.workflows.calibration import parse_grids
    from harmonica_rt.workflows.decomposing import Decomposer, TrialFiles, by_trial_path, trials_among

    recordings = trials_among(expanded(recordings))
    if len(recordings) > 1 and (spikes or reading.angle_file):
        raise InputError("--spikes and --angle-file belong to one recording. Decompose each by itself.")
    if spikes and start_from:
        raise InputError("Edited trains keep their own ids, so --spikes goes with no --from. Leave one out.")
    trials = [TrialFiles.of(each, output, report, is_alone=len(recordings) == 1) for each in recordings]
    settings: dict[str, object] = {"conditioning": conditioning, "seed": seed, "device": device}
    if min_quality is not None:
        settings["min_quality"] = min_quality
    decomposer = Decomposer(
        reading, settings, parse_grids(grid or []), spikes, start_from, plateau, overwrite
    )
    summary = by_trial_path(trials)
    decomposer.check_outputs(trials, summary)
    if not summary:
        _decompose(decomposer, trials[0])
        return
    refused = 0
    for trial in trials:
        results.print(f"{trial.recording}:")
        try:
            _decompose(decomposer, trial)
        except InputError as error:
            messages.print(f"Error: {error}")
            refused += 1
    if refused < len(trials):
        print_table(*decomposer.write_by_trial(summary))
        results.print(f"Wrote {summary}: each unit's accuracy in each trial.")
    raise Exit(2 if refused else 0)


def _decompose(decomposer: "Decomposer", trial: "TrialFiles") -> None:
    from harmonica_rt.cli.progress import progress_bars
    from harmonica_rt.views.trial_report import remarks, shown_table

    recording = decomposer.load(trial)
    for note in recording.notes:
        messages.print(note)
    tune_heap(recording.duration_s)
    load_torch()
    with progress_bars() as progress:
        result, measures = decomposer.run(trial, recording, progress)
    print_table(*shown_table(result, measures))
    for remark in remarks(result, decomposer.plateau_s):
        results.print(remark)
    results.print(f"Wrote {len(result.units)} units: {', '.join(map(str, trial.paths))}.")
