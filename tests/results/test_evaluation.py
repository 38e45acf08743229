import math
import pickle

import numpy as np
import pandas as pd
import pytest

import cbengine as cb
from tests.results.cases import fanning, handmade, labelled, regression

INF = math.inf


def test_figures_worked_out_by_hand():
    sets = handmade([[[0, 2]], [[0, 1], [3, 4]], [[1, 2]], [[5, 9]]], alpha=[0.1, 0.1, 0.5, 0.5])
    result = cb.evaluate(sets, [2, 2, 3, 4.5])
    assert (result.rows, result.coverage, result.size) == (4, 0.25, (2 + 2 + 1 + 4) / 4)
    assert result.nominal == pytest.approx(0.7)
    assert result.coverage_se == pytest.approx(np.std([1, 0, 0, 0], ddof=1) / 2)
    assert result.interval_score == (2 + 4 + (1 + 4 * 1) + (4 + 4 * 0.5)) / 4
    assert (result.empty, result.infinite, result.uninformative) == (0, 0, 0)
    assert math.isnan(result.misclassification)
    assert not result.by_group


@pytest.mark.filterwarnings("error")
def test_infinite_and_empty_sets():
    sets = handmade([[[-INF, INF]], [[0, INF]], [], [[0, 3]]])
    result = cb.evaluate(sets, [0, -1, 0, 1], groups=["whole", "half", "empty", "plain"])
    assert (result.coverage, result.size, result.finite_size) == (0.5, INF, 1.5)
    assert (result.infinite, result.uninformative, result.empty) == (0.5, 0.25, 0.25)
    scores = {label: part.interval_score for label, part in result.by_group.items()}
    assert scores == {"empty": INF, "half": INF, "plain": 3, "whole": INF}
    assert math.isnan(result.by_group["whole"].finite_size)
    assert math.isnan(result.by_group["plain"].coverage_se)
    assert "nan" not in repr(result)


def test_intervals_agree_with_mapie():
    metrics = pytest.importorskip("mapie.metrics.regression")
    predictor, X, y = regression()
    sets = predictor.predict(X, alpha=0.2)
    ends, result = np.column_stack([sets.lower, sets.upper])[:, :, None], cb.evaluate(sets, y)
    assert result.coverage == pytest.approx(metrics.regression_coverage_score(y, ends)[0])
    assert result.size == pytest.approx(metrics.regression_mean_width_score(ends)[0])
    assert result.interval_score == pytest.approx(metrics.regression_mwi_score(y, ends, 0.8))


@pytest.mark.parametrize("alpha", [0.02, 0.5])
def test_sets_of_labels(alpha):
    predictor, X, y = labelled()
    sets = predictor.predict(X, alpha=alpha)
    result, pairs = cb.evaluate(sets, pd.Series(y)), list(zip(y, sets.labels, strict=True))
    assert result.coverage == np.mean([label in held for label, held in pairs])
    assert result.misclassification == np.mean([(a,) != b for a, b in pairs if len(b) == 1])
    assert result.empty == np.mean([not held for _, held in pairs])
    assert result.uninformative == np.mean([len(held) == 3 for _, held in pairs])
    assert result.empty + result.uninformative > 0
    assert math.isnan(result.interval_score)


@pytest.mark.parametrize("labels", [["b", "a"], [2, "2"], [("x", 1), ("x", 0)], [True, False]])
def test_a_group_is_evaluated_like_its_rows_alone(labels):
    pieces, y = [[[0, 1]], [[0, 2]], [[0, 4]], [[0, 8]]], [3, 3, 3, 3]
    result = cb.evaluate(handmade(pieces), y, groups=labels * 2)
    for at, label in enumerate(labels):
        alone = cb.evaluate(handmade(pieces[at::2]), y[at::2])
        pd.testing.assert_frame_equal(result.by_group[label].to_frame(), alone.to_frame())
    frame = pickle.loads(pickle.dumps(result)).to_frame()
    assert list(frame.index) == ["overall", *result.by_group]
    assert list(frame["rows"]) == [4, 2, 2]


def test_printing():
    result = cb.evaluate(handmade([[[0, 2]], [[0, 4]]]), [1, 5], groups=["<b>", "<b>"])
    assert repr(result).splitlines() == [
        "Evaluation of 2 sets",
        "         rows  nominal  coverage  ± s.e.   size  interval score",
        "overall     2    90.0%     50.0%   50.0%  3.000           13.00",
        "<b>         2    90.0%     50.0%   50.0%  3.000           13.00",
    ]
    assert "<td>&lt;b&gt;</td>" in result._repr_html_()
    many = cb.evaluate(handmade([[[0, 1]]] * 99), np.zeros(99), groups=range(99))
    assert repr(many).endswith("76 more rows are in to_frame().")


@pytest.mark.parametrize(
    ("y", "groups", "message"),
    [
        ([1], None, "one outcome for each of 2 sets"),
        ([1, np.nan], None, r"y\[1\] is NaN"),
        (["a", "b"], None, "not a real number"),
        ([1, 2], ["a"], "groups has 1 labels"),
        ([1, 2], ["a", None], r"groups\[1\] is None"),
    ],
)
def test_bad_input(y, groups, message):
    with pytest.raises(cb.InputError, match=message):
        cb.evaluate(handmade([[[0, 1]], [[0, 1]]]), y, groups=groups)


def test_what_is_no_sets_is_refused():
    with pytest.raises(cb.InputError, match="result of predict"):
        cb.evaluate(np.zeros((2, 2)), [1, 2])
    with pytest.raises(cb.InputError, match="no rows"):
        cb.evaluate(handmade([]), [])


@pytest.mark.filterwarnings("ignore::cbengine.CBEngineWarning")
def test_tails_are_suggested_where_the_density_gives_up_on_noisy_rows():
    predictor, X, y = fanning("density")
    sets, bayes = predictor.predict(X), predictor.credible(X)
    result = cb.evaluate(sets, y, spread=bayes)
    tenths = pd.Series(sets.contains(y)).groupby(pd.qcut(X[:, 0], 10), observed=True).mean()
    assert [part.coverage for part in result.by_spread] == pytest.approx(tenths.tolist())
    assert result.spread == (bayes.size.min(), bayes.size.max())
    assert tenths.iloc[-1] < 0.7
    assert 'score="tails"' in result.advice
    assert "Coverage is uneven" in repr(result)
    assert result.to_frame(by="spread").rows.tolist() == [600, *[60] * 10]
    assert len(result.to_frame()) == 1
    # Tails would not help here: the spread hardly varies, or the noisiest rows do best.
    assert not cb.evaluate(sets, y, spread=100 + X[:, 0]).advice
    assert not cb.evaluate(sets, y, spread=1 / bayes.size).advice

    tails = fanning("tails")[0].predict(X)
    assert cb.evaluate(tails, y, spread=bayes).by_spread[-1].coverage > 0.8
    wilder = np.where(X[:, 0] > 4, 9 * y, y)
    for others in (tails, bayes):
        result = cb.evaluate(others, wilder, spread=bayes)
        assert result.by_spread[-1].coverage < 0.5
        assert not result.advice


def test_even_coverage_is_seldom_called_uneven():
    rng, sets = np.random.default_rng(0), handmade([[[0, 0.9]]] * 200)
    runs = (cb.evaluate(sets, rng.random(200), spread=rng.random(200)) for _ in range(100))
    assert sum(bool(result.advice) for result in runs) <= 3


def test_equal_spreads_stay_in_one_part():
    spread = np.repeat([7.0, 1.0], [25, 175])
    result = cb.evaluate(handmade([[[0, 1]]] * 200), np.zeros(200), spread=spread)
    assert [(part.spread, part.rows) for part in result.by_spread] == [((1, 1), 175), ((7, 7), 25)]


@pytest.mark.parametrize("alpha", [(0, 0.2), (0.2, 0), (0.05, 0.15)])
def test_the_interval_score_of_unequal_levels_is_a_sum_of_quantile_losses(alpha):
    pinball = pytest.importorskip("sklearn.metrics").mean_pinball_loss
    predictor, X, y = fanning("tails")
    sets, (below, above) = predictor.predict(X[:50], alpha=alpha), alpha
    result = cb.evaluate(sets, y[:50])
    ends = [(sets.lower, below, below), (sets.upper, 1 - above, above)]
    losses = [pinball(y[:50], end, alpha=share) / level for end, share, level in ends if level]
    assert result.interval_score == pytest.approx(sum(losses))
    assert result.nominal == pytest.approx(0.8)
    if not all(alpha):
        assert result.bound == pytest.approx((sets.lower if below else sets.upper).mean())
        assert "bound" in repr(result)
        assert "inf" not in repr(result)
    assert ("bound" in result.to_frame()) == (not all(alpha))


def test_censored_outcomes_worked_out_by_hand():
    sets = handmade([[[5, INF]]] * 4 + [[[5, 8]]] * 2)
    y, censored = [6, 4, 6, 4, 6, 9], [0, 0, 1, 1, 1, 1]
    parts = cb.evaluate(sets, y, censored=censored, groups=range(6)).by_group.values()
    assert [part.coverage for part in parts] == [1, 0, 1, 0, 0, 0]
    assert [part.undecided for part in parts] == [0, 0, 0, 1, 1, 0]
    assert all(math.isnan(part.interval_score) for part in parts)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"spread": [1]}, "there are 2 sets"),
        ({"spread": [1, -1]}, "negative"),
        ({"spread": handmade([[[0, INF]]] * 2)}, "credible"),
        ({"censored": [1, 2]}, "has the value 2"),
        ({"censored": [True]}, "each of 2 sets"),
    ],
)
def test_bad_spread_or_flags(arguments, message):
    with pytest.raises(cb.InputError, match=message):
        cb.evaluate(handmade([[[0, 1]], [[0, 1]]]), [0, 0], **arguments)


def test_a_predictor_in_place_of_sets_is_told_what_to_call():
    X, y = np.ones((20, 1)), np.linspace(-1, 1, 20)
    predictor = cb.conformalize({"mean": y / 9}, cb.glm("normal", intercept="mean", scale=1), X, y)
    remedy = r"evaluate\(predictor.predict\(X\), y\), or check_model"
    with pytest.raises(TypeError, match=remedy):
        cb.evaluate(predictor, X, y)
    with pytest.raises(TypeError, match=remedy):
        cb.evaluate(predictor, X, y=y)
    with pytest.raises(cb.InputError, match=remedy):
        cb.evaluate(predictor, y)
