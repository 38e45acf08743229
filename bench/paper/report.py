"""Our figures beside the paper's, as Markdown tables."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..markdown import table
from .experiments import EXPERIMENTS
from .printed import PRINTED, REPEATS, agrees
from .run import Figures

Results = Mapping[str, Sequence[Figures]]
"""Experiment -> the figures of each repeat."""

_METHODS = {"bayes": "Bayes", "cb": "CB", "split": "Split", "full": "Full", "exact": "CB exact"}
_COVERAGE, _SIZE = "Coverage", "Length, or number of labels"
_TABLES = {
    _COVERAGE: ("bayes coverage", "cb coverage"),
    _SIZE: ("bayes size", "cb size"),
    "Coverage of the baselines": ("split coverage", "full coverage"),
    "Length or number of labels of the baselines": ("split size", "full size"),
    "Misclassification among single labels": ("bayes misclassification", "cb misclassification"),
    "Sets of both labels": ("bayes uninformative", "cb uninformative"),
    "Empty sets": ("bayes empty", "cb empty"),
    "Coverage without the grid": ("exact coverage",),
}
PUBLISHED = {
    "diabetes": "length_cb_sparsereg_diabetes.npy",
    "diabetes-bad": "length_cb_sparsereg_diabetes_misspec.npy",
    "groups": "length_cb_hier_sim.npy",
    "groups-bad": "length_cb_hier_sim_misspec.npy",
    "breast": "region_cb_sparseclass_breast.npy",
    "radon": "region_cb_hier_radon.npy",
}


def markdown(results: Results, data: Path) -> str:
    """Every table that these results fill. `data/published` may hold the authors' own results."""
    compared = {title: list(_comparisons(results, keys)) for title, keys in _TABLES.items()}
    sections = [_summary(results, compared)]
    header = ["Compared", "Equal", "Within one grid step"]
    sections.append(_table("Row by row", header, list(_agreements(results, data / "published"))))
    for title, keys in _TABLES.items():
        header = [name for key in keys for name in (_METHODS[key.split()[0]], "paper")]
        sections.append(_table(title, header, compared[title]))
    poor = [
        [EXPERIMENTS[name].title, str(len(runs)), str(sum(int(f["poor chains"]) for f in runs))]
        for name, runs in results.items()
    ]
    sections.append(_table("Chains", ["Repeats", "With a SamplingWarning"], poor))
    return "\n".join(filter(None, sections))


def _summary(results: Results, compared: Mapping[str, list[list[str]]]) -> str:
    """The number of repeats, the figures that disagree, and each experiment's main figures."""
    repeats = max(map(len, results.values()))
    ours = [cell for rows in compared.values() for row in rows for cell in row[1::2] if cell != "-"]
    marked = sum(cell.endswith("†") for cell in ours)
    text = (
        f"Repeats: {repeats}, where the paper has {REPEATS}. Radon has one fit. Each cell is a "
        "mean, with its standard error. A † marks a mean that is more than three standard errors "
        "from the paper's, allowing for the number of repeats, and does not round to it. "
        f"Figures compared: {len(ours)}. Marked: {marked}."
    )
    coverage = {title: cells for title, *cells in compared[_COVERAGE]}
    rows = [
        [title, *coverage.get(title, ["-"] * 4), *sizes[2:]]
        for title, *sizes in compared[_SIZE]
        if title in (experiment.title for experiment in EXPERIMENTS.values())
    ]
    header = "Experiment|Bayes coverage|paper|CB coverage|paper|CB size|paper"
    return f"### Summary\n\n{textwrap.fill(text, 100)}\n\n{table(header, rows)}\n"


def _table(title: str, header: list[str], rows: list[list[str]]) -> str:
    return f"### {title}\n\n{table('|'.join(['Experiment', *header]), rows)}\n" if rows else ""


def _comparisons(results: Results, keys: Sequence[str]) -> Iterator[list[str]]:
    for (name, group), printed in PRINTED.items():
        if name in results and keys[0] in printed:
            cells = [EXPERIMENTS[name].title + (f", group {group}" if group else "")]
            for key in keys:
                values = [float(figures[f"{key} {group}".strip()]) for figures in results[name]]
                cells += [_cell(values, printed[key]), printed[key]]
            yield cells


def _cell(repeats: list[float], printed: str) -> str:
    """The mean and its standard error to the paper's precision, with † where the two disagree."""
    # A repeat without a single-label set has no misclassification rate.
    values = np.array([value for value in repeats if not np.isnan(value)])
    if not len(values):
        return "-"
    digits = len(printed.split()[0].partition(".")[2])
    text, error = f"{values.mean():.{digits}f}", 0.0
    if len(values) > 1:
        error = values.std(ddof=1) / np.sqrt(len(values))
        text += f" ({error:.{digits}f})"
    return text if agrees(float(values.mean()), printed, len(values), error) else f"{text} †"


def _agreements(results: Results, folder: Path) -> Iterator[list[str]]:
    for name, file in PUBLISHED.items():
        if name not in results or not (folder / file).is_file():
            continue
        published = np.load(folder / file)[: len(results[name])]
        runs = results[name][: len(published)]
        ours, title = np.stack([figures["rows"] for figures in runs]), EXPERIMENTS[name].title
        if ours.dtype == bool:
            yield [title, f"{ours.size:,} mask cells", f"{np.mean(ours == published):.2%}", "-"]
        else:
            spacing = np.array([figures["spacing"] for figures in runs])[:, None]
            steps = np.rint(np.abs(ours - published) / spacing)
            shares = [f"{np.mean(steps <= most):.2%}" for most in (0, 1)]
            yield [title, f"{ours.size:,} lengths", *shares]
