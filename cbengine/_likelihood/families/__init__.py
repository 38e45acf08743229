"""The distributions that we know by name. `base.py` says what each must define."""

from ..._base.errors import unknown
from .base import Family
from .beta_binomial import BetaBinomial
from .bounded import CensoredNormal, TruncatedNormal
from .counts import Binomial, NegativeBinomial, Poisson
from .labels import Bernoulli, Categorical
from .location_scale import Laplace, Logistic, LogNormal, Normal, StudentT
from .positive import Beta, Exponential, Gamma, Weibull
from .zeros import NegativeBinomialWithZeros, PoissonWithZeros

__all__ = ["COUNTED", "FAMILIES", "LABELLED", "Family", "named"]

FAMILIES: dict[str, Family] = {
    "normal": Normal(),
    "student_t": StudentT(),
    "laplace": Laplace(),
    "logistic": Logistic(),
    "lognormal": LogNormal(),
    "censored_normal": CensoredNormal(),
    "truncated_normal": TruncatedNormal(),
    "gamma": Gamma(),
    "exponential": Exponential(),
    "weibull": Weibull(),
    "beta": Beta(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "binomial": Binomial(),
    "beta_binomial": BetaBinomial(),
    "zero_inflated_poisson": PoissonWithZeros(has_hurdle=False),
    "hurdle_poisson": PoissonWithZeros(has_hurdle=True),
    "zero_inflated_negative_binomial": NegativeBinomialWithZeros(has_hurdle=False),
    "hurdle_negative_binomial": NegativeBinomialWithZeros(has_hurdle=True),
    "bernoulli": Bernoulli(),
    "categorical": Categorical(),
}

LABELLED, COUNTED = (
    tuple(name for name, family in FAMILIES.items() if family.support.kind == kind)
    for kind in ("label", "count")
)


def named(name: object) -> Family:
    if not isinstance(name, str) or name not in FAMILIES:
        raise unknown("family", name, FAMILIES)
    return FAMILIES[name]
