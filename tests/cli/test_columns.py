"""Which columns are used, and how formulas and categories become numbers."""

import json
from pathlib import Path

import formulaic
import numpy as np
import pytest

from cbengine._cli import record, training
from cbengine._cli.options import Options

PREDICT = "predict train.csv new.csv --target cost --samples 250"
UNSCALED = {"draws": ("draws.csv",), "family": "poisson", "intercept": "alpha"}


def features(**options):
    plan = training.prepare(training.read("train.csv", Options(target="cost", **options)))
    return [name for name, _ in plan.encoding.features]


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("customer", [f"c{i % 150}" for i in range(400)], "150 different values"),
        ("notes", [f"text {i}" for i in range(400)], "a different value in every row"),
        ("n", np.random.default_rng(0).permutation(400) + 1, "row numbers"),
        ("order_id", np.arange(400) * 7 + 1000, "a different value in every row"),
        ("StoreID", np.arange(400) // 2, "200 different values"),
        ("day", [f"2024-01-{i % 28 + 1:02}" for i in range(400)], "dates"),
        ("version", 3, "constant"),
        ("blank", None, "empty"),
        ("pool", ["Gd", "Ex", *["NA"] * 3] * 80, "mostly empty"),
        ("depth", [1.5, 2.5, *["?"] * 3] * 80, "mostly empty"),
        (
            "ticket",
            [f"PC {i}" if i % 4 else 1000 + i for i in range(400)],
            "a different value in every row",
        ),
        ("ticket", [1000 + i // 2 if i % 4 else f"A/5 {i}" for i in range(400)], "mixed codes"),
    ],
)
def test_ids_and_their_like_are_left_out_with_a_note(cli, train, name, values, reason):
    expected = cli(PREDICT).out
    train.assign(**{name: values}).to_csv("train.csv", index=False)
    result = cli(PREDICT)
    assert result.out == expected
    assert f"{name!r} ({reason})" in result.err


def test_names_that_only_resemble_ids_are_numbers_and_few_codes_are_categories(cli, train):
    extra = {"paid": np.arange(400) * 3, "year": np.arange(1600, 2000), "shop_id": train.age % 3}
    train.assign(**extra).to_csv("train.csv", index=False)
    assert features(exclude=("age,area", "Region")) == ["paid", "shop_id[1]", "shop_id[2]", "year"]


def test_an_id_becomes_categories_only_on_request(cli):
    assert "like an id or free text. Leave it out." in cli(f"{PREDICT} --features job,area").error
    assert len(features(features=("job",), categorical=("job",))) == 399


def test_a_name_may_hold_a_comma(cli, train):
    train.assign(**{"floor, from 0": train.age % 2}).to_csv("train.csv", index=False)
    named = ("floor, from 0",)
    assert features(features=named, categorical=named) == ["floor, from 0[1]"]


@pytest.mark.parametrize(
    "right",
    [
        "area + region",
        "0 + region + age",
        "area * region",
        "region:area + C(kind):region",
        "(area + age + region) ** 2",
        "log(area) + np.sqrt(age + 1) + I(area ** 2 / 3 - age) + {-area}",
        "poly(area, 3) * region",
        "bs(area, df=6) + scale(age) + center(area)",
        "log(`size (m2)`)",
    ],
)
def test_a_formula_gives_the_matrix_that_formulaic_evaluates(cli, train, right):
    train = train.assign(kind=train.age % 3, **{"size (m2)": train.area + 1})
    train.to_csv("train.csv", index=False)
    read = training.read("train.csv", Options(formula=f"cost ~ {right}", **UNSCALED))
    stored = json.dumps(record.to_json(training.prepare(read).encoding))
    # A few rows alone must be encoded as they were among all the others.
    X = record.from_json(json.loads(stored), "file").encode(read.rows[5:9], "file").X
    expected = formulaic.model_matrix(right, train).drop(columns="Intercept", errors="ignore")
    np.testing.assert_allclose(X, expected[5:9], atol=1e-9)


def test_powers_comparisons_and_letter_case_in_a_formula(cli, train):
    formula = """COST ~ I(Area^2 + 1) + I(age >= 30) + I(region != "east")"""
    read = training.read("train.csv", Options(formula=formula, **UNSCALED))
    X = training.prepare(read).encoding.encode(read.rows, "file").X
    np.testing.assert_allclose(X.T, [train.area**2 + 1, train.age >= 30, train.region != "east"])
    assert features(formula="~ . - AREA - region") == ["age"]


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("cost ~ aera", "Did you mean 'area'?"),
        ("cost ~ area +", "cannot be used"),
        ("cost ~ (area", "cannot be used"),
        ("cost ~ area ~ age", "cannot be used"),
        ("cost + age ~ area", "one column to the left"),
        ("area + age", "names nothing to predict"),
        ("cost ~ area + (1 | region)", "--group"),
        ("cost ~ lg(area)", "Did you mean 'log'?"),
        ("cost ~ log(region)", "holds the categories"),
        ("cost ~ log(age)", "has no finite value where age is 0"),
        ("cost ~ poly(area)", "poly(COLUMN, degree=N)"),
        ("cost ~ cost", "is the target"),
        ("sin(cost) ~ area", "cannot be turned back"),
        ("cost ~ open('made', 'w')", "not arithmetic"),
        ("cost ~ I(np.save('made', area))", "not arithmetic"),
    ],
)
def test_a_bad_formula_is_explained_and_never_run(cli, formula, said):
    assert said in cli(f'predict train.csv new.csv --formula "{formula}"').error
    assert not list(Path().glob("made*"))


def test_a_model_may_have_no_features(cli):
    ends = cli("predict train.csv new.csv --formula 'cost ~ 1'").ends
    np.testing.assert_allclose(ends, ends[[0] * 5])


def test_an_unseen_category_is_an_error_or_on_request_the_average(cli, train, new):
    new.iloc[[0] * 5].assign(region=["east", "NORTH", "south", "nrth", "west"]).to_csv("new.csv")
    error = cli(PREDICT).error
    assert "new.csv, row 5, column 'region'" in error
    assert "Did you mean 'north'? Correct it, or pass --allow-unseen." in error
    result = cli(f"{PREDICT} --allow-unseen")
    shares = train.region.value_counts(normalize=True).sort_index().to_numpy()
    middles = result.ends.mean(axis=1)
    assert middles[3:] == pytest.approx(shares @ middles[:3], abs=3)
    assert "2 of 5 rows of new.csv (rows 5, 6) have a category" in result.err
    assert result.frame.reliable.tolist() == [True, True, True, False, False]


def test_rare_and_unseen_categories_share_one_warning(cli, train, new):
    train.loc[:8, "region"] = ["four"] * 4 + ["five"] * 5
    train.to_csv("train.csv", index=False)
    new.assign(region=["four", "five", "none", "east", None]).to_csv("new.csv", index=False)
    cli("fit train.csv --target cost --samples 250 -o model.cbe")
    said = cli("predict model.cbe new.csv --allow-unseen").err
    (warning,) = [line for line in said.splitlines() if "category" in line]
    assert "2 of 5 rows of new.csv (rows 2, 4) have a category of 'region'" in warning
    assert "may cover far too little" in warning


@pytest.mark.parametrize("regions", [["west", *["east"] * 4], ["west"] * 5])
def test_an_unseen_group_rules_nothing_out(cli, new, regions):
    new.assign(region=regions).to_csv("new.csv", index=False)
    line = "predict train.csv new.csv --formula 'log(cost) ~ area' --group region"
    assert "--allow-unseen" in cli(line).error
    unbounded = (cli(f"{line} --allow-unseen").ends == [0, np.inf]).all(axis=1)
    assert unbounded.tolist() == [region == "west" for region in regions]


def test_na_is_a_category_on_request_in_a_saved_predictor_too(cli, train, new):
    expected = cli(PREDICT).ends
    names = {"east": "EU", "north": "NA", "south": "SA"}
    train.replace(names).to_csv("train.csv", index=False)
    new.replace(names).to_csv("new.csv", index=False)
    assert "'region' are a category of their own" in cli(PREDICT).err
    cli("fit train.csv --target cost --samples 250 --categorical region -o m.cbe")
    np.testing.assert_array_equal(cli("predict m.cbe new.csv").ends, expected)


@pytest.mark.parametrize("spelling", ["North", "north.", "ｎｏｒｔｈ"])
def test_categories_that_look_alike_are_pointed_out(cli, train, spelling):
    train.loc[0, "region"] = spelling
    train.to_csv("train.csv", index=False)
    result = cli(PREDICT)
    assert result.status == 0
    assert "look alike" in result.err
    assert repr(spelling) in result.err
