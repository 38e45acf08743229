"""A Bambi model's likelihood for a row of a group that it was not fitted to.

Bambi's group effects are independent normals. So those of a new group add s·u to a row's linear
predictor, with u standard normal and s² = Σ (z·σ)² over the columns z of the group's terms and
their scales σ. A normal outcome takes s² into its variance. Any other is integrated over u.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import bambi
import numpy as np
import pandas as pd

import cbengine as cb
from cbengine import InputError
from cbengine._base.arrays import Array, Host, to_numpy
from cbengine._base.errors import listing

from .. import _tails
from .._blocks import CDF, DENSITY, no_draws
from .._covariates import Arrays, take
from .._outcomes import OutcomeOptions
from .._quadrature import Integral, TailIntegral
from .arguments import ResponseDensity
from .formula import evaluating, modelled_parameters, terms_of

_NORMAL_FAMILIES = ("normal", "lognormal", "censored_normal")
_CHECKED_QUANTILES = (0.05, 0.5, 0.8, 0.95)  # of s, over the draws
_CHECKED_ROWS = 100
_ETA, _SPREAD, _U = "linear predictor", "spread", "a new group's effect"


@dataclass(frozen=True, eq=False)
class NewGroups:
    """The response's distribution with the effects of some grouping factors integrated out.

    Attributes:
        density: The distribution given all the effects.
        parameter: The parameter whose formula has those effects.
        terms: The names of their terms.
        known: One training row of the columns that say only which group a row is in.
        nodes, tail_nodes: The sizes of the rules for the density and for the tails.
    """

    density: ResponseDensity
    parameter: str
    terms: tuple[str, ...]
    known: pd.DataFrame
    nodes: int = 0
    tail_nodes: int = 0

    @classmethod
    def of(
        cls, density: ResponseDensity, training: pd.DataFrame, held_out: pd.DataFrame, clusters: Any
    ) -> "NewGroups | None":
        """That for the factors whose groups in the held-out rows are all new, if there are any."""
        model = density.rows.model
        new = {
            (name, key): term
            for name, parameter in modelled_parameters(model).items()
            for key, term in parameter.group_specific_terms.items()
            if _is_new(term.term.factor, training, held_out, clusters)
        }
        if not new:
            return None
        (parameter, *others), terms = {name for name, _ in new}, tuple(key for _, key in new)
        if others or density.classes or hasattr(model.family, "transform_linear_predictor"):
            raise InputError(
                f"The effects {listing(terms)} of a new group cannot be integrated out: they enter "
                "several parameters or classes. Keep them in one parameter of a numeric or binary "
                "outcome, or fit the model without them and keep clusters=."
            )
        for term in new.values():
            _refuse_other_priors(term)
        factors = [term.term for term in new.values()]
        kept = [each.expr if each in factors else each for each in terms_of(model)]
        columns = {name for each in factors for name in each.factor.var_names}
        columns -= {name for each in kept for name in each.var_names}
        return cls(density, parameter, terms, training[sorted(columns & set(training))].iloc[:1])

    def likelihood(self, trace: cb.Trace, X: pd.DataFrame, y: Host, stated: OutcomeOptions) -> Any:
        """The exact one, or else one by quadrature that is checked on some of these rows."""
        density, response = self.density, self.density.rows.response
        is_location = self.parameter == "mu" and self._link.name == "identity"
        if density.family in _NORMAL_FAMILIES and is_location and not stated.replaces_model:
            return cb.family(density.family, self.parameters, bounds=density.bounds)
        at = np.random.default_rng(0).permutation(len(y))[:_CHECKED_ROWS]
        values = self._values(trace, X.iloc[at])
        order = np.argsort(values[_SPREAD].mean(axis=1))
        values = take(values, order[(np.array(_CHECKED_QUANTILES) * len(order)).astype(int)])
        rows: tuple[Arrays, Arrays, Host] = values, {}, response.coded(y[at])
        integral = Integral.checked(self._block(DENSITY, density.at), _U, *rows)
        sized = replace(self, nodes=integral.nodes)
        if stated.tails and response.classes is None:
            with _tails.needing_cdf(response.name):
                tails = TailIntegral.checked(integral, self._block(CDF, density.cdf_at), *rows)
            sized = replace(sized, tail_nodes=tails.nodes)
        return density.custom(sized, stated)

    def parameters(self, draws: Mapping[str, Array], X: pd.DataFrame) -> dict[str, Host]:
        """Those of a normal family."""
        given = self.density.parameters(self._without_effects(draws), self._in_known_group(X))
        return {**given, "scale": np.hypot(given["scale"], self._spread(draws, X))}

    def log_density(self, draws: Mapping[str, Array], X: pd.DataFrame, y: Array) -> Host:
        """(T, rows) log f."""
        outcomes = self.density.rows.response.coded(y)
        return self._integral()(self._values(draws, X), {}, outcomes)[DENSITY]

    def log_cdf(self, draws: Mapping[str, Array], X: pd.DataFrame, y: Array) -> Host:
        """(T, rows) log P(Y ≤ y)."""
        block = self._block(CDF, self.density.cdf_at)
        tails = TailIntegral(self._integral(), block, self.tail_nodes)
        return tails(self._values(draws, X), {}, self.density.rows.response.coded(y))[CDF]

    @property
    def _link(self) -> Any:
        return self.density.rows.model.family.link[self.parameter]

    @property
    def _terms(self) -> list[Any]:
        parameter = modelled_parameters(self.density.rows.model)[self.parameter]
        return [parameter.group_specific_terms[name] for name in self.terms]

    def _in_known_group(self, X: pd.DataFrame) -> pd.DataFrame:
        """The rows, put in a group of the training rows so that Bambi takes them."""
        known = self.known.iloc[np.zeros(len(X), int)].reset_index(drop=True)
        return pd.concat([X.reset_index(drop=True), known], axis=1)

    def _without_effects(self, draws: Mapping[str, Array]) -> dict[str, Array]:
        names = {term.alias or term.name for term in self._terms}
        return {k: np.zeros(v.shape) if k in names else v for k, v in draws.items()}

    def _spread(self, draws: Mapping[str, Array], X: pd.DataFrame) -> Host:
        """(T, rows) s."""
        frame, variance = self._in_known_group(X), np.zeros((1, 1))
        for term in self._terms:
            name = f"{term.alias or term.name}_{term.hyperprior_alias.get('sigma', 'sigma')}"
            if name not in draws:
                raise no_draws([name], draws)
            with evaluating():
                columns = np.asarray(term.term.expr.eval_new_data(frame), float)
            scales = to_numpy(draws[name]).reshape(len(draws[name]), -1)
            variance = variance + scales**2 @ columns.reshape(len(frame), -1).T ** 2
        return np.sqrt(variance)

    def _values(self, draws: Mapping[str, Array], X: pd.DataFrame) -> dict[str, Host]:
        """(T, rows) each: the linear predictor at u = 0, s, and Bambi's other parameters."""
        spread = self._spread(draws, X)
        given = self.density.rows.parameters(self._without_effects(draws), self._in_known_group(X))
        values = {_ETA: self._link.link(np.array(given.pop(self.parameter))), _SPREAD: spread}
        return {k: np.broadcast_to(v, spread.shape) for k, v in {**values, **given}.items()}

    def _integral(self) -> Integral:
        return Integral(self._block(DENSITY, self.density.at), _U, self.nodes)

    def _block(self, key: str, function: Callable[[Arrays, Host], Host]) -> Any:
        return functools.partial(self._given_effect, key, function)

    def _given_effect(
        self, key: str, function: Callable[[Arrays, Host], Host], values: Arrays, _: Arrays, y: Host
    ) -> dict[str, Host]:
        given = dict(values)
        with np.errstate(all="ignore"):
            eta = given.pop(_ETA) + given.pop(_SPREAD) * given.pop(_U)
            given[self.parameter] = self._link.linkinv(eta)
            return {key: function(self.density.rows.transformed(given), y)}


def _is_new(factor: Any, training: pd.DataFrame, held_out: pd.DataFrame, clusters: Any) -> bool:
    """Whether none of a factor's groups in the held-out rows is one of the training rows'."""
    columns = sorted(factor.var_names & set(training))
    fitted, groups = (pd.MultiIndex.from_frame(each[columns]) for each in (training, held_out))
    seen = groups.isin(fitted)
    pairs = set(zip(groups, to_numpy(clusters).tolist(), strict=False))
    is_cluster = len(pairs) == groups.nunique() == len({cluster for _, cluster in pairs})
    if is_cluster and seen.any():
        raise InputError(
            f"The model was fitted to {factor.name} {listing(groups[seen][0])}, which is also "
            "among the held-out clusters. Fit it to some whole clusters, and pass the others."
        )
    return not seen.any()


def _refuse_other_priors(term: Any) -> None:
    prior = term.prior
    mean, scale = prior.args.get("mu", 0), prior.args.get("sigma")
    is_centred = not isinstance(mean, bambi.Prior) and not np.any(mean)
    if prior.name != "Normal" or not is_centred or not isinstance(scale, bambi.Prior):
        raise InputError(
            f"The effects {term.name!r} of a new group are integrated out only if their prior is "
            "Normal, with mu=0 and a prior on sigma, as Bambi's default is. Use such a prior."
        )
