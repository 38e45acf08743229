"""Files as people save them give the result of the clean file, for training and for new rows."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

OPTIONS = "--target coût --samples 100"


def text(frame, **options):
    return frame.to_csv(index=False, **options)


def numbers(frame, spell):
    return frame.assign(**{name: frame[name].map(spell) for name in frame.select_dtypes(float)})


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def spaced(frame):
    header, first, *rest = text(frame).splitlines()
    return "\n".join(["", header, first, "", "," * header.count(","), *rest, "", ""])


TEXTS = {
    "utf-8 mark": lambda f: text(f).encode("utf-8-sig"),
    "utf-16 le": lambda f: text(f, sep="\t").encode("utf-16"),
    "utf-16 be": lambda f: ("\ufeff" + text(f)).encode("utf-16-be"),
    "cp1252": lambda f: text(f, lineterminator="\r\n").encode("cp1252"),
    "gzip": lambda f: gzip.compress(text(f).encode()),
    "tsv": lambda f: text(f, sep="\t"),
    "semicolons": lambda f: text(f, sep=";"),
    "decimal commas": lambda f: text(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: text(f, decimal=","),
    "thousands": lambda f: text(numbers(f, "{:,.2f}".format)),
    "thousands by points": lambda f: text(numbers(f, german), sep=";"),
    "thousands by spaces": lambda f: text(numbers(f, lambda x: german(x).replace(".", "\xa0"))),
    "tabs and spaces": lambda f: "\n".join(
        line.replace(",", " \t"[i % 2] * (1 + i % 3), 2).replace(",", "\t")
        for i, line in enumerate(text(f).splitlines())
    ),
    "spaces, then a tab": lambda f: "\n".join(
        "\t".join(line.replace(",", "   ").rsplit("   ", 1)) for line in text(f).splitlines()
    ),
    "padding": lambda f: text(f).replace(",", "  , ").replace("\n", "  \n"),
    "empty rows": spaced,
    "title": lambda f: "Repairs, by job\nExported in March\n\n" + text(f),
    "order": lambda f: text(f[f.columns[::-1]]),
    "letter case": lambda f: text(f.rename(columns=str.upper)),
    "index": lambda f: f.to_csv(),
}


def titled_sheet(frame, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        frame.to_excel(book, index=False, startrow=2, startcol=1)
        book.sheets["Sheet1"]["B1"] = "Repairs"


BINARY = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "title.xlsx": titled_sheet,
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.fixture
def frames(cli, train, new):
    """Small tables with accents and with numbers in the thousands, also saved cleanly."""
    both = {}
    for name, frame in (("train", train[:60]), ("new", new)):
        frame = frame.assign(area=(frame.area * 17.31).round(2)).replace("north", "Zürich")
        both[name] = frame.rename(columns={"cost": "coût", "region": "région"})
        both[name].to_csv(f"{name}.csv", index=False)
    return both


_CLEAN_ENDS = []


@pytest.fixture
def clean_ends(cli, frames):
    """The sets from the clean files, which are the same for every test."""
    if not _CLEAN_ENDS:
        _CLEAN_ENDS.append(cli(f"predict train.csv new.csv {OPTIONS}").ends)
    return _CLEAN_ENDS[0]


@pytest.mark.parametrize("form", [*TEXTS, *BINARY])
def test_a_form_gives_the_clean_result(cli, frames, clean_ends, form):
    for role, frame in frames.items():
        path = Path(f"{role}-2.{form if form in BINARY else 'csv'}")
        if form in BINARY:
            BINARY[form](frame, path)
        else:
            content = TEXTS[form](frame)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        line = "predict train.csv new.csv".replace(f"{role}.csv", path.name)
        np.testing.assert_array_equal(cli(f"{line} {OPTIONS}").ends, clean_ends, err_msg=role)


@pytest.mark.parametrize("role", ["train", "new"])
@pytest.mark.parametrize("cell", ["", "NA", "12 ft", "#DIV/0!"])
def test_drop_missing_leaves_out_rows_with_a_missing_or_bad_cell(cli, frames, role, cell):
    line, frame = f"predict train.csv new.csv {OPTIONS}", frames[role].astype(object)
    frame.drop(index=2).to_csv(f"{role}.csv", index=False)
    expected = cli(line).out
    frame.loc[2, "area"] = cell
    frame.to_csv(f"{role}.csv", index=False)
    if cell == "12 ft":
        assert f"{role}.csv, row 4, column 'area'" in cli(line).error
    result = cli(f"{line} --drop-missing")
    assert result.out == expected
    assert f"Left out 1 row of {role}.csv" in result.err


@pytest.mark.parametrize("role", ["train", "new"])
def test_an_ambiguous_number_names_the_option_that_settles_it(cli, frames, role):
    line, frame = f"predict train.csv new.csv {OPTIONS} --features area", frames[role]
    frame = frame.assign(area=frame.area.round().astype(int) + 1000).round().convert_dtypes()
    frame.to_csv(f"{role}.csv", index=False)
    expected = cli(line).ends
    frame.assign(area=frame.area.map("{:,}".format)).to_csv(f"{role}.csv", index=False, sep="\t")
    assert "--thousands ','" in cli(line).error
    np.testing.assert_array_equal(cli(f"{line} --thousands ,").ends, expected)


@pytest.mark.parametrize("role", ["train", "new"])
def test_another_code_page_can_be_named(cli, frames, clean_ends, role):
    frames[role].to_csv(f"{role}.csv", index=False, encoding="cp850")
    result = cli(f"predict train.csv new.csv {OPTIONS} --encoding cp850")
    np.testing.assert_array_equal(result.ends, clean_ends)


def test_two_sheets_of_one_workbook(cli, frames):
    with pd.ExcelWriter("book.xlsx") as book:
        for name, frame in frames.items():
            frame.to_excel(book, sheet_name=name, index=False)
    line = f"predict book.xlsx book.xlsx {OPTIONS}"
    expected = cli(f"predict train.csv new.csv {OPTIONS}").ends
    np.testing.assert_array_equal(cli(f"{line} --sheet train --new-sheet 2").ends, expected)
    assert "--new-sheet" in cli(line).error
    assert "--new-sheet" in cli(f"{line} --sheet train").error


def test_the_radon_survey(cli, public_data):
    result = cli(
        f"evaluate {public_data('srrs2.dat')} --formula 'log(activity + 0.1) ~ floor + state' "
        "--group state --samples 100 --holdout 0.1"
    )
    overall = result.frame.iloc[0]
    assert overall.rows == pytest.approx(1278, abs=4)
    assert overall.coverage == pytest.approx(0.9, abs=0.025)
    assert "MN" in result.frame.group.tolist()
