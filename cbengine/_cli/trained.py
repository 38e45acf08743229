"""A predictor together with the encoding of its columns, and the file that holds both."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import cbengine as cb

from .._base.arrays import Host
from .._base.errors import InputError, UnavailableError, UnreliableWarning, require
from .._base.progress import Progress
from .._engine.found import Found, replaced
from .._likelihood.support import Support
from .._results.spread import varies
from .._storage import read_metadata
from ..models._exact import exact_predictor
from . import expressions, messages, model_choice, record
from .encoding import EncodedRows, Encoding
from .options import COLUMNS, DRAWS, MODEL, ROLES, Options, section

_KEY = "cli"


@dataclass(frozen=True)
class TablePredictor:
    """A predictor with the encoding of its columns. Its results are in the target column's units.

    Attributes:
        predictor: It works on the encoded rows and outcomes.
        encoding: How the columns become those.
        model: What was fitted, for people to read.
        has_exact_draws: Whether the draws are independent ones, and come from no Markov chain.
        is_format_1: Whether it comes from such a file, which goes on giving what it gave. So no
            exact set replaces an unreliable one, and an unseen category leaves `reliable` alone.
        bounds: The least and the most that the target can be.
        fill_empty: Whether a set of labels that would be empty gets the best label.
        alpha: The share of rows that the sets may miss, or the shares (below, above).
    """

    predictor: cb.Predictor
    encoding: Encoding
    model: str
    has_exact_draws: bool = False
    is_format_1: bool = False
    bounds: tuple[float, float] = (-math.inf, math.inf)
    fill_empty: bool = False
    alpha: float | tuple[float, float] = 0.1

    def under(self, options: Options) -> "TablePredictor":
        """The same predictor with the options' levels, bounds and --fill-empty, if they suit it."""
        target = self.encoding.target
        if self.encoding.labels is not None:
            options.refuse(["lower_bound", "upper_bound"], f"on the labels of {target!r}")
            model_choice.refuse_tails_on_labels(target, options)
            return dataclasses.replace(self, fill_empty=options.fill_empty, alpha=options.alpha)
        options.refuse(["fill_empty"], f"on the numbers of {target!r}")
        low = -math.inf if options.lower_bound is None else options.lower_bound
        high = math.inf if options.upper_bound is None else options.upper_bound
        least, most = self.training_range
        # Scaling the outcomes and back has left some rounding error in them.
        rounding = 1e-12 * max(abs(least), abs(most))
        for name, level, bound, extreme, holds in (
            ("--lower-bound", "--alpha-below", low, least, low <= least + rounding),
            ("--upper-bound", "--alpha-above", high, most, high >= most - rounding),
        ):
            if not holds:
                raise InputError(
                    f"{name} is {bound:.12g}, but {target!r} is {extreme:.12g} in a training row, "
                    "so the sets would miss such outcomes. Give a bound that every row keeps. "
                    f"To predict a bound that 95% of outcomes keep, pass {level} 0.05 instead."
                )
        if self.predictor.likelihood.discrete:
            low, high = float(np.ceil(low)), float(np.floor(high))
        alpha = options.tail_levels or options.alpha
        if self.predictor.censored:
            check_censored_levels(options)
            alpha = (options.alpha, 0.0)
        return dataclasses.replace(self, bounds=(low, high), alpha=alpha)

    @property
    def side(self) -> str | None:
        """Which bound one-sided sets are: "lower" or "upper". It is None if they have two ends."""
        if not isinstance(self.alpha, tuple) or all(self.alpha):
            return None
        return "lower" if self.alpha[0] else "upper"

    @property
    def results(self) -> str:
        """What the sets are, for a title."""
        total = np.sum(self.alpha)
        kind = "prediction sets" if self.side is None else f"{self.side} bounds"
        return f"{messages.percent(1 - total)} {kind} for {self.encoding.target}"

    @property
    def calibration_units(self) -> int:
        """The number of training rows that a new one is ranked among, or that of their clusters."""
        return int(self.predictor._state.units.sum())

    @property
    def name(self) -> str:
        """The model's name as --model takes it, or the family of draws made elsewhere."""
        return self.model.partition(",")[0]

    @property
    def training_range(self) -> tuple[float, float]:
        """The least and the greatest training outcome, without the rounding error of scaling."""
        y = np.asarray(self.predictor._arguments.y, np.float64)
        ends = self.to_units(np.array([y.min(), y.max()]))
        decimals = 12 - math.floor(math.log10(np.abs(ends).max() or 1))
        return round(float(ends[0]), decimals) + 0.0, round(float(ends[1]), decimals) + 0.0

    def sets(self, rows: EncodedRows, progress: Progress = None) -> cb.Sets:
        """The conformal sets. Where the draws are too few for a row, exact ones, if it has any."""
        sets = self.predictor.predict(
            rows.X,
            alpha=self.alpha,
            groups=rows.groups,
            fill_empty=self.fill_empty,
            progress=progress,
        )
        doubtful = np.flatnonzero(~sets.reliable)
        if len(doubtful) and self._exact is not None:
            X, groups, *_ = rows.take(doubtful)
            exact = self._exact.predict(X, alpha=self.alpha, groups=groups)
            reliable = sets.reliable.copy()
            reliable[doubtful] = exact.reliable
            sets = _changed(
                sets, replaced(sets._found, doubtful, exact._found), sets._support, reliable
            )
        return self.in_units(sets)

    @functools.cached_property
    def _exact(self) -> cb.Predictor | None:
        """The same predictor in closed form, which only the model linear has, if uncensored."""
        if self.is_format_1 or self.predictor.censored:
            return None
        return exact_predictor(self.predictor)

    def bayes_sets(self, rows: EncodedRows) -> cb.Sets:
        """The plain Bayesian sets."""
        return self.in_units(self.predictor.credible(rows.X, alpha=self.alpha, groups=rows.groups))

    def quantiles(self, rows: EncodedRows, probabilities: Sequence[float]) -> Host:
        """(m, Q) the calibrated quantiles, for rising probabilities. They agree with `sets`."""
        if self._exact is None:
            table = self.predictor.quantiles(rows.X, probabilities, groups=rows.groups)
        else:
            table, doubtful = self._sampled_quantiles(rows, probabilities)
            if len(again := np.flatnonzero(doubtful.any(axis=1))):
                X, groups, *_ = rows.take(again)
                exact = self._exact.quantiles(X, probabilities, groups=groups)
                table[doubtful] = exact[doubtful[again]]
            table.sort(axis=1)  # Close neighbours may cross, by rounding or Monte Carlo error.
        return np.clip(self.to_units(table), *self.bounds)

    def _sampled_quantiles(
        self, rows: EncodedRows, probabilities: Sequence[float]
    ) -> tuple[Host, Host]:
        """(m, Q) the quantiles from the draws, and whether each or its row's set is unreliable."""
        levels = [(q, 0.0) if q <= 0.5 else (0.0, round(1 - q, 15)) for q in probabilities]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UnreliableWarning)
            sets = self.predictor.predict_levels(rows.X, [*levels, self.alpha], groups=rows.groups)
        ends = [sets[level].lower if level[0] else sets[level].upper for level in levels]
        reliable = [sets[level].reliable & sets[self.alpha].reliable for level in levels]
        return np.column_stack(ends), ~np.column_stack(reliable)

    def spread(self, rows: EncodedRows) -> Host | None:
        """(m,) each row's predicted spread over their mean, or None if that would tell nothing.

        It is the size of the Bayesian 90% set, on the scale on which the model scores outcomes.
        """
        if self.encoding.labels is not None or self.predictor.censored:
            return None
        sizes = self.predictor.credible(rows.X, alpha=0.1, groups=rows.groups).size
        return sizes / sizes.mean() if np.isfinite(sizes).all() and varies(sizes) else None

    def point(self, rows: EncodedRows) -> Host:
        """(m,) the median of each row's posterior predictive, or its likeliest label."""
        points = self.predictor.point(rows.X, groups=rows.groups)
        return points if self.encoding.labels else np.clip(self.to_units(points), *self.bounds)

    def to_units(self, outcomes: Host) -> Host:
        """The model's numeric outcomes, in the units of the target column."""
        back = expressions.inverse(self.encoding.outcome)
        assert back is not None
        return back(outcomes)

    def support(self, sets: cb.Sets) -> Host:
        """The ends of the set that rules nothing out, from any sets that are in units."""
        return np.clip([sets._support.low, sets._support.high], *self.bounds)

    def in_units(self, sets: cb.Sets) -> cb.Sets:
        """The predictor's sets, in the units of the target column and within its bounds."""
        if self.encoding.labels is not None:
            return sets
        # The map increases, so the ends of each piece go to the ends of its image.
        pieces = self.to_units(sets._found.pieces)
        inside = (pieces[:, 1] >= self.bounds[0]) & (pieces[:, 0] <= self.bounds[1])
        row_of_piece = np.repeat(np.arange(len(sets)), sets._found.counts)
        found = sets._found._replace(
            pieces=np.clip(pieces[inside], *self.bounds),
            counts=np.bincount(row_of_piece[inside], minlength=len(sets)),
        )
        low, high = self.to_units(np.array([sets._support.low, sets._support.high])).tolist()
        support = dataclasses.replace(sets._support, low=low, high=high, scale="linear")
        return _changed(sets, found, support, sets.reliable)

    def save(self, path: Any) -> None:
        """Write the file that `load` reads."""
        facts = {"model": self.model, "exact": self.has_exact_draws}
        cb.save(self.predictor, path, metadata={_KEY: record.to_json(self.encoding) | facts})


def _changed(sets: cb.Sets, found: Found, support: Support, reliable: Host) -> cb.Sets:
    """Other sets of the same score and levels."""
    return cb.Sets(found, support, sets.alpha, None, reliable, None, sets._score, sets._below)


def check_censored_levels(options: Options) -> None:
    """Refuse what censored rows cannot give."""
    if options.alpha_above:
        raise InputError(
            "No upper bound exists, since a censored time may be any later one. "
            "Leave out --alpha-above."
        )
    if options.score == "density":
        options.refuse(["score"], "on censored rows, which need tail scores")


def load(path: str, options: Options, engine: dict[str, Any]) -> TablePredictor:
    """Read what `cbengine fit` saved."""
    stored = read_metadata(path).get(_KEY)
    if stored is None:
        raise InputError(
            f"{path} was saved from Python, and does not say which columns it takes. "
            "Open it with cbengine.load, or make a predictor with cbengine fit."
        )
    encoding = record.from_json(stored, path)
    columns = {"target": encoding.target, "group": encoding.group}
    columns |= {role: getattr(encoding.roles, role) for role in ROLES}
    agreeing = {
        name
        for name, column in columns.items()
        if str(getattr(options, name)).casefold() == str(column).casefold()
    }
    settled = [*section(COLUMNS), *section(MODEL), *section(DRAWS)]
    options.refuse(
        [name for name in settled if name not in (*agreeing, "seed")],
        f"on {path}, which is fitted already",
    )
    predictor = cb.load(path, **engine)
    arguments, classes = predictor._arguments, predictor.classes
    if not (
        isinstance(stored.get("model"), str)
        and np.shape(arguments.X)[1:]
        == (len(encoding.features) + (encoding.offset_position is not None),)
        and predictor.censored == (encoding.roles.flag_column is not None)
        and (arguments.clusters is None) == (encoding.roles.clusters is None)
        and (arguments.groups is None) == (encoding.group is None)
        and encoding.labels == (None if classes is None else tuple(classes))
    ):
        raise InputError(
            f"{path} is damaged: its record of the columns does not match its model. "
            "Make it again with cbengine fit."
        )
    facts = stored["model"], stored.get("exact") is True, stored["format"] == 1
    model = TablePredictor(predictor, encoding, *facts).under(options)
    if classes is not None or predictor.censored or options.wanted_score in (None, predictor.score):
        return model
    # The draws serve either score, so no new fit is needed.
    changes = {**engine, "score": options.wanted_score, "log_lik": False}
    return dataclasses.replace(model, predictor=cb.conformalize(**vars(arguments) | changes))


@contextlib.contextmanager
def engine_options(options: Options) -> Iterator[dict[str, Any]]:
    """The arguments that tell the engine where to work."""
    chosen: dict[str, Any] = {"backend": options.backend, "memory": options.memory}
    if options.scheduler is None:
        yield chosen
        return
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(options.scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnavailableError(
            f"The Dask scheduler at {options.scheduler} cannot be reached ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from error
    with client:
        yield {**chosen, "client": client}
