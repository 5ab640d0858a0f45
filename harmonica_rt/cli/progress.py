"""Progress bars, one per stage."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from harmonica_rt.cli.console import messages


@contextmanager
def progress_bars(*others: Callable[[str, float], None]) -> Iterator[Callable[[str, float], None]]:
    """Yield a function of a stage's name and the share that is done, which it passes on to the others.

    A log gets one line per stage.
    """
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    hidden = not messages.is_terminal
    tasks: dict[str, TaskID] = {}
    bars = Progress(*columns, TimeElapsedColumn(), console=messages, transient=True, disable=hidden)
    with ExitStack() as shown:

        def report(stage: str, share: float) -> None:
            if not tasks:  # until then, a recorder may be drawing on the terminal
                shown.enter_context(bars)
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=1.0)
                if hidden:
                    messages.print(f"{stage}...")
            bars.update(tasks[stage], completed=share)
            for other in others:
                other(stage, share)

        yield report
