"""`evaluate`, and its report."""

import base64
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats


def test_the_figures_are_those_of_the_predicted_sets(cli, train):
    train[:300].to_csv("train.csv", index=False)
    train[300:].to_csv("test.csv", index=False)
    flags = "train.csv test.csv --formula 'log(cost) ~ area + age' --group region --alpha 0.2"
    sets, figures = cli(f"predict {flags}").frame, cli(f"evaluate {flags}").frame
    sets = sets.assign(
        coverage=sets.cost.between(sets.lower, sets.upper), size=sets.upper - sets.lower
    )
    names = ["coverage", "size"]
    expected = np.vstack([sets[names].mean(), sets.groupby("region")[names].mean()])
    conformal = figures[figures.sets == "conformal"]
    assert conformal.group.fillna("").tolist() == ["", "east", "north", "south"]
    np.testing.assert_allclose(conformal[names], expected, rtol=1e-4)

    # Under so weak a prior, the Bayesian sets are close to those of least squares.
    X, y = np.column_stack([np.ones(400), train.area, train.age]), np.log(train.cost)
    coef, (residual,), *_ = np.linalg.lstsq(X[:300], y[:300])
    reach = stats.t.ppf(0.9, 297) * np.sqrt(residual / 297)
    length = np.mean(np.exp(X[300:] @ coef) * 2 * np.sinh(reach))
    assert figures["size"][1] == pytest.approx(length, rel=0.02)


def test_a_random_part_of_each_group_is_held_out(cli, train):
    train.loc[0, "region"] = "alone"
    train.to_csv("train.csv", index=False)
    line = "evaluate train.csv --target cost --group region --holdout 0.5 --samples 250"
    frame = cli(line).frame
    held = frame[frame.sets == "bayes"].dropna(subset="group").set_index("group").rows
    assert held.to_dict() == ((train.region.value_counts() + 1) // 2).drop("alone").to_dict()
    assert not frame.equals(cli(f"{line} --seed 1").frame)


def test_the_finding_names_the_group_in_which_the_bayesian_sets_fail(cli):
    # One noise scale for all is too small for the south, whose noise is the largest by far.
    train = pd.read_csv("train.csv")
    pd.concat([train] * 2).to_csv("test.csv", index=False)
    line = "evaluate train.csv test.csv --target cost --samples 250"
    grouped, pooled = cli(f"{line} --group region"), cli(line)
    south = grouped.frame.query("sets == 'bayes' and group == 'south'").iloc[0]
    failure = f"region is south ({south.coverage:.0%} of {south.rows} rows)"
    assert "The conformal sets hold" in grouped.err
    assert "No group of region falls short" in grouped.err
    assert f"The Bayesian sets fail where {failure}" in grouped.err
    assert "they cover less where region is south" in pooled.err
    assert "Fit with --group region" in pooled.err


def test_the_finding_says_when_the_conformal_sets_do_not_hold(cli, train):
    train.assign(cost=train.cost + 400).to_csv("test.csv", index=False)
    result = cli("evaluate train.csv test.csv --target cost --samples 250")
    assert "The conformal sets do not hold" in result.err


def test_a_low_coverage_on_few_rows_is_left_undecided(cli, train):
    rows = train[:20].copy()
    rows["cost"] = np.polyval(np.polyfit(train.area, train.cost, 1), rows.area)
    rows.loc[:3, "cost"] += 5000
    rows.to_csv("test.csv", index=False)
    said = cli("evaluate train.csv test.csv --target cost --features area --samples 100").err
    assert "cover only 80.0% of 20 held-out rows" in said
    assert "too few to tell a fault from chance. Evaluate on more rows." in said
    split = cli("evaluate train.csv --target cost --samples 100 --holdout 0.03 --seed 3")
    assert split.frame.coverage[0] < 0.85
    assert "Try another --seed" in split.err


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def plots(self):
        """The text in each image."""
        images = (
            base64.b64decode(link.partition(",")[2]) for link in self.links if "svg" in link[:20]
        )
        return [" ".join(ElementTree.fromstring(image).itertext()) for image in images]


def test_the_report_stands_alone_and_users_text_stays_text(cli, train):
    target, group = "<script>$a^$</script>", '"><video>東 $x$'
    train[:160].rename(columns={"cost": target}).replace("north", group).to_csv(
        "a.csv", index=False
    )
    line = f"evaluate a.csv --target '{target}' --group region --samples 250"
    result = cli(f"{line} --report r.html")
    page = Page("r.html")
    pd.testing.assert_frame_equal(result.frame, cli(line).frame)
    assert "warning" not in result.err
    assert page.tags.isdisjoint({"script", "video"})
    assert all(link.startswith("data:") for link in page.links)
    for text in (target, group, f"{result.frame.coverage[0]:.1%}", "Not used to predict"):
        assert text in page.text
    assert "region = south: Bayes" in page.text
    assert "The interval score is a set's length plus 20 times" in page.text
    assert "R-hat" not in page.text
    verdict = f"The conformal sets cover only {result.frame.coverage[0]:.1%}"
    assert page.text.index(verdict) < page.text.index("conformal coverage")
    plots = page.plots()
    assert len(plots) == 7
    assert target in plots[0]
    assert group in plots[3]


def test_the_report_on_labels(cli, train):
    train = train.assign(dear=np.where(train.cost > 2500, "yes", "no"))
    train[:200].to_csv("a.csv", index=False)
    train[200:260].to_csv("b.csv", index=False)
    slope = np.random.default_rng(0).normal(0.05, 0.002, 500)
    pd.DataFrame({"a": -125 * slope, "b": slope}).to_csv("draws.csv", index=False)
    result = cli(
        "evaluate a.csv b.csv --formula 'dear ~ area' --draws draws.csv --family bernoulli "
        "--coef b --intercept a --report r.html"
    )
    assert "'no', 'yes' are taken as failure and success" in result.err
    assert "R-hat" in Page("r.html").text
    assert any("predictive probability of yes" in plot for plot in Page("r.html").plots())


def test_the_report_names_the_extra_it_needs(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "cbengine[plot]" in cli("evaluate train.csv --target cost --report r.html").error
