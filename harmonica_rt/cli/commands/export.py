from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from harmonica_rt.cli.console import messages, results
from harmonica_rt.cli.model_options import Adapt, EstimateAngle, ExcludeUnits, ModelPath, Scale, open_model
from harmonica_rt.cli.reading_options import reads_recording
from harmonica_rt.disk.output import check_outputs, whole_file
from harmonica_rt.errors import InputError
from harmonica_rt.formats.options import ReadOptions

_ENDINGS = ".json (openhdemg), .mat (MUedit) or .tsv (BIDS events)"


@reads_recording
def export(
    model_path: ModelPath,
    recording_path: Annotated[Path, Argument(metavar="RECORDING")],
    output: Annotated[Path, Option("--output", "-o", help=f"Its ending sets the format: {_ENDINGS}.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing file.")] = False,
    exclude_units: ExcludeUnits = None,
    scale: Scale = None,
    adapt: Adapt = False,
    estimate_angle: EstimateAngle = False,
    *,
    reading: ReadOptions,
) -> None:
    """Decode a recording, and write its spikes and sources for another tool."""
    import numpy as np

    from harmonica_rt.formats.exports import muedit
    from harmonica_rt.formats.exports.choosing import FOR_EDITORS, export_files
    from harmonica_rt.formats.exports.editors import reference_note
    from harmonica_rt.formats.readers import files_of, read_contents
    from harmonica_rt.formats.targets import force_in_mvc
    from harmonica_rt.physiology.decomposition import Decomposition
    from harmonica_rt.spikes import Spikes
    from harmonica_rt.trial.conductor import Choices
    from harmonica_rt.workflows.offline import OfflineRun

    if not (files := export_files(output)):
        raise InputError(f"{output} does not say which format to write. End it in {_ENDINGS}.")
    check_outputs(files, overwrite, [model_path, *files_of(recording_path, reading.angle_file)])
    model = open_model(model_path, exclude_units)
    if not model.units:
        raise InputError(f"{model_path} holds no units to export. `decode --outputs` writes its outputs.")
    has_reference = output.suffix.casefold() in FOR_EDITORS
    if has_reference and not reading.target:
        reading = replace(reading, target=force_in_mvc(read_contents(recording_path).tracks))
    run = OfflineRun(model, recording_path, reading, Choices(scale, adapt, estimate_angle), messages.print)
    if files[output] is muedit.write:
        muedit.check_fits(run.opened.samples, model.channel_count + len(model.units))
    recording = run.opened.whole()
    parts, sources, *_ = zip(*run.blocks(), strict=True)
    spikes = Spikes.join(parts)
    recording = replace(
        recording, layout=recording.layout if reading.layout else model.layout or recording.layout
    )
    decomposition = Decomposition.decoded(model, recording, spikes, np.concatenate(sources))
    for path, write in files.items():
        with whole_file(path, overwrite) as scratch:
            write(decomposition, scratch)
    if has_reference:
        messages.print(reference_note(recording))
    unit_ids = ", ".join(str(unit.id) for unit in model.units)
    results.print(
        f"Wrote {output}: {len(spikes)} spikes of units {unit_ids}, in that order. "
        f"{spikes.trusted.sum()} are trusted."
    )
