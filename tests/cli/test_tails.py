"""Tail scores: levels for each side, quantiles, the fan plot and coverage by predicted spread."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from cbengine._cli import predict

PREDICT = "predict train.csv new.csv --target cost --samples 250"
GIVEN = (
    "predict train.csv new.csv --target cost --features area,age --draws draws.csv "
    "--family normal --param scale=sigma --coef beta --intercept alpha"
)


def bound(train, row, level, tail):
    """Where the p-value of one tail crosses the level, by the definition."""
    alpha, area, age, sigma = pd.read_csv("draws.csv").to_numpy().T[:, :, None]

    def standardised(rows, y):
        return (y - alpha - area * rows.area.values - age * rows.age.values) / sigma

    training = tail(standardised(train, train.cost.values))

    def margin(y):
        z = standardised(row, y)[:, 0]
        weights = stats.norm.pdf(z) / sigma[:, 0]
        return weights @ tail(z) - np.sort(weights @ training)[int(level * 401) - 1]

    return optimize.brentq(margin, 2000, 4500)


def test_levels_and_quantiles_match_the_definition(cli, train, new):
    def below(level):
        return pytest.approx(bound(train, new[:1], level, stats.norm.cdf), abs=1)

    def above(level):
        return pytest.approx(bound(train, new[:1], level, stats.norm.sf), abs=1)

    assert cli(f"{GIVEN} --score tails").ends[0].tolist() == [below(0.05), above(0.05)]
    assert cli(f"{GIVEN} --alpha-above 0.1").ends[0].tolist() == [-np.inf, above(0.1)]
    frame = cli(f"{GIVEN} --alpha-below 0.02 --alpha-above 0.2 --quantiles 0.75,0.1").frame
    assert list(frame)[4:] == ["lower", "upper", "reliable", "prediction", "q0.1", "q0.75"]
    assert frame.iloc[0, [4, 5, 8, 9]].tolist() == [
        below(0.02),
        above(0.2),
        below(0.1),
        above(0.25),
    ]


def test_quantiles_agree_with_the_bounds_whether_those_are_sampled_or_exact(cli, new):
    new.assign(area=[100, 150, 1000, 2000, 4000]).to_csv("new.csv", index=False)
    result = cli(f"{PREDICT} --alpha-below 0.1 --alpha-above 0.05 --quantiles 0.1,0.5,0.95")
    np.testing.assert_allclose(result.frame[["q0.1", "q0.95"]], result.ends, rtol=1e-4)
    assert result.frame.reliable.all()
    assert "warning" not in result.err


def test_a_saved_predictor_keeps_its_score_and_can_take_the_other(cli):
    density, tails = cli(PREDICT).out, cli(f"{PREDICT} --score tails").out
    assert density != tails
    cli("fit train.csv --target cost --samples 250 --score tails -o tails.cbe")
    assert cli("predict tails.cbe new.csv").out == tails
    assert cli("predict tails.cbe new.csv --score density").out == density


def test_a_file_of_format_1_gives_quantiles(cli):
    folder = Path(__file__).parent / "format1"
    line = f"predict {folder / 'numbers.cbe'} {folder / 'new.csv'} --allow-unseen --alpha 0.4"
    frame = cli(f"{line} --quantiles 0.2,0.8").frame.dropna()
    np.testing.assert_allclose(frame[["q0.2", "q0.8"]], frame[["lower", "upper"]], rtol=0.02)


def test_a_column_with_the_name_of_a_quantile_is_kept(cli, new):
    new.assign(**{"q0.5": 1}).to_csv("new.csv", index=False)
    frame = cli(f"{PREDICT} --quantiles 0.5").frame
    assert set(frame["q0.5_input"]) == {1}
    np.testing.assert_allclose(frame["q0.5"], frame.prediction, rtol=0.02)


def test_the_config_file_takes_quantiles_as_numbers(cli):
    expected = cli(f"{PREDICT} --quantiles 0.1,0.9").out
    Path("cbengine.toml").write_text("[cli]\nquantiles = [0.1, 0.9]\nalpha-above = 0.3")
    assert cli(f"{PREDICT} --alpha 0.1").out == expected


@pytest.mark.parametrize(
    ("asked", "said", "remedy"),
    [
        ("--score tails --alpha 0.004", "0.004 needs at least 499 training", "--score tails"),
        ("--alpha-below 0.1 --alpha-above 0.002", "raise --alpha-above", "--alpha-above 0.003"),
        ("--quantiles 0.001", "nearer to 0.5", "--quantiles 0.01"),
    ],
)
def test_a_level_that_needs_more_rows(cli, asked, said, remedy):
    result = cli(f"{PREDICT} {asked}")
    assert said in result.err
    assert result.err.count("warning") == 1
    assert "warning" not in cli(f"{PREDICT} {remedy}").err


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--score tail", "Did you mean 'tails'"),
        ("--score density --quantiles 0.5", "Leave out --score density"),
        ("--alpha 0.2 --alpha-above 0.1", "--alpha has no effect"),
        ("--alpha-above 0", "sum is between 0 and 1"),
        ("--alpha-above 0.5 --alpha-below -0.1", "sum is between 0 and 1"),
        ("--quantiles 10,90", "between 0 and 1"),
        ("--quantiles half", "between 0 and 1"),
        ("--upper-bound 0.95", "pass --alpha-above 0.05"),
        ("--lower-bound 2000", "pass --alpha-below 0.05"),
        ("--fan fan.doc", ".png"),
        ("--target region --features area --score tails", "no effect on the labels"),
    ],
)
def test_a_mistake_gets_one_line(cli, flags, said):
    assert said in cli(f"{PREDICT} {flags}").error


def test_quantiles_from_too_few_draws_get_a_warning(cli, new):
    new.assign(area=1e5).to_csv("new.csv", index=False)
    assert "Some quantiles rest on too few" in cli(f"{GIVEN} --quantiles 0.1").err


def test_the_fan_is_drawn_from_all_batches_in_the_targets_units(cli, monkeypatch, train):
    monkeypatch.setattr(predict, "BATCH_ROWS", 16)
    train[:40].to_csv("new.csv", index=False)
    assert cli(f"{PREDICT} --features area --quantiles 0.2,0.8 --fan fan.svg").status == 0
    picture = Path("fan.svg").read_text("utf-8")
    assert all(f">{text}<" in picture for text in ("20% to 80%", "area", "cost", "2500"))
    assert cli(f"{PREDICT} --fan fan.png").status == 0
    assert Path("fan.png").read_bytes().startswith(b"\x89PNG")


def test_one_sided_sets_are_evaluated_by_their_bounds(cli, train, monkeypatch):
    train[:300].to_csv("train.csv", index=False)
    train[300:].to_csv("new.csv", index=False)
    flags = "train.csv new.csv --target cost --samples 250 --alpha-above 0.2"
    sets, result = cli(f"predict {flags}").frame, cli(f"evaluate {flags} --report r.html")
    figures = result.frame.iloc[0]
    assert figures.coverage == (sets.cost <= sets.upper).mean()
    assert figures.bound == pytest.approx(sets.upper.mean(), rel=1e-5)
    assert "unbounded" not in result.err
    assert "80% upper bounds for cost" in Path("r.html").read_text("utf-8")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "80% upper bounds for cost" in cli(f"predict {flags}").out


@pytest.fixture
def noisy(cli):
    """A right lognormal model, under which the spread grows fiftyfold with x."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 4, 900)
    frame = pd.DataFrame({"x": x, "y": rng.lognormal(x, 0.5)})
    frame[:400].to_csv("a.csv", index=False)
    frame[400:].to_csv("b.csv", index=False)
    pd.DataFrame({"b": rng.normal(1, 0.01, 400)}).to_csv("d.csv", index=False)
    return (
        "a.csv b.csv --formula 'y ~ x' --draws d.csv --family lognormal --coef b --param scale=.5"
    )


def test_uneven_coverage_is_found_and_its_remedy_works(cli, noisy):
    def noisiest(result):
        return float(result.err.rstrip("%.\n").rpartition(" ")[2])

    density, tails = cli(f"evaluate {noisy}"), cli(f"evaluate {noisy} --score tails")
    assert "For even coverage, pass --score tails." in density.err
    least = 90 - 300 * np.sqrt(0.09 / 50 + 0.09 / 400)  # three standard errors
    assert noisiest(density) < least < noisiest(tails)
    assert "uneven" not in tails.err
    assert len(density.frame) == 2
    assert "spread" not in cli("evaluate train.csv --target cost --samples 250").err


def test_empty_sets_get_one_warning_whose_remedy_works(cli, noisy):
    Path("b.csv").write_text("x\n1\n6\n7\n")
    result = cli(f"predict {noisy}")
    (warning,) = [line for line in result.err.splitlines() if "empty" in line]
    assert "(rows 3, 4) have an empty set" in warning
    assert warning.endswith("Pass --score tails.")
    assert np.isfinite(cli(f"predict {noisy} --score tails").ends).all()
