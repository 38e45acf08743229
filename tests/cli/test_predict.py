"""What `predict` writes, against exact sets and against equivalent inputs."""

import io
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cbengine._cli import predict
from tests import oracle

PREDICT = "predict train.csv new.csv --target cost"


def exact_ends(X, y, X_new, k, reach=6):
    """Full conformal sets of the default linear model, refitted in closed form, in y's units."""
    rows = np.vstack([X, X_new]).astype(float)
    spread = np.where([np.isin(column, (0, 1)).all() for column in X.T], 1, X.std(axis=0))
    # The intercept's prior is four times as wide as a coefficient's.
    rows = np.column_stack([(rows - X.mean(axis=0)) / spread, np.full(len(rows), 4)])
    model, z = oracle.Conjugate(2.5**2, 1.0, 0.1), (y - y.mean()) / y.std()
    scan = np.linspace(-reach, reach, 121)
    sets = [model.exact_set(rows[: len(X)], z, x, k, scan) for x in rows[len(X) :]]
    return np.concatenate(sets) * y.std() + y.mean()


def design(frame):
    return np.column_stack(
        [frame.age, frame.area, frame.region == "north", frame.region == "south"]
    )


def close(ends, expected, share):
    return (np.abs(ends - expected) <= share * np.diff(expected)).all()


def test_the_sets_are_the_exact_ones_in_the_users_units(cli, train, new):
    result = cli(f"{PREDICT} --alpha 0.2")
    assert list(result.frame) == [*new, "lower", "upper", "reliable", "prediction"]
    pd.testing.assert_frame_equal(result.frame[list(new)], new)
    assert result.frame.reliable.all()
    assert close(result.ends, exact_ends(design(train), train.cost.values, design(new), 80), 0.01)


def test_a_transformed_target_comes_back_in_its_own_units(cli, train, new):
    ends = cli("predict train.csv new.csv --formula 'log(cost + 5) ~ . - job'").ends
    expected = exact_ends(design(train), np.log(train.cost.values + 5), design(new), 40)
    assert close(ends, np.exp(expected) - 5, 0.01)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e150, 0), (1, 1e11)])
def test_units_do_not_matter(cli, train, new, scale, shift):
    expected = cli(PREDICT).ends
    train.assign(cost=train.cost * scale + shift, area=train.area * scale + shift).to_csv("a.csv")
    new.assign(area=new.area * scale + shift).to_csv("b.csv")
    ends = cli("predict a.csv b.csv --target cost").ends
    assert close((ends - shift) / scale, expected, 2e-3)


def test_the_seed_fixes_the_result(cli):
    assert cli(f"{PREDICT} --seed 3").out == cli(f"{PREDICT} --seed 3").out != cli(PREDICT).out


def test_groups_are_calibrated_apart(cli):
    frame = cli(f"{PREDICT} --group REGION").frame
    lengths = (frame.upper - frame.lower).groupby(frame.region).mean()
    # The simulated noise is 60, 90 and 180 in these regions.
    assert lengths["north"] < lengths["east"] < lengths["south"] / 1.5


def test_too_few_rows_for_alpha_give_unbounded_sets_and_one_warning(cli):
    result = cli(f"{PREDICT} --alpha 0.001")
    assert (result.ends == [-np.inf, np.inf]).all()
    assert result.err.count("warning:") == 1
    assert "needs at least 999 training rows, and there are 400" in result.err


def test_a_row_that_the_draws_cannot_reach_gets_its_exact_set(cli, train, new):
    new = new.assign(area=[100, 100, 3000, 100, 100])
    new.to_csv("new.csv", index=False)
    flags = "--target cost --samples 250"
    result = cli(f"predict train.csv new.csv {flags}")
    assert result.frame.reliable.all()
    assert "warning" not in result.err
    expected = exact_ends(design(train), train.cost.values, design(new[2:3]), 40, reach=80)
    assert close(result.ends[2:3], expected, 1e-4)
    cli(f"fit train.csv {flags} -o m.cbe")
    assert cli("predict m.cbe new.csv").out == result.out


def test_an_extreme_row_is_flagged_by_its_number(cli, new):
    new.assign(area=[100, 100, 1e5, 100, 100]).to_csv("new.csv", index=False)
    result = cli(
        f"{PREDICT} --features area,age --draws draws.csv --family normal --coef beta "
        "--intercept alpha --param scale=sigma"
    )
    assert result.frame.reliable.tolist() == [True, True, False, True, True]
    assert "1 of 5 rows of new.csv (row 4) has an unreliable set" in result.err


def test_batches_give_the_same_file(cli, monkeypatch, train):
    train.loc[[7, 300], "area"] = np.nan
    train.drop(columns="cost").to_parquet("many.parquet", row_group_size=90)
    line = "predict train.csv many.parquet --target cost --samples 250 --drop-missing"
    whole = cli(line)
    monkeypatch.setattr(predict, "BATCH_ROWS", 64)
    monkeypatch.setattr(predict, "_SPOOL_BYTES", 100)
    parts = cli(line)
    assert parts.err == whole.err
    assert "Left out 2 rows of many.parquet" in parts.err
    assert parts.frame.job.equals(whole.frame.job)
    assert close(parts.ends, whole.ends, 2e-3)


def test_a_late_bad_row_leaves_no_output_and_the_old_file_whole(cli, monkeypatch, train):
    monkeypatch.setattr(predict, "BATCH_ROWS", 64)
    train.astype(object).assign(age=[*train.age[:-1], "old"]).to_csv("many.csv", index=False)
    Path("out.csv").write_text("old")
    before = set(Path().iterdir())
    for output in ("", "-o out.csv"):
        line = f"predict train.csv many.csv --target cost --samples 100 {output}"
        assert "many.csv, row 401, column 'age'" in cli(line).error
    assert Path("out.csv").read_text() == "old"
    assert set(Path().iterdir()) == before


def test_pieces_are_listed_for_every_row_if_a_later_batch_has_several(cli, monkeypatch):
    # Half the draws have slope 1 and half −1: one piece at x = 0, and two far from it.
    rng = np.random.default_rng(0)
    pd.DataFrame({"x": rng.normal(0, 0.01, 99), "y": rng.normal(size=99)}).to_csv("a.csv")
    pd.DataFrame({"b": np.tile([1.0, -1.0], 500)}).to_csv("b.csv", index=False)
    Path("c.csv").write_text("x\n0\n4\n")
    monkeypatch.setattr(predict, "BATCH_ROWS", 1)
    frame = cli(
        "predict a.csv c.csv --formula 'y ~ x' --draws b.csv --family normal --coef b "
        "--param scale=1"
    ).frame
    assert list(frame) == ["x", "lower", "upper", "reliable", "pieces", "prediction"]
    one, two = (
        [*map(float, text.translate({91: 32, 93: 32, 44: 32}).split())] for text in frame.pieces
    )
    assert one == [frame.lower[0], frame.upper[0]]
    assert two == pytest.approx([one[0] - 4, one[1] - 4, one[0] + 4, one[1] + 4], abs=0.15)
    assert two[::3] == [frame.lower[1], frame.upper[1]]


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("out.csv", pd.read_csv),
        ("out.tsv", pd.read_table),
        ("out.xlsx", pd.read_excel),
        ("out.parquet", pd.read_parquet),
    ],
)
def test_every_output_format_holds_the_same_table(cli, name, read):
    expected = cli(PREDICT).frame
    assert cli(f"{PREDICT} -o {name}").out == ""
    pd.testing.assert_frame_equal(read(name), expected, check_dtype=False)


def test_text_stays_text_in_spreadsheets(cli, new):
    new.assign(job=["=1+1", "@x", "+a", "007", "-b"]).to_csv("new.csv", index=False)
    assert cli(PREDICT).frame.job.tolist() == ["'=1+1", "'@x", "'+a", "007", "'-b"]
    cli(f"{PREDICT} -o out.xlsx")
    cell = openpyxl.load_workbook("out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_column_with_the_name_of_a_result_is_kept(cli, new):
    new.assign(Lower=1).to_csv("new.csv", index=False)
    assert list(cli(PREDICT).frame)[-5:-1] == ["Lower_input", "lower", "upper", "reliable"]


def test_new_rows_may_come_on_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("new.csv").read_bytes())))
    assert cli("predict train.csv - --target cost").out == cli(PREDICT).out


def test_a_terminal_gets_a_table_in_which_cells_cannot_steer_it(cli, monkeypatch, new):
    lower, upper, point = cli(PREDICT).frame.loc[0, ["lower", "upper", "prediction"]]
    new.assign(job=["[bold]x", "\x1b[2Ja", *new.job[2:]]).to_csv("new.csv", index=False)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "dumb")
    title, _, _, first, second, *_ = cli(PREDICT).out.splitlines()
    assert title == "90% prediction sets for cost"
    assert first.split() == [
        "[bold]x",
        "north",
        "180.2",
        "35",
        f"{lower:,.0f}",
        f"{upper:,.0f}",
        "yes",
        f"{point:,.0f}",
    ]
    assert second.startswith(r"\x1b[2Ja")
