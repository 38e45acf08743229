"""Bayesian additive regression trees (Chipman, George and McCulloch, 2010), sampled by stochtree.

stochtree updates a forest given everything else. The Gibbs sampler around that is here, so that
each draw is read as it is made, and no forest of stochtree's is kept.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from cbengine import InputError, Trace
from cbengine._base.arrays import Host
from cbengine._base.errors import require
from cbengine._likelihood.forests import packed
from cbengine.models import Model, Posterior, Trees

stochtree = require("stochtree", "trees", "Trees")

# stochtree's codes for a constant normal leaf, and for a leaf that multiplies the variance.
_MEAN_LEAVES, _VARIANCE_LEAVES = 0, 3
_REGROWTHS, _WARMUP_A_SWEEP = 20, 10


@dataclass(frozen=True)
class StochtreeSampler:
    """The sampler of `models.Trees`, on one thread of the CPU.

    The warm-up regrows every tree from its root a few times (He and Hahn, 2023), which does the
    work of hundreds of ordinary sweeps, and then takes `warmup` / 10 of those. All chains go on
    from there. Chains with warm-ups of their own settle on different forests and never meet, and
    sets from such a mixture are longer than their level needs.

    Examples:
        >>> import cbengine as cb
        >>> from cbengine.samplers.stochtree import StochtreeSampler
        >>> X, y = [[x] for x in range(30)], [x % 7 for x in range(30)]
        >>> model = cb.models.Trees(trees=5, varying_noise=False)
        >>> cb.fit(model, X, y, sampler=StochtreeSampler(), draws=50).draws.n_draws
        200
    """

    def supports(self, model: Model) -> bool:
        """Whether the model is `models.Trees`.

        Args:
            model: Any model.

        Returns:
            True if this sampler can fit it.

        Examples:
            >>> import cbengine as cb
            >>> from cbengine.samplers.stochtree import StochtreeSampler
            >>> StochtreeSampler().supports(cb.models.Linear())
            False
        """
        return isinstance(model, Trees)

    def sample(
        self,
        posterior: Posterior,
        *,
        draws: int,
        chains: int,
        warmup: int,
        seed: int,
        report: Callable[[int, int], object] = lambda done, total: None,
    ) -> Trace:
        """Run the chains in turn, and `report` (draws made, draws in all) after each draw.

        Args:
            posterior: A `Trees` model with its training rows.
            draws: The draws to keep from each chain.
            chains: The number of chains.
            warmup: Ten times the ordinary sweeps that come before the first draw.
            seed: The same seed gives the same draws.
            report: A function for progress.

        Returns:
            The draws, with each forest packed into a string of bytes.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> from cbengine.samplers.stochtree import StochtreeSampler
            >>> x = np.linspace(0, 1, 30)
            >>> model = cb.models.Trees(trees=5)
            >>> posterior = cb.models.Posterior(model, x[:, None], np.sin(6 * x))
            >>> StochtreeSampler().sample(posterior, draws=5, chains=2, warmup=10, seed=0).n_draws
            10
        """
        if not isinstance(posterior.model, Trees):
            raise InputError(
                f"The stochtree sampler fits Trees alone, not {type(posterior.model).__name__}. "
                "Leave sampler out, to use one that can."
            )
        warmup_seed, *chain_seeds = np.random.SeedSequence(seed).generate_state(1 + chains) >> 1
        made = []
        for chain_seed in chain_seeds:
            # stochtree cannot copy its state, so each chain repeats the same warm-up.
            chain = _Chain(posterior.model, posterior)
            chain.warm_up(warmup // _WARMUP_A_SWEEP, int(warmup_seed))
            for draw in chain.draws(draws, int(chain_seed)):
                made.append(draw)
                report(len(made), chains * draws)
        values = {name: np.array([draw[name] for draw in made]) for name in made[0]}
        return Trace(values, chains=chains)


class _Forest:
    """One sum of trees in stochtree, with what it needs to update it."""

    def __init__(self, chain: "_Chain", trees: int, leaves: int, **prior: Any) -> None:
        rows, width = chain.shape
        self._chain, self._trees, is_variance = chain, trees, leaves == _VARIANCE_LEAVES
        self.config = stochtree.ForestModelConfig(
            num_trees=trees,
            num_features=width,
            num_observations=rows,
            feature_types=np.zeros(width, int),
            variable_weights=np.full(width, 1 / width),
            leaf_model_type=leaves,
            max_depth=10,
            **prior,
        )
        self.forest = stochtree.Forest(trees, 1, True, is_variance)
        self._unused_store = stochtree.ForestContainer(trees, 1, True, is_variance)
        self._sampler = stochtree.ForestSampler(chain.dataset, chain.noise, self.config)
        start = np.array([1.0 if is_variance else 0.0])
        self._sampler.prepare_for_sampler(chain.dataset, chain.residual, self.forest, leaves, start)

    def update(self, rng: Any, regrow: bool) -> None:
        """Update each tree in turn: by one Metropolis step, or by growing it anew."""
        chain = self._chain
        state = self.forest, chain.dataset, chain.residual, rng, chain.noise, self.config
        self._sampler.sample_one_iteration(self._unused_store, *state, False, regrow)

    def at_training_rows(self) -> Host:
        """(n,) the sum of the leaves, which for a variance is its log."""
        return np.asarray(self._sampler.get_cached_forest_predictions())

    def read(self, factor: float) -> tuple[list[int], list[float]]:
        """The nodes as `packed` takes them, in the units of X, with leaves times `factor`."""
        forest, midpoints = self.forest, self._chain.midpoints
        nodes, columns, values = [(tree, 0) for tree in range(self._trees)], [], []
        for tree, node in nodes:  # The list grows by the children of each split.
            left = forest.left_child_node(tree, node)
            if left < 0:
                columns.append(-1)
                values.append(factor * forest.node_leaf_values(tree, node)[0])
            else:
                columns.append(forest.node_split_index(tree, node))
                values.append(midpoints[columns[-1]][int(forest.node_split_threshold(tree, node))])
                nodes += [(tree, left), (tree, forest.right_child_node(tree, node))]
        return columns, values


class _Chain:
    """The state of one Markov chain, on ranks of the covariates and a standardised outcome.

    Attributes:
        midpoints: For each column, the values between one rank and the next.
        noise: stochtree's record of the variance that the noise forest multiplies.
    """

    def __init__(self, model: Trees, data: Posterior) -> None:
        self._model, self._y, self.shape = model, data.y, data.X.shape
        # Splits are proposed uniformly over a column's range, of which an outlier takes most.
        distinct, ranks = zip(*(np.unique(x, return_inverse=True) for x in data.X.T), strict=True)
        self.midpoints = [_midpoints(values).tolist() for values in distinct]
        self.dataset = stochtree.Dataset()
        self.dataset.add_covariates(np.column_stack(ranks).astype(np.float64))
        if model.labels:
            self._centre, self._unit = special.ndtri((data.y.sum() + 0.5) / (len(data.y) + 1)), 1.0
        else:
            self._centre, self._unit = data.y.mean(), data.y.std()
        self._target = (
            np.zeros(len(data.y)) if model.labels else (data.y - self._centre) / self._unit
        )
        self.residual = stochtree.Residual(self._target.copy())
        self.noise = stochtree.GlobalModelConfig(1.0)
        leaf_variance = np.array([[1 / model.trees]])
        self._mean = _Forest(self, model.trees, _MEAN_LEAVES, leaf_model_scale=leaf_variance)
        self._variance: _Forest | None = None

    def warm_up(self, sweeps: int, seed: int) -> None:
        """Grow the forests, and then take so many ordinary sweeps."""
        rngs, model = _generators(seed), self._model
        for regrowth in range(_REGROWTHS):
            # The noise forest starts late, so that it does not take the signal for noise.
            if regrowth == _REGROWTHS // 2 and model.varying_noise and not model.labels:
                shape = model.noise_trees / model.noise_spread**2
                prior = {"variance_forest_shape": shape + 0.5, "variance_forest_scale": shape}
                self._variance = _Forest(self, model.noise_trees, _VARIANCE_LEAVES, **prior)
            self._sweep(*rngs, regrow=True)
        for _ in range(sweeps):
            self._sweep(*rngs)

    def draws(self, count: int, seed: int) -> Iterator[dict[str, Any]]:
        """The next draws, in the units of X and y."""
        rngs = _generators(seed)
        for _ in range(count):
            self._sweep(*rngs)
            columns, values = self._mean.read(self._unit)
            draw = {
                "forest": packed(columns, values),
                "intercept": self._centre,
                "splits": np.bincount(np.add(columns, 1), minlength=1 + self.shape[1])[1:],
            }
            draw["mean_log_density"] = self._mean_log_density()
            if not self._model.labels:
                draw["scale"] = self._unit * self.noise.get_global_error_variance() ** 0.5
            if self._variance is not None:
                draw["noise_forest"] = packed(*self._variance.read(0.5))
            yield draw

    def _mean_log_density(self) -> float:
        """The average log-likelihood of a training row."""
        mean = self._mean.at_training_rows()
        if self._model.labels:
            return float(special.log_ndtr((2 * self._y - 1) * (self._centre + mean)).mean())
        variance = self.noise.get_global_error_variance()
        if self._variance is not None:
            variance = variance * np.exp(self._variance.at_training_rows())
        terms = (self._target - mean) ** 2 / variance + np.log(2 * np.pi * variance * self._unit**2)
        return float(-terms.mean() / 2)

    def _sweep(self, rng: np.random.Generator, their_rng: Any, regrow: bool = False) -> None:
        """Draw each part of the state given the others."""
        trees = self._model.trees
        if self._model.labels:
            self._draw_latent_outcomes(rng)
        self._mean.update(their_rng, regrow)
        leaf_variance = stochtree.LeafVarianceModel().sample_one_iteration(
            self._mean.forest, their_rng, 3.0, 1 / trees
        )
        self._mean.config.update_leaf_model_scale(np.array([[leaf_variance]]))
        if self._model.labels:
            return
        squares = (self._target - self._mean.at_training_rows()) ** 2
        if self._variance is not None:
            self._variance.update(their_rng, regrow)
            squares *= np.exp(-self._variance.at_training_rows())
        variance = (1e-6 + squares.sum() / 2) / rng.gamma(1 + len(squares) / 2)
        self.noise.update_global_error_variance(variance)

    def _draw_latent_outcomes(self, rng: np.random.Generator) -> None:
        """Normal variables whose signs are the labels (Albert and Chib, 1993)."""
        sign = 2 * self._y - 1
        mean = self._centre + self._mean.at_training_rows()
        tail = special.log_ndtr(sign * mean) - rng.exponential(size=len(mean))
        self.residual.update_data(-sign * special.ndtri_exp(tail))


def _generators(seed: int) -> tuple[np.random.Generator, Any]:
    """NumPy's generator, and stochtree's."""
    return np.random.default_rng(seed), stochtree.RNG(seed)


def _midpoints(values: Host) -> Host:
    """For each of some rising values, one that is at least it and below the next."""
    middle = values[:-1] / 2 + values[1:] / 2
    return np.append(np.where(middle < values[1:], middle, values[:-1]), values[-1])
