"""Our errors and warnings. A message gives the value, the limit and the remedy."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType


class CBEngineError(Exception):
    """The base of every error that cbengine raises on purpose."""


class InputError(CBEngineError, ValueError):
    """An argument, a setting or a file cannot be used as it is."""


class UnavailableError(CBEngineError, ImportError):
    """A package or a device that was asked for is missing."""


class CBEngineWarning(UserWarning):
    """The base of every warning that cbengine gives."""


class UnreliableWarning(CBEngineWarning):
    """Some sets rest on too few effective draws, or are clipped by a given grid."""


class UnboundedWarning(CBEngineWarning):
    """There are too few training rows for α, so some sets are the whole support."""


class EmptySetWarning(CBEngineWarning):
    """Some sets over numbers are empty, since no outcome of their rows scores high enough."""


class SamplingWarning(CBEngineWarning):
    """The draws may not represent the posterior: divergences, R-hat or Pareto k."""


def warn(message: str, category: type[CBEngineWarning]) -> None:
    """Warn, pointing at the first line of the stack that is outside cbengine."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "cbengine":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    shown = [repr(item.item() if hasattr(item, "item") else item) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more if shown else "none"


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = [str(each) for each in known]
    near = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"Unknown {what} {name!r}. Choose from {listing(names, 24)}.{hint}")


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UnavailableError(
            f"{purpose} needs {module}, which cannot be imported ({error}). "
            f"Install it with: pip install 'cbengine[{extra}]'"
        ) from error
