"""A Bambi model that is a glm of its design matrix, and so runs as one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

import cbengine as cb
from cbengine._base.arrays import Host, to_numpy
from cbengine._inputs.rows import Rows, as_matrix
from cbengine._likelihood.parameters import support_of

from .._affine import LinearLikelihood
from .arguments import ResponseArguments, ResponseDensity
from .formula import coefficient_names, design_at, modelled_parameters, parameters_of

# Our family -> the link that `glm` has for it, and Bambi's names of its other parameters.
_GLMS = {
    "normal": ("identity", {"scale": "sigma"}),
    "student_t": ("identity", {"scale": "sigma", "df": "nu"}),
    "laplace": ("identity", {"scale": "b"}),
    "lognormal": ("identity", {"scale": "sigma"}),
    "bernoulli": ("logit", {}),
    "beta": ("logit", {"precision": "kappa"}),
    "poisson": ("log", {}),
    "negative_binomial": ("log", {"concentration": "alpha"}),
    "gamma": ("log", {"shape": "alpha"}),
    "exponential": ("log", {}),
    "weibull": ("log", {"shape": "alpha"}),
    "censored_normal": ("identity", {"scale": "sigma"}),
    "truncated_normal": ("identity", {"scale": "sigma"}),
    "zero_inflated_poisson": ("log", {"zero": "psi"}),
    "hurdle_poisson": ("log", {"zero": "psi"}),
    "zero_inflated_negative_binomial": ("log", {"concentration": "alpha", "zero": "psi"}),
    "hurdle_negative_binomial": ("log", {"concentration": "alpha", "zero": "psi"}),
}
_MOST_COLUMNS = 2000  # The design is dense, and has a column for every group.


def likelihoods(density: ResponseDensity) -> list[cb.Likelihood]:
    """The model's likelihood as a glm, if it is one."""
    model, family = density.rows.model, density.family
    (name, parameter), *others = modelled_parameters(model).items()
    if family not in _GLMS or others or parameter.hsgp_terms:
        return []
    link, names = _GLMS[family]
    # A link of the user's own may have any name.
    inverse = model.family.link[name].linkinv
    is_bambis = inverse is np.exp or getattr(inverse, "__module__", "").startswith("bambi.")
    if model.family.link[name].name != link or not is_bambis:
        return []
    width = sum(count for _, count in coefficient_names(parameter))
    if {name, *names.values()} != set(parameters_of(model)) or width > _MOST_COLUMNS:
        return []
    support = support_of(family, density.rows.response.classes, density.bounds)
    return [_Linear(family, density.parameters, support, density.rows)]


@dataclass(frozen=True, repr=False, eq=False)
class _Linear(LinearLikelihood):
    """Its design matrix is the formula's."""

    _arguments: ResponseArguments

    def _glm_draws(self, draws: cb.Trace) -> dict[str, Host]:
        arguments, count = self._arguments, draws.n_draws
        (parameter,) = modelled_parameters(arguments.model).values()
        coefficients = [
            np.ones((count, 1)) if name is None else arguments.by_column(name, draws)
            for name, _ in coefficient_names(parameter)
        ]
        derived = {"coef": np.hstack([each.reshape(count, -1) for each in coefficients])}
        for ours, name in _GLMS[self._name][1].items():
            stored = parameters_of(arguments.model)[name].alias or name
            values = draws[stored] if stored in draws else arguments.fixed_value(name, draws)
            derived[ours] = np.broadcast_to(to_numpy(values).ravel(), count)
        if "zero" in derived:
            derived["zero"] = 1 - derived["zero"]
        if self._name == "weibull":  # Bambi's predictor is of the mean, and ours of the scale.
            derived["intercept"] = -gammaln(1 + 1 / derived["shape"])
        return derived

    def _design(self, rows: Rows) -> Host:
        model = self._arguments.model
        (parameter,) = modelled_parameters(model).values()
        frame = (
            rows.native() if self._arguments.example.shape[1] else model.data.iloc[[0] * len(rows)]
        )
        name = f"The design matrix of {rows.name}"
        return as_matrix([(name, design_at(parameter, frame.reset_index(drop=True)))], rows.index)
