"""Choosing the columns of a training file to predict from."""

import re
import shlex
import unicodedata
from collections.abc import Iterable

import numpy as np

from .._base.arrays import is_constant
from .._base.errors import InputError
from .._tables import Column, Table, suits_categories
from . import expressions, formula, limits, messages
from .formula import Formula
from .options import Options
from .roles import Roles

MOST_CATEGORIES = 50
_ID_NAME = re.compile(
    r"(?i:(?:.*[\W_])?(?:id|uuid|guid)|id[\W_].*|idnum|idx|index|row(?:[\W_]?(?:no|num|number|id))?"
    r"|unnamed: \d+|#)|.*[a-z](?:ID|Id)"
)
_LETTERED_CODE = re.compile(r"[^\W\d].*\d.*")


class _Kinds(dict[str, Column]):
    """The kind of each column of a table, inferred when it is first asked for."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def __missing__(self, name: str) -> Column:
        return self.setdefault(name, self._table.infer([name])[name])


def split_names(table: Table, given: Iterable[str]) -> list[str]:
    """The file's spelling of names given one by one, or several to a string with commas."""
    parts = (part for each in given for part in ([each] if table.has(each) else each.split(",")))
    return list(dict.fromkeys(table.find(part) for part in parts if part.strip()))


def choose(
    table: Table, options: Options, roles: Roles, skip_group: bool
) -> tuple[Formula, dict[str, Column]]:
    """The formula that the options ask for, and the kind of every column that it uses.

    `skip_group` keeps the column of groups out of the default features, as those of `roles` are.
    """
    if options.formula is not None and options.features:
        raise InputError("--formula and --features both choose the columns. Give one of them.")
    if options.formula is None and options.target is None:
        raise InputError(
            "Name the column to predict with --target. "
            f"{table.name} has {', '.join(table.names[:20])}{', ...' * (len(table.names) > 20)}."
        )
    kinds = _Kinds(table)
    declared = split_names(table, options.categorical)
    group = None if options.group is None else table.find(options.group)
    if group is not None:
        kinds[group] = table.as_category(group)
    excluded = split_names(table, options.exclude)

    def defaults(target: str) -> list[str]:
        skipped = {target, *excluded, *roles.named.values(), group if skip_group else None}
        names = [name for name in table.names if name not in skipped]
        if len(names) > limits.MOST_FEATURES:
            raise limits.too_many_features(
                f"{table.name} has {len(table.names):,} columns", "Choose some with --features."
            )
        return _usable(table, kinds, names, declared, options.drop_missing)

    if options.formula is not None:
        chosen = formula.parse(options.formula, options.target, table.find, defaults)
    else:
        target = table.find(options.target or "")
        named = [name for name in split_names(table, options.features) if name not in excluded]
        chosen = formula.plain(target, named if options.features else defaults(target))

    target = next(expressions.columns_in(chosen.outcome.value))
    used = [
        name
        for term in chosen.terms
        for each in term
        for name in expressions.columns_in(each.value)
    ]
    if target in (*used, group):
        raise InputError(f"{target!r} is the target, so it cannot be a feature or the group too.")
    roles.check_apart(target, used, group)
    for factor in (chosen.outcome, *(factor for term in chosen.terms for factor in term)):
        match factor.value:
            case ["C", name]:
                kinds[name] = table.as_category(name)
                declared.append(name)
    for term in chosen.terms:
        for _, value in term:
            match value:
                case ["column" | "C", name] if is_text(kinds[name], table):
                    _check_many_categories(kinds[name], table, name in declared)
    return chosen, {name: kinds[name] for name in (target, *used, *([group] if group else []))}


def _check_many_categories(column: Column, table: Table, declared: bool) -> None:
    """Refuse a feature that looks like an id. If it was declared to be categories, only warn."""
    levels = len(column.levels or ())
    found = f"{column.name!r} has {levels:,} different values in {table.n_rows:,} rows"
    repeats = suits_categories(levels, table.n_rows)
    if not declared:
        option = f", or pass --categorical {shlex.quote(column.name)} if they are categories"
        raise InputError(f"{found}, like an id or free text. Leave it out{option * repeats}.")
    if not repeats:
        messages.say(
            "warning",
            f"{found}. With so few rows in each category, the sets may cover far less often than "
            "stated. Leave it out, or merge its rare values.",
        )


def warn_of_lookalikes(column: Column) -> None:
    """Point out categories that may be one, typed in two ways. They stay apart, as a and A may."""
    alike: dict[str, list[str]] = {}
    for level in column.levels or ():
        key = " ".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".,;")
        if re.fullmatch(r"-?\d+\.\d{14,}", key):
            key = f"{float(key):.14g}"  # 0.30000000000000004 is 0.3.
        alike.setdefault(key, []).append(level)
    if pairs := [f"{each[0]!r} and {each[1]!r}" for each in alike.values() if len(each) > 1]:
        messages.say(
            "warning",
            f"The column {column.name!r} has categories that look alike: {'; '.join(pairs[:3])}. "
            "They are kept apart. If they are the same, spell them alike.",
        )


def _usable(
    table: Table,
    kinds: dict[str, Column],
    names: list[str],
    declared: list[str],
    drop_missing: bool,
) -> list[str]:
    """Those of `names` that can inform a prediction. Says which it leaves out, and why."""
    kept, left_out = [], []
    for name in names:
        kinds[name] = _as_codes(table, kinds[name])
        reason = None if name in declared else _objection(table, kinds[name], drop_missing)
        if reason is None:
            kept.append(name)
        else:
            left_out.append(f"{name!r} ({reason})")
    if left_out:
        more = f", and {len(left_out) - 20:,} more" * (len(left_out) > 20)
        messages.say("note", f"Not used to predict: {', '.join(left_out[:20])}{more}.")
    # Draws follow the order of the features, and the order in the file must not matter.
    return sorted(kept, key=lambda name: (name.casefold(), name))


def is_text(column: Column, table: Table) -> bool:
    """Whether a column has too many different values to be categories."""
    levels, filled = len(column.levels or ()), table.n_rows - column.missing
    return levels > MOST_CATEGORIES or levels > max(filled / 2, 5)


def _as_codes(table: Table, column: Column) -> Column:
    """As categories, if these are whole numbers that only name things, as store_id does."""
    named = column.name in table.unnamed or _ID_NAME.fullmatch(column.name)
    if column.kind != "number" or not named:
        return column
    codes = table.as_category(column.name)
    levels = codes.levels or ()
    # With a stray cell it stays a column of numbers, and so that cell is reported.
    whole = sum(level.removeprefix("-").isdecimal() for level in levels)
    return (
        codes if whole == len(levels) or whole > max(MOST_CATEGORIES, len(levels) / 2) else column
    )


def _objection(table: Table, column: Column, drop_missing: bool) -> str | None:
    """Why a column is no default feature, or None if it is one."""
    if column.kind in ("empty", "date"):
        return "empty" if column.kind == "empty" else "dates"
    if 2 * column.missing > table.n_rows:
        return "mostly empty"
    # One value with gaps, as in a column of ticks, still tells rows apart.
    constant = None if column.missing and not drop_missing else "constant"
    if column.kind == "category":
        levels, filled = len(column.levels or ()), table.n_rows - column.missing
        if levels == filled > 2:
            return "a different value in every row"
        if is_text(column, table):
            return f"{levels:,} different values"
        return constant if levels == 1 else None
    values = table.numbers(column)
    if values is None:
        # Reading the column will report a stray cell, or drop its row.
        return "mixed codes" if _is_mixed_codes(table.as_category(column.name)) else None
    values = np.sort(values)
    if is_constant(values):
        return constant
    counts = len(values) >= 10 and values[0] in (0, 1) and (np.diff(values) == 1).all()
    return "row numbers" if counts else None


def _is_mixed_codes(column: Column) -> bool:
    """Whether values like "PC 8977" stand among whole numbers, too many to be slips of typing."""
    levels = column.levels or ()
    lettered = sum(_LETTERED_CODE.fullmatch(level) is not None for level in levels)
    whole = sum(level.isdecimal() for level in levels)
    return lettered >= max(3, len(levels) / 20) and lettered + whole >= 0.9 * len(levels)
