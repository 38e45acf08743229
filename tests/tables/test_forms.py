"""Every form of one table gives its values, as the training file and as the new file."""

import codecs
import csv
import gzip
import io
import os
import sys
import threading
import unicodedata

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cbengine._base.errors import CBEngineWarning, InputError
from cbengine._tables import Column, ReadOptions, open_table

NAMES = ["area", "rooms", "city", "cost"]
ROWS = [
    [1250.5, 3, "Zürich", 12500.75],
    [80.25, 2, "São Paulo", 980.5],
    [2300.125, 4, "Paris, FR", 1234567.25],
    [65.0, 1, "Zürich", -45.5],
]
COLUMNS = [
    Column("area", "number"),
    Column("rooms", "number"),
    Column("city", "category", ("Paris, FR", "São Paulo", "Zürich")),
    Column("cost", "number"),
]


def text(rows=(NAMES, *ROWS), number=str, **dialect):
    out = io.StringIO()
    writer = csv.writer(out, **{"lineterminator": "\n", **dialect})
    writer.writerows([number(c) if isinstance(c, float) else c for c in row] for row in rows)
    return out.getvalue()


def grouped(thousands, decimal):
    return lambda x: f"{x:,}".translate({ord(","): thousands, ord("."): decimal})


CLEAN = text()
LINES = CLEAN.splitlines(keepends=True)
TEXT_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "two byte-order marks": ("\ufeff" + CLEAN).encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Excel's Unicode text": text(delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "Windows line ends": text(lineterminator="\r\n"),
    "old Mac line ends": text(lineterminator="\r"),
    "doubled carriage returns": text(lineterminator="\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "tabs": text(delimiter="\t"),
    "pipes": text(delimiter="|"),
    "spaces": text(delimiter=" ").replace(" 3 ", "    3   "),
    "semicolons": text(delimiter=";"),
    "declared delimiter": "sep=;\n" + text(delimiter=";"),
    "decimal commas": text(number=grouped("", ","), delimiter=";"),
    "quoted decimal commas": text(number=grouped("", ",")),
    "thousands commas": text(number=grouped(",", ".")),
    "thousands points": text(number=grouped(".", ","), delimiter=";"),
    "thousands spaces": text(number=grouped("\u202f", ","), delimiter=";"),
    "thousands apostrophes": text(number=grouped("’", "."), delimiter=";"),
    "exponents": text(number=lambda x: f"{x:.10E}"),
    "currency": text(number=lambda x: f"${x:,}" if x > 0 else f"(${-x:,})"),
    "typographic minus": CLEAN.replace("-", "−"),
    "everything quoted": text(quoting=csv.QUOTE_ALL),
    "padded cells": text([[f"  {cell}\xa0 " for cell in row] for row in (NAMES, *ROWS)]),
    "padded quotes": text(quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "empty rows": "\n" + "".join(LINES[:2]) + "\n  \n,,,\n" + "".join(LINES[2:]) + ",,,\n\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "empty first column": text([["", *row] for row in (NAMES, *ROWS)]),
    "saved index": text([["", *NAMES], *([at, *row] for at, row in enumerate(ROWS))]),
    "unnamed last column": text([[*NAMES, ""], *([*row, "x"] for row in ROWS)]),
    "title": "Flats sold\n" + CLEAN,
    "title with a comma": "Flats sold, 2024\n\n" + text(number=grouped("", ","), delimiter=";"),
    "title saved by Excel": "Flats sold,,,\n,,,\n" + CLEAN,
    "export details": "Exported,2024-01-31\nRows,4\n\n" + CLEAN,
    "comments": "# made by a script, on a Tuesday\n" * 300 + CLEAN,
    "group names": "Flat,,,Money\n" + CLEAN,
    "letter case": text([[name.upper() for name in NAMES], *ROWS]),
    "column order": text([row[::-1] for row in (NAMES, *ROWS)]),
    "notes on some rows": text([[*NAMES, "note"], [*ROWS[0], "one\ntwo"], *ROWS[1:]]),
    "repeated unused names": text([[*NAMES, "x", "x"], *([*row, 1, 2] for row in ROWS)]),
}
SHEET_FORMS = {
    "clean": {"Data": [NAMES, *ROWS]},
    "title": {"Data": [["Flats sold"], [], NAMES, *ROWS]},
    "offset": {"Data": [[], *([None, *row] for row in (NAMES, *ROWS))]},
    "empty rows": {"Data": [NAMES, ROWS[0], [], [" "], *ROWS[1:]]},
    "note in the margin": {"Data": [NAMES, [*ROWS[0], None, "check"], *ROWS[1:]]},
    "numbers as text": {"Data": [NAMES, *([f" {cell} " for cell in row] for row in ROWS)]},
    # The stored 2300.125 stays what it is, though the text beside it has decimal commas.
    "some as text": {"Data": [NAMES, ["1.250,5", *ROWS[0][1:]], *ROWS[1:]]},
    "case and order": {"Data": [[n.title() for n in NAMES[::-1]], *(row[::-1] for row in ROWS)]},
    "other sheets": {
        "Notes": [["About"], ["Made by hand"]],
        "Data": [NAMES, *ROWS],
        "Empty": [],
        "hidden": [NAMES, ROWS[0]],
    },
}


def check(path, options=None, *, role):
    options = options or ReadOptions()
    if role == "training":
        table = open_table(path, options)
        inferred = table.infer()
        columns = [inferred[table.find(name)] for name in NAMES]
        assert [(c.kind, c.levels) for c in columns] == [(c.kind, c.levels) for c in COLUMNS]
        values = table.read(columns).values
    else:
        table = open_table(path, options, expect=NAMES)
        values = pd.concat(rows.values for rows in table.batches(COLUMNS, size=3))
    assert values.to_numpy().tolist() == ROWS
    assert table.n_rows == len(ROWS)


@pytest.fixture(params=["training", "new"])
def role(request):
    return request.param


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text(save, form, role):
    check(save(TEXT_FORMS[form]), role=role)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SHEET_FORMS)
def test_workbooks(save_workbook, form, role):
    check(save_workbook(**SHEET_FORMS[form]), role=role)


@pytest.mark.parametrize(
    "types",
    [
        {},
        {"area": pa.float32(), "rooms": pa.uint8(), "cost": pa.decimal128(12, 2)},
        {"city": pa.dictionary(pa.int8(), pa.string())},
        {"city": pa.string_view()},
        dict.fromkeys(NAMES, pa.string()),
    ],
)
def test_parquet(tmp_path, types, role):
    arrays = {name: pa.array([*column, None]) for name, *column in zip(NAMES, *ROWS, strict=True)}
    cast = {f" {name.upper()}": a.cast(types.get(name, a.type)) for name, a in arrays.items()}
    unused = {"list": [[1], [], [2], [3], None], "bytes": [b"\xff"] * 4 + [None]}
    pq.write_table(pa.table(cast | unused), tmp_path / "misnamed.csv", row_group_size=2)
    check(tmp_path / "misnamed.csv", role=role)


def test_windows_1252_is_read_with_a_notice(save, role):
    with pytest.warns(CBEngineWarning, match="Windows-1252.*row 2.*--encoding"):
        check(save(CLEAN.encode("cp1252")), role=role)


@pytest.mark.parametrize(
    ("encoding", "city"),
    [
        ("cp1250", "Łódź"),
        ("cp1251", "Уфа"),
        ("shift_jis", "東京"),
        ("gbk", "男"),
        ("cp437", "Zürich"),
    ],
)
def test_other_code_pages_need_the_option(save, encoding, city):
    path = save(f"city,x\nOslo,1\n{city},2\n".encode(encoding))
    with pytest.raises(InputError, match=r"row 3: .*--encoding"):
        open_table(path)
    assert open_table(path, ReadOptions(encoding=encoding)).infer()["city"].levels == ("Oslo", city)


def test_a_stray_byte_does_not_garble_the_rest(save):
    with pytest.raises(InputError, match=r"row 3: .*--encoding"):
        open_table(save("city,x\nZürich,1\n".encode() + "Köln,2\n".encode("cp1252")))


def test_options_meant_for_the_other_file_leave_a_clean_one_alone(save):
    options = ReadOptions(encoding="cp1251", delimiter=";", decimal=",", header_row=3)
    check(save(CLEAN), options, role="new")


def test_a_row_of_totals_is_left_out(save, role):
    with pytest.warns(CBEngineWarning, match="row 6 is a row of totals"):
        check(save(CLEAN + "3695.875,10,Total,1248003\n"), role=role)


@pytest.mark.parametrize("rows", ["Shell,4\nEni,6\nTotal,5", "Total,1\nEni,4\nTotal,5"])
def test_a_company_called_total_is_kept(save, rows):
    with pytest.warns(CBEngineWarning, match="read as data"):
        assert open_table(save(f"firm,x\n{rows}")).n_rows == 3


def test_standard_input(monkeypatch, role):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    check("-", role=role)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(CLEAN.encode(),), daemon=True).start()
    check(pipe, role="new")


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        ("x\n1\n\n2\n", ["x"], [[1], [2]]),
        ("floor area\n1 250\n2 500\n", ["floor area"], [[1250], [2500]]),
        ("x\n1,5\n2\n-3,25\n", ["x"], [[1.5], [2], [-3.25]]),
        ("Title\n\nx\n1,5\n", ["x"], [[1.5]]),
        ("x,y\n1,5\n", ["x", "y"], [[1, 5]]),
        ("size, m2;cost, EUR\n1,5;2,5\n", ["size, m2", "cost, EUR"], [[1.5, 2.5]]),
        ("Source,survey\nYear,2024\n\nx,y\n1,2\n3,4\n", ["x", "y"], [[1, 2], [3, 4]]),
        ("A title\nx,y\n1,2\n", ["x", "y"], [[1, 2]]),
        ("0,1,2\n5,7,6\n", ["0", "1", "2"], [[5, 7, 6]]),
        ("land,2019,2020\n1,5,7\n", ["land", "2019", "2020"], [[1, 5, 7]]),
        ("x,,y\n1,2,3\n4,5,6\n", ["x", "column 2", "y"], [[1, 2, 3], [4, 5, 6]]),
        ('"floor\narea",y\n1,2\n', ["floor area", "y"], [[1, 2]]),
        ("# x y\n1e0 2e0\n", ["x", "y"], [[1, 2]]),
        ("# x,y\n1,2\n", ["# x", "y"], [[1, 2]]),
        ("PAR1,t,T\n1,2,3\n", ["PAR1", "t", "T"], [[1, 2, 3]]),
    ],
)
def test_small_and_narrow_tables(save, content, names, values):
    table = open_table(save(content))
    assert list(table.names) == names
    assert table.read(table.infer().values()).values.to_numpy().tolist() == values


def test_expected_names_find_a_header_below_a_full_row(save):
    path = save("size,size,money\narea,rooms,cost\n1,2,3\n")
    assert open_table(path, expect=["Cost"]).names == ("area", "rooms", "cost")
    assert open_table(path, ReadOptions(header_row=2)).names == ("area", "rooms", "cost")
    with pytest.raises(InputError, match=r"no column 'cost'.*--header-row"):
        open_table(path).find("cost")


@pytest.mark.parametrize(
    ("content", "names"),
    [("x,a|b\n1,c|d\n", ("x", "a|b")), ("zone name\nzone 1\nzone 2\n", ("zone name",))],
)
def test_expected_names_settle_the_delimiter(save, content, names):
    assert open_table(save(content), expect=names[:1]).names == names


def test_two_sheets_with_the_table_need_the_option(save_workbook):
    path = save_workbook(Old=[NAMES, ROWS[0]], New=[NAMES, *ROWS], Rates=[["a", "b"], [1, 2]])
    with pytest.raises(InputError, match=r"'Old', 'New'\. Choose one with --sheet"):
        open_table(path, expect=["cost"])
    for sheet in ("new", "2"):
        check(path, ReadOptions(sheet=sheet), role="new")
    with pytest.raises(InputError, match="Did you mean 'Rates'"):
        open_table(path, ReadOptions(sheet="Rate"))


def test_the_radon_survey(public_data):
    table = open_table(public_data("srrs2.dat"))
    columns = table.infer()
    used = ["state", "county", "floor", "activity"]
    values = open_table(public_data("srrs2.dat"), ReadOptions(drop_missing=True))
    values = values.read(columns[name] for name in used).values
    minnesota = values[values.state == "MN"]
    assert (table.n_rows, len(minnesota), minnesota.county.nunique()) == (12777, 919, 85)
    expected = pd.read_csv(public_data("srrs2.dat"), skipinitialspace=True)
    assert values.activity.tolist() == expected.activity[values.index - 2].tolist()
    # Its missing numbers are written as a point.
    assert columns["wave"].kind == "number"
    row = expected.index[expected.wave == "."][0] + 2
    with pytest.raises(InputError, match=f"row {row}, column 'wave': the value is missing"):
        table.read([columns["wave"]])


def test_spaces_inside_the_cells_of_a_tsv_file_split_nothing(save):
    table = open_table(save("full name\tage\nAnn Lee\t30\nBo Li\t41\n"), expect=["age"])
    assert table.names == ("full name", "age")


def test_runs_of_tabs_and_spaces_split_nothing_in_quotes(save):
    table = open_table(save('x\ty name\n1   2\t\t"a\tb c"\n3 \t 4 "d"\n'))
    assert table.read([]).echo(False).values.tolist() == [["1", "2", "a\tb c"], ["3", "4", "d"]]
