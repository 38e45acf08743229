"""Write backends/_fused_densities.h: the C loops of every density that can be spelt.

Run it after changing or adding a family, and build the extension again. A test checks that the
header is up to date. Until it is, the NumPy backend takes its array path for that density.
"""

import re
from pathlib import Path

from cbengine.backends._spelling import Spelling, spelt

from cbengine._likelihood.families import FAMILIES
from cbengine._likelihood.families.tabulated import TWO_TABLES

HEADER = Path(__file__).resolve().parents[1] / "backends" / "_fused_densities.h"
MOST_INTERLEAVED = 18
DENSITIES = {
    **{family.density: name for name, family in reversed(FAMILIES.items())},
    **{family.tail: f"{name}_tail" for name, family in reversed(FAMILIES.items()) if family.tail},
    TWO_TABLES.density: "first_table",
    TWO_TABLES.statistic: "second_table",
}


def _loop(macro: str, name: str, spelling: Spelling, statements: list[str]) -> str:
    """The statements, after those that load whatever they read and do not make."""
    text = " ".join(statements)
    sources = {f"y{i}": f"OUTCOME({i})" for i in range(spelling.outcomes)}
    sources |= {f"t{i}": f"TERM({i})" for i in range(spelling.terms)}
    if macro.startswith("PER_CANDIDATE"):
        sources |= {variable: f"CARRIED({i})" for i, variable in enumerate(spelling.carried)}
    loads = [f"const Real {v} = {at};" for v, at in sources.items() if re.search(rf"\b{v}\b", text)]
    return f"{macro}({name},\n" + "".join(f"    {line}\n" for line in loads + statements) + ")\n"


def header() -> str:
    parts, table = ["/* Written by scripts/write_densities.py. Do not edit. */\n"], []
    for density, name in sorted(DENSITIES.items(), key=lambda pair: pair[1]):
        spelling = spelt(density)
        assert spelling is not None, f"The density of {name} cannot be spelt."
        is_long = spelling.has_series or len(spelling.per_candidate) > MOST_INTERLEAVED
        kind = "_OF_LONG" if is_long else ""
        if spelling.carried:
            stores = [f"CARRY({i}, {variable});" for i, variable in enumerate(spelling.carried)]
            parts.append(_loop(f"PER_ROW{kind}", name, spelling, [*spelling.per_row, *stores]))
        heading = f"{name}, {spelling.result}"
        parts.append(_loop(f"PER_CANDIDATE{kind}", heading, spelling, list(spelling.per_candidate)))
        sizes = f"{spelling.outcomes}, {spelling.terms}, {len(spelling.carried)}"
        per_row = f"per_row_{name}" if spelling.carried else "NULL"
        weights = "NULL" if is_long else f"weights_{name}"
        table.append(f'    {{"{spelling.key}", {sizes}, {per_row}, logs_{name}, {weights}}},\n')
    return "\n".join([*parts, f"static const Density DENSITIES[] = {{\n{''.join(table)}}};\n"])


if __name__ == "__main__":
    HEADER.write_text(header(), "ascii")
