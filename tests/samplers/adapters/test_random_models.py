"""A random model is refused, or agrees with its library on the training rows with a new one added.

No sound model is refused.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytensor.tensor as pt
import pytest
from cbengine.samplers import from_numpyro, from_pymc
from pytensor.compile.mode import Mode

import cbengine as cb
from tests.cases import few_of
from tests.samplers.adapters.forms import FLAWED, SOUND, N

# name -> (outcomes from a generator, the NumPyro distribution, the PyMC one with its arguments)
OUTCOMES = {
    "normal": (lambda rng: rng.normal(size=N + 1), dist.Normal, lambda *p: (pm.Normal, *p)),
    "gumbel": (lambda rng: rng.gumbel(size=N + 1), dist.Gumbel, lambda *p: (pm.Gumbel, *p)),
    "poisson": (
        lambda rng: rng.poisson(2, N + 1),
        lambda mean, s: dist.Poisson(s * jnp.exp(jnp.tanh(mean))),
        lambda mean, s: (pm.Poisson, s * pt.exp(pt.tanh(mean))),
    ),
}
# name -> (whether it is a prior; a term in xp, the mean, the coefficients and the scale)
TERMS = {
    "none": (True, None),
    "ridge": (True, lambda xp, mean, b, s: -(((b - np.array([1.0, 0, 2])) / s) ** 2)),
    "smooth": (True, lambda xp, mean, b, s: -(xp.dot(np.diff(np.eye(3), axis=0), b) ** 2)),
    "censored": (False, lambda xp, mean, b, s: -xp.exp((np.linspace(2, 3, 7) - b[0]) / s)),
    "on the rows": (False, lambda xp, mean, b, s: -xp.exp(mean / s)),
}


class RandomModel:
    """Two sound parts of a mean; half the time a flawed part or a term of the likelihood too."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.names = list(rng.choice(list(SOUND), 2, replace=False))
        self.sound = seed % 2 == 0
        has_flawed_part = not self.sound and rng.random() < 0.8
        self.names += [rng.choice(list(FLAWED))] * has_flawed_part
        is_prior = self.sound or has_flawed_part
        self.term = TERMS[rng.choice([k for k in TERMS if TERMS[k][0] == is_prior])][1]
        self.can_agree = is_prior and not {"rare", "baked index", "baked matrix"} & set(self.names)
        outcomes, self.in_numpyro, self.in_pymc = OUTCOMES[rng.choice(list(OUTCOMES))]
        # Many values are tied, and the last row, which is the new one, lies outside the others.
        x = np.vstack([rng.integers(-2, 3, (N, 3)) / 2, rng.choice([-3.0, 3.0], 3)])
        self.X, self.y = {"x": x, "g": rng.integers(0, 3, N + 1)}, outcomes(rng)
        self.draws = {"b": rng.normal(0, 0.3, (20, 3)), "s": rng.lognormal(0.5, 0.1, 20)}

    def rows(self, span):
        return {name: values[span] for name, values in self.X.items()}, self.y[span]

    def mean(self, xp, x, g, b):
        forms = (SOUND[name] if name in SOUND else FLAWED[name][1] for name in self.names)
        return sum(form(xp, x, g, b) for form in forms)

    def numpyro_model(self, x, g, y=None):
        b = numpyro.sample("b", dist.Normal().expand([3]))
        s = numpyro.sample("s", dist.HalfNormal())
        mean = self.mean(jnp, x, g, jnp.asarray(b))
        numpyro.sample("obs", self.in_numpyro(mean, s), obs=y)
        if self.term:
            numpyro.factor("term", self.term(jnp, mean, b, s))

    def pymc_model(self, X, y):
        with pm.Model() as model:
            b, s = pm.Normal("b", shape=3), pm.HalfNormal("s")
            mean = self.mean(pt, pm.Data("x", X["x"]), pm.Data("g", X["g"]), b)
            make, *arguments = self.in_pymc(mean, s)
            make("obs", *arguments, observed=y)
            if self.term:
                pm.Potential("term", self.term(pt, mean, b, s))
        return model


def with_numpyro(model):
    predictor = from_numpyro(model.numpyro_model, model.draws, *model.rows(slice(N)))

    def own():
        first = {name: values[:1] for name, values in model.draws.items()}
        logs = jax.jit(partial(numpyro.infer.log_likelihood, model.numpyro_model, first))
        return logs(**model.X, y=model.y)["obs"][0]

    return predictor, own


def with_pymc(model):
    predictor = from_pymc(model.pymc_model(*model.rows(slice(N))), model.draws)

    def own():
        whole = model.pymc_model(model.X, model.y)
        (logs,) = whole.logp([whole["obs"]], sum=False)
        point = {"b": model.draws["b"][0], "s_log__": np.log(model.draws["s"][0])}
        options = {"mode": Mode("py", "fast_compile"), "on_unused_input": "ignore"}
        return whole.compile_fn(logs, inputs=whole.value_vars, **options)(point)

    return predictor, own


def check(adapt, seed):
    model = RandomModel(seed)
    try:
        predictor, own = adapt(model)
    except cb.InputError:
        assert not model.sound, model.names
        return
    assert model.can_agree, model.names
    logs = [predictor.log_likelihood(*model.rows(span))[0] for span in (slice(N), slice(N, None))]
    np.testing.assert_allclose(np.concatenate(logs), own(), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("seed", few_of(range(60), [0, 1, 3]))
def test_numpyro(seed):
    check(with_numpyro, seed)


@pytest.mark.parametrize("seed", few_of(range(100), range(6)))
def test_pymc(seed):
    check(with_pymc, seed)
