import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from cbengine.samplers import from_numpyro

import cbengine as cb
from tests.samplers.adapters import kinds
from tests.samplers.adapters.kinds import N, T

X, Y = kinds.data("linear")
TRAINING = X["x"][:, 0]
DRAWS = {"a": kinds.DRAWS["a"], "noise": np.ones((T, N)), "pick": np.ones((T, N), int)}


def slope():
    return numpyro.sample("a", dist.Normal())


def observe(mean, y):
    numpyro.sample("obs", dist.Normal(mean, 1.0), obs=y)


def per_row(x, y=None):
    observe(slope() * x + numpyro.sample("noise", dist.Laplace().expand([len(x)])), y)


def baked(x, y=None):
    observe(slope() * TRAINING, y)


def partly_baked(x, y=None):
    observe(slope() * x + TRAINING, y)


def centred(x, y=None):
    observe(slope() * (x - x.mean()), y)


def lagged(x, y=None):
    observe(slope() * jnp.roll(y, 1), y)


def fixed_plate(x, y=None):
    mean = slope() * x
    with numpyro.plate("rows", N):
        observe(mean, y)


def factor_only(x, y=None):
    numpyro.factor("fit", -((y - slope() * x) ** 2))


def factor_too(x, y=None):
    mean = slope() * x
    observe(mean, y)
    numpyro.factor("truncation", -jnp.log(dist.Normal(mean, 1.0).cdf(5.0)))


def enumerated(x, y=None):
    mean = slope() * x
    with numpyro.plate("rows", len(x)):
        observe(mean * numpyro.sample("z", dist.Bernoulli(0.5), infer={"enumerate": "parallel"}), y)


def sampled_labels(x, y=None):
    observe(slope() * x * numpyro.sample("pick", dist.Bernoulli(0.5).expand([len(x)])), y)


def masked(x, y=None):
    mean = slope() * x
    with numpyro.handlers.mask(mask=x > 0):
        observe(mean, y)


def transformed(x, y=None):
    observe(slope() * x, None if y is None else 2 * y)


def undrawn(x, y=None):
    observe(slope() * x + numpyro.sample("offset", dist.Normal()), y)


def tuned(x, y=None):
    observe(slope() * x + numpyro.param("offset", 0.0), y)


def joint(x, y=None):
    numpyro.sample("obs", dist.MultivariateNormal(slope() * x, jnp.eye(len(x))), obs=y)


def own_limits(x, y=None):
    fn = dist.LeftCensoredDistribution(dist.Normal(slope(), 1.0), censored=y <= x)
    numpyro.sample("obs", fn, obs=y)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (per_row, "'noise' is a latent variable per row.*Integrate it out"),
        (baked, "baked in as constants"),
        (partly_baked, "baked in as constants"),
        (centred, "centres.*beforehand"),
        (lagged, "lags"),
        (fixed_plate, r"plate 'rows' has a fixed size.*len\(x\)"),
        (factor_only, "only the factor 'fit'"),
        (factor_too, "factor 'truncation' depends on the rows"),
        (enumerated, "'z' is a discrete latent.*mixture"),
        (sampled_labels, "'pick' is a discrete latent.*mixture"),
        (masked, "masks some rows"),
        (transformed, "transformation"),
        (undrawn, "depends on 'offset'"),
        (tuned, "param sites 'offset'.*params="),
        (joint, "multivariate over the rows.*Gaussian process.*hsgp"),
        (own_limits, "limit that differs between rows"),
    ],
)
def test_a_model_that_cannot_predict_is_refused(model, message):
    with pytest.raises(cb.InputError, match=message):
        from_numpyro(model, DRAWS, {"x": TRAINING}, Y)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (({"z": TRAINING}, Y), {}, "fails with the arguments"),
        (({"x": TRAINING}, Y), {"site": "ob"}, "Did you mean 'obs'"),
        (({"x": TRAINING},), {}, "Pass y"),
        (({"x": TRAINING}, np.full(N, np.nan)), {}, r"y\[0\] is NaN"),
        (({"x": TRAINING[:-1]}, Y), {}, f"{N - 1} rows.*{N}"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(cb.InputError, match=message):
        from_numpyro(lambda x, y=None: observe(slope() * x, y), DRAWS, *arguments, **options)


def test_params_fill_in_for_the_draws():
    predictor = from_numpyro(tuned, DRAWS, {"x": TRAINING}, Y, params={"offset": 3.0})
    logs = predictor.log_likelihood({"x": np.zeros(1)}, [3.0])
    np.testing.assert_allclose(logs, -0.5 * np.log(2 * np.pi))
