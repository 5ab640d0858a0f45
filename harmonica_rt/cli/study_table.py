"""What `calibrate` prints of a study."""

from collections.abc import Sequence
from statistics import median

from harmonica_rt.cli.console import messages, results
from harmonica_rt.cli.progress import progress_bars
from harmonica_rt.cli.tables import print_table
from harmonica_rt.workflows.calibration import Job
from harmonica_rt.workflows.study import Outcome, run_study


def print_study(jobs: Sequence[Job], scheduler: str | None) -> int:
    """Run the jobs, print each outcome and a summary, and return the exit status."""
    outcomes: dict[int, Outcome] = {}
    for index, outcome in run_study(jobs, scheduler, messages.print, progress_bars):
        outcomes[index] = outcome
        messages.print(f"[{len(outcomes)}/{len(jobs)}] {jobs[index].recording}: {outcome.state}")
        for note in outcome.notes:
            messages.print(f"  {note}")
    rows = []
    for index, job in enumerate(jobs):
        outcome = outcomes[index]
        figures = (len(outcome.f1), f"{median(outcome.f1):.3f}", job.output) if outcome.f1 else ("", "", "")
        rows.append([job.recording, outcome.state, *figures, outcome.remark])
    print_table(["recording", "result", "units", "median est. F1", "model", "remark"], rows)
    states = [outcome.state for outcome in outcomes.values()]
    failed = states.count("refused") + states.count("crashed")
    results.print(
        f"{states.count('done')} done, {states.count('skipped')} skipped as finished, {failed} failed."
    )
    return 1 if "crashed" in states else 2 if failed else 0
