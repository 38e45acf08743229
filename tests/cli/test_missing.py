"""Missing cells, and columns too untidy to use."""

import numpy as np
import pandas as pd
import pytest

PREDICT = "predict train.csv new.csv --target cost --samples 250"


def save(train, new):
    train.to_csv("train.csv", index=False)
    new.to_csv("new.csv", index=False)


@pytest.mark.parametrize("gap", ["", "?"])
def test_gaps_give_the_sets_of_a_table_filled_in_by_hand(cli, train, new, gap):
    train.loc[::7, "area"] = new.loc[1, "area"] = np.nan
    train.loc[::9, "region"] = new.loc[2, "region"] = None
    median = train.area.median()
    save(
        *(
            frame.assign(gap=1 * frame.area.isna()).fillna({"area": median, "region": "unsaid"})
            for frame in (train, new)
        )
    )
    expected = cli(f"{PREDICT} --features age,area,region,gap").ends
    train.to_csv("train.csv", index=False, na_rep=gap)
    new.to_csv("new.csv", index=False, na_rep=gap)
    result = cli(PREDICT)
    np.testing.assert_allclose(result.ends, expected, rtol=1e-5)
    assert result.frame.reliable.all()
    assert result.out.splitlines()[2].split(",")[2] == gap
    assert result.err.count("Missing cells") == 1
    assert "Filled in missing features in 2 rows of new.csv" in result.err
    assert "warning" not in result.err


def test_a_gap_that_training_never_saw_gets_a_set_that_is_not_reliable(cli, train, new):
    save(train, new.assign(age=[35, train.age.median(), 41, 68, 0]))
    expected = cli(PREDICT).ends
    new.loc[1, "age"], new.loc[3, "region"] = np.nan, None
    save(train, new)
    result = cli(PREDICT)
    np.testing.assert_allclose(result.ends[:3], expected[:3], rtol=1e-4)
    assert result.frame.reliable.tolist() == [True, False, True, False, True]
    assert "(rows 3, 5) have a missing cell" in result.err
    assert cli(f"{PREDICT} -o out.parquet").status == 0
    assert np.isnan(pd.read_parquet("out.parquet").age[1])


def test_a_missing_group_is_a_group_or_else_rules_nothing_out(cli, train, new):
    new.loc[0, "region"] = None
    save(train, new)
    assert cli(f"{PREDICT} --group region").ends[0].tolist() == [-np.inf, np.inf]
    train.loc[:39, "region"] = None
    save(train, new)
    assert np.isfinite(cli(f"{PREDICT} --group region").ends).all()


def test_rows_with_no_target_are_left_out(cli, train, new):
    save(train[3:], new)
    expected = cli(PREDICT).out
    train.loc[:2, "cost"] = np.nan
    save(train, new)
    result = cli(PREDICT)
    assert result.out == expected
    assert "Left out 3 rows of train.csv with no 'cost'" in result.err
    train[:50].to_csv("test.csv", index=False)
    assert cli("evaluate train.csv test.csv --target cost --samples 100").frame.rows[0] == 47


@pytest.mark.parametrize("flags", ["", "--drop-missing", "--target region --features area"])
def test_with_one_file_the_blank_targets_are_predicted(cli, vague, train, flags):
    target, blank = "region" if "region" in flags else "cost", train.index % 50 == 3
    train.loc[blank, target] = None
    save(train[~blank], train[blank])
    train.to_csv("all.csv", index=False)
    result = cli(f"predict all.csv --target cost --samples 250 {flags}")
    pd.testing.assert_frame_equal(result.frame, cli(f"{PREDICT} {flags}").frame)
    assert f"392 rows of all.csv with {target!r}, to predict the 8 without" in result.err
    assert "may differ from the rest" in result.err
    assert "Left out" not in result.err


def test_one_file_with_nothing_to_predict(cli):
    assert "Give a file of new rows" in cli("predict train.csv --target cost").error
    assert "Name train.csv twice" in cli("predict train.csv --target cost --new-sheet 2").error
    cli("fit train.csv --target cost --samples 50 -o model.cbe")
    assert "Give a file of the rows to predict" in cli("predict model.cbe").error


@pytest.mark.parametrize(("gaps", "kind"), [(80, "note"), (81, "warning")])
def test_dropping_over_a_fifth_of_the_rows_is_a_warning(cli, train, new, gaps, kind):
    train.loc[: gaps - 1, "age"] = np.nan
    save(train, new)
    assert f"{kind}: Left out {gaps} rows" in cli(f"{PREDICT} --drop-missing").err


def test_a_column_of_ticks_is_a_feature(cli, train, new):
    ticked = train.index % 3 > 0
    train = train.assign(urgent=np.where(ticked, "x", ""), cost=train.cost + 1000 * ticked)
    save(train, new.iloc[[0, 0]].assign(urgent=["x", ""]))
    assert -np.diff(cli(PREDICT).frame.prediction) == pytest.approx([1000], abs=40)


def test_given_draws_take_no_gap_in_the_training_rows(cli, train, new):
    train.loc[4, "age"] = np.nan
    save(train, new)
    line = (
        "predict train.csv new.csv --target cost --features area,age --draws draws.csv "
        "--family normal --param scale=sigma --coef beta --intercept alpha"
    )
    assert "row 6, column 'age': the value is missing" in cli(line).error
    assert cli(f"{line} --drop-missing").status == 0


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("AmesHousing", "SalePrice"),
        ("penguins_raw", "Body Mass (g)"),
        ("planets", "orbital_period"),
    ],
)
def test_untidy_tables_need_no_choice_of_columns_and_cover(cli, public_data, name, target):
    path = public_data(f"untidy/{name}.csv")
    overall = cli(f"evaluate {path} --target '{target}' --samples 200").frame.iloc[0]
    # The held-out rows, and the three times as many training rows, both add to the variance.
    assert overall.coverage == pytest.approx(0.9, abs=3 * np.sqrt(0.09 * 4 / 3 / overall.rows))
