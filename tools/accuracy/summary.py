"""Writes the benchmark's outputs: a page of tables, the figures behind them as CSV, and a plot."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure

from harmonica_rt import __version__
from harmonica_rt.disk.output import whole_file
from tools.accuracy import tables
from tools.accuracy.methods import ABLATIONS, MAIN
from tools.accuracy.results import Result
from tools.accuracy.sample import FLOORS, HEADLINE_F1, TAKES, Sample

RECALLS = [percent / 100 for percent in range(50, 101)]


def write_summary(folder: Path, results: list[Result], methods: list[str], simulated: bool) -> None:
    """Only cases that every method of a table has finished go into it."""
    main = Sample.shared(results, [method for method in methods if method in MAIN])
    variants = [method for method in methods if method in ABLATIONS]
    ablated = Sample.shared(results, ["paper", *variants] if variants else [])
    with whole_file(folder / "summary.md", overwrite=True) as scratch:
        scratch.write_text("\n\n".join(_page(main, ablated, simulated)) + "\n", encoding="utf-8")
    _write_csv(folder / "yields.csv", _yield_rows(results))
    _write_csv(folder / "recall.csv", _recall_rows(main))
    with whole_file(folder / "recall.png", overwrite=True) as scratch:
        _plot(main).savefig(scratch, dpi=120)


def recall_curve(sample: Sample, method: str, take: str) -> list[float]:
    """True units per recording that are recovered with at least each of RECALLS."""
    scores = sample.scores(method, take)
    return [fmean(sum(recall >= least for recall in each.recall) for each in scores) for least in RECALLS]


def _page(main: Sample, ablated: Sample, simulated: bool) -> Iterator[str]:
    origin = "from this project's simulator" if simulated else "from a folder of files"
    yield f"# Accuracy of harmonica-rt {__version__}"
    yield (
        f"Recordings: {len(main)}, {origin}. A yield is the mean number of true units per recording that are "
        "recovered at an F1. Square brackets hold its 95% bootstrap interval."
    )
    for take, title in TAKES.items():
        if main.methods(take):
            yield from (f"## Yield on {title}", _markdown(tables.yields(main, take)))
            yield from ("By pool size:", _markdown(tables.yields_by_pool(main, take)))
            yield f"Paired Wilcoxon tests of the yield at {HEADLINE_F1}, not corrected for their number:"
            yield _markdown(tables.paired_tests(main, take))
    yield from ("## Yield against recall", "![Yield against recall](recall.png)", "## Beside the paper")
    yield "Ours on the fitted take, with the paper's in brackets. " + (
        "The data differ: the paper's come from another simulator, so compare ratios and not counts."
        if simulated
        else "The paper's are over all 168 recordings of a grid, and five seeds."
    )
    yield _markdown(tables.beside_the_paper(main))
    if len(ablated):
        yield "## Ablations of the paper's recipe"
        yield f"Recordings: {len(ablated)}. Yield at {HEADLINE_F1}, against `paper`, which has rank 3."
        yield _markdown(tables.ablations(ablated))
    yield from ("## Run times", "Medians, on one thread.", _markdown(tables.run_times(main)))
    if len(ablated):
        yield from ("On the recordings of the ablations:", _markdown(tables.run_times(ablated)))


def _markdown(table: tables.Rows) -> str:
    headings, *rows = table
    lines = (f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *rows])
    return "\n".join(lines) if rows else "None in this run."


def _yield_rows(results: list[Result]) -> Iterator[list[object]]:
    yield [
        "case", "method", "take", "channels", "true_units", "sources", *(f"yield_{f1}" for f1 in FLOORS),
        "calibrate_s", "decode_s", "refusal",
    ]  # fmt: skip
    for r in results:
        for take, score in r.takes.items():
            yield [
                r.case, r.method, take, r.channels, r.true_units, score.sources, *map(score.yield_at, FLOORS),
                round(r.calibrate_s, 2), round(score.decode_s, 3), r.refusal,
            ]  # fmt: skip


def _recall_rows(sample: Sample) -> Iterator[list[object]]:
    yield ["method", "take", "recall", "yield"]
    for take in TAKES:
        for method in sample.methods(take):
            for recall, units in zip(RECALLS, recall_curve(sample, method, take), strict=True):
                yield [method, take, recall, round(units, 3)]


def _write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with whole_file(path, overwrite=True) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def _plot(sample: Sample) -> Figure:
    takes = [take for take in TAKES if sample.methods(take)]
    figure = Figure(figsize=(5.5 * max(len(takes), 1), 4.2), layout="constrained")
    for column, take in enumerate(takes):
        axes = figure.add_subplot(1, len(takes), column + 1)
        for method in sample.methods(take):
            colour = f"C{list(MAIN).index(method)}"
            axes.plot(recall_curve(sample, method, take), RECALLS, color=colour, label=method)
        axes.set(title=TAKES[take].capitalize(), xlabel="True units per recording", ylabel="Least recall")
        axes.set_xlim(left=0)
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    return figure
