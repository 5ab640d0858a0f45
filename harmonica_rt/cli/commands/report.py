from pathlib import Path
from typing import Annotated

from typer import Option

from harmonica_rt.cli.console import results
from harmonica_rt.cli.live_options import Overwrite
from harmonica_rt.cli.model_options import ModelPath


def report(
    model_path: ModelPath,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The page. Else NAME.report.html beside the model.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a page that shows how good a calibration is, and what to do about any weakness."""
    from harmonica_rt.disk.output import check_outputs
    from harmonica_rt.formats.model_file import load_model
    from harmonica_rt.views.report import report_path, write_report

    model = load_model(model_path)
    output = output or report_path(model_path)
    check_outputs([output], overwrite, [model_path])
    assessment = write_report(model, model_path, output, overwrite=overwrite)
    results.print(f"Wrote {output}. {assessment.headline}.")
