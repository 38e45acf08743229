"""Random problems of every family and kind of ranking, and their check against the float64 oracle.

It makes public calls only, so any revision can run it: `python -m tests.engine.fuzzing FIRST STOP`
prints each row that disagrees, for that range of seeds. A third argument of "tails", "censored",
"custom" (which is tails from a log CDF) or "more" (families) chooses another kind of problem.
"""

import sys
import warnings

import numpy as np
from scipy import special, stats

import cbengine as cb
from bench import distributions

# family: (its other parameter, typical values of that, SciPy's distribution from η and it)
FAMILIES = {
    "normal": ("scale", (1e-3, 1, 40), stats.norm),
    "student_t": ("scale", (0.1, 1), lambda eta, s: stats.t(2.5, eta, s)),
    "laplace": ("scale", (0.3, 2), stats.laplace),
    "logistic": ("scale", (0.3, 2), stats.logistic),
    "lognormal": ("scale", (0.1, 0.6, 1.5), lambda eta, s: stats.lognorm(s, scale=np.exp(eta))),
    "gamma": ("shape", (0.6, 1.1, 3, 400), lambda eta, s: stats.gamma(s, scale=np.exp(eta) / s)),
    "exponential": (None, (1,), lambda eta, s: stats.expon(scale=np.exp(eta))),
    "weibull": ("shape", (0.7, 1.5, 5), lambda eta, s: stats.weibull_min(s, scale=np.exp(eta))),
    "beta": (
        "precision",
        (3, 20, 3000),
        lambda eta, s: stats.beta(s * special.expit(eta), s * special.expit(-eta)),
    ),
    "poisson": (None, (1,), lambda eta, s: stats.poisson(np.exp(eta))),
    "negative_binomial": (
        "concentration",
        (0.5, 4, 300),
        lambda eta, s: stats.nbinom(s, s / (s + np.exp(eta))),
    ),
    "binomial": ("trials", (3, 40, 5000), lambda eta, s: stats.binom(s, special.expit(eta))),
    "bernoulli": (None, (1,), lambda eta, s: stats.bernoulli(special.expit(eta))),
    "categorical": (None, (1,), None),
}
ZERO, TRIALS, BOUNDS = 0.2, 12, (-0.5, 2.0)


def with_zeros(name, hurdle):
    key, values, base = FAMILIES[name]
    return key, values, lambda eta, s: distributions.WithZeros(base(eta, s), ZERO, hurdle)


MORE_FAMILIES = {
    "zero_inflated_poisson": with_zeros("poisson", False),
    "hurdle_poisson": with_zeros("poisson", True),
    "zero_inflated_negative_binomial": with_zeros("negative_binomial", False),
    "hurdle_negative_binomial": with_zeros("negative_binomial", True),
    "beta_binomial": (
        "precision",
        (0.8, 5, 300),
        lambda eta, s: distributions.BetaBinomial(
            TRIALS, s * special.expit(eta), s * special.expit(-eta)
        ),
    ),
    "censored_normal": (
        "scale",
        (0.2, 1, 3),
        lambda eta, s: distributions.CensoredNormal(eta, s, *BOUNDS),
    ),
    "truncated_normal": (
        "scale",
        (0.2, 1, 3),
        lambda eta, s: distributions.TruncatedNormal(eta, s, *BOUNDS),
    ),
}
LABELS = ("bernoulli", "categorical")
ORDERED = [name for name in (*FAMILIES, *MORE_FAMILIES) if name not in LABELS]
COUNTS = tuple(name for name in ORDERED if name.endswith(("poisson", "binomial")))
POSTERIORS = ("tight", "tight", "loose", "heavy tails", "two modes", "a rare mode")


def location_and_scale(draws, X):
    return {"loc": draws["b"] @ X.T + draws["a"][:, None], "scale": draws["s"][:, None]}


class Case:
    """A glm with made-up draws. Whatever is not given is chosen by the seed."""

    def __init__(self, seed, family=None, rows=10, **given):
        rng = np.random.default_rng(seed)

        def choose(name, *choices):
            return given.get(name, choices[rng.integers(len(choices))])

        self.family = family = family or list(FAMILIES)[seed % len(FAMILIES)]
        key, values, self._scipy = (FAMILIES | MORE_FAMILIES)[family]
        n, T, d = choose("n", 25, 70, 200, 500), choose("draws", 300, 1000), choose("d", 1, 3, 8)
        shape, self.posterior = choose("shape", *values), choose("posterior", *POSTERIORS)
        unbounded = family.endswith(("poisson", "negative_binomial"))
        level = choose("level", -1, 1, 3, 9) if unbounded else rng.normal()
        # The spread of one outcome, in the linear predictor, sets the scale of everything else.
        unit = {"scale": shape, "shape": 1 / shape**0.5, "precision": 2 / shape**0.5}.get(key, 1)
        unit = min(unit, 2 / shape**0.5) if family == "binomial" else unit
        unit = np.exp(-level / 2) if family.endswith("poisson") and level > 0 else unit
        classes = (3,) * (family == "categorical")
        coef = min(unit, 1) * rng.normal(size=(d, *classes)) / d**0.5
        X = (
            rng.normal(size=(n + rows, d))
            * np.append(np.ones(n), rng.choice([1, 1, 3], rows))[:, None]
        )
        self.X, self.X_new = X[:n], X[n:]

        def noise(*size):
            values = rng.standard_t(4, (T, *size)) if self.posterior == "heavy tails" else None
            values = rng.normal(size=(T, *size)) if values is None else values
            values *= (3 if self.posterior == "loose" else 1) / n**0.5
            share = {"two modes": 0.4, "a rare mode": 0.01}.get(self.posterior, 0)
            values[: int(share * T)] += rng.normal(size=size) * choose("apart", 0.2, 0.6, 1.5)
            return values

        self.draws = {"b": coef + unit * noise(d, *classes), "a": level + unit * noise(*classes)}
        self.draws["s"] = shape * np.exp(noise() / 2) if key != "trials" else np.full(T, shape)
        parameters = {} if key is None else {key: "s" if key != "trials" else shape}
        parameters |= {"df": 2.5} if family == "student_t" else {}
        parameters |= {"zero": ZERO} if family.startswith(("zero", "hurdle")) else {}
        parameters |= {"trials": TRIALS} if family == "beta_binomial" else {}
        if family.endswith("_normal"):
            self.likelihood = cb.family(family, location_and_scale, bounds=BOUNDS)
        else:
            self.likelihood = cb.glm(family, coef="b", intercept="a", **parameters)
        eta = X[:n] @ coef + level
        if family == "categorical":
            self.y = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
        else:
            self.y = self._scipy(eta, shape).rvs(random_state=rng)
            if family in ("gamma", "weibull", "beta"):
                self.y = np.clip(self.y, 1e-200, 1 - 1e-12 if family == "beta" else None)

        count = choose("groups", 0, 0, 2, n // 12)
        self.groups = rng.permutation(n) % count if count else None
        self.mass = rng.lognormal(0, 0.7, n) if choose("shifted", False, False, True) else None
        self.by_class = family in LABELS and choose("by_class", False, True)
        self.method = choose("method", "fast", "fast", "fast", "fast", "dense", "split")
        self.log_weights = rng.normal(0, 0.7, T) if choose("weighted", False, False, True) else None
        self.options = {
            "alpha": choose("alpha", 0.02, 0.05, 0.1, 0.2, 0.2, 0.5, 0.8),
            "groups": rng.integers(count, size=rows) if count else None,
            "weights": None if self.mass is None else rng.lognormal(0, 0.5, rows),
        }
        if choose("smooth", False, False, False, True):
            self.options["smooth"] = rng.random(rows)

    def predictor(self, **options):
        draws = cb.Trace(self.draws, log_weights=self.log_weights)
        own = {"groups": self.groups, "weights": self.mass, "by_class": self.by_class}
        return cb.conformalize(
            draws, self.likelihood, self.X, self.y, method=self.method, **own, **options
        )

    def at(self, X):
        return self._scipy(
            self.draws["b"] @ X.T + self.draws["a"][:, None], self.draws["s"][:, None]
        )

    def logs(self, X, y):
        """(T, rows), or (T, outcomes) for one row."""
        if self.family == "categorical":
            table = special.log_softmax(X @ self.draws["b"] + self.draws["a"][:, None], axis=2)
            return table[:, np.arange(len(y)) % len(X), np.asarray(y, int)]
        distribution = self.at(X)
        return distribution.logpmf(y) if self.family in COUNTS + LABELS else distribution.logpdf(y)

    def membership(self, predictor, row, y):
        """(2, outcomes) whether each y is in the row's set with σ_new scaled by 1 ∓ 1e-4."""
        if not hasattr(self, "_old"):
            self._old = self.logs(self.X, self.y)
        new = self.logs(self.X_new[[row]], y)
        return self.p_values(predictor, row, y, new, self._old, new) > self.options["alpha"] + 1e-12

    def p_values(self, predictor, row, y, log_weights, old, new):
        """(2, outcomes), from the logs of the statistic of the training rows and of each y."""
        base = 0 if self.log_weights is None else predictor.draws.log_weights[:, None]
        weights = special.softmax(
            base + (np.zeros_like(new) if self.method == "split" else log_weights), axis=0
        )
        peak = old.max(axis=0)
        scores = np.log(weights.T @ np.exp(old - peak)) + peak
        gaps = scores - special.logsumexp(new, b=weights, axis=0)[:, None]
        mass = np.ones(len(self.y)) if self.mass is None else self.mass
        if self.groups is not None:
            mass = mass * (self.groups == self.options["groups"][row])
        mass = mass * (self.y == y[:, None] if self.by_class else np.ones((len(y), 1)))
        own = 1 if self.mass is None else self.options["weights"][row]
        share = self.options.get("smooth", np.ones(len(self.X_new)))[row]
        # A smoothed tie counts for its share, so the two sides treat every near tie as none.
        below = [(mass * (gaps <= side)).sum(axis=1) for side in (-1e-4, 1e-4)]
        return (np.array(below) + share * own) / (mass.sum(axis=1) + own)

    def probes(self, row, sets):
        """Outcomes all over the row's predictive, and either side of each end of its set."""
        if self.family in LABELS:
            return np.arange(len(sets.candidates))
        few = np.append(np.arange(3), np.linspace(3, len(self.draws["a"]) - 1, 5).astype(int))
        levels = special.expit(np.linspace(-9, 9, 25))
        eta = self.draws["b"][few] @ self.X_new[row] + self.draws["a"][few]
        y = self._scipy(eta[:, None], self.draws["s"][few, None]).ppf(levels).ravel()
        ends = sets.intervals[row].ravel()
        ends = ends[np.isfinite(ends)]
        if self.family in COUNTS:
            y = np.concatenate([y, ends - 1, ends, ends + 1])
            return np.unique(y[(y >= 0) & (y <= self.at(self.X_new[[row]]).support()[1].min())])
        step = 1e-3 * self.length(sets.size[row], y)
        y = y[np.abs(y[:, None] - ends).min(axis=1, initial=np.inf) > step]
        y = np.concatenate([y, ends - step, ends + step])
        low, high = self.at(self.X_new[[row]]).support()
        atoms = BOUNDS if self.family == "censored_normal" else ()
        return np.append(y[(y > low.max()) & (y < high.min())], atoms)

    def length(self, size, probes):
        """That to which the tolerance of an end is relative."""
        return size if np.isfinite(size) else np.ptp(probes)

    def wrong_rows(self, **options):
        """The rows whose sets misplace some outcome, and the sets."""
        predictor = self.predictor(**options)
        sets, wrong = predictor.predict(self.X_new, **self.options), []
        for row in range(len(self.X_new)):
            y = self.probes(row, sets)
            if self.family in LABELS:
                held = sets.mask[row]
            else:
                pieces = sets.intervals[row]
                held = ((y[:, None] >= pieces[:, 0]) & (y[:, None] <= pieces[:, 1])).any(axis=1)
            with np.errstate(all="ignore"):
                surely, possibly = self.membership(predictor, row, y)
            if ((surely & ~held) | (held & ~possibly)).any():
                wrong.append(row)
        return wrong, sets


class TailCase(Case):
    """The same under tail scores; with outcomes that are `censored`; or from a `custom` log CDF."""

    def __init__(self, seed, family=None, censored=False, custom=False, **given):
        super().__init__(seed, family or ORDERED[seed % len(ORDERED)], **given)
        rng, alpha = np.random.default_rng([seed, 1]), self.options["alpha"]
        share = given.get("share", 1 if censored else rng.choice([0, 0.2, 0.5, 0.5, 1]))
        self.options["alpha"] = alpha * share, alpha * (1 - share)
        self.censored = rng.random(len(self.y)) < 0.3 if censored else None
        if custom:
            low, high = (float(end.mean()) for end in self.at(self.X[:1]).support())
            low, high = BOUNDS if self.family.endswith("_normal") else (low, high)
            support = {(0, np.inf): "positive", (0, 1): "unit"}.get((low, high), "real")
            self.likelihood = cb.custom(
                lambda draws, X, y: self.logs(X, y),
                log_cdf=lambda draws, X, y: self.log_cdf(X, y),
                support="count" if self.family in COUNTS else support,
                bounds=(low, high),
                censored=self.family == "censored_normal",
            )

    def predictor(self, **options):
        return super().predictor(score="tails", censored=self.censored, **options)

    def log_cdf(self, X, y):
        """With its digits near 0, from which the upper tail is taken."""
        lower = distributions.log_tail(self.at(X), y, -1)
        upper = distributions.log_tail(self.at(X), y + (self.family in COUNTS), 1)
        return np.where(
            (lower < -0.5) | (self.family == "censored_normal"), lower, np.log1p(-np.exp(upper))
        )

    def tail_p_values(self, predictor, row, y, side, survived=False):
        if not hasattr(self, "_tails"):
            self._tails = {s: distributions.log_tail(self.at(self.X), self.y, s) for s in (-1, 1)}
        x = self.X_new[[row]]
        weights = distributions.log_tail(self.at(x), y, 1) if survived else self.logs(x, y)
        new = distributions.log_tail(self.at(x), y, side)
        p = self.p_values(predictor, row, y, weights, self._tails[side], new)
        # Where SciPy's own values underflow, anything will do.
        return np.where(np.isfinite(weights.max(axis=0)), p, [[0], [1]])

    def membership(self, predictor, row, y):
        below, above = self.options["alpha"]
        inside = (self.tail_p_values(predictor, row, y, -1) > below + 1e-12) | (below == 0)
        if self.censored is None:
            return inside & (
                (self.tail_p_values(predictor, row, y, 1) > above + 1e-12) | (above == 0)
            )
        inside |= self.tail_p_values(predictor, row, y, -1, survived=True) > below + 1e-12
        order = y.argsort()
        return np.logical_or.accumulate(inside[:, order], axis=1)[:, order.argsort()]

    def length(self, size, probes):
        return size if 0 < size < np.inf else np.ptp(np.quantile(probes, [0.2, 0.8]))


KINDS = {
    "density": Case,
    "more": lambda seed: Case(seed, list(MORE_FAMILIES)[seed % len(MORE_FAMILIES)]),
    "tails": TailCase,
    "censored": lambda seed: TailCase(seed, censored=True),
    "custom": lambda seed: TailCase(seed, custom=True, rows=3, draws=300),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        case = KINDS[sys.argv[3] if sys.argv[3:] else "density"](seed)
        wrong, sets = case.wrong_rows()
        for row in wrong:
            print(
                seed,
                row,
                case.family,
                case.posterior,
                "reliable" * bool(sets.reliable[row]),
                flush=True,
            )
