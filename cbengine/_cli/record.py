"""How an Encoding is kept in a saved predictor."""

import dataclasses
from typing import Any, NoReturn

from .._base.errors import InputError
from . import expressions
from .encoding import Encoding
from .options import ROLES
from .roles import Roles

FORMAT = 2


def to_json(encoding: Encoding) -> dict[str, Any]:
    """The form in a saved predictor. Wherever order matters it uses lists."""
    return {
        "format": FORMAT,
        "target": encoding.target,
        "outcome": encoding.outcome,
        "labels": None if encoding.labels is None else list(encoding.labels),
        "group": encoding.group,
        "numbers": list(encoding.numbers),
        "dates": list(encoding.dates),
        "categories": [
            [name, [[*pair] for pair in shares.items()]]
            for name, shares in encoding.categories.items()
        ],
        "features": [[*pair] for pair in encoding.features],
        "units": dict(encoding.units),
        "medians": dict(encoding.medians),
        "decimal_comma": encoding.decimal_comma,
        "roles": dataclasses.asdict(encoding.roles),
    }


def from_json(stored: Any, source: str) -> Encoding:
    """The inverse of `to_json`, for a file that may be damaged or from a later release."""

    def damaged(part: str) -> NoReturn:
        raise InputError(
            f"{source} is damaged: its record of the {part} cannot be read. "
            "Make it again with cbengine fit."
        )

    if not isinstance(stored, dict) or type(stored.get("format")) is not int:
        damaged("columns")
    if stored["format"] > FORMAT:
        raise InputError(
            f"{source} describes its columns in format {stored['format']}, and this cbengine "
            f"reads up to {FORMAT}. Upgrade cbengine, or make the file again with cbengine fit."
        )
    if stored["format"] == 1:
        stored = {**stored, "medians": {}, "decimal_comma": False}
    stored = {"roles": dataclasses.asdict(Roles()), **stored}
    fields: list[Any] = [stored.get(field) for field in Encoding.__dataclass_fields__]
    target, outcome, labels, group, numbers, dates, categories, features, *others = fields
    units, medians, decimal_comma, roles = others
    if not (
        stored["format"] > 0
        and _are_pairs(categories)
        and all(_are_pairs(each) and _are_shares(each) for _, each in categories)
        and _are_names(numbers)
        and _are_names(dates)
        and isinstance(units, dict)
        and all(isinstance(unit, str) for unit in units.values())
        and isinstance(medians, dict)
        and all(map(expressions.is_number, medians.values()))
        and isinstance(decimal_comma, bool)
        and _are_roles(roles)
        and _are_names([target, *numbers, *dates, *(name for name, _ in categories)])
    ):
        damaged("columns")
    shares = {name: dict(each) for name, each in categories}
    if group is not None and group not in list(shares):
        damaged("groups")
    if not _are_pairs(features) or not all(
        expressions.is_valid(value, numbers + dates, shares) for _, value in features
    ):
        damaged("features")
    if outcome is None:
        sound = _are_names(labels)
    else:
        valid = labels is None and expressions.is_valid(outcome, [target], {})
        sound = valid and expressions.inverse(outcome) is not None
    if not sound:
        damaged("target")
    return Encoding(
        target,
        outcome,
        None if labels is None else tuple(labels),
        group,
        tuple(numbers),
        tuple(dates),
        shares,
        tuple((name, value) for name, value in features),
        units,
        medians,
        decimal_comma,
        Roles(**roles),
    )


def _are_roles(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and value.keys() == Roles.__dataclass_fields__.keys()
        and all(isinstance(value[role], str | None) for role in ROLES)
        and expressions.is_number(value["offset_centre"])
    )


def _are_names(value: Any) -> bool:
    names = isinstance(value, list) and all(isinstance(each, str) for each in value)
    return names and len(set(value)) == len(value)


def _are_pairs(value: Any) -> bool:
    return isinstance(value, list) and all(
        isinstance(pair, list) and len(pair) == 2 and isinstance(pair[0], str) for pair in value
    )


def _are_shares(pairs: list[Any]) -> bool:
    shares = all(expressions.is_number(share) and 0 <= share <= 1 for _, share in pairs)
    return bool(pairs) and shares and _are_names([category for category, _ in pairs])
