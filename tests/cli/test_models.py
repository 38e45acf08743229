"""Draws made elsewhere, and the models other than the default."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from cbengine._cli.options import MODELS
from tests import oracle

GIVEN = "predict train.csv new.csv --target cost --features area,age --draws draws.csv"
NORMAL = "--family normal --param scale=sigma"


def test_given_draws_match_the_oracle(cli, train, new):
    ends = cli(f"{GIVEN} {NORMAL} --coef beta --intercept alpha").ends
    alpha, area, age, sigma = pd.read_csv("draws.csv").to_numpy().T[:, :, None]

    def log_density(rows, y):
        return stats.norm.logpdf(y, alpha + area * rows.area.values + age * rows.age.values, sigma)

    loglik, scan = log_density(train, train.cost.values), np.linspace(2000, 4500, 12)
    expected = oracle.conformal_set(loglik, lambda y: log_density(new[:1], y), 40, scan)
    np.testing.assert_allclose(ends[:1], expected, atol=1e-3 * np.ptp(expected))


@pytest.mark.parametrize(
    ("names", "flags"),
    [
        (["b_Intercept", "b_area", "b_age"], "--coef b_area,b_age --intercept b_Intercept"),
        (["b[1]", "b[2]", "b[3]"], "--coef b --intercept b"),
    ],
)
def test_other_layouts_of_the_same_draws(cli, names, flags):
    expected = cli(f"{GIVEN} {NORMAL} --coef beta --intercept alpha").out
    pd.read_csv("draws.csv").set_axis([*names, "sigma"], axis=1).to_csv("draws.csv", index=False)
    assert cli(f"{GIVEN} {NORMAL} {flags}").out == expected


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("", "needs the family"),
        ("--family gauss --coef beta", "Unknown family"),
        ("--family normal --coef beta", "--param scale=NAME"),
        ("--family normal --coef beta --param sigma", "KEY=VALUE"),
        (f"{NORMAL} --coef bta", "'beta'"),
        (f"{NORMAL} --coef alpha", "1 coefficient, but the columns give 2 features: 'area', 'age'"),
        (f"{NORMAL} --coef alpha,beta", "add --intercept alpha"),
        (f"{NORMAL} --coef beta --intercept beta,alpha", "beta,alpha"),
        (f"{NORMAL} --coef beta --model ridge", "--model has no effect"),
        ("--family poisson --coef beta", "train.csv, row 2, column 'cost'"),
    ],
)
def test_draws_that_do_not_fit(cli, flags, said):
    assert said in cli(f"{GIVEN} {flags}").error


def test_draws_by_group_need_numbered_groups(cli, train, new):
    draws = pd.read_csv("draws.csv")
    # The first of these groups costs 1,000 more, in the draws and in the data alike.
    shifted = {f"a[{j}]": draws.alpha + 1000 * (j == 1) for j in (1, 2, 3)}
    draws.assign(**shifted).to_csv("draws.csv", index=False)
    expected = cli(f"{GIVEN} {NORMAL} --coef beta --intercept alpha --group region").ends
    line = f"{GIVEN} {NORMAL} --coef beta --intercept a --group region"
    assert "numbers the groups from 1 to 3" in cli(line).error
    numbers = {"south": "1", "east": "2", "north": "3"}
    train = train.assign(cost=train.cost + 1000 * (train.region == "south"))
    train.replace(numbers).to_csv("train.csv", index=False)
    new.replace(numbers).to_csv("new.csv", index=False)
    expected += 1000 * (new.region == "south").to_numpy()[:, None]
    np.testing.assert_allclose(cli(line).ends, expected, atol=1)


def test_cmdstan_chains_give_sets_of_labels(cli, public_data):
    folder = public_data("cmdstan")
    data, chains = folder / "logistic_data.csv", sorted(folder.glob("logistic_output_*.csv"))
    frame = cli(
        f"predict {data} {data} --target y --features x1,x2 --family bernoulli --coef beta "
        + " ".join(f"--draws {chain}" for chain in chains)
    ).frame
    beta = pd.concat(pd.read_csv(chain, comment="#") for chain in chains)[["beta.1", "beta.2"]]
    logits = beta.to_numpy() @ frame[["x1", "x2"]].to_numpy().T
    loglik = special.log_expit(logits * (2 * frame.y.to_numpy() - 1))
    assert list(frame)[-3:] == ["labels", "reliable", "prediction"]
    for label in (0, 1):
        least, most = oracle.rank_bounds(loglik, special.log_expit(logits * (2 * label - 1)))
        held, limit = frame.labels.str.contains(str(label)), 0.1 * (len(frame) + 1)
        assert held[least > limit].all()
        assert not held[most <= limit].any()


@pytest.mark.parametrize("model", [name for name in MODELS if name not in ("trees", "survival")])
def test_every_model_is_fitted_saved_and_evaluated(cli, vague, train, model):
    labels = {
        "sparse-logistic": train.age % 2,
        "softmax": (train.age % 3).map(["a", "b,c", "d"].__getitem__),
    }
    train = train.assign(y=labels.get(model, train.age % 5))
    train[:300].to_csv("train.csv", index=False)
    train[300:].to_csv("test.csv", index=False)
    flags = f"--model {model} --target y --features area --group region --samples 300"
    assert cli(f"fit train.csv {flags} -o m.cbe").status == 0
    sets, figures = cli("predict m.cbe test.csv").frame, cli("evaluate m.cbe test.csv").frame
    if model in labels:
        covered = [str(y) in each for y, each in zip(sets.y, sets.labels, strict=True)]
        assert model != "softmax" or '{a, "b,c", d}' in set(sets.labels)
    else:
        covered = (sets.lower <= sets.y) & (sets.y <= sets.upper)
    assert figures.coverage[0] == pytest.approx(np.mean(covered))
    assert figures.coverage[0] > 0.8


def test_trees_find_a_step_that_a_line_misses(cli, train):
    pytest.importorskip("stochtree")
    train = train[:200].assign(y=1000 * train.area.between(90, 170) + train.age)
    train.assign(high=np.where(train.y > 500, "yes", "no")).to_csv("train.csv", index=False)
    pd.DataFrame({"area": [60, 130, 200]}).to_csv("new.csv", index=False)
    flags = "--features area --samples 400 --chains 1 --warmup 100"
    compared = cli(f"evaluate train.csv --target y {flags} --model linear,trees")
    assert "--model trees gives the shortest sets" in compared.err
    assert compared.frame["size"][0] < compared.frame["size"][2] / 3
    assert cli(f"fit train.csv --target high {flags} --model trees -o m.cbe").status == 0
    assert cli("predict m.cbe new.csv").frame.prediction.tolist() == ["no", "yes", "no"]
    assert (
        "--model softmax" in cli(f"evaluate train.csv --target region {flags} --model trees").error
    )
