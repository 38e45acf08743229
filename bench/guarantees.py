"""The coverage of tail scores, quantiles, censored times, new clusters and exact sets.

Wherever draws are reweighted, the posterior is drawn exactly, so a miss is the engine's and not a
sampler's. Standard errors are taken over independent training sets.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import cbengine as cb

from . import markdown
from .job import Host
from .repeats import LIMIT, NOISES, Noise, parse, repeated, verdict, with_progress

TRAIN = 99  # α(n + 1) is whole at each level, so rounding leaves coverage nothing to spare
TEST = 40
DRAWS = 500
REPEATS = 100
NOISIEST_FLOOR = 0.86


class Line(NamedTuple):
    """A share of the new rows that is measured, and its target.

    Attributes:
        nominal: The share that is promised, or None for one that is only shown.
        floor: The least share that passes, in place of `LIMIT` standard errors under nominal.
    """

    name: str
    nominal: float | None = None
    floor: float | None = None


Outcomes = dict[Line, Host]
"""For each line, whether each new row counts towards its share."""


def _seed(rng: Generator) -> int:
    return int(rng.integers(2**31))


def _on_grid(rng: Generator, log_posterior: Host) -> Host:
    """The positions of draws from a posterior on a grid."""
    return rng.choice(len(log_posterior), DRAWS, p=special.softmax(log_posterior))


def _each_side(predictor: cb.Predictor, X: Any, y: Host) -> Outcomes:
    levels: dict[str, Any] = {"two-sided": 0.1, "lower bound": (0.1, 0), "upper bound": (0, 0.1)}
    sets = predictor.predict_levels(X, levels.values())
    return {Line(name, 0.9): sets[alpha].contains(y) for name, alpha in levels.items()}


def _regression(noise: Noise, rng: Generator, rows: int, columns: int) -> tuple[Host, Host]:
    X = rng.standard_normal((rows, columns))
    return X, X[:, 0] - 0.5 * X[:, 1] + noise(rng, X[:, 0])


def tails(noise: Noise, rng: Generator) -> Outcomes:
    """A normal linear model with tail scores: each side, unequal levels and quantiles."""
    X, y = _regression(noise, rng, TRAIN + TEST, 2)
    options: dict[str, Any] = {"draws": DRAWS, "chains": 1, "seed": _seed(rng), "score": "tails"}
    predictor = cb.fit(cb.models.Linear(), X[:TRAIN], y[:TRAIN], **options)
    X, y = X[TRAIN:], y[TRAIN:]
    unequal = predictor.predict(X, alpha=(0.03, 0.12))
    first, median, third = predictor.quantiles(X, [0.25, 0.5, 0.75]).T
    return {
        **_each_side(predictor, X, y),
        Line("α = (0.03, 0.12), not below the set", 0.97): y >= unequal.lower,
        Line("α = (0.03, 0.12), not above the set", 0.88): y <= unequal.upper,
        Line("not below the 0.25 quantile", 0.75): y >= first,
        Line("not above the median", 0.5): y <= median,
        Line("not above the 0.75 quantile", 0.75): y <= third,
    }


def counts(overdispersed: bool, rng: Generator) -> Outcomes:
    """A Poisson rate a day, with a Gamma(1, 0.1) prior in each of two cells, and an offset."""
    cells, days = np.eye(2)[rng.integers(2, size=TRAIN + TEST)], rng.uniform(1, 10, TRAIN + TEST)
    mean = days * (cells @ [0.5, 4.0])
    y = rng.negative_binomial(3, 3 / (3 + mean)) if overdispersed else rng.poisson(mean)
    events, exposure = y[:TRAIN] @ cells[:TRAIN], days[:TRAIN] @ cells[:TRAIN]
    draws = {"log_rate": np.log(rng.gamma(1 + events, 1 / (0.1 + exposure), (DRAWS, 2)))}
    X, likelihood = np.c_[cells, np.log(days)], cb.glm("poisson", coef="log_rate", offset=2)
    predictor = cb.conformalize(draws, likelihood, X[:TRAIN], y[:TRAIN], score="tails")
    return _each_side(predictor, X[TRAIN:], y[TRAIN:])


def _varying_noise(draws: Any, X: Host) -> dict[str, Host]:
    return {"loc": draws["slope"][:, None] * X.T, "scale": np.exp(draws["growth"][:, None] * X.T)}


def noisiest_tenth(rng: Generator) -> Outcomes:
    """The right model for y ~ Normal(slope·x, exp(growth·x)), with x standard normal.

    The slope's prior is standard normal, and the growth's is uniform on a fine grid.
    """
    noisiest = stats.norm.isf(rng.uniform(0, 0.1, TEST))
    X = np.concatenate([rng.standard_normal(TRAIN + TEST), noisiest])[:, None]
    y = X[:, 0] + NOISES["Heteroscedasticity"](rng, X[:, 0])
    x, old, growths = X[:TRAIN, 0], y[:TRAIN], np.linspace(0, 1.5, 301)
    weights = np.exp(-2 * np.outer(growths, x))
    precision, product = 1 + weights @ x**2, weights @ (x * old)
    squares = weights @ old**2 - product**2 / precision
    at = _on_grid(rng, -growths * x.sum() - (np.log(precision) + squares) / 2)
    slopes = rng.normal(product[at] / precision[at], precision[at] ** -0.5)
    draws, likelihood = (
        {"slope": slopes, "growth": growths[at]},
        cb.family("normal", _varying_noise),
    )

    outcomes: Outcomes = {}
    for score in ("tails", "density"):
        sets = cb.conformalize(draws, likelihood, X[:TRAIN], old, score=score).predict(X[TRAIN:])
        covered, empty = sets.contains(y[TRAIN:]), sets.size == 0
        target = (0.9, NOISIEST_FLOOR) if score == "tails" else ()
        outcomes |= {
            Line(f"{score}, all rows", 0.9): covered[:TEST],
            Line(f"{score}, noisiest tenth", *target): covered[TEST:],
            Line(f"{score}, empty sets among all rows"): empty[:TEST],
        }
    return outcomes


def censoring(right: bool, limit: Callable[[Host, Host], Host], rng: Generator) -> Outcomes:
    """A Weibull model with a scale for each of three cells. The bound must hold for the true time.

    The shape's prior is uniform on a fine grid, and each cell's scale^−shape is Gamma(1, 1).

    Args:
        right: If not, times are log-normal, with a spread that differs by cell.
        limit: The median log of each row's limit, given its cell and its true log time.
    """
    cell = rng.integers(3, size=TRAIN + TEST)
    weibull, normal = np.log(rng.exponential(size=len(cell))) / 1.5, rng.standard_normal(len(cell))
    log_times = 0.5 * cell + (weibull if right else normal * (0.3 + 0.6 * cell))
    log_limits = rng.normal(limit(cell, log_times), 0.5)
    X, flags = np.eye(3)[cell], (log_times > log_limits)[:TRAIN]
    seen, shapes = np.minimum(log_times, log_limits)[:TRAIN], np.linspace(0.2, 4, 381)

    events, hazards = ~flags @ X[:TRAIN], np.exp(np.outer(shapes, seen)) @ X[:TRAIN]
    at_events = events.sum() * np.log(shapes) + shapes * seen[~flags].sum()
    at = _on_grid(rng, at_events - np.log1p(hazards) @ (1 + events))
    rates = rng.gamma(1 + events, 1 / (1 + hazards[at]))
    draws = {"log_scale": -np.log(rates) / shapes[at, None], "shape": shapes[at]}
    likelihood = cb.glm("weibull", coef="log_scale", shape="shape")
    sets = cb.conformalize(draws, likelihood, X[:TRAIN], np.exp(seen), censored=flags).predict(
        X[TRAIN:]
    )
    return {
        Line("true time", 0.9): sets.contains(np.exp(log_times[TRAIN:])),
        Line("observed time", 0.9): sets.contains(
            np.exp(np.minimum(log_times, log_limits)[TRAIN:])
        ),
        Line("censored rows"): flags,
    }


class _MomentSampler:
    """Rough estimates for `VaryingLinear` with one covariate. A split needs no true posterior."""

    def supports(self, model: cb.models.Model) -> bool:
        return isinstance(model, cb.models.VaryingLinear)

    def sample(
        self, posterior: Any, *, draws: int, chains: int, warmup: int, seed: int
    ) -> cb.Trace:
        x, y, groups = posterior.X[:, 0], posterior.y, posterior.groups
        slope, intercept = np.polyfit(x, y, 1)
        residuals = y - slope * x - intercept
        effects = np.bincount(groups, residuals) / np.bincount(groups)
        estimates = {
            "coef_mean": [slope],
            "coef_scale": [0.5],
            "intercept_mean": intercept,
            "intercept_scale": effects.std(),
            "scale": (residuals - effects[groups]).std(),
        }
        return cb.Trace({name: np.stack([value] * draws) for name, value in estimates.items()})


def new_clusters(right: bool, rng: Generator) -> Outcomes:
    """78 clusters of 1 to 20 rows, half of them held out. Each new row is from a new cluster.

    If the model is not `right`, the effects are skewed, and the clusters with the largest are the
    smallest. Ranking rows as if they were independent then attends too little to those.
    """
    old, count = 78, 78 + 5 * TEST
    effects = rng.standard_normal(count) if right else rng.lognormal(0, 1, count)
    sizes = rng.integers(1, 21, old) if right else np.ceil(20 / (1 + effects[:old] ** 2))
    clusters = np.concatenate([np.repeat(np.arange(old), sizes.astype(int)), np.arange(old, count)])
    X, new = rng.standard_normal((len(clusters), 1)), clusters >= old
    y = rng.normal(1, 0.5, count)[clusters] * X[:, 0] + rng.normal(effects[clusters], 0.5)
    options: dict[str, Any] = {"method": "split", "draws": 10, "chains": 1, "seed": _seed(rng)}
    fit = functools.partial(cb.fit, X=X[~new], y=y[~new], clusters=clusters[~new], **options)
    varying = fit(model=cb.models.VaryingLinear(), sampler=_MomentSampler(), score="tails")
    pooled = fit(model=cb.models.Linear())
    held_out = pooled._arguments
    by_rows = cb.conformalize(
        pooled.draws, pooled.likelihood, held_out.X, held_out.y, method="split"
    )
    predictors = {
        Line("VaryingLinear, tails", 0.9): varying,
        Line("Linear, density", 0.9): pooled,
        Line("Linear, density, with no clusters="): by_rows,
    }
    return {line: each.predict(X[new]).contains(y[new]) for line, each in predictors.items()}


def exact(noise: Noise, rng: Generator) -> Outcomes:
    """The conjugate model's exact sets, with 19 rows and 12 covariates, where reweighting fails."""
    X, y = _regression(noise, rng, 19 + TEST, 12)
    options: dict[str, Any] = {"method": "exact", "draws": 10, "chains": 1}
    return {
        Line(score, 0.9): cb.fit(cb.models.Linear(), X[:19], y[:19], score=score, **options)
        .predict(X[19:])
        .contains(y[19:])
        for score in ("density", "tails")
    }


_LIMITS: dict[str, Callable[[Host, Host], Host]] = {
    "light": lambda cell, log_time: np.full(len(cell), 1.5),
    "heavy": lambda cell, log_time: np.full(len(cell), -0.5),
    "by covariate": lambda cell, log_time: 1.5 - cell,
    "by the true time": lambda cell, log_time: 0.5 - 0.5 * log_time,
}
_MODELS = {"right model": True, "wrong model": False}
CASES: dict[str, Callable[[Generator], Outcomes]] = {
    **{f"Tails, {name.lower()}": functools.partial(tails, noise) for name, noise in NOISES.items()},
    "Tails, Poisson counts": functools.partial(counts, False),
    "Tails, overdispersed counts": functools.partial(counts, True),
    "Varying noise, right model": noisiest_tenth,
    **{
        f"Censoring, {name}, {model}": functools.partial(censoring, right, limit)
        for name, limit in _LIMITS.items()
        for model, right in _MODELS.items()
    },
    **{
        f"New clusters, {model}": functools.partial(new_clusters, r) for model, r in _MODELS.items()
    },
    **{
        f"Exact sets, {name.lower()}": functools.partial(exact, NOISES[name])
        for name in ("Right model", "Skew")
    },
}


class Result(NamedTuple):
    """One line of the table, with its (repeats,) shares."""

    case: str
    line: Line
    shares: Host

    @property
    def error(self) -> float:
        return float(self.shares.std(ddof=1) / np.sqrt(len(self.shares)))

    def misses(self) -> list[str]:
        """The target that this line misses, if it does."""
        name, nominal, floor = self.line
        if nominal is None:
            return []
        least = nominal - LIMIT * self.error if floor is None else floor
        share = self.shares.mean()
        return [f"{self.case}: {name}: {share:.1%} is under {least:.1%}."] if share < least else []


def study(name: str, repeats: int, seed: int) -> list[Result]:
    """Run one case."""
    trials = repeated(name, CASES[name], repeats, seed)
    return [Result(name, line, np.array([t[line].mean() for t in trials])) for line in trials[0]]


def report(names: Sequence[str], repeats: int | None, seed: int) -> list[str]:
    """Print the table of some cases, and return the targets that they miss."""
    repeats = repeats or REPEATS
    results = [result for name in with_progress(names) for result in study(name, repeats, seed)]
    rows = [
        [
            result.case,
            result.line.name,
            markdown.NOTHING if result.line.nominal is None else f"{100 * result.line.nominal:g}",
            f"{100 * result.shares.mean():.1f} ({100 * result.error:.2f})",
        ]
        for result in results
    ]
    print(f"Shares in % (standard error), over {repeats} repeats\n")
    print(markdown.table("Case|Share|Nominal|Measured", rows, labels=2), end="\n\n")
    return [miss for result in results for miss in result.misses()]


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the table, and return 1 if a target is missed."""
    options = parse(arguments, "guarantees", __doc__, list(CASES))
    return verdict(report(options.names, options.repeats, options.seed))


if __name__ == "__main__":
    sys.exit(main())
