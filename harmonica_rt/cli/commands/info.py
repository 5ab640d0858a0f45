from pathlib import Path
from typing import Annotated

from typer import Argument

from harmonica_rt.cli.reading_options import reads_recording
from harmonica_rt.formats.options import ReadOptions


@reads_recording
def info(file: Annotated[Path, Argument(help="A recording or a model.")], *, reading: ReadOptions) -> None:
    """Show how a recording or a model is understood."""
    from harmonica_rt.cli.summaries import print_model, print_recording
    from harmonica_rt.formats.model_file import load_model
    from harmonica_rt.formats.readers.hdf5 import holds_model

    if holds_model(file):
        print_model(load_model(file))
    else:
        print_recording(file, reading)
