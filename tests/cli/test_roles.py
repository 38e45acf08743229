"""Censored rows, offsets and clusters, and the families that take bounds."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cbengine as cb

SURVIVAL = "--formula 'days ~ x' --draws d.csv --family lognormal --coef b --param scale=0.5"


def save(frame, rows):
    frame[:rows].to_csv("train.csv", index=False)
    frame[rows:].to_csv("test.csv", index=False)
    return frame[:rows], frame[rows:]


@pytest.fixture
def draws(cli):
    values = {"b": np.random.default_rng(1).normal(1, 0.02, (500, 1))}
    pd.DataFrame({"b": values["b"][:, 0]}).to_csv("d.csv", index=False)
    return values


@pytest.fixture
def times(cli):
    """Times of which a third are censored, and the true ones."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    true, limit = rng.lognormal(x, 0.5), rng.lognormal(0.6, 0.7, 400)
    frame = pd.DataFrame({"x": x, "days": np.minimum(true, limit), "lost": 1 * (true > limit)})
    return *save(frame, 200), true[200:]


def test_censored_rows_give_the_lower_bounds_of_python(cli, times, draws):
    train, test, true = times
    test[["x"]].to_csv("new.csv", index=False)
    result = cli(f"predict train.csv new.csv {SURVIVAL} --censored lost")
    likelihood = cb.glm("lognormal", coef="b", scale=0.5)
    predictor = cb.conformalize(
        draws, likelihood, train[["x"]], train.days, censored=train.lost == 1
    )
    np.testing.assert_allclose(result.frame.lower, predictor.predict(test[["x"]]).lower, rtol=1e-4)
    assert np.isposinf(result.frame.upper).all()
    assert np.mean(result.frame.lower <= true) > 0.9
    assert f"{train.lost.sum()} of 200 rows of train.csv count as censored" in result.err
    assert "conservative under heavy censoring, and no upper bound exists" in result.err
    assert "warning" not in result.err

    figures = cli(f"evaluate train.csv test.csv {SURVIVAL} --censored lost").frame.iloc[0]
    early = test.days.to_numpy() < result.frame.lower.to_numpy()
    assert figures.coverage == pytest.approx(1 - early.mean())
    assert figures.undecided == pytest.approx((early & (test.lost == 1)).mean())


@pytest.mark.parametrize(
    ("option", "words"),
    [("--event", [1, 0]), ("--censored", [False, True]), ("--event", ["Yes", "no"])],
)
def test_flags_in_any_spelling_and_of_either_meaning(cli, times, draws, option, words):
    train, test, _ = times
    test[["x"]][:3].to_csv("new.csv", index=False)
    expected = cli(f"predict train.csv new.csv {SURVIVAL} --censored lost").out
    train.assign(lost=train.lost.map(words.__getitem__)).to_csv("train.csv", index=False)
    assert cli(f"predict train.csv new.csv {SURVIVAL} {option} lost").out == expected


def test_the_survival_model_is_saved_and_ignores_the_unit_of_time(cli, times, vague):
    train, _, true = times
    flags = "--target days --censored lost --samples 300 --family lognormal"
    expected = cli(f"predict train.csv test.csv {flags}").frame.lower
    assert np.mean(expected <= true) > 0.85
    train.assign(days=86_400 * train.days).to_csv("train.csv", index=False)
    assert "from 1 feature" in cli(f"fit train.csv {flags} -o m.cbe").err
    np.testing.assert_allclose(cli("predict m.cbe test.csv").frame.lower / 86_400, expected, 1e-3)
    assert "No upper bound" in cli("predict m.cbe test.csv --alpha-above 0.1").error
    assert "fitted already" in cli("predict m.cbe test.csv --event lost").error


def test_the_report_on_censored_rows(cli, times, draws):
    line = f"evaluate train.csv test.csv {SURVIVAL} --censored lost --report r.html"
    assert "warning" not in cli(line).err
    page = Path("r.html").read_text("utf-8")
    assert all(text in page for text in ("90% lower bounds", "undecided", "heavy censoring"))


@pytest.mark.parametrize(
    ("change", "flags", "said"),
    [
        ({"lost": lambda t: t.lost + 1}, "--event lost", "'2' is no flag"),
        ({"lost": lambda t: t.lost.where(t.index != 3)}, "--event lost", "row 5, column 'lost'"),
        ({"lost": 1}, "--censored lost", "If it means the opposite, use --event"),
        ({"days": lambda t: t.days.where(t.index != 3, 0)}, "--event lost", "row 5: days is 0"),
        ({}, "--event lost --censored lost", "Give one"),
        ({}, "--event lost --features x,lost", "'lost' is a feature"),
        ({}, "--event days", "is the target"),
        ({}, "--event lost --model linear", "unlike --model survival"),
        ({}, "--event lost --alpha-above 0.1", "No upper bound"),
        ({}, "--event lost --family gamma", "'weibull', 'lognormal'"),
        ({}, "--model survival", "--censored or --event"),
        ({}, "--offset x --model linear", "unlike --model poisson"),
        ({"days": 1}, "--exposure x", "pass --offset in place of --exposure"),
        ({}, "--clusters lost --group lost", "is the group"),
        ({"g": "a"}, "--clusters lost --group g --model varying-linear", "but not both"),
    ],
)
def test_a_mistake_gets_one_line(cli, times, vague, change, flags, said):
    times[0].assign(**change).to_csv("train.csv", index=False)
    assert said in cli(f"predict train.csv test.csv --target days {flags}").error


@pytest.fixture
def claims(cli):
    rng = np.random.default_rng(0)
    x, years = rng.normal(size=300), rng.uniform(1, 50, 300)
    frame = pd.DataFrame({"x": x, "years": years, "claims": rng.poisson(years * np.exp(x))})
    return save(frame, 250)


def test_an_offset_or_an_exposure_with_given_draws(cli, claims, draws):
    train, test = claims
    line = (
        "predict train.csv test.csv --formula 'claims ~ x' --draws d.csv --family poisson --coef b"
    )
    result = cli(f"{line} --exposure years")
    median = stats.poisson(test.years * np.exp(test.x)).median()
    np.testing.assert_allclose(result.frame.prediction, median, atol=1, rtol=0.01)
    save(pd.concat(claims).assign(years=lambda t: np.log(t.years)), len(train))
    np.testing.assert_array_equal(cli(f"{line} --offset years").ends, result.ends)


def test_a_saved_count_model_scales_with_the_exposure(cli, claims, vague):
    saved = cli("fit train.csv --target claims --exposure years --samples 300 -o m.cbe").err
    assert "from 1 feature and 250 rows, by the model poisson" in saved
    Path("new.csv").write_text("x,years\n0,1000\n0,3000\n")
    small, large = cli("predict m.cbe new.csv").frame.prediction
    assert large == pytest.approx(3 * small, rel=0.02)
    Path("new.csv").write_text("x,years\n0,1000\n0,\n")
    assert "row 3, column 'years': the value is missing" in cli("predict m.cbe new.csv").error


@pytest.fixture
def schools(cli):
    """80 schools of 6 pupils, which differ far more than their pupils do."""
    rng = np.random.default_rng(0)
    school, x = np.repeat(np.arange(80), 6), rng.normal(size=480)
    y = x + rng.normal(0, 3, 80)[school] + rng.normal(0, 0.5, 480)
    return save(pd.DataFrame({"school": school, "x": x, "y": y}), 360)


@pytest.mark.parametrize("model", ["linear", "varying-linear"])
def test_rows_of_new_clusters_need_no_label(cli, schools, vague, model):
    test = schools[1]
    test[["x"]].to_csv("new.csv", index=False)
    flags = f"--target y --clusters school --model {model} --samples 100"
    result = cli(f"predict train.csv new.csv {flags}")
    assert "warning" not in result.err
    assert np.mean(test.y.between(*result.ends.T)) > 0.7
    assert "from 1 feature" in cli(f"fit train.csv {flags} -o m.cbe").err
    assert cli("predict m.cbe new.csv").out == result.out
    few = cli("predict m.cbe new.csv --alpha 0.02").err
    assert "needs at least 49 held-out clusters, and there are 30" in few


def test_evaluate_holds_out_whole_clusters(cli, schools):
    train = schools[0]
    train[train.index % 6 < 1 + 5 * (train.school % 2)].to_csv("train.csv", index=False)
    line = "evaluate train.csv --target y --clusters school --samples 100 --alpha 0.2 --seed"
    rows = [cli(f"{line} {seed}").frame.rows[0] for seed in range(3)]
    # There are 15 clusters of 1 or of 6 rows.
    assert {(count - 15) % 5 for count in rows} == {0}
    assert len(set(rows)) > 1


def test_given_draws_must_not_have_seen_the_clusters(cli, schools, draws):
    line = (
        "predict train.csv test.csv --formula 'y ~ x' --clusters school --draws d.csv "
        "--family normal --coef b --param scale=3"
    )
    assert "note: With --clusters, train.csv must hold clusters that the draws" in cli(line).err
    train = schools[0]
    log_lik = stats.norm.logpdf(train.y, draws["b"] * train.x.to_numpy(), 3)
    np.savez("d.npz", b=draws["b"], log_lik=log_lik)
    assert "warning: With --clusters" in cli(line.replace("d.csv", "d.npz")).err


@pytest.mark.parametrize(
    ("family", "flags", "parameters"),
    [
        ("hurdle_poisson", "--param zero=0.3", {"zero": 0.3}),
        (
            "zero_inflated_negative_binomial",
            "--param zero=0.2,concentration=5",
            {"zero": 0.2, "concentration": 5},
        ),
        ("beta_binomial", "--param trials=9,precision=8", {"trials": 9, "precision": 8}),
        ("censored_normal", "--param scale=2 --bounds 0,inf", {"scale": 2, "bounds": (0, np.inf)}),
        ("truncated_normal", "--param scale=2 --bounds -1,10", {"scale": 2, "bounds": (-1, 10)}),
    ],
)
def test_a_family_with_its_parameters_is_that_of_python(cli, draws, family, flags, parameters):
    rng = np.random.default_rng(0)
    x = rng.normal(size=65)
    train, test = save(pd.DataFrame({"x": x, "y": rng.poisson(np.exp(x)).clip(0, 9)}), 60)
    line = f"train.csv --formula 'y ~ x' --draws d.csv --coef b --family {family} {flags}"
    assert cli(f"fit {line} -o m.cbe").status == 0
    likelihood = cb.glm(family, coef="b", **parameters)
    sets = cb.conformalize(draws, likelihood, train[["x"]], train.y).predict(test[["x"]])
    np.testing.assert_allclose(
        cli("predict m.cbe test.csv").ends.T, [sets.lower, sets.upper], atol=1e-3
    )


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--family censored_normal", "as in --bounds 0,inf"),
        ("--family censored_normal --bounds 3,1", "as in --bounds 0,inf"),
        ("--family normal --bounds 0,1", "--bounds has no effect"),
    ],
)
def test_bad_bounds(cli, flags, said):
    line = (
        "fit train.csv --formula 'cost ~ age' --draws draws.csv --coef b --param scale=1 -o m.cbe"
    )
    assert said in cli(f"{line} {flags}").error
