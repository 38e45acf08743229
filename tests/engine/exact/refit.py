"""The conjugate model refitted from nothing at each candidate, sharing no code with the engine."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import cbengine as cb


@dataclass
class Refit:
    """Training rows under a `Linear` model. `tail` is 0 for the density, −1 or 1 for a tail."""

    model: cb.models.Linear
    X: np.ndarray
    y: np.ndarray

    def predictor(self, **options):
        return cb.fit(self.model, self.X, self.y, method="exact", draws=2, chains=1, **options)

    def predictive(self, X, Y, at):
        """The textbook Student t at the rows `at`, given X and each row of the outcomes Y."""
        model = self.model
        A, at = (np.column_stack([each, np.ones(len(each))]) for each in (X, at))
        prior = np.diag([model.coef_scale**-2.0] * X.shape[1] + [model.intercept_scale**-2.0])
        precision = prior + A.T @ A
        mean = np.linalg.solve(precision, A.T @ Y.T).T
        squares = ((Y - mean @ A.T) ** 2).sum(axis=1) + (mean @ prior * mean).sum(axis=1)
        shape, rate = model.noise_shape + len(X) / 2, model.noise_scale + squares[:, None] / 2
        leverage = (at * np.linalg.solve(precision, at.T).T).sum(axis=1)
        return {
            "df": 2 * shape,
            "loc": mean @ at.T,
            "scale": np.sqrt(rate / shape * (1 + leverage)),
        }

    def gaps(self, x, candidates, tail=0):
        """(G, n) each training row's score less the candidate's, on a scale that keeps order."""
        X = np.vstack([self.X, x])
        Y = np.column_stack([np.tile(self.y, (len(candidates), 1)), candidates])
        t = self.predictive(X, Y, X)
        # Every row has the same degrees of freedom, so a tail is monotone in the residual.
        scores = -tail * (Y - t["loc"]) / t["scale"] if tail else stats.t.logpdf(Y, **t)
        return scores[:, :-1] - scores[:, -1:]

    def p_values(self, x, candidates, tail=0, mass=None, weight=1.0, share=1.0, tie=0.0):
        """`mass` is each training row's, `weight` the new row's, and `share` its tie-break."""
        gaps = self.gaps(x, np.asarray(candidates, float), tail)
        mass = np.ones(len(self.y)) if mass is None else mass
        under, upto = (gaps < -tie) @ mass, (gaps <= tie) @ mass
        return (under + share * (upto - under + weight)) / (mass.sum() + weight)

    def holds(self, x, candidates, alpha, **rule):
        """Whether each candidate is in the set at α, or at the levels (below, above)."""
        levels = zip((-1, 1), alpha, strict=True) if isinstance(alpha, tuple) else [(0, alpha)]
        kept = [self.p_values(x, candidates, tail, **rule) > a + 1e-12 for tail, a in levels if a]
        return np.all(kept, axis=0)

    def assert_set(self, x, pieces, alpha, **rule):
        """The refit agrees just either side of every end, in between, and far away."""
        ends = pieces[np.isfinite(pieces)]
        length = np.ptp(ends) if len(ends) > 1 else np.ptp(self.y) + 1
        centre, reach = np.mean(ends if len(ends) else self.y), np.geomspace(1e-2, 1e3, 25)
        spread = length * np.concatenate([-reach, reach, np.linspace(-0.49, 0.49, 20)])
        y = np.concatenate([ends - 1e-6 * length, ends + 1e-6 * length, centre + spread])
        inside = ((pieces[:, :1] <= y) & (y <= pieces[:, 1:])).any(axis=0)
        np.testing.assert_array_equal(inside, self.holds(x, y, alpha, **rule))


def problem(n, d, m=5, spread=1.0, seed=0, model=None):
    """A `Refit`, with m new rows whose covariates are `spread` times as wide, and their y."""
    rng = np.random.default_rng([n, d, seed])
    X = rng.normal(size=(n + m, d)) * np.repeat([1, spread], [n, m])[:, None]
    y = 3 + X @ rng.normal(size=d) / np.sqrt(max(d, 1)) + rng.standard_t(4, n + m)
    return Refit(model or cb.models.Linear(), X[:n], y[:n]), X[n:], y[n:]
