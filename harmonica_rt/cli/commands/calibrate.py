from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Exit, Option

from harmonica_rt.cli.console import messages, results
from harmonica_rt.cli.reading_options import reads_recording
from harmonica_rt.cli.tables import print_units
from harmonica_rt.errors import InputError
from harmonica_rt.workflows.reading import Reading


@reads_recording
def calibrate(
    recordings: Annotated[list[Path], Argument(metavar="RECORDING...", help="One, or a whole study.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="The model, or a folder. Else NAME.model.h5 beside each recording."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing models and reports.")] = False,
    recipe: Annotated[
        Literal["default", "paper"], Option(help="'paper' is HarmonICA as published.")
    ] = "default",
    conditioning: Annotated[
        Literal["auto", "angle", "time", "none"],
        Option(
            help="What the filters follow. 'auto' is the angle, if any; 'time' suits this recording alone."
        ),
    ] = "auto",
    min_quality: Annotated[
        float | None, Option(min=0, max=1, help="Publish only units of at least this estimated F1.")
    ] = None,
    grid: Annotated[
        list[str] | None,
        Option(metavar="NAME=CHANNELS", help="Calibrate these EMG channels by themselves. Repeat per grid."),
    ] = None,
    spikes: Annotated[
        Path | None, Option(help="Refit the units of these edited spike trains (.json, .mat, .tsv or .csv).")
    ] = None,
    start_from: Annotated[
        Path | None,
        Option("--from", metavar="MODEL", help="Start from this earlier model, and keep its units' ids."),
    ] = None,
    seed: Annotated[int, Option(min=0, max=2**32 - 1, help="The same seed gives the same model.")] = 0,
    device: Annotated[Literal["auto", "cpu", "cuda"], Option(help="Where torch computes.")] = "auto",
    report: Annotated[bool, Option(help="Write an HTML report beside the model.")] = True,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Send the recordings to this Dask scheduler.")
    ] = None,
    *,
    reading: Reading,
) -> None:
    """Find the motor units in a recording, and write the model that decodes them."""
    from harmonica_rt.cli.progress import progress_bars
    from harmonica_rt.cli.study_table import print_study
    from harmonica_rt.workflows.calibration import Job, parse_grids
    from harmonica_rt.workflows.study import model_paths

    is_study = len(recordings) > 1 or scheduler is not None
    if len(recordings) > 1:  # a pattern such as *.h5 also catches the models of an earlier run
        recordings = [path for path in dict.fromkeys(recordings) if not path.name.endswith(".model.h5")]
        if not recordings:
            raise InputError("These are all models. Give the recordings.")
    if len(recordings) > 1 and start_from:
        raise InputError(
            "--from would give several models the same new ids. Calibrate each from the one before."
        )
    if len(recordings) > 1 and (spikes or reading.angle_file):
        raise InputError("--spikes and --angle-file belong to one recording. Calibrate each by itself.")
    names_model = output and len(recordings) == 1 and not output.is_dir() and (output.suffix or not is_study)
    outputs = [output] if output and names_model else model_paths(recordings, output)
    chosen = {"recipe": recipe, "conditioning": conditioning, "seed": seed, "device": device}
    settings = chosen if min_quality is None else {**chosen, "min_quality": min_quality}
    jobs = [
        Job(
            path,
            model_path,
            reading,
            settings,
            parse_grids(grid or []),
            spikes,
            report,
            overwrite,
            start_from,
        )
        for path, model_path in zip(recordings, outputs, strict=True)
    ]
    if is_study:
        raise Exit(print_study(jobs, scheduler))

    job = jobs[0]
    recording = job.load()
    job.check_outputs()
    for note in recording.notes:
        messages.print(note)
    with progress_bars() as progress:
        model = job.run(recording, progress)
    print_units(model)
    results.print(f"Wrote {job.output}: {len(model.units)} units.")
    if assessment := job.write_report(model):
        results.print(f"Wrote {job.report_path}. {assessment}.")
