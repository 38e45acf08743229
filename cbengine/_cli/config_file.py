"""The options in force, from those that were typed and those of the config file."""

import os
from collections.abc import Mapping
from typing import Any

from .._base.errors import InputError, unknown
from .._runtime.config import file_settings
from .options import COMMANDS, FLAGS, NEED_TAILS, Options, flag

# Typing an option on the left sets aside the config file's values of those on the right.
_DISPLACES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(NEED_TAILS, ("score",)),
    "alpha": ("alpha_below", "alpha_above"),
    "censored": ("score", "event"),
    "event": ("score", "censored"),
    "offset": ("exposure",),
    "exposure": ("offset",),
    "formula": ("target", "features"),
    "features": ("formula", "exclude"),
    "model": ("draws",),
    "sampler": ("draws",),
}
_WANTED = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "text in quotes, or a list of such",
}


def resolve(command: str, given: Mapping[str, Any]) -> Options:
    """The options in force: those typed, then [cli.COMMAND], then [cli], then the defaults."""
    typed = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in given.items()
        if value not in (None, [], ())
    }
    stored = _stored(command)
    for name in typed:
        for displaced in _DISPLACES.get(name, ()):
            stored.pop(displaced, None)
    for name in ("backend", "memory"):
        # As in Python, the environment comes before the file.
        if os.environ.get(f"CBENGINE_{name.upper()}"):
            stored.pop(name, None)
    return Options(**{**stored, **typed}, typed=frozenset(typed))


def _stored(command: str) -> dict[str, Any]:
    path, settings = file_settings()
    shared = _table(settings, "cli", path)
    values = _parsed({k: v for k, v in shared.items() if k not in COMMANDS}, f"[cli] of {path}")
    for each in COMMANDS:
        place = f"[cli.{each}] of {path}"
        own = _parsed(_table(shared, each, path), place)
        for name in own:
            if each not in FLAGS[name].commands:
                raise InputError(f"{each} has no option {flag(name)}. Remove it from {place}.")
        if each == command:
            values |= own
    return {name: value for name, value in values.items() if command in FLAGS[name].commands}


def _table(parent: Mapping[str, Any], key: str, path: str) -> dict[str, Any]:
    table = parent.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{key} in {path} is {table!r}. Make it a table of options.")
    return table


def _parsed(table: Mapping[str, Any], place: str) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in FLAGS:
            raise unknown(f"option in {place}:", key, (flag(each)[2:] for each in FLAGS))
        kind: Any = FLAGS[name].kind
        if kind is list and isinstance(value, str):
            value = [value]
        elif name == "quantiles" and isinstance(value, list):
            value = [str(each) for each in value]
        elif kind is list and isinstance(value, dict) and name == "param":
            value = [f"{parameter}={source}" for parameter, source in value.items()]
        elif kind in (str, float) and type(value) is int and value.bit_length() < 64:
            value = kind(value)
        if type(value) is not kind or (kind is list and any(type(v) is not str for v in value)):
            raise InputError(f"{key} in {place} is {value!r}. Give {_WANTED[kind]}.")
        values[name] = tuple(value) if kind is list else value
    return values
