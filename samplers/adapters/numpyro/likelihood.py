"""The fastest likelihood that repeats a NumPyro model's own, or the reason why there is none."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

import cbengine as cb
from cbengine import InputError
from cbengine._base.arrays import Host, is_constant

from .. import _affine, _cache, _checks, _refusals, _tails
from .._blocks import DENSITY, BlockedModel, BlockFunction, host_draws
from .._call import ModelCall, Sites, has_rows, unwrapped
from .._covariates import Arrays, Covariates, take
from .._dependence import Flaw, flaw_of, is_certain
from .._outcomes import VARIES, OutcomeOptions, unknown_support, with_ceiling
from .._quadrature import Integral, TailIntegral, at_mean
from .device import JaxModel
from .distributions import ceiling_of, censored_side, family_of, outcomes_of, truncation_of
from .program import CompiledSite, ceiling, log_cdf, log_density, parameters, precision


class LikelihoodBuilder:
    """A model on its training rows. One whose graph shows that it cannot predict is refused.

    Attributes:
        dependence: What its log density depends on, or None if it has no graph in its rows.
        drawn: The variables whose draws the likelihood takes.
    """

    def __init__(
        self,
        call: ModelCall,
        sites: Sites,
        draw: Arrays,
        covariates: Covariates,
        columns: Arrays,
        y: Host,
        limit: float | None,
        stated: OutcomeOptions,
    ) -> None:
        self.call, self.sites, self.draw, self.covariates = call, sites, draw, covariates
        self.columns, self.y, self.limit, self.stated = columns, y.astype(np.float64), limit, stated
        self.drawn = tuple(name for name in draw if name != call.integrated)
        layout = {k: (v.dtype, v.shape) for k, v in {**draw, **covariates.example}.items()}
        self._key = _cache.fingerprint((vars(call), layout, jax.config.jax_enable_x64))
        cached = _cache.recall(self._key)
        self._is_cached = cached is not None
        self._program = cached or self._compile()
        self.dependence = self._program.dependence

    def _compile(self) -> CompiledSite:
        try:
            program = CompiledSite(self.call, self.draw, self.columns, self.y)
        except InputError:
            raise
        except Exception as error:  # The user's model may fail in any way.
            raise self._refusal(error) from error
        if program.dependence is not None and (flaw := flaw_of(program.dependence)):
            raise self._explained(flaw)
        _cache.keep(self._key, program)
        return program

    def likelihood(self, trace: cb.Trace, on_device: bool) -> cb.Likelihood:
        """The fastest one that repeats the model's own. `on_device`, it gives JAX arrays."""
        program = self._program
        few = host_draws(_checks.few_draws(trace, self.drawn), self.drawn)
        integral = self._integral(few)
        try:
            # A model that has passed before needs only a sign that it is still the same.
            draws = take(few, slice(1)) if program.passed or integral else few
            block = program.own if integral is None else replace(integral, block=program.own)
            own = block(draws, self.columns, self.y)[DENSITY]
        except InputError:
            raise
        except Exception as error:  # The user's model may fail in any way.
            raise self._refusal(error) from error
        _refusals.refuse_invalid(self.call.site, own, self.y)

        def candidates() -> Iterator[cb.Likelihood]:
            if integral is not None:
                yield self._integrated(integral, few)
                return
            yield from self._candidates(program, on_device, fall_back=not self._is_cached)
            if self._is_cached:  # A global variable that the model reads may have changed since.
                yield from self._candidates(self._compile(), on_device, fall_back=True)

        certain = self.dependence is not None and is_certain(self.dependence)
        lone = None if certain else _checks.extreme_rows([*self.columns.values(), self.y])
        rows = self.covariates.rows_at(self.columns, self.y)
        tolerance = 1e-5 if program.use_float64 else 1e-2
        try:
            likelihood = _checks.first_faithful(candidates(), few, rows, own, tolerance, lone)
        except _checks.Mismatch as mismatch:
            raise self._refusal(mismatch.__cause__) from mismatch.__cause__
        program.passed = True
        _tails.check_cdf(likelihood, self.call.site, few, rows, len(self.y))
        size, spread = np.abs(self.y).max(), self.y.std()
        if not program.use_float64 and size > 1e3 * spread and not is_constant(self.y):
            raise InputError(
                f"y reaches {size:.3g} with a spread of {spread:.3g}, which this model cannot "
                "resolve in float32. Centre y, or call numpyro.enable_x64()."
            )
        return likelihood

    def _integral(self, few: Arrays) -> Integral | None:
        """The rule that integrates a latent variable out, if the call has one."""
        if self.call.integrated is None:
            return None
        block = functools.partial(self._program.block, log_density)
        try:
            return Integral.checked(block, self.call.integrated, few, *self._one_block())
        except InputError:
            raise
        except Exception as error:  # The user's model may fail in any way.
            raise self._refusal(error) from error

    def _one_block(self) -> tuple[Arrays, Host]:
        """The rows on which to check a rule, which must not number n."""
        n = len(self.y)
        at = np.resize(np.random.default_rng(0).permutation(n), 256 + (n == 256))
        return take(self.columns, at), self.y[at]

    def _integrated(self, integral: Integral, few: Arrays) -> cb.Likelihood:
        """The likelihood with the latent variable integrated out."""

        def blocked(block: BlockFunction) -> BlockedModel:
            return BlockedModel(block, self.drawn, self.covariates, self.y)

        tails = None
        if self.stated.tails:
            block = functools.partial(self._program.block, log_cdf)
            with _tails.needing_cdf(self.call.site):
                tails = blocked(TailIntegral.checked(integral, block, few, *self._one_block()))
        return self._custom(self._program, blocked(integral), tails)

    def unread(self) -> list[str]:
        """The covariates that do not enter the density."""
        if self.dependence is not None:
            return [name for name in self.columns if name not in self.dependence.names("rows")]
        draws = take(self.draw, None)
        return _checks.unread_by_trial(
            lambda rows: self._program.own(draws, rows, self.y)[DENSITY], self.columns
        )

    def _candidates(
        self, program: CompiledSite, on_device: bool, fall_back: bool
    ) -> Iterator[cb.Likelihood]:
        """Likelihoods, the fastest first. A family's density follows it only to `fall_back`."""
        site = self.sites[self.call.site]
        one_hot = {name: np.unique(self.columns[name]) for name in program.one_hot}
        blocked = functools.partial(
            JaxModel.of, program, self.drawn, self.covariates, self.y, one_hot
        )
        named = None if site["scale"] is not None else self._family(program)
        if named is not None:
            name, bounds = named
            family = cb.family(name, blocked(parameters, on_device).parameters, bounds=bounds)
            logged = program.logged(name, self.draw, self.columns, self.y)
            if logged is not None:
                model = blocked(parameters, False)
                yield from _affine.likelihoods(family, model, self.columns, logged)
            yield family
            if not fall_back:
                return
        tails = blocked(log_cdf, on_device) if self.stated.tails else None
        yield self._custom(program, blocked(log_density, on_device), tails)

    def _family(self, program: CompiledSite) -> tuple[str, tuple[float, float] | None] | None:
        """The name of the site's family, and its bounds if it takes any. Those must be constant."""
        fn = unwrapped(self.sites[self.call.site]["fn"])
        name, _ = family_of(fn) or (None, None)
        if name is None or self.stated.replaces_model:
            return None
        if name == "truncated_normal":
            low, high = self._as_traced(program, truncation_of)
        elif name == "censored_normal":
            limit = VARIES if self.limit is None else self.limit
            low, high = (-math.inf, limit) if censored_side(fn) > 0 else (limit, math.inf)
        else:
            return name, None
        return (name, (low, high)) if low < high else None

    def _custom(
        self, program: CompiledSite, model: BlockedModel, tails: BlockedModel | None
    ) -> cb.Likelihood:
        """The likelihood that a model of the log density gives, and one of the log CDF."""
        arguments = self.stated.arguments(lambda: self._support(program))
        cdf = None if tails is None else tails.log_cdf
        likelihood = cb.custom(model.log_density, log_cdf=cdf, **arguments)
        fn = unwrapped(self.sites[self.call.site]["fn"])
        if self.stated.replaces_model or ceiling_of(fn) is None:
            return likelihood
        block = functools.partial(
            at_mean, functools.partial(program.block, ceiling), self.call.integrated
        )
        return with_ceiling(
            likelihood, BlockedModel(block, self.drawn, self.covariates, self.y).ceiling
        )

    def _as_traced(self, program: CompiledSite, read: Callable[[Any], Any]) -> Any:
        """What `read` finds in the distribution, where what follows draws or rows is a tracer."""
        found = []

        def look(draw: Arrays, columns: Arrays) -> None:
            fn = self.call.run(draw, columns or self.columns, self.y)[self.call.site]["fn"]
            found.append(read(unwrapped(fn)))

        with precision(program.use_float64):
            jax.vmap(look)(
                take(self.draw, None), take(self.columns, None) if program.traced else {}
            )
        return found[0]

    def _support(self, program: CompiledSite) -> dict[str, Any]:
        """The options of the custom likelihood."""
        call, outcomes = self.call, self._as_traced(program, outcomes_of)

        def flags(y: Any) -> Any:
            fn = call.run(self.draw, self.columns, y)[call.site]["fn"]
            return unwrapped(fn).censored

        side, limit = censored_side(unwrapped(self.sites[call.site]["fn"])), self.limit
        with precision(program.use_float64):
            if side and limit is None and np.any(flags(self.y) != flags(self.y + side * 1e30)):
                limit = VARIES
        if outcomes is None:
            raise unknown_support(call.site)
        if limit is not None:
            outcomes = outcomes.censored(*((-math.inf, limit) if side > 0 else (limit, math.inf)))
        return dict(outcomes.arguments(call.site))

    def _refusal(self, error: BaseException | None) -> InputError:
        """Why the model cannot be evaluated on other rows."""
        name, n = self.call.site, len(self.y)
        lengths = {k: len(v) for k, v in self.call.constants.items() if isinstance(v, np.ndarray)}
        if lengths and not self.columns:
            sizes = ", ".join(f"{key!r} has {size} rows" for key, size in lengths.items())
            return InputError(
                f"{sizes}, but y has {n}. Put rows on the first axis, one for each y."
            )
        latents = [key for key in self.drawn if has_rows(self.sites[key], n)]
        if latents:
            return self._per_row_latent(latents)
        if error is None and self.call.integrated is not None:
            return self._per_row_latent([self.call.integrated])
        if error is None:
            return _refusals.mixes_rows(name)
        if isinstance(error, InputError) and "unseen group" in str(error):
            return error
        plates = [frame.name for frame in self.sites[name]["cond_indep_stack"]]
        return _refusals.fixed_size(name, plates, error)

    def _explained(self, flaw: Flaw) -> InputError:
        if flaw.kind == "mixes" and self.call.integrated is not None:
            return self._per_row_latent([self.call.integrated])
        if flaw.kind == "mixes":
            return _refusals.mixes_rows(self.call.site, flaw.names)
        if flaw.kind == "latent":
            return self._per_row_latent(flaw.names)
        remedy = "Make each an argument of the model, and pass it in X. The draws stay valid."
        return _refusals.baked_in(self.call.site, flaw.names, remedy)

    def _per_row_latent(self, names: list[str]) -> InputError:
        fns = (self.sites[name].get("fn") for name in names)
        discrete = any(isinstance(fn, dist.Distribution) and fn.is_discrete for fn in fns)
        return _refusals.per_row_latent(names, discrete)
