import math
import pickle

import numpy as np
import pandas as pd
import pytest

import cbengine as cb
from tests.results.cases import handmade, labelled, regression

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
