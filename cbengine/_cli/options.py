"""The command's options, each declared once: for the flag, its help and the config file."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from .._base.errors import InputError, unknown

COMMANDS = ("predict", "fit", "evaluate")
MODELS = {
    "linear": "Linear",
    "sparse-linear": "SparseLinear",
    "ridge": "Ridge",
    "student-t": "StudentT",
    "varying-linear": "VaryingLinear",
    "poisson": "Poisson",
    "negative-binomial": "NegativeBinomial",
    "sparse-logistic": "SparseLogistic",
    "softmax": "Softmax",
    "trees": "Trees",
    "survival": "Survival",
}
SCORES = ("density", "tails")
# The options that name a column which is neither the target nor a feature.
ROLES = ("censored", "event", "offset", "exposure", "clusters")
NEED_TAILS = ("alpha_below", "alpha_above", "quantiles", "fan", "censored", "event")
RESULTS, COLUMNS, MODEL, DRAWS, FILES, COMPUTING = (
    "Results",
    "Columns",
    "Model",
    "Draws made elsewhere",
    "Reading files",
    "Computing",
)


@dataclass(frozen=True)
class Flag:
    """How an option appears. `kind` is str, int, float, bool, or list for one that repeats."""

    section: str
    kind: type
    metavar: str | None
    help: str
    commands: tuple[str, ...] = COMMANDS
    short: str | None = None


def _option(default: Any, *flag: Any, **more: Any) -> Any:
    return dataclasses.field(default=default, metadata={"flag": Flag(*flag, **more)})


_PREDICTING = ("predict", "evaluate")


@dataclass(frozen=True)
class Options:
    """The value in force of every option. `typed` names those given on the command line."""

    target: str | None = _option(None, COLUMNS, str, "NAME", "The column to predict.")
    features: tuple[str, ...] = _option(
        (),
        COLUMNS,
        list,
        "NAMES",
        "The columns to predict from. --draws needs them; a fit takes all but ids and text.",
    )
    exclude: tuple[str, ...] = _option((), COLUMNS, list, "NAMES", "Columns not to predict from.")
    formula: str | None = _option(
        None, COLUMNS, str, "TEXT", "In place of both, such as 'log(cost) ~ area * region'."
    )
    categorical: tuple[str, ...] = _option(
        (), COLUMNS, list, "NAMES", "Columns that hold categories, even if they are numbers."
    )
    group: str | None = _option(
        None, COLUMNS, str, "NAME", "Calibrate within each value of this column."
    )
    censored: str | None = _option(
        None, COLUMNS, str, "NAME", "Flags: 1, true or yes where the true time is later."
    )
    event: str | None = _option(
        None, COLUMNS, str, "NAME", "The opposite flags: 1, true or yes where the event was seen."
    )
    offset: str | None = _option(
        None, COLUMNS, str, "NAME", "A column that is added to a count's log mean."
    )
    exposure: str | None = _option(
        None, COLUMNS, str, "NAME", "A column, such as days at risk, whose log is the offset."
    )
    clusters: str | None = _option(
        None, COLUMNS, str, "NAME", "Predict rows whose value of this column will be a new one."
    )

    alpha: float = _option(
        0.1, RESULTS, float, "SHARE", "The share of rows that sets may miss.", _PREDICTING
    )
    alpha_below: float | None = _option(
        None,
        RESULTS,
        float,
        "SHARE",
        "The share below the sets. Alone: a lower bound.",
        _PREDICTING,
    )
    alpha_above: float | None = _option(
        None, RESULTS, float, "SHARE", "The share above them. Alone: an upper bound.", _PREDICTING
    )
    score: str | None = _option(
        None,
        RESULTS,
        str,
        "NAME",
        "density, for short sets, or tails, for even coverage. Default: density, but tails for "
        "one-sided or unequal levels, quantiles and censoring.",
    )
    quantiles: tuple[str, ...] = _option(
        (),
        RESULTS,
        list,
        "SHARES",
        "Add columns of calibrated quantiles, such as 0.1,0.5,0.9. The column prediction is the "
        "Bayesian median, so it differs from q0.5.",
        ("predict",),
    )
    fan: str | None = _option(
        None, RESULTS, str, "FILE", "Draw a fan of quantiles: .png, .svg or .pdf.", ("predict",)
    )
    output: str | None = _option(
        None,
        RESULTS,
        str,
        "FILE",
        "Where to write: .csv, .tsv, .xlsx or .parquet, or for fit the predictor.",
        short="-o",
    )
    allow_unseen: bool = _option(
        False, RESULTS, bool, None, "Accept categories and groups new to the model.", _PREDICTING
    )
    lower_bound: float | None = _option(
        None,
        RESULTS,
        float,
        "NUMBER",
        "The least that the target can be, such as 0. To predict a bound, see --alpha-below.",
        _PREDICTING,
    )
    upper_bound: float | None = _option(
        None,
        RESULTS,
        float,
        "NUMBER",
        "The most that the target can be. To predict a bound, see --alpha-above.",
        _PREDICTING,
    )
    fill_empty: bool = _option(
        False, RESULTS, bool, None, "Put the best label in a set that would be empty.", _PREDICTING
    )
    holdout: float = _option(
        0.25, RESULTS, float, "SHARE", "With no TEST, the share of rows held out.", ("evaluate",)
    )
    report: str | None = _option(
        None, RESULTS, str, "FILE", "Write an HTML page of plots and diagnostics.", ("evaluate",)
    )

    model: str | None = _option(
        None,
        MODEL,
        str,
        "NAME",
        f"{', '.join(MODELS)}. Default for numbers: linear. evaluate compares several, or all.",
    )
    sampler: str | None = _option(
        None,
        MODEL,
        str,
        "NAME",
        "conjugate, numpyro, pymc or stochtree. Default: the first that can.",
    )
    samples: int = _option(1000, MODEL, int, "N", "Posterior draws in each chain.")
    chains: int = _option(4, MODEL, int, "N", "How many chains.")
    warmup: int = _option(1000, MODEL, int, "N", "Warm-up steps in each MCMC chain.")
    seed: int = _option(0, MODEL, int, "N", "Fixes the draws, and which rows are held out.")

    draws: tuple[str, ...] = _option(
        (),
        DRAWS,
        list,
        "FILE",
        "Posterior draws, fitted to TRAIN. For several files, repeat the flag or quote a pattern: "
        "'chain_*.csv'.",
    )
    family: str | None = _option(
        None,
        DRAWS,
        str,
        "NAME",
        "The target's distribution, such as normal. Also for --model survival.",
    )
    coef: tuple[str, ...] = _option(
        (), DRAWS, list, "NAMES", "The draws of the coefficients, named or in the features' order."
    )
    intercept: str | None = _option(None, DRAWS, str, "NAME", "The draws of the intercept.")
    param: tuple[str, ...] = _option(
        (), DRAWS, list, "KEY=VALUE", "A parameter of the family, such as scale=sigma or df=4."
    )
    bounds: str | None = _option(
        None, DRAWS, str, "LOW,HIGH", "Those of a censored or truncated family, such as 0,inf."
    )

    drop_missing: bool = _option(
        False, FILES, bool, None, "Leave out rows with a missing or non-numeric cell in use."
    )
    encoding: str | None = _option(None, FILES, str, "NAME", "Such as cp1252 or shift_jis.")
    delimiter: str | None = _option(None, FILES, str, "CHAR", "One character, or tab or space.")
    decimal: str | None = _option(None, FILES, str, "CHAR", "The decimal mark: '.' or ','.")
    thousands: str | None = _option(None, FILES, str, "CHAR", "The thousands separator.")
    header_row: int | None = _option(None, FILES, int, "N", "The row of column names, from 1.")
    sheet: str | None = _option(None, FILES, str, "NAME", "A sheet, by name or position from 1.")
    new_sheet: str | None = _option(
        None, FILES, str, "NAME", "The second file's sheet, if it is another.", _PREDICTING
    )

    backend: str | None = _option(
        None, COMPUTING, str, "NAME", "numpy, jax, torch or cupy, or with a device: torch:cuda:1."
    )
    memory: str | None = _option(None, COMPUTING, str, "SIZE", "For working arrays, such as 2GB.")
    scheduler: str | None = _option(
        None, COMPUTING, str, "ADDRESS", "Work on the Dask cluster that has this scheduler."
    )

    typed: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        for first, second in (("censored", "event"), ("offset", "exposure")):
            if self.has(first) and self.has(second):
                raise InputError(
                    f"{flag(first)} and {flag(second)} have one job. Give one of them."
                )
        if self.score not in (None, *SCORES):
            raise unknown("--score", self.score, SCORES)
        if self.score == "density" and (name := next(filter(self.has, NEED_TAILS), None)):
            raise InputError(f"{flag(name)} needs tail scores. Leave out --score density.")
        if self.tail_levels is not None:
            self.refuse(["alpha"], "beside --alpha-below or --alpha-above")
            below, above = self.tail_levels
            if not (below >= 0 and above >= 0 and 0 < below + above < 1):
                raise InputError(
                    f"--alpha-below is {below:g} and --alpha-above is {above:g}. Give shares whose "
                    "sum is between 0 and 1, such as --alpha-above 0.1 for a 90% upper bound."
                )
            object.__setattr__(self, "alpha", float(Decimal(str(below)) + Decimal(str(above))))
        for name, meaning in (("alpha", "0.1 for 90% sets"), ("holdout", "0.25 for a quarter")):
            if not 0 < getattr(self, name) < 1:
                raise InputError(
                    f"{flag(name)} is {getattr(self, name):g}. "
                    f"Give a share between 0 and 1, such as {meaning}."
                )
        for name, least in (("samples", 2), ("chains", 1), ("warmup", 0), ("seed", 0)):
            if getattr(self, name) < least:
                raise InputError(f"{flag(name)} is {getattr(self, name)}. Give at least {least}.")

    def has(self, name: str) -> bool:
        """Whether an option that has no default was given."""
        return getattr(self, name) not in (None, ())

    @property
    def tail_levels(self) -> tuple[float, float] | None:
        """The shares (below, above), if either was given. `alpha` is then their sum."""
        if self.alpha_below is None and self.alpha_above is None:
            return None
        return self.alpha_below or 0.0, self.alpha_above or 0.0

    @property
    def wanted_score(self) -> str | None:
        """The score that was named or that another option needs, or None if either will do."""
        return "tails" if any(map(self.has, NEED_TAILS)) else self.score

    @property
    def probabilities(self) -> tuple[float, ...]:
        """The shares of --quantiles, in rising order."""
        given = split_at_commas(self.quantiles)
        shares = numbers_in(given)
        if self.quantiles and not (shares and all(0 < share < 1 for share in shares)):
            raise InputError(
                f"--quantiles is {','.join(given)!r}. Give shares between 0 and 1, with decimal "
                "points, as in --quantiles 0.1,0.5,0.9."
            )
        return tuple(sorted(set(shares)))

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """Fail if one of these options was typed. From the config file they are passed over."""
        for name in names:
            if name in self.typed:
                raise InputError(f"{flag(name)} has no effect {reason}. Leave it out.")


FLAGS: dict[str, Flag] = {
    field.name: field.metadata["flag"] for field in dataclasses.fields(Options) if field.metadata
}


def flag(name: str) -> str:
    """An option as it is typed."""
    return "--" + name.replace("_", "-")


def split_at_commas(values: Iterable[str]) -> list[str]:
    """The items of an option that may be repeated, or hold several items with commas between."""
    return [item.strip() for value in values for item in value.split(",") if item.strip()]


def numbers_in(items: Iterable[str]) -> list[float]:
    """The items as numbers, or none at all if any of them is no number."""
    try:
        return [float(item) for item in items]
    except ValueError:
        return []


def section(title: str) -> list[str]:
    """The names of the options under one heading of the help."""
    return [name for name, each in FLAGS.items() if each.section == title]
