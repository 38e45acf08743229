"""Split conformal with whole clusters held out, against its definition."""

import pickle

import numpy as np
import pytest
from scipy import stats

import cbengine as cb
from tests import problems

P = problems.regression(n=200, m=30, draws=200)
CLUSTERS = np.sort(np.random.default_rng(0).geometric(0.08, 200)) % 31
COUNT = len(set(CLUSTERS))


def scores(X, y, side):
    predictive = stats.norm(P.draws["beta"] @ X.T, P.draws["sigma"][:, None])
    return {0: predictive.pdf, -1: predictive.cdf, 1: predictive.sf}[side](y).mean(axis=0)


def p_values(y, side):
    """Each cluster has the share 1 / (K + 1), as has the new row."""
    below = scores(P.X, P.y, side) <= scores(P.X_new, y, side)[:, None]
    shares = [below[:, cluster == CLUSTERS].mean(axis=1) for cluster in set(CLUSTERS)]
    return (1 + np.sum(shares, axis=0)) / (COUNT + 1)


@pytest.mark.parametrize("score", ["density", "tails"])
def test_p_values_and_sets(score):
    def expected(y):
        tails = np.minimum(2 * np.minimum(p_values(y, -1), p_values(y, 1)), 1)
        return p_values(y, 0) if score == "density" else tails

    labels = [f"school {k}" for k in CLUSTERS]
    predictor = pickle.loads(
        pickle.dumps(P.predictor(method="split", clusters=labels, score=score))
    )
    np.testing.assert_allclose(predictor.p_values(P.X_new, P.y_new), expected(P.y_new))
    sets = predictor.predict(P.X_new, alpha=0.2)
    for end, outward in ((sets.lower, -0.004), (sets.upper, 0.004)):
        assert (expected(end - outward) > 0.2).all()
        assert (expected(end + outward) <= 0.2).all()


def test_a_level_needs_enough_clusters_however_many_rows_they_have():
    predictor = P.predictor(method="split", clusters=np.arange(200) % 9)
    assert predictor.min_alpha == 0.1
    assert np.isfinite(predictor.predict(P.X_new, alpha=0.1).size).all()
    with pytest.warns(cb.UnboundedWarning, match="19 held-out clusters, and there are 9"):
        assert predictor.predict(P.X_new, alpha=0.05).whole.all()


def test_groups_that_hold_whole_clusters():
    clusters = np.arange(200) % 20
    predictor = P.predictor(method="split", clusters=clusters, groups=clusters < 5)
    assert predictor.min_alpha == {True: 1 / 6, False: 1 / 16}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "fast"}, "held out from the fit"),
        ({"weights": np.ones(200)}, "no guarantee together"),
        ({"groups": np.arange(200) % 2}, "more than one group"),
        ({"clusters": CLUSTERS[1:]}, "clusters has 199 labels"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(cb.InputError, match=words):
        P.predictor(**{"method": "split", "clusters": CLUSTERS, **options})
