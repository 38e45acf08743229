"""Each model's density, as NumPyro, PyMC and the engine see it, against its docstring in SciPy."""

import math

import numpy as np
import pytest
from scipy import special, stats

import cbengine as cb
from cbengine import models

RNG = np.random.default_rng(0)
X = RNG.normal(size=(12, 2))
REAL, COUNT, GROUPS = RNG.normal(size=12), RNG.poisson(3, 12).astype(float), np.arange(12) % 3
B, A = np.array([0.3, -0.8]), 0.4
ETA = X @ B + A
WIDE, WIDE_A = RNG.normal(size=(2, 3)), RNG.normal(size=3)
OFFSET, OFFSET_A = RNG.normal(size=(3, 2)), RNG.normal(size=3)
SLOPES, LEVELS = B + [0.5, 0.9] * OFFSET, A + 1.3 * OFFSET_A


def normal(coef, intercept):
    return {"coef": (B, stats.norm(0, coef)), "intercept": (A, stats.norm(0, intercept))}


SPARSE = {"coef": (B, stats.laplace(0, 0.6)), "coef_scale": (0.6, stats.gamma(1))}
SCALE = {"scale": (0.7, stats.halfnorm(0, 2))}
LOGISTIC = stats.bernoulli(special.expit(ETA)).logpmf(GROUPS % 2)
TIME, WEIBULL = np.exp(REAL), stats.weibull_min(1 / 0.7, scale=np.exp(ETA))
FLAGS, LOGNORMAL = GROUPS > 0, stats.lognorm(0.7, scale=np.exp(ETA))

# The model, y, each random variable's value and prior (None is flat), and log f(y).
CASES = [
    (
        models.Linear(coef_scale=2, intercept_scale=3, noise_shape=4, noise_scale=5),
        REAL,
        {"variance": (0.49, stats.invgamma(4, scale=5)), **normal(1.4, 2.1)},
        stats.norm(ETA, 0.7).logpdf(REAL),
    ),
    (
        models.SparseLinear(noise_scale=2),
        REAL,
        {**SPARSE, **SCALE, "intercept": (A, None)},
        stats.norm(ETA, 0.7).logpdf(REAL),
    ),
    (
        models.Ridge(coef_scale=3, noise_scale=2),
        REAL,
        {**normal(3, 3), **SCALE},
        stats.norm(ETA, 0.7).logpdf(REAL),
    ),
    (
        models.SparseLogistic(intercept_scale=3),
        GROUPS % 2,
        {**SPARSE, "intercept": (A, stats.norm(0, 3))},
        LOGISTIC,
    ),
    (
        models.SparseLogistic(intercept_scale=math.inf),
        GROUPS % 2,
        {**SPARSE, "intercept": (A, None)},
        LOGISTIC,
    ),
    (
        models.VaryingLinear(mean_scale=2, spread_scale=3, noise_scale=4),
        REAL,
        {
            "coef_mean": (B, stats.norm(0, 2)),
            "coef_scale": (np.array([0.5, 0.9]), stats.expon(0, 3)),
            "coef_offset": (OFFSET, stats.norm()),
            "intercept_mean": (A, stats.norm(0, 2)),
            "intercept_scale": (1.3, stats.expon(0, 3)),
            "intercept_offset": (OFFSET_A, stats.norm()),
            "scale": (0.7, stats.expon(0, 4)),
        },
        stats.norm(np.vecdot(X, SLOPES[GROUPS]) + LEVELS[GROUPS], 0.7).logpdf(REAL),
    ),
    (
        models.StudentT(coef_scale=3, intercept_scale=4, noise_scale=2),
        REAL,
        {**normal(3, 4), **SCALE, "df": (5.0, stats.gamma(2, scale=10))},
        stats.t(5, ETA, 0.7).logpdf(REAL),
    ),
    (
        models.StudentT(df=3, coef_scale=3, intercept_scale=4, noise_scale=2),
        REAL,
        {**normal(3, 4), **SCALE},
        stats.t(3, ETA, 0.7).logpdf(REAL),
    ),
    (
        models.Poisson(coef_scale=3, intercept_scale=4),
        COUNT,
        normal(3, 4),
        stats.poisson(np.exp(ETA)).logpmf(COUNT),
    ),
    (
        models.NegativeBinomial(coef_scale=3, intercept_scale=4, dispersion_scale=2),
        COUNT,
        {**normal(3, 4), "dispersion": (0.5, stats.halfnorm(0, 2))},
        stats.nbinom(4, 4 / (4 + np.exp(ETA))).logpmf(COUNT),
    ),
    (
        models.Poisson(coef_scale=3, intercept_scale=4, offset="log_days"),
        COUNT,
        normal(3, 4),
        stats.poisson(np.exp(ETA + REAL)).logpmf(COUNT),
    ),
    (
        models.NegativeBinomial(
            coef_scale=3, intercept_scale=4, dispersion_scale=2, offset="log_days"
        ),
        COUNT,
        {**normal(3, 4), "dispersion": (0.5, stats.halfnorm(0, 2))},
        stats.nbinom(4, 4 / (4 + np.exp(ETA + REAL))).logpmf(COUNT),
    ),
    (
        models.Survival(coef_scale=3, intercept_scale=4),
        TIME,
        {**normal(3, 4), **SCALE},
        WEIBULL.logpdf(TIME),
    ),
    # These have flags of censoring too.
    *(
        (model, y, variables, np.where(FLAGS, truth.logsf(y), truth.logpdf(y)), FLAGS)
        for model, y, variables, truth in [
            (models.Survival(), TIME, {**normal(2.5, 10), **SCALE}, WEIBULL),
            (models.Survival(family="lognormal"), TIME, {**normal(2.5, 10), **SCALE}, LOGNORMAL),
            (
                models.Ridge(noise_scale=2),
                9 * REAL,
                {**normal(5, 5), **SCALE},
                stats.norm(ETA, 0.7),
            ),
        ]
    ),
    (
        models.Softmax(coef_scale=3, intercept_scale=4),
        GROUPS,
        {"coef": (WIDE, stats.norm(0, 3)), "intercept": (WIDE_A, stats.norm(0, 4))},
        special.log_softmax(X @ WIDE + WIDE_A, axis=1)[np.arange(12), GROUPS],
    ),
]


class AtPoint:
    """A sampler that stays at one point, and keeps the posterior that it was given."""

    supports_censoring = True

    def __init__(self, point):
        self.point = point

    def supports(self, model):
        return True

    def sample(self, posterior, **_):
        self.posterior = posterior
        values = posterior.prior(lambda name, *_, **__: self.point[name])
        return cb.Trace({name: np.stack([value, value]) for name, value in values.items()})


@pytest.fixture(params=CASES, ids=lambda case: type(case[0]).__name__)
def case(request):
    model, y, variables, logs, *flags = request.param
    sampler = AtPoint({name: np.asarray(value) for name, (value, _) in variables.items()})
    by_row = {
        "groups": GROUPS if isinstance(model, models.VaryingLinear) else None,
        "censored": flags[0] if flags else None,
    }
    rows = X if getattr(model, "offset", None) is None else {"log_days": REAL, "x": X}
    predictor = cb.fit(model, rows, y, sampler=sampler, **by_row)
    joint = logs.sum() + sum(p.logpdf(v).sum() for v, p in variables.values() if p is not None)
    return sampler, predictor.log_likelihood(rows, y, **by_row)[0], logs, joint


def test_the_predictor_has_the_models_likelihood(case):
    _, ours, expected, _ = case
    np.testing.assert_allclose(ours, expected, rtol=1e-9)


def test_numpyro_has_the_models_density(case):
    numpyro = pytest.importorskip("numpyro")
    import jax
    from cbengine.samplers.numpyro import _program

    sampler, _, _, joint = case
    with jax.enable_x64(True):
        density = jax.jit(
            lambda at: numpyro.infer.util.log_density(_program, (sampler.posterior,), {}, at)[0]
        )
        assert float(density(sampler.point)) == pytest.approx(joint, rel=1e-7)


@pytest.mark.filterwarnings("ignore:PyTensor could not link")
def test_pymc_has_the_models_density(case):
    pytest.importorskip("pymc")
    from cbengine.samplers.pymc import _program

    sampler, _, _, joint = case
    program, _ = _program(sampler.posterior)
    point = {}
    for name, value in sampler.point.items():
        variable = program.rvs_to_values[program[name]].name
        point[variable] = np.log(value) if variable.endswith("_log__") else value
    density = program.compile_logp(jacobian=False, mode="FAST_COMPILE")
    assert float(density(point)) == pytest.approx(joint, rel=1e-7)
