"""The option that a message offers, pasted as it stands, gives sets that cover."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cbengine._cli import limits

EVALUATE = "evaluate train.csv --target cost --samples 250"


def covers(result):
    return result.frame.coverage[0] > 0.8 and result.frame.infinite[0] == 0


def offered(message):
    """The options in a message, each with its value."""
    found = re.findall(r"(--[a-z-]+)( '[^']+'| (?!to\b|or\b|if\b)[\w-]+)?", message)
    return ["".join(each) for each in found]


def with_cell(frame, row, name, cell):
    frame = frame.astype({name: object})
    frame.loc[row, name] = cell
    return frame


CASES = {
    "a slip": (
        lambda t: with_cell(t, 5, "age", "1O"),
        ["--categorical age", "--drop-missing", "--exclude age"],
    ),
    "a slip among many values": (
        lambda t: with_cell(t.assign(width=t.index * 1.5), 5, "width", "1O"),
        ["--drop-missing", "--exclude width"],
    ),
    "a slip beside many gaps": (
        lambda t: with_cell(t.assign(w=t.index * 1.5, z=t.age.where(t.index > 150)), 5, "w", "x"),
        ["--exclude w"],
    ),
    "a slip in the target": (lambda t: with_cell(t, 5, "cost", "1O"), ["--drop-missing"]),
    "units": (
        lambda t: t.assign(**{"my load": t.area.astype(str) + " kg"}),
        ["--exclude 'my load'"],
    ),
    "rooms": (
        lambda t: t.assign(rooms=np.resize(["1", "2", "3", "4+"], 400)),
        ["--categorical rooms", "--exclude rooms"],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_remedy_for_a_bad_cell_works(cli, train, case):
    change, remedies = CASES[case]
    change(train).to_csv("train.csv", index=False)
    assert offered(cli(EVALUATE).error) == remedies
    for remedy in remedies:
        result = cli(f"{EVALUATE} {remedy}")
        assert covers(result), remedy
        assert result.frame.rows[0] >= 80


def test_a_bad_cell_among_the_new_rows_is_not_met_by_dropping_training_rows(cli, new):
    with_cell(new, 1, "age", "old").to_csv("new.csv", index=False)
    error = cli("predict train.csv new.csv --target cost").error
    assert offered(error) == []
    assert "empty it" in error


def test_categories_are_offered_only_for_values_that_repeat(cli, train):
    train.assign(shop=[f"s{i % 60}" for i in range(400)]).to_csv("train.csv", index=False)
    assert offered(cli(f"{EVALUATE} --features area,job").error) == []
    assert offered(cli("evaluate train.csv --target job").error) == ["--target"]
    line = f"{EVALUATE} --features area,age,shop"
    (remedy,) = offered(cli(line).error)
    assert covers(cli(f"{line} {remedy}"))
    assert "cover far less" in cli(f"{EVALUATE} --categorical job --features job").err


def test_an_absent_column_can_be_done_without(cli, new):
    new.drop(columns="region").to_csv("new.csv", index=False)
    line = "predict train.csv new.csv --samples 100"
    assert "--exclude region" in cli(f"{line} --target cost").error
    assert cli(f"{line} --target cost --exclude region").status == 0
    assert "--exclude" not in cli(f"{line} --formula 'cost ~ region'").error
    assert "--exclude" not in cli(f"{line} --target cost --group region").error


def test_a_row_of_units_or_of_names(cli):
    header, *rows = Path("train.csv").read_text().splitlines()
    Path("train.csv").write_text("\n".join([header, "id,zone,m2,years,EUR", *rows]))
    assert "Delete the row if it holds units; pass --header-row 2" in cli(EVALUATE).error
    assert covers(cli("evaluate train.csv --target EUR --samples 250 --header-row 2"))
    Path("train.csv").write_text("\n".join([header, ",,,,EUR", *rows]))
    assert "Delete the row if it holds units" in cli(EVALUATE).error


@pytest.mark.parametrize(
    ("flags", "said", "remedy"),
    [
        ("--target region --model linear", "pass --model softmax", None),
        ("--target region --model sparse-logistic", "pass --model softmax", None),
        ("--target odd", "pass --model sparse-logistic", None),
        ("--target cost --model varying-linear", "--group or --clusters", "--group region"),
        ("--target cost --alpha 0.002", "raise --alpha", "--alpha 0.01"),
        ("--target cost --holdout 0.001", "Raise it", "--holdout 0.25"),
        ("--target cost --model linear,softmax", "Take it out of --model", "--model linear"),
        ("--formula 'log(age + 1) ~ 1' --model poisson", "as 'age ~ ...'", "--formula 'age ~ 1'"),
    ],
)
def test_each_remedy_for_a_choice_of_options_works(cli, train, vague, flags, said, remedy):
    train.assign(odd=train.age % 2).to_csv("train.csv", index=False)
    line = f"evaluate train.csv --samples 400 {flags}" + " --features area" * ("~" not in flags)
    assert said in cli(line).err
    result = cli(f"{line} {remedy or said.removeprefix('pass ')}")
    assert said not in result.err
    assert covers(result)


@pytest.mark.parametrize("option", ["--samples", "--warmup"])
def test_the_number_of_steps_that_is_offered_is_accepted(cli, monkeypatch, option):
    monkeypatch.setattr(limits, "MOST_STEPS", 4001)
    (*_, remedy) = offered(cli(f"{EVALUATE} {option} 5000").error)
    assert covers(cli(f"{EVALUATE} {remedy}"))


def test_a_table_that_is_too_wide_runs_with_chosen_features(cli, monkeypatch):
    monkeypatch.setattr(limits, "MOST_FEATURES", 2)
    assert "Choose some with --features" in cli(EVALUATE).error
    assert covers(cli(f"{EVALUATE} --features area,age"))


def test_the_group_that_is_offered_is_then_covered(cli, train):
    pd.concat([train] * 2).to_csv("test.csv", index=False)
    line = "evaluate train.csv test.csv --target cost --samples 250"
    (remedy,) = offered(cli(line).err)
    figures = cli(f"{line} {remedy}").frame
    assert figures[figures.sets == "conformal"].coverage.min() > 0.88


def test_an_unseen_category_can_be_allowed(cli, train):
    train[:300].to_csv("train.csv", index=False)
    with_cell(train[300:], 301, "region", "west").to_csv("test.csv", index=False)
    line = "evaluate train.csv test.csv --target cost --samples 250"
    (remedy,) = offered(cli(line).error)
    assert covers(cli(f"{line} {remedy}"))


def test_the_intercept_that_is_offered_completes_the_draws(cli):
    line = (
        "predict train.csv new.csv --formula 'cost ~ area + age' --draws draws.csv "
        "--family normal --param scale=sigma"
    )
    (*_, remedy) = offered(cli(f"{line} --coef alpha,beta").error)
    expected = cli(f"{line} --coef beta --intercept alpha").out
    assert cli(f"{line} --coef alpha,beta {remedy}").out == expected


def test_a_file_that_is_misread_runs_with_its_header_row_or_delimiter(cli, train):
    text = Path("train.csv").read_text()
    Path("train.csv").write_text(text.replace(",", "!"))
    assert "--delimiter" in offered(cli(EVALUATE).error.replace(".", " to"))
    assert covers(cli(f"{EVALUATE} --delimiter !"))
    Path("train.csv").write_text("1,2,3,4,5\n" * 300 + text)
    assert "--header-row" in cli(EVALUATE).error
    assert covers(cli(f"{EVALUATE} --header-row 301"))


DRAWN = "--target cost --features area,age --family normal --param scale=sigma"


@pytest.mark.parametrize("command", ["predict train.csv new.csv", "predict train.csv"])
def test_a_pattern_of_draws_that_the_shell_expanded(cli, command):
    draws = pd.read_csv("draws.csv")
    draws[::2].to_csv("chain_1.csv", index=False)
    draws[1::2].to_csv("chain_2.csv", index=False)
    flags = f"{DRAWN} --coef beta --intercept alpha --draws"
    error = cli(f"{command} {flags} chain_1.csv chain_2.csv").error
    assert "quote a pattern ('chain_*.csv') or repeat the flag" in error
    assert cli(f"predict train.csv new.csv {flags} 'chain_*.csv'").status == 0


@pytest.mark.parametrize("element", ["beta.{}", "beta[{}]"])
def test_elements_of_the_draws_in_place_of_their_variable(cli, element):
    first, *others = (element.format(j) for j in (1, 2, 3))
    pd.read_csv("draws.csv").to_csv("draws.csv", index=False, header=[first, *others, "sigma"])
    line = f"predict train.csv new.csv {DRAWN} --draws draws.csv"
    for coef in (others[0], ",".join(others)):
        error = cli(f"{line} --coef {coef} --intercept {first}").error
        assert error.endswith("pass --coef beta --intercept beta.")
    assert "Give beta in its place" in cli(f"{line} --coef {first}").error
    result = cli(f"{line} --coef beta --intercept beta")
    assert (result.status, result.err.count("warning")) == (0, 0)


def test_logistic_regression_is_the_family_bernoulli(cli):
    line = "predict train.csv new.csv --formula 'cost ~ age' --draws draws.csv --coef beta"
    assert "pass --family bernoulli" in cli(f"{line} --family logistic").error
