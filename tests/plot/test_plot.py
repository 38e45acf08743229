import sys

import numpy as np
import pandas as pd
import pytest

import cbengine as cb
from tests.results.cases import counts, fanning, forked, handmade, labelled, regression

Figure = pytest.importorskip("matplotlib.figure").Figure
pytestmark = pytest.mark.filterwarnings("error", "ignore::cbengine.CBEngineWarning")
INF = np.inf


@pytest.fixture
def ax():
    figure = Figure(layout="constrained")
    yield figure.subplots()
    figure.draw_without_rendering()


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def drawn(ax, label):
    return next(each for each in (*ax.lines, *ax.collections) if each.get_label() == label)


def test_a_band_holds_what_the_sets_hold(ax):
    predictor, X, y = forked()
    sets = predictor.predict(X)
    assert cb.plot.sets(sets, X, bayes=predictor.credible(X), y=y, ax=ax) is ax
    inner, shapes = (X[:, 0] > X.min()) & (X[:, 0] < X.max()), ax.collections[0].get_paths()
    for heights in (y, 0 * y):
        points = np.column_stack([X, heights])
        shaded = np.any([shape.contains_points(points) for shape in shapes], axis=0)
        np.testing.assert_array_equal(shaded[inner], sets.contains(heights)[inner])
    np.testing.assert_array_equal(drawn(ax, "missed").get_offsets()[:, 1], y[~sets.contains(y)])
    assert keys(ax) == ["conformal", "Bayesian", "covered", "missed"]


def test_sets_that_jump_are_bars(ax):
    predictor, X, _ = regression(columns=3)
    sets = predictor.predict(X[:40])
    cb.plot.sets(sets, pd.Series(X[:40, 0], name="dose"), ax=ax)
    ends = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, np.column_stack([sets.lower, sets.upper]))
    assert ax.get_xlabel() == "dose"


def test_bayesian_sets_that_jump_show_only_their_ends(ax):
    predictor, X, _ = regression(columns=3)
    bayes = predictor.credible(X[:40])
    cb.plot.sets(predictor.predict(X[:40]), X[:40, 0], bayes=bayes, ax=ax)
    ends = drawn(ax, "Bayesian ends").get_ydata().reshape(-1, 2)
    np.testing.assert_array_equal(ends, np.column_stack([bayes.lower, bayes.upper]))


def test_unbounded_and_empty_sets_are_marked(ax):
    cb.plot.sets(handmade([[[0, 1]], [], [[0, INF]]]), [5, 6, 7], ax=ax)
    assert list(drawn(ax, "empty").get_xdata()) == [6]
    assert list(drawn(ax, "unbounded").get_xdata()) == [7]
    assert ax.collections[0].get_segments()[1][1, 1] == ax.get_ylim()[1]


@pytest.mark.parametrize("x", [None, ["$a", "b$"], pd.date_range("2024", periods=2), [3, 3]])
def test_sets_with_no_finite_end_on_any_kind_of_axis(ax, x):
    cb.plot.sets(handmade([[], [[-INF, INF]]]), x, ax=ax)
    assert keys(ax) == ["conformal", "unbounded", "empty"]


def test_sets_of_labels(ax):
    predictor, X, y = labelled()
    sets = predictor.predict(X)
    cb.plot.sets(sets, X, y=y, ax=ax)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["cat", r"\$dog\$", "emu"]
    assert len(ax.collections[0].get_segments()) == sets.size.sum()


@pytest.mark.parametrize("case", [regression, counts, forked])
def test_the_curve_is_above_alpha_where_it_is_shaded(ax, case):
    predictor, X, _ = case()
    cb.plot.p_values(predictor, X[:1], alpha=0.2, names=["first"], ax=ax)
    y, p = drawn(ax, "first").get_data()
    spans = [(each.get_x(), each.get_x() + each.get_width()) for each in ax.patches]
    shaded = np.any([(y >= low) & (y <= high) for low, high in spans], axis=0)
    np.testing.assert_array_equal(shaded, p > 0.2)
    assert not shaded[-1]


def test_ess_is_that_of_the_weights(ax):
    predictor, X, _ = regression()
    grid = np.array([-3.0, 0, 6])
    cb.plot.ess(predictor, X[:2], alpha=[0.5, 0.2], grid=grid, ax=ax)
    weights = np.exp(predictor.log_likelihood(X[[1, 1, 1]], grid))
    expected = weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0)
    np.testing.assert_allclose(drawn(ax, "row 1").get_ydata(), expected, rtol=1e-3)
    assert keys(ax) == ["row 0", "row 1", "set at α = 0.2", "set at α = 0.5"]


def test_scaled_ess_of_labels_is_that_of_diagnose(ax):
    predictor, X, _ = labelled()
    cb.plot.ess(predictor, X[:1], scaled=True, ax=ax)
    heights = [bar.get_height() for bar in ax.patches]
    np.testing.assert_allclose(heights, predictor.diagnose(X[:1]).scaled_ess[0], rtol=1e-3)


@pytest.mark.parametrize(("classes", "alpha"), [(2, 0.4), (3, 0.05)])
def test_probabilities_count_each_row_under_its_size(ax, classes, alpha):
    predictor, X, _ = labelled(classes)
    sets = predictor.predict(X, alpha=alpha)
    cb.plot.probabilities(predictor.classify(X), sets, ax=ax)
    totals = [sum(bar.get_height() for bar in bars) for bars in ax.containers]
    assert totals == list(np.unique(sets.size, return_counts=True)[1])


def test_the_plots_of_a_model_check(ax):
    check = cb.check_model(*counts())
    cb.plot.coverage(check, ax=ax)
    np.testing.assert_array_equal(drawn(ax, "Bayesian").get_ydata(), check.bayes_coverage)
    ax.clear()
    cb.plot.sizes(check, ax=ax)
    pairs = set(zip(check.bayes_sets.size, check.conformal_sets.size, strict=True))
    assert set(map(tuple, drawn(ax, "rows, by area").get_offsets())) == pairs
    ax.clear()
    assert "infinite (100)" in keys(cb.plot.sizes(cb.check_model(*counts(), alpha=0.001), ax=ax))


def test_bad_input(ax):
    predictor, X, y = regression(columns=3)
    sets = predictor.predict(X[:3])
    for call, message in (
        (lambda: cb.plot.sets(sets, X[:3], ax=ax), "Give one covariate"),
        (lambda: cb.plot.sets(sets, y, ax=ax), "x has 200 rows, but there are 3"),
        (lambda: cb.plot.sets(sets, [1, np.nan, 2], ax=ax), r"x\[1\] is NaN"),
        (lambda: cb.plot.sets(predictor, ax=ax), "result of predict"),
        (lambda: cb.plot.ess(predictor, X[:9], ax=ax), "Give 1 to 8"),
        (lambda: cb.plot.ess(predictor, X[:1], alpha=[], ax=ax), "Give a list of levels"),
        (lambda: cb.plot.coverage(sets, ax=ax), "result of check_model"),
    ):
        with pytest.raises(cb.InputError, match=message):
            call()


def test_a_new_figure_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(cb.UnavailableError, match=r"cbengine\[plot\]"):
        cb.plot.sets(handmade([[[0, 1]]]))


def test_each_band_of_a_fan_holds_what_its_quantiles_hold(ax):
    predictor, X, y = fanning("tails")
    X, y, shares = X[:80], y[:80], [0.1, 0.3, 0.5, 0.7, 0.9]
    assert cb.plot.fan(predictor, X, X, quantiles=shares[::-1], y=y, ax=ax) is ax
    table, inner = predictor.quantiles(X, shares), (X[:, 0] > X.min()) & (X[:, 0] < X.max())
    for depth, band in enumerate(ax.collections[0:4:2]):
        shaded = band.get_paths()[0].contains_points(np.column_stack([X, y]))
        held = (table[:, depth] <= y) & (y <= table[:, -1 - depth])
        np.testing.assert_array_equal(shaded[inner], held[inner])
    np.testing.assert_array_equal(drawn(ax, "median").get_ydata(), table[X[:, 0].argsort(), 2])
    assert keys(ax) == ["10% to 90%", "30% to 70%", "median", "outcomes"]


def test_a_fan_of_few_rows_has_bars_that_reach_the_edge_where_they_are_infinite(ax):
    predictor, X, _ = fanning("tails")
    cb.plot.fan(predictor, X[:3], ["a", "b", "c"], quantiles=[1e-4, 0.9], ax=ax)
    ends = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends[:, 1], predictor.quantiles(X[:3], [0.9])[:, 0], atol=0.1)
    np.testing.assert_allclose(ends[:, 0], ax.get_ylim()[0])


def test_the_open_side_of_one_sided_sets_is_not_flagged(ax):
    predictor, X, y = fanning("tails")
    sets = predictor.predict(X[:80], alpha=(0, 0.1))
    cb.plot.sets(sets, X[:80], y=y[:80], ax=ax)
    assert keys(ax) == ["conformal", "covered", "missed"]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == ax.get_ylim()[0]
