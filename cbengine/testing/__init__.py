"""The conformance checks, for anyone who writes a backend or runs one on new hardware."""

import warnings

from .._base.errors import CBEngineWarning
from .._runtime.backend import Backend
from .._runtime.config import choose_backend, config
from . import _ranks, _sets, _steps

__all__ = ["check_backend"]

_CHECKS = {check.__name__: check for module in (_steps, _ranks, _sets) for check in module.CHECKS}


def check_backend(backend: str | Backend) -> None:
    """Check a backend's own methods, then ranks and sets on it, against a float64 oracle.

    Args:
        backend: A name with an optional device, such as "torch:cuda:1", or a Backend.

    Raises:
        AssertionError: With one line for each check that failed. The first failure is its cause.
        UnavailableError: If the backend or its device is missing.

    Examples:
        >>> import cbengine as cb
        >>> cb.testing.check_backend("numpy")  # It returns nothing if all is well.
    """
    ops, failures = choose_backend(backend), {}
    for name in _CHECKS:
        try:
            _run(name, ops)
        except Exception as error:
            failures[name] = error
    if failures:
        lines = [f"The backend {ops} failed {len(failures)} of {len(_CHECKS)} checks:"]
        lines += [f"  {name}: {_summary(error)}" for name, error in failures.items()]
        raise AssertionError("\n".join(lines)) from next(iter(failures.values()))


def _run(name: str, ops: Backend) -> None:
    """One check, whatever settings and warning filters the caller has."""
    with config(backend=ops, dtype="float32", memory="64MB"), warnings.catch_warnings():
        warnings.simplefilter("ignore", CBEngineWarning)
        _CHECKS[name](ops)


def _summary(error: Exception) -> str:
    kind = "" if isinstance(error, AssertionError) else f"{type(error).__name__}: "
    return kind + " ".join(str(error).split())[:300]
