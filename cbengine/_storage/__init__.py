"""Saving a predictor as the inputs that it was built from, and building it again.

No engine state is stored, so a file outlives changes to the engine, and suits any backend.
"""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .._base.arrays import frozen
from .._base.errors import CBEngineError, InputError
from .._base.version import __version__
from .._inputs.coords import NamedArray
from .._inputs.trace import Trace
from .._likelihood.base import Likelihood
from .._predict.arguments import PredictorArguments
from .._predict.conformalize import conformalize
from .._predict.predictor import Predictor
from .._runtime import config
from .._runtime.backend import Backend
from .adapters import adapted
from .archive import Reader, Writer, reading, writing
from .arrays import get, put
from .likelihoods import Fingerprint, get_likelihood, get_refit, put_likelihood, put_refit
from .values import decode, decode_coords, encode, encode_coords
from .versions import oldest_format

_DATA = ("X", "y", "groups", "weights", "censored", "clusters")
_OPTIONS: dict[str, Any] = {
    "method": str,
    "by_class": bool,
    "psis": bool,
    "dtype": str,
    "memory": int | None,
    "score": str,
}
# What format 1 lacks. A file leaves out each of these that has its default, which is given here.
_ADDED: dict[str, Any] = {"score": "density", "censored": None, "clusters": None}


def save(
    predictor: Predictor, path: str | os.PathLike[str], *, metadata: Mapping[str, Any] | None = None
) -> None:
    """Write a predictor to one file, which holds its draws and training rows but no code.

    A failure or Ctrl-C leaves an older file at `path` whole.

    Args:
        predictor: From `conformalize`, `fit`, an adapter or `load`.
        path: The file. The usual suffix is ".cbe".
        metadata: Anything of your own that JSON can hold. `read_metadata` returns it.

    Examples:
        >>> import pathlib, tempfile
        >>> import cbengine as cb
        >>> predictor = cb.fit(cb.models.Linear(), [[0.0], [1.0], [2.0]], [0.1, 0.9, 2.2], draws=50)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     cb.save(predictor, pathlib.Path(folder, "line.cbe"))
        ...     [path.name for path in pathlib.Path(folder).iterdir()]
        ['line.cbe']
    """
    if not isinstance(predictor, Predictor):
        raise InputError(
            f"predictor is a {type(predictor).__name__}. Call save(predictor, path) with the "
            "result of conformalize or fit."
        )
    arguments = predictor._arguments
    metadata = _checked_metadata({} if metadata is None else metadata)
    with writing(path) as archive:
        fields = {
            "cbengine": __version__,
            "metadata": metadata,
            "options": _stored(arguments, _OPTIONS),
            "likelihood": put_likelihood(archive, predictor),
            "refit": put_refit(arguments.refit),
            "draws": _put_trace(archive, predictor.draws),
            **{key: put(archive, value) for key, value in _stored(arguments, _DATA).items()},
        }
        archive.finish(fields, oldest_format(fields, predictor.likelihood, predictor.draws))


def load(
    path: str | os.PathLike[str],
    *,
    likelihood: Likelihood | None = None,
    adapter: Callable[[Trace, Any, Any], Predictor] | None = None,
    refit: Callable[..., Any] | None = None,
    backend: str | Backend | None = None,
    memory: int | str | None = None,
    client: Any = None,
) -> Predictor:
    """Read a predictor that `save` wrote, in this release or an earlier one.

    Args:
        path: The file.
        likelihood: The `family` or `custom` likelihood that the predictor had. It is checked
            against stored values, as is a `log_cdf` that the score needs. A `glm` is in the file.
        adapter: Instead of `likelihood`, a function of the stored (draws, X, y) that returns a
            predictor, such as `functools.partial(from_numpyro, model)`. Its likelihood is
            checked in the same way, and its refit is used. If it takes `score=` and `censored=`,
            it is given those of a predictor with tail scores.
        refit: The `refit` of your own that the predictor had. That of `fit` is in the file.
        backend: As for `conformalize`. The file does not record one.
        memory: As for `conformalize`. The saved budget holds if no setting gives another.
        client: As for `conformalize`.

    Returns:
        A predictor that gives the same sets as the saved one.

    Examples:
        >>> import tempfile
        >>> import cbengine as cb
        >>> predictor = cb.fit(cb.models.Linear(), [[0.0], [1.0], [2.0]], [0.1, 0.9, 2.2], draws=50)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     cb.save(predictor, f"{folder}/line.cbe")
        ...     loaded = cb.load(f"{folder}/line.cbe")
        >>> loaded.draws.n_draws, loaded.min_alpha
        (200, 0.25)
    """
    _check_arguments(likelihood, adapter)
    memory = config.setting("memory", memory)
    with reading(path) as archive:
        manifest = _ADDED | archive.manifest
        saved = get_likelihood(archive, manifest["likelihood"])
        native = isinstance(saved, Fingerprint)
        if native and likelihood is None and adapter is None:
            raise InputError(
                f"{path} was saved with the likelihood {manifest['likelihood']['name']}, whose "
                "code is not in the file. Pass it again with load(path, likelihood=...), or "
                "adapter=... for a NumPyro or PyMC model."
            )
        trace = _get_trace(archive, manifest["draws"], native)
        data = {key: get(archive, manifest[key], native=native) for key in _DATA}
        for labels in (data["y"], data["groups"], data["clusters"]):
            if getattr(labels, "dtype", None) == np.object_:
                set(labels.flat)  # raises if a label is not hashable
        options = _get_options(manifest["options"])
        refit = get_refit(manifest["refit"], saved) if refit is None else refit
        can_refit = manifest["refit"] is not None
        if isinstance(saved, Fingerprint):
            for index, total in ((saved.rows, len(data["y"])), (saved.draws, trace.n_draws)):
                if index.min() < 0 or index.max() >= total:
                    raise ValueError("the stored log-likelihoods are of absent rows or draws")

    if adapter is not None and native:
        rebuilt = adapted(adapter, trace, data, options["score"])
        likelihood = rebuilt.likelihood
        refit = rebuilt._arguments.refit if refit is None and can_refit else refit
    options |= {"refit": refit, "backend": backend, "memory": memory or options["memory"]}
    options |= {"client": client, "log_lik": False}
    if not isinstance(saved, Fingerprint):
        if adapter is not None or likelihood not in (None, saved):
            raise InputError(f"{path} holds its own likelihood, {saved}. Call load(path) alone.")
        return conformalize(trace, saved, **data, **options)
    assert likelihood is not None
    saved.check_support(likelihood)
    try:
        predictor = conformalize(trace, likelihood, **data, **options)
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        if isinstance(error, CBEngineError):
            raise
        raise InputError(
            f"likelihood fails on the draws and rows in {path}, with {error!r:.200}. "
            f"Pass the {saved.name} that it was saved with."
        ) from error
    saved.check_values(predictor)
    return predictor


def read_metadata(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The `metadata` that a predictor was saved with. None of its arrays are read.

    Args:
        path: The file.

    Returns:
        The mapping that `save` was given, or an empty one.

    Examples:
        >>> import tempfile
        >>> import cbengine as cb
        >>> predictor = cb.fit(cb.models.Linear(), [[0.0], [1.0], [2.0]], [0.1, 0.9, 2.2], draws=50)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     cb.save(predictor, f"{folder}/line.cbe", metadata={"target": "cost"})
        ...     cb.read_metadata(f"{folder}/line.cbe")
        {'target': 'cost'}
    """
    with reading(path) as archive:
        metadata = archive.manifest["metadata"]
        if not isinstance(metadata, dict):
            raise ValueError("its metadata is not an object")
        return metadata


def _stored(arguments: PredictorArguments, keys: Iterable[str]) -> dict[str, Any]:
    """Those of these arguments that a file has to hold."""
    values = {key: getattr(arguments, key) for key in keys}
    for key in values.keys() & _ADDED.keys():
        if isinstance(values[key], str | None) and values[key] == _ADDED[key]:
            del values[key]
    return values


def _check_arguments(likelihood: object, adapter: object) -> None:
    if not isinstance(likelihood, Likelihood | None):
        raise InputError(
            f"likelihood is a {type(likelihood).__name__}. Give it as conformalize had it, "
            "wrapped in cbengine.family or cbengine.custom."
        )
    if adapter is not None and (likelihood is not None or not callable(adapter)):
        raise InputError("Give either likelihood, or adapter as a function of (draws, X, y).")


def _checked_metadata(metadata: object) -> dict[str, Any]:
    remedy = "Give a dict of strings, finite numbers, booleans, None, and lists and dicts of those."
    if not isinstance(metadata, Mapping):
        raise InputError(f"metadata is a {type(metadata).__name__}. {remedy}")

    def check_keys(value: object) -> None:
        if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
            raise TypeError("a key is not a string, and would come back as one")
        if isinstance(value, dict | list | tuple):
            for each in value.values() if isinstance(value, dict) else value:
                check_keys(each)

    try:
        json.dumps(dict(metadata), allow_nan=False)
        check_keys(dict(metadata))
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"metadata is not JSON: {error}. {remedy}") from error
    return dict(metadata)


def _put_trace(archive: Writer, trace: Trace) -> dict[str, Any]:
    coords = [[encode(name), encode_coords(axes)] for name, axes in trace.coords.items()]
    return {
        "values": put(archive, trace),
        "chains": trace.chains,
        "divergences": encode(trace.divergences),
        "log_weights": put(archive, trace.log_weights),
        "pareto_k": encode(trace.pareto_k),
        **({"coords": coords} if coords else {}),
    }


def _get_trace(archive: Reader, entry: Mapping[str, Any], native: bool) -> Trace:
    values, divergences = get(archive, entry["values"], native=native), entry["divergences"]
    divergences = None if divergences is None else int(divergences)
    for stored_name, axes in entry.get("coords", ()):
        name = decode(stored_name)
        values[name] = NamedArray(values[name], decode_coords(axes, values[name].shape))
    trace = Trace(values, chains=entry["chains"], divergences=divergences)
    if entry["log_weights"] is None:
        return trace
    # They were smoothed before they were saved, and a second smoothing would change them.
    logs, k = get(archive, entry["log_weights"]).astype(np.float64), decode(entry["pareto_k"])
    if logs.shape != (trace.n_draws,) or not abs(np.logaddexp.reduce(logs)) < 1e-6:
        raise ValueError("the weights of its draws do not sum to one")
    return trace._reweighted(frozen(logs), None if k is None else float(k))


def _get_options(stored: Mapping[str, Any]) -> dict[str, Any]:
    entry = {"score": _ADDED["score"], **stored}
    for key in entry.keys() | _OPTIONS.keys():
        if not isinstance(entry[key], _OPTIONS[key]):
            raise ValueError(f"its option {key} is {entry[key]!r}")
    return entry
