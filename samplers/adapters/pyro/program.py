"""A Pyro model's observed site as a function of all the draws and a block of rows."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import torch

from cbengine._base.arrays import Array, Host

from .._blocks import CDF, DENSITY, BlockedModel, WrongShape
from .._call import ModelCall, unwrapped
from .._covariates import Arrays, take
from .call import as_tensors, running
from .distributions import family_of

Tensors: TypeAlias = Mapping[str, Array]
Reader: TypeAlias = Callable[[ModelCall, Tensors, Arrays, Host], dict[str, Array]]


def _site(call: ModelCall, draw: Tensors, columns: Arrays, y: Host) -> Mapping[str, Any]:
    site = call.run(draw, columns, y)[call.site]
    shape = site["fn"].batch_shape + site["fn"].event_shape
    wanted = (len(y), *call.tail)
    if shape != wanted and (len(shape) > len(wanted) or shape.numel() != 1):
        raise WrongShape(f"it has shape {tuple(shape)} for {len(y)} rows")
    return site


def log_density(call: ModelCall, draw: Tensors, columns: Arrays, y: Host) -> dict[str, Array]:
    """(rows,) the site's log density under one draw."""
    site = _site(call, draw, columns, y)
    fn, like = unwrapped(site["fn"]), next(v for v in draw.values() if v.is_floating_point())
    value = as_tensors({"y": call.value(y)}, like)["y"]
    with running():
        logs = fn.log_prob(value) * site["scale"]
        if not torch.distributions.constraints.is_dependent(fn.support):
            logs = torch.where(fn.support.check(value), logs, -torch.inf)
    return {DENSITY: logs.expand(value.shape).reshape(len(y))}


def log_cdf(call: ModelCall, draw: Tensors, columns: Arrays, y: Host) -> dict[str, Array]:
    """(rows,) log P(Y ≤ y) under one draw."""
    fn = unwrapped(_site(call, draw, columns, y)["fn"])
    like = next(v for v in draw.values() if v.is_floating_point())
    value = as_tensors({"y": call.value(y)}, like)["y"]
    with running():
        logs = fn.cdf(value).clamp(0, 1).log()
    return {CDF: logs.expand(value.shape).reshape(len(y))}


def parameters(call: ModelCall, draw: Tensors, columns: Arrays, y: Host) -> dict[str, Array]:
    """The parameters of the site's family under one draw: (rows or 1,), with classes last."""
    fn = unwrapped(_site(call, draw, columns, y)["fn"])
    found = family_of(fn)
    assert found is not None
    family, read = found
    return {
        name: value.reshape((-1, value.shape[-1]) if family == "categorical" else -1)
        for name, value in read(fn).items()
    }


def ceiling(call: ModelCall, draw: Tensors, columns: Arrays, y: Host) -> dict[str, Array]:
    """(rows or 1,) the upper bound of the site's support under one draw."""
    fn = unwrapped(_site(call, draw, columns, y)["fn"])
    return {"ceiling": torch.as_tensor(fn.support.upper_bound).reshape(-1)}


def one_by_one(
    read: Reader, call: ModelCall, draws: Tensors, columns: Arrays, y: Host
) -> dict[str, Array]:
    """What `read` gives under each draw, from one run of the model for each."""
    count = len(next(iter(draws.values())))
    runs = [read(call, take(draws, at), columns, y) for at in range(count)]
    return {name: torch.stack([run[name] for run in runs]) for name in runs[0]}


def all_at_once(
    read: Reader, call: ModelCall, draws: Tensors, columns: Arrays, y: Host
) -> dict[str, Array]:
    """The same from one run under `torch.vmap`."""
    try:
        return dict(torch.vmap(lambda draw: read(call, draw, columns, y), randomness="same")(draws))
    except RuntimeError:
        read(call, take(draws, 0), columns, y)  # Outside vmap, a bad index is an IndexError.
        raise


@dataclass(frozen=True, eq=False, kw_only=True)
class TorchModel(BlockedModel):
    """A blocked model whose draws and results are tensors.

    Attributes:
        like: An empty tensor of the device and the precision that it runs in.
    """

    like: torch.Tensor

    def _converted(self, draws: Tensors) -> Tensors:
        return as_tensors(draws, self.like)

    def _joined(self, blocks: Iterable[Tensors], rows: int) -> dict[str, Array]:
        parts = list(blocks)
        return {
            name: first if first.shape[1] == 1 else torch.cat([p[name] for p in parts], 1)[:, :rows]
            for name, first in parts[0].items()
        }
