"""Sets from `Trees`, at its defaults, beside MAPIE's over gradient boosting, on eight real tables.

    python -m bench.tables --data-dir FOLDER

The folder holds one CSV file for each table but diabetes, with the outcome in its last column.
Every method gets the same 75% of the rows, with text as indicators, and is judged on the rest.
"""

import argparse
import logging
import math
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from mapie import regression
from numpy.typing import NDArray
from sklearn.datasets import load_diabetes
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import train_test_split
from threadpoolctl import threadpool_limits

import cbengine as cb

from .markdown import duration, figure, table
from .public_data import DATA_FOLDER

Host = NDArray[Any]

TABLES = ("tips", "diabetes", "bike", "energy", "insurance", "abalone", "california", "diamonds")
ALPHA, LEVEL = 0.1, 0.9
LARGE = 2000
MOST_RATIO, MOST_COVERAGE, MOST_FLAGGED = 0.90, 0.94, 0.05


class Split(NamedTuple):
    """One division of a table into training rows and new ones."""

    X: Host
    X_new: Host
    y: Host
    y_new: Host
    seed: int


class Score(NamedTuple):
    """A method's mean length, coverage, share of flagged rows, and CPU time for fit and sets."""

    length: float
    coverage: float
    flagged: float = 0.0
    seconds: float = 0.0


class Result(NamedTuple):
    """A table's scores by method, each the mean over its splits."""

    name: str
    training_rows: int
    new_rows: int
    splits: int
    scores: dict[str, Score]

    @property
    def best_peer(self) -> str:
        return min(PEERS, key=lambda peer: self.scores[peer].length)

    @property
    def ratio(self) -> float:
        return self.scores["trees"].length / self.scores[self.best_peer].length

    @property
    def standard_error(self) -> float:
        """That of an exact method's coverage, which varies with the training rows and the new."""
        return math.sqrt(ALPHA * LEVEL * (1 / self.training_rows + 1 / self.new_rows) / self.splits)


def _trees(split: Split) -> Score:
    predictor = cb.fit(cb.models.Trees(labels=False), split.X, split.y, seed=split.seed)
    sets = predictor.predict(split.X_new, alpha=ALPHA)
    return Score(sets.size.mean(), sets.contains(split.y_new).mean(), 1 - sets.reliable.mean())


def _boosting(split: Split, loss: str = "squared_error") -> Any:
    return HistGradientBoostingRegressor(loss=loss, random_state=split.seed)


def _scored(model: Any, split: Split) -> Score:
    lower, upper = model.predict_interval(split.X_new)[1][:, :, 0].T
    covered = (lower <= split.y_new) & (split.y_new <= upper)
    return Score(np.maximum(upper - lower, 0).mean(), covered.mean())


def _held_out(model: Any, split: Split) -> Score:
    """Fit on 70% of the training rows, and calibrate on the others."""
    X, X_held, y, y_held = train_test_split(
        split.X, split.y, test_size=0.3, random_state=split.seed
    )
    return _scored(model.fit(X, y).conformalize(X_held, y_held), split)


def _split_conformal(split: Split) -> Score:
    return _held_out(
        regression.SplitConformalRegressor(_boosting(split), LEVEL, prefit=False), split
    )


def _cv_plus(split: Split) -> Score:
    model = regression.CrossConformalRegressor(_boosting(split), LEVEL, cv=5)
    return _scored(model.fit_conformalize(split.X, split.y), split)


def _quantile(split: Split) -> Score:
    model = regression.ConformalizedQuantileRegressor(_boosting(split, "quantile"), LEVEL)
    return _held_out(model, split)


PEERS = {"split": _split_conformal, "CV+": _cv_plus, "quantile": _quantile}
METHODS: dict[str, Callable[[Split], Score]] = {"trees": _trees, **PEERS}


def read_table(name: str, folder: Path) -> tuple[Host, Host]:
    """X, with indicators for text, and y."""
    if name == "diabetes":
        X, y = load_diabetes(return_X_y=True)
        return X, y
    frame = pd.read_csv(folder / f"{name}.csv")
    return pd.get_dummies(frame.iloc[:, :-1]).to_numpy(float), frame.iloc[:, -1].to_numpy(float)


def measure(name: str, X: Host, y: Host, splits: int) -> Result:
    """Every method on so many splits of one table."""
    scores: dict[str, list[Score]] = {method: [] for method in METHODS}
    for seed in range(splits):
        X_old, X_new, y_old, y_new = train_test_split(X, y, train_size=0.75, random_state=seed)
        for method, run in METHODS.items():
            start = time.process_time()
            score = run(Split(X_old, X_new, y_old, y_new, seed))
            scores[method].append(score._replace(seconds=time.process_time() - start))
    means = {method: Score(*np.mean(values, axis=0)) for method, values in scores.items()}
    return Result(name, len(y_old), len(y_new), splits, means)


def report(results: Sequence[Result]) -> tuple[str, bool]:
    """The figures as Markdown, and whether they meet every target."""
    header = "Table|n|Splits|Length|Coverage|Flagged|Time|" + "|".join(PEERS) + "|Best's time|Ratio"
    rows = []
    for result in results:
        ours, peer = result.scores["trees"], result.scores[result.best_peer]
        sizes = [result.name, f"{result.training_rows:,}", str(result.splits)]
        shares = [f"{ours.coverage:.1%}", f"{ours.flagged:.1%}"]
        peers = [
            f"{figure(result.scores[name].length)} ({result.scores[name].coverage:.0%})"
            for name in PEERS
        ]
        times = duration(ours.seconds), duration(peer.seconds)
        rows.append(
            [
                *sizes,
                figure(ours.length),
                *shares,
                times[0],
                *peers,
                times[1],
                f"{result.ratio:.2f}",
            ]
        )
    ratio = math.exp(np.mean([math.log(result.ratio) for result in results]))
    flagged = max(result.scores["trees"].flagged for result in results)
    covering = all(
        LEVEL - 3 * result.standard_error <= result.scores["trees"].coverage <= MOST_COVERAGE
        for result in results
    )
    targets = {
        f"The geometric mean of the ratios is {ratio:.3f}; at most {MOST_RATIO}": ratio
        <= MOST_RATIO,
        f"Coverage is from 3 standard errors under {LEVEL:.0%} to {MOST_COVERAGE:.0%}": covering,
        f"A table has up to {flagged:.1%} flagged; at most {MOST_FLAGGED:.0%}": flagged
        <= MOST_FLAGGED,
    }
    lines = [f"- {target}: {'met' if met else 'MISSED'}" for target, met in targets.items()]
    timing = "Times are CPU time on one thread, for one split's fit and sets."
    return "\n".join([table(header, rows), "", timing, "", *lines]), all(targets.values())


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.tables", description=__doc__)
    parser.add_argument("--data-dir", type=Path, default=DATA_FOLDER / "tables")
    parser.add_argument("--tables", nargs="+", default=TABLES, help="names of CSV files")
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--large-splits", type=int, default=3, help=f"for over {LARGE} rows")
    options = parser.parse_args(arguments)
    try:
        data = {name: read_table(name, options.data_dir) for name in options.tables}
    except FileNotFoundError as error:
        parser.error(f"There is no {error.filename}. Give the tables' folder as --data-dir.")
    logging.disable(logging.INFO)  # MAPIE logs each crossing of its quantiles.
    warnings.simplefilter("ignore", cb.UnreliableWarning)  # The report counts those rows.
    results = []
    with threadpool_limits(1), cb.config(backend="numpy", threads=1):
        for name, (X, y) in data.items():
            splits = options.large_splits if len(y) > LARGE else options.splits
            results.append(measure(name, X, y, splits))
            print(f"{name}: {results[-1].ratio:.2f} of the best peer's length", file=sys.stderr)
    text, met = report(results)
    print(text)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
