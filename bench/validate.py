"""The coverage study: wrong models on awkward data, with Bayesian coverage beside ours.

Every posterior here is drawn exactly, so a miss is the engine's and not a sampler's. Rows that
share a training set are dependent, so standard errors are taken over independent training sets.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

import cbengine as cb

from . import guarantees, markdown
from .job import Host
from .repeats import LIMIT, NOISES, Noise, parse, repeated, verdict, with_progress

ALPHA = 0.1
TRAIN = 64  # α(n + 1) = 6.5 is far from whole, so smoothing has something to correct
TEST = 60
DRAWS = 1000
REPEATS = 250


@dataclass(frozen=True)
class Trial:
    """A predictor on fresh training rows, and fresh rows to test it on."""

    predictor: cb.Predictor
    X: Host
    y: Host
    groups: Host | None = None
    weights: Host | None = None
    parts: dict[str, Host] = field(default_factory=dict)  # rows that have a guarantee of their own


def _linear(rng: Generator, X: Host, y: Host, **options: Any) -> cb.Predictor:
    seed = int(rng.integers(2**31))
    return cb.fit(cb.models.Linear(), X, y, draws=DRAWS, chains=1, seed=seed, **options)


def regression(noise: Noise, rng: Generator) -> Trial:
    """A normal linear model, on errors that `noise` draws given the first covariate."""
    X = rng.standard_normal((TRAIN + TEST, 2))
    y = X @ [1.0, -0.5] + noise(rng, X[:, 0])
    return Trial(_linear(rng, X[:TRAIN], y[:TRAIN]), X[TRAIN:], y[TRAIN:])


def _two_modes(rng: Generator, x: Host) -> Host:
    return np.asarray(rng.choice([-2.0, 2.0], len(x)) + 0.5 * rng.standard_normal(len(x)))


def _mixture_density(draws: Any, X: Host, y: Host) -> Host:
    residual = y - draws["slope"][:, None] * X[:, 0]
    both = np.logaddexp(-0.5 * ((residual - 2) / 0.3) ** 2, -0.5 * ((residual + 2) / 0.3) ** 2)
    return np.asarray(both - np.log(2 * 0.3 * np.sqrt(2 * np.pi)))


def mixture(rng: Generator) -> Trial:
    """Modes that are modelled, but too narrowly. The slope's prior is uniform on a fine grid."""
    X = rng.uniform(-1, 1, (TRAIN + TEST, 1))
    y = X[:, 0] + _two_modes(rng, X)
    slopes = np.linspace(0, 2, 1001)
    logs = _mixture_density({"slope": slopes}, X[:TRAIN], y[:TRAIN]).sum(axis=1)
    odds = np.exp(logs - logs.max())
    draws = {"slope": rng.choice(slopes, DRAWS, p=odds / odds.sum())}
    predictor = cb.conformalize(draws, cb.custom(_mixture_density), X[:TRAIN], y[:TRAIN])
    new = slice(TRAIN, TRAIN + TEST // 4)  # a custom likelihood's fine scan costs more a row
    return Trial(predictor, X[new], y[new])


def counts(rng: Generator) -> Trial:
    """A Poisson rate with a Gamma(1, 0.1) prior in each of two cells, on negative binomial data."""
    X = np.eye(2)[rng.integers(2, size=TRAIN + TEST)]
    y = rng.negative_binomial(3, 3 / (3 + X @ [4.0, 10.0]))
    cells = X[:TRAIN]
    rates = rng.gamma(1 + y[:TRAIN] @ cells, 1 / (0.1 + cells.sum(axis=0)), (DRAWS, 2))
    likelihood = cb.glm("poisson", coef="log_rate")
    predictor = cb.conformalize({"log_rate": np.log(rates)}, likelihood, cells, y[:TRAIN])
    return Trial(predictor, X[TRAIN:], y[TRAIN:])


def coin(rng: Generator) -> Trial:
    """Bernoulli(0.1) outcomes with a uniform prior and no covariates: every score is tied."""
    X, y = np.empty((TRAIN + TEST, 0)), rng.binomial(1, 0.1, TRAIN + TEST)
    chance = rng.beta(1 + y[:TRAIN].sum(), 1 + TRAIN - y[:TRAIN].sum(), DRAWS)
    draws = {"logit": np.log(chance / (1 - chance))}
    predictor = cb.conformalize(draws, cb.glm("bernoulli", intercept="logit"), X[:TRAIN], y[:TRAIN])
    return Trial(predictor, X[TRAIN:], y[TRAIN:])


def rounded(rng: Generator) -> Trial:
    """A normal linear model, on a binary covariate and outcomes rounded to a few values."""
    X = rng.integers(2, size=(TRAIN + TEST, 1)).astype(float)
    y = np.round(X[:, 0] + 0.8 * rng.standard_normal(len(X)))
    return Trial(_linear(rng, X[:TRAIN], y[:TRAIN]), X[TRAIN:], y[TRAIN:])


def rare_class(by_class: bool, rng: Generator) -> Trial:
    """Three classes of 70%, 25% and 5%, with a uniform Dirichlet prior in each of four cells."""
    train = 4 * TRAIN
    y = rng.choice(3, train + TEST, p=[0.7, 0.25, 0.05])
    if by_class:
        y[train:] = np.arange(TEST) % 3  # the guarantee holds given the class, whatever its share
    X = np.eye(4)[rng.binomial(3, np.array([0.15, 0.5, 0.8])[y])]
    seen = X[:train].T @ np.eye(3)[y[:train]]
    draws = {"logits": np.log(rng.gamma(1 + seen, size=(DRAWS, 4, 3)))}
    likelihood = cb.glm("categorical", coef="logits")
    predictor = cb.conformalize(draws, likelihood, X[:train], y[:train], by_class=by_class)
    parts = {"commonest class": y[train:] == 0, "rarest class": y[train:] == 2} if by_class else {}
    return Trial(predictor, X[train:], y[train:], parts=parts)


def unequal_groups(rng: Generator) -> Trial:
    """One noise scale for groups of 14, 30 and 100 rows, whose true scales are 3, 1 and 0.5."""
    old, new = np.repeat([0, 1, 2], [14, 30, 100]), np.arange(TEST) % 3
    groups, train = np.concatenate([old, new]), len(old)
    X = rng.standard_normal((len(groups), 1))
    y = X[:, 0] + np.array([3.0, 1.0, 0.5])[groups] * rng.standard_normal(len(X))
    parts = {"smallest group": new == 0, "largest group": new == 2}
    predictor = _linear(rng, X[:train], y[:train], groups=old)
    return Trial(predictor, X[train:], y[train:], groups=new, parts=parts)


def shift(rng: Generator, weighted: bool = True) -> Trial:
    """New rows from Normal(1, 1) and not Normal(0, 1), where the noise is larger."""
    train = 2 * TRAIN
    X = np.concatenate([rng.normal(0, 1, (train, 1)), rng.normal(1, 1, (TEST, 1))])
    y = X[:, 0] + np.exp(X[:, 0] / 2) * rng.standard_normal(len(X))
    ratios = np.exp(X[:, 0] - 0.5)
    old, new = (ratios[:train], ratios[train:]) if weighted else (None, None)
    return Trial(_linear(rng, X[:train], y[:train], weights=old), X[train:], y[train:], weights=new)


Scenario = Callable[[Generator], Trial]
_NOISES: dict[str, Noise] = {**NOISES, "Two modes, normal model": _two_modes}
SCENARIOS: dict[str, Scenario] = {
    **{name: functools.partial(regression, noise) for name, noise in _NOISES.items()},
    "Two modes, mixture model": mixture,
    "Overdispersed counts": counts,
    "Ties, binary outcome": coin,
    "Ties, rounded outcome": rounded,
    "Rare class": functools.partial(rare_class, False),
    "Rare class, by class": functools.partial(rare_class, True),
    "Unequal groups": unequal_groups,
    "Covariate shift": shift,
}


@dataclass(frozen=True)
class Result:
    """One line of the table. The arrays are (repeats, 3): Bayesian, conformal and smoothed."""

    name: str
    coverage: Host
    size: Host

    @property
    def mean(self) -> Host:
        return np.asarray(self.coverage.mean(axis=0))

    @property
    def error(self) -> Host:
        return np.asarray(self.coverage.std(axis=0, ddof=1) / np.sqrt(len(self.coverage)))

    def misses(self) -> list[str]:
        """The targets that this line misses."""
        (_, plain, smoothed), (_, below, around) = self.mean - (1 - ALPHA), LIMIT * self.error
        missed = []
        if plain < -below:
            missed.append(
                f"conformal coverage is more than {LIMIT:g} standard errors under nominal"
            )
        if abs(smoothed) > around:
            missed.append(f"smoothed coverage is more than {LIMIT:g} standard errors from nominal")
        return [f"{self.name}: {target}." for target in missed]


def _figures(name: str, scenario: Scenario, rng: Generator) -> dict[str, tuple[Host, Host]]:
    """For each line of a scenario, one repeat's coverage and median size."""
    trial = scenario(rng)
    asked: dict[str, Any] = {"alpha": ALPHA, "groups": trial.groups}
    predict = functools.partial(trial.predictor.predict, trial.X, **asked)
    kinds_of_sets = (
        trial.predictor.credible(trial.X, **asked),
        predict(weights=trial.weights),
        predict(weights=trial.weights, smooth=rng.random(len(trial.y))),
    )
    covered = np.array([sets.contains(trial.y) for sets in kinds_of_sets])
    sizes = np.array([sets.size for sets in kinds_of_sets])
    parts = {f"{name}: {part}": rows for part, rows in trial.parts.items()}
    return {
        line: (covered[:, rows].mean(axis=1), np.median(sizes[:, rows], axis=1))
        for line, rows in (parts or {name: np.ones(len(trial.y), bool)}).items()
    }


def study(name: str, scenario: Scenario, repeats: int, seed: int) -> list[Result]:
    """Run one scenario."""
    trials = repeated(name, functools.partial(_figures, name, scenario), repeats, seed)
    return [Result(line, *np.swapaxes([each[line] for each in trials], 0, 1)) for line in trials[0]]


def table(results: Sequence[Result]) -> str:
    """The results in Markdown."""
    rows = []
    for result in results:
        pairs = zip(100 * result.mean, 100 * result.error, strict=True)
        shares = [f"{mean:.1f} ({error:.2f})" for mean, error in pairs]
        rows.append(
            [result.name, *shares, *(f"{s:.1f}" for s in np.median(result.size, axis=0)[:2])]
        )
    return markdown.table("Case|Bayesian|Conformal|Smoothed|Bayesian size|Conformal size", rows)


def report(names: Sequence[str], repeats: int | None, seed: int) -> list[str]:
    """Print the table of some scenarios, and return the targets that they miss."""
    repeats = repeats or REPEATS
    results = [
        result
        for name in with_progress(names)
        for result in study(name, SCENARIOS[name], repeats, seed)
    ]
    print(f"Coverage in % (standard error) at {1 - ALPHA:.0%}, over {repeats} repeats\n")
    print(table(results), end="\n\n", flush=True)
    return [miss for result in results for miss in result.misses()]


def main(arguments: Sequence[str] | None = None) -> int:
    """Print this study's table and that of `guarantees`, and return 1 if a target is missed."""
    options = parse(arguments, "validate", __doc__, [*SCENARIOS, *guarantees.CASES])
    misses = []
    for run, cases in ((report, SCENARIOS), (guarantees.report, guarantees.CASES)):
        if names := [name for name in options.names if name in cases]:
            misses += run(names, options.repeats, options.seed)
    return verdict(misses)


if __name__ == "__main__":
    sys.exit(main())
