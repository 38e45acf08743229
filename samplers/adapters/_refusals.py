"""The errors for models that cannot predict a new row. Each gives the cause and a remedy."""

from collections.abc import Iterable, Sequence

import numpy as np

from cbengine import CBEngineWarning, InputError
from cbengine._base.arrays import Host
from cbengine._base.errors import listing, warn

_BASIS = (
    "write the correlated part with basis functions (pm.gp.HSGP, or numpyro.contrib.hsgp), and "
    "sample again."
)


def refuse_invalid(site: str, own: Host, y: Host) -> None:
    """Refuse training rows that the model itself cannot have produced."""
    bad = np.isnan(own).any(axis=0) | np.isneginf(own).all(axis=0)
    if bad.any():
        row = int(np.argmax(bad))
        raise InputError(
            f"The model gives y[{row}] = {y[row]} a log density of {own[:, row].min()} at "
            f"{site!r}. Check that it is in the support, and that the draws are this model's."
        )


def summary(error: BaseException | None) -> str:
    """The first line of another library's error, for a message of ours."""
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0][:200] if lines else ''}"


class PerRowLatent(InputError):
    """Latent variables with a value for each training row. An adapter may integrate one out."""

    names: Sequence[str] = ()


def per_row_latent(names: Sequence[str], discrete: bool) -> InputError:
    """The error for latent variables with one value for each training row."""
    if discrete:
        return unsummed(names)
    error = PerRowLatent(
        f"{listing(names)} is a latent variable per row, so a new row has no draws of it. In PyMC "
        "and NumPyro, one such variable is integrated out for you if it is normal, independent "
        "between rows, and enters only the outcome and at most one normal measurement. Integrate "
        "it out yourself (a Poisson with gamma noise is a negative binomial). If its values are "
        f"correlated, as in a Gaussian process or a time series, {_BASIS}"
    )
    error.names = names
    return error


def joint_density(site: str) -> InputError:
    """The error for one density over all the rows together."""
    return InputError(
        f"{site!r} is multivariate over the rows, as an exact Gaussian process is, so no row has a "
        f"density of its own to reweight the draws by. Observe independent rows, and {_BASIS}"
    )


def unsummed(names: Sequence[str]) -> InputError:
    """The error for discrete latent variables that the outcome's density is conditional on."""
    return InputError(
        f"{listing(names)} is a discrete latent variable that is left unsummed, so a new row has "
        "no draws of it. Sum it out by observing a mixture distribution."
    )


def mixes_rows(site: str, through: Sequence[str] = ()) -> InputError:
    """The error for a density of one row that changes with the other rows."""
    how = f", through {' and '.join(through)}" if through else ""
    otherwise = "" if through else ", or has covariates baked in as constants"
    return InputError(
        f"The density of a row at {site!r} changes with the rows around it{how}. The model "
        f"centres, scales or lags its data inside{otherwise}. Transform the data beforehand, and "
        "pass every covariate in."
    )


def fixed_size(site: str, plates: Sequence[str], error: BaseException) -> InputError:
    """The error for a NumPyro or Pyro model that fails on any other number of rows."""
    causes = "it has covariates baked in as constants, which must become arguments in X"
    if plates:
        causes = (
            f"the plate {listing(plates)} has a fixed size or subsamples, and must take its size "
            f"from the data, as in plate({plates[-1]!r}, len(x)); or {causes}"
        )
    return InputError(
        f"{site!r} does not follow the rows that the model is given ({summary(error)}). "
        f"Most likely {causes}."
    )


def point_estimate(names: Sequence[str]) -> InputError:
    """The error for a guide with no spread."""
    return InputError(
        f"The guide is a point estimate of {listing(names)}, which has no density to weight by. "
        "Use a guide with spread, such as AutoNormal, or make them param sites."
    )


def only_a_term(kind: str, names: Sequence[str], remedy: str) -> InputError:
    """The error for a model with no observed variable. `kind` is "factor" or "Potential"."""
    return InputError(
        f"The model has no observed variable, only the {kind} {listing(names)}, which does not "
        f"say what the outcome is. {remedy}, or write the likelihood with cbengine.custom."
    )


def not_one_number(site: str, shape: tuple[int, ...]) -> InputError:
    """The error for an outcome that is a vector in each row."""
    interval = (
        " Interval-censored rows have no sets. Where all are exact or right-censored, observe "
        "their times with a right-censored distribution."
    )
    return InputError(
        f"{site!r} has shape {shape} or is multivariate, but sets need one number for each row, "
        "independent given the draws. Observe a vector with a univariate distribution."
        + interval
        * (tuple(shape[-1:]) == (2,))
    )


def baked_in(site: str, arrays: Sequence[str], remedy: str) -> InputError:
    """The error for values by row that the model holds, and that a new row thus cannot replace."""
    return InputError(
        f"{site!r} has covariates baked in as constants: {'; '.join(arrays[:3])}. {remedy}"
    )


def warn_unread(site: str, names: Iterable[str]) -> None:
    """Warn of covariates that were passed by name and do not enter the outcome's density."""
    if unread := sorted(names):
        warn(
            f"The density of {site!r} never reads {listing(unread)}, so no set depends on it. If "
            "the model should use it, look there for a global variable or a misspelt name.",
            CBEngineWarning,
        )
