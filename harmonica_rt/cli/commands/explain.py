from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from harmonica_rt.cli.console import results
from harmonica_rt.errors import InputError


def explain(
    session: Annotated[Path, Argument(metavar="SESSION", help="What `run --record` wrote.")],
    at: Annotated[float, Option(metavar="SECONDS", help="The moment, from the session's start.")],
) -> None:
    """Say what the controller got at one moment of a recorded trial, and why."""
    from harmonica_rt.formats.trial_file import is_trial
    from harmonica_rt.workflows.explanation import Explanation
    from harmonica_rt.workflows.trial import Trial

    if not is_trial(session):
        raise InputError(
            f"{session} does not hold what a daemon sent. Give a session from `run --record` of version 0.2 "
            "or later. For any other recording, `decode --events` lists what the decoder makes of it."
        )
    for paragraph in Explanation(Trial(session), at).paragraphs():
        results.print(paragraph)
