"""Pyro models, against SciPy."""

import pickle
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest
from cbengine.samplers import from_pyro
from scipy import stats

import cbengine as cb
from tests.cases import few_of
from tests.samplers.adapters import kinds

pyro, torch = pytest.importorskip("pyro"), pytest.importorskip("torch")
dist = pyro.distributions

DRAWS = {name: torch.tensor(values) for name, values in kinds.DRAWS.items()}
X, Y = kinds.data("linear")
U = X["x"][:, 0]

OUTCOMES = {
    "grouped": lambda eta, s, w, z, g, **_: dist.Normal(eta + (w * z)[g], s),
    "heteroscedastic": lambda eta, s, x, **_: dist.StudentT(4.0, eta, s * (0.3 * x[:, 0]).exp()),
    "laplace": lambda eta, s, **_: dist.Laplace(eta, s),
    "logistic": lambda eta, s, **_: dist.Logistic(eta, s),
    "lognormal": lambda eta, s, **_: dist.LogNormal(eta, s),
    "gamma": lambda eta, s, **_: dist.Gamma(3 * s, eta.exp()),
    "exponential": lambda eta, **_: dist.Exponential(eta.exp()),
    "weibull": lambda eta, s, **_: dist.Weibull(eta.exp(), 2 * s),
    "beta": lambda eta, s, **_: dist.Beta(eta.exp(), 2 * s),
    "bernoulli": lambda eta, **_: dist.Bernoulli(logits=eta),
    "binomial": lambda eta, k, **_: dist.Binomial(k, logits=eta),
    "categorical": lambda eta, **_: dist.Categorical(logits=eta[:, None] * torch.arange(-1, 2)),
    "ordered": lambda eta, **_: dist.OrderedLogistic(eta, torch.tensor([-0.5, 0.7])),
    "poisson": lambda eta, **_: dist.Poisson(eta.exp()),
    "negative_binomial": lambda eta, s, **_: dist.NegativeBinomial(
        3 * s, logits=eta - (3 * s).log()
    ),
    "zero_inflated": lambda eta, w, **_: dist.ZeroInflatedPoisson(eta.exp(), gate=1 - w),
    "zero_inflated_negative_binomial": lambda eta, s, w, **_: dist.ZeroInflatedNegativeBinomial(
        3 * s, logits=eta - (3 * s).log(), gate=1 - w
    ),
    "beta_binomial": lambda eta, s, k, **_: dist.BetaBinomial(eta.exp(), 2 * s, k),
    "transformed": lambda eta, s, **_: dist.TransformedDistribution(
        dist.Logistic(eta, s), dist.transforms.ExpTransform()
    ),
}


def model_of(kind):
    def model(x, g, k, y=None):
        a = pyro.sample("a", dist.Normal(0.0, 1.0))
        b = pyro.sample("b", dist.Normal(0.0, 1.0).expand([2]).to_event(1))
        s, w = pyro.sample("s", dist.HalfNormal(1.0)), pyro.sample("w", dist.Beta(1.0, 1.0))
        with pyro.plate("groups", kinds.J):
            z = pyro.sample("z", dist.Normal(0.0, 1.0))
        eta = pyro.deterministic("eta", a + x @ b)
        with pyro.plate("rows", len(x)):
            pyro.sample("obs", OUTCOMES[kind](eta=eta, s=s, w=w, z=z, x=x, g=g, k=k), obs=y)

    return model


@pytest.mark.parametrize("kind", few_of(OUTCOMES, ["grouped"]))
def test_each_kind_of_model_matches_scipy(kind):
    predictor = from_pyro(model_of(kind), DRAWS, *kinds.data(kind))
    kinds.assert_matches(predictor, kind)
    kinds.assert_sets_agree_with_p_values(predictor, kind)


@pytest.mark.slow
def test_tails_come_from_torch():
    predictor = from_pyro(model_of("transformed"), DRAWS, *kinds.data("transformed"), score="tails")
    kinds.assert_tails_match(predictor, "transformed")
    with pytest.raises(cb.InputError, match="not right-censored"):
        from_pyro(model_of("weibull"), DRAWS, *kinds.data("weibull"), censored=Y > 0)


@pytest.mark.slow
def test_it_stays_in_torch_and_refuses_an_unseen_group():
    predictor = from_pyro(model_of("grouped"), DRAWS, *kinds.data("grouped"))
    predictor = pickle.loads(cloudpickle.dumps(predictor))
    assert "torch" in str(predictor.backend)
    # The meta device has no values, so nothing here can have gone through the host.
    blocked = predictor.likelihood._function.__self__
    on_meta = {name: values.to("meta") for name, values in DRAWS.items()}
    loc = replace(blocked, like=on_meta["a"]).parameters(on_meta, kinds.covariates(1500, 2))["loc"]
    assert (loc.device.type, loc.shape) == ("meta", (kinds.T, 1500))
    for unseen in (4, -1):
        with pytest.raises(cb.InputError, match="unseen group index"):
            predictor.predict({**X, "g": np.where(X["g"] == 2, unseen, X["g"])})


def line(x, y=None, change=lambda mean, x: mean):
    mean = change(pyro.sample("a", dist.Normal(0.0, 10.0)) * x, x)
    with pyro.plate("rows", len(x)):
        pyro.sample("obs", dist.Normal(mean, pyro.param("noise", torch.tensor(2.0))), obs=y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda mean, x: mean - x.round().min(), "changes with the rows around it"),
        (lambda mean, x: mean + torch.tensor(U), "baked in"),
        (
            lambda mean, x: mean + pyro.sample("offset", dist.Normal(0.0, 1.0)),
            "depends on 'offset'",
        ),
        (lambda mean, x: (pyro.factor("more", mean.sum()), mean)[1], r"priors=\['more'\]"),
    ],
)
def test_a_model_that_cannot_predict_is_refused(change, message):
    with pytest.raises(cb.InputError, match=message):
        from_pyro(line, DRAWS, {"x": U, "change": change}, Y)


def test_a_model_that_branches_on_a_draw_and_a_parameter_that_changes_later():
    rows = {"x": U, "change": lambda mean, x: mean if mean[0] / x[0] > 0.3 else -mean}
    predictor = from_pyro(line, {"a": DRAWS["a"][:12]}, rows, Y)
    pyro.get_param_store()["noise"] = torch.tensor(9.0)
    slopes = np.where(kinds.A > 0.3, kinds.A, -kinds.A)[:12]
    logs = predictor.log_likelihood({"x": U}, Y)
    pyro.clear_param_store()
    np.testing.assert_allclose(logs, stats.norm.logpdf(Y, slopes * U, 2), rtol=1e-5)


PRECISION = U @ U / 4 + 0.01
MEAN = U @ Y / 4 / PRECISION
TENSORS = torch.tensor(U, dtype=torch.float32), torch.tensor(Y, dtype=torch.float32)


def test_a_guides_draws_are_weighted_to_the_posterior():
    def guide(x, y=None):
        pyro.sample("a", dist.Normal(float(MEAN) + 0.3, 0.7))

    state = torch.get_rng_state()
    trace = from_pyro(line, guide, *TENSORS, guide_draws=400).draws
    assert np.exp(trace.log_weights) @ trace["a"].numpy() == pytest.approx(MEAN, abs=0.06)
    assert torch.equal(torch.get_rng_state(), state)
    with pytest.raises(cb.InputError, match="point estimate of 'a'"):
        from_pyro(line, pyro.infer.autoguide.AutoDelta(line), *TENSORS)


def test_an_mcmc_knows_its_data():
    pyro.set_rng_seed(0)
    mcmc = pyro.infer.MCMC(pyro.infer.NUTS(line), 20, warmup_steps=5, disable_progbar=True)
    mcmc.run(*TENSORS)
    expected = stats.norm.logpdf(Y, mcmc.get_samples()["a"].numpy()[:, None] * U, 2)
    logs = from_pyro(line, mcmc).log_likelihood({"x": TENSORS[0]}, Y)
    np.testing.assert_allclose(logs, expected, rtol=1e-5)
