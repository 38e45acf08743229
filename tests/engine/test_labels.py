"""Classification."""

import itertools

import numpy as np
import pytest
from scipy.special import log_softmax

import cbengine as cb
from tests import oracle

pytestmark = pytest.mark.filterwarnings("error::cbengine.CBEngineWarning")


class Case:
    def __init__(self, classes, n=150, absent=None):
        rng, self.classes = np.random.default_rng(0), np.array(classes)
        truth = 1.5 * rng.normal(size=(2, len(classes)))
        self.draws = {
            "b": truth + 0.1 * rng.normal(size=(600, *truth.shape)),
            "a": 0.1 * rng.normal(size=(600, len(classes))),
        }
        self.X, self.X_new = rng.normal(size=(n, 2)), rng.normal(size=(25, 2))
        utility = self.X @ truth + rng.gumbel(size=(n, len(classes)))
        if absent is not None:
            utility[:, absent] = -np.inf
        self.codes = utility.argmax(axis=1)
        self.F, self.new = (
            self.table(self.draws, self.X)[:, np.arange(n), self.codes],
            self.table(self.draws, self.X_new),
        )

    @staticmethod
    def table(draws, X):
        return log_softmax(draws["a"][:, None] + X @ draws["b"], axis=2)

    def predictor(self, kind="glm", **options):
        draws, classes = self.draws, self.classes
        if kind == "bernoulli":
            draws = {key: value[..., 1] - value[..., 0] for key, value in draws.items()}
        likelihood = {
            "glm": lambda: cb.glm("categorical", coef="b", intercept="a", classes=classes),
            "bernoulli": lambda: cb.glm("bernoulli", coef="b", intercept="a", classes=classes),
            "family": lambda: cb.family(
                "categorical", lambda d, X: {"logits": self.table(d, X)}, classes=classes
            ),
            "custom": lambda: cb.custom(
                lambda d, X, y: (self.table(d, X) * (y[:, None] == classes)).sum(axis=2),
                support=classes,
            ),
        }[kind]()
        return cb.conformalize(draws, likelihood, self.X, classes[self.codes], **options)


@pytest.mark.parametrize(
    ("classes", "kind"),
    [(["sick", "well"], "bernoulli"), ([True, False], "bernoulli"), ([9, -4, 5], "glm")]
    + [(["c", "a", "d", "b"], kind) for kind in ("glm", "family", "custom")],
)
def test_any_labels_match_the_oracle(classes, kind):
    case = Case(classes)
    predictor = case.predictor(kind)
    found, sets = predictor.classify(case.X_new), predictor.predict(case.X_new)
    oracle.assert_p_values(found.p_values, case.F, case.new)
    np.testing.assert_allclose(found.probabilities, np.exp(case.new).mean(axis=0), atol=1e-6)
    assert (
        sets.candidates.tolist() == found.classes.tolist() == predictor.classes.tolist() == classes
    )
    np.testing.assert_array_equal(sets.mask, found.p_values > 0.1)
    np.testing.assert_array_equal(sets.size, sets.mask.sum(axis=1))
    np.testing.assert_array_equal(sets.contains([classes[1]] * 25), sets.mask[:, 1])
    assert sets.labels == [tuple(case.classes[mask]) for mask in sets.mask]


def test_the_hull_of_numbered_labels_is_in_the_labels():
    case = Case([9, -4, 5])
    sets = case.predictor().predict(case.X_new)
    assert sets.lower.tolist() == [min(labels) for labels in sets.labels]
    assert sets.upper.tolist() == [max(labels) for labels in sets.labels]


def test_a_class_absent_from_training_can_be_predicted():
    case = Case(["a", "b", "c"], absent=2)
    assert case.predictor().predict(case.X_new).mask[:, 2].any()


def test_confidence_credibility_and_filling():
    case = Case(["a", "b", "c"])
    predictor = case.predictor()
    found = predictor.classify(case.X_new)
    for row in range(4):
        x, levels = case.X_new[[row]], [1 - found.confidence[row], found.credibility[row]]
        for alpha, size in zip(levels, (1, 0), strict=True):
            if 0.01 < alpha < 1:
                assert predictor.predict(x, alpha=alpha).size == size
                assert predictor.predict(x, alpha=alpha - 0.002).size > size
    plain, filled = (
        predictor.predict(case.X_new, alpha=0.6, fill_empty=fill) for fill in (False, True)
    )
    assert plain.empty.any()
    assert filled.labels == [
        labels or (best,) for labels, best in zip(plain.labels, found.best, strict=True)
    ]


def test_the_bayesian_set_is_the_smallest_that_holds_enough():
    case = Case(list("abcd"))
    sets, subsets = (
        case.predictor().credible(case.X_new, alpha=0.2),
        np.array([*itertools.product([0, 1], repeat=4)]),
    )
    for mask, probabilities in zip(sets.mask, np.exp(case.new).mean(axis=0), strict=True):
        assert probabilities @ mask >= 0.8
        assert mask.sum() == subsets[subsets @ probabilities >= 0.8].sum(axis=1).min()


@pytest.mark.parametrize("method", ["fast", "dense"])
def test_class_conditional_ranks(method):
    case = Case(["a", "b", "c"], n=200, absent=1)
    predictor = case.predictor(by_class=True, method=method)
    p = predictor.classify(case.X_new).p_values
    for k in (0, 2):
        oracle.assert_p_values(p[:, k], case.F[:, case.codes == k], case.new[:, :, k])
    assert (p[:, 1] == 1).all()
    with pytest.warns(cb.UnboundedWarning, match="'b' lack"):
        np.testing.assert_array_equal(predictor.predict(case.X_new).mask, p > 0.1)


def test_a_label_that_is_plainly_out_raises_no_alarm():
    case = Case([0, 1])
    predictor, far = (
        case.predictor("bernoulli"),
        40 * case.X_new[[np.abs(np.diff(case.new[0])).argmax()]],
    )
    assert predictor.diagnose(far).ess.min() < 20
    assert predictor.diagnose(far).reliable.all()
    assert predictor.predict(far).reliable.all()


def test_labels_that_the_model_lacks():
    case = Case(["no", "yes"])
    draws = {"a": case.draws["a"][:, 0]}
    with pytest.raises(cb.InputError, match=r"y\[0\] is '(no|yes)'.*classes="):
        cb.conformalize(draws, cb.glm("bernoulli", intercept="a"), case.X, case.classes[case.codes])
    with pytest.raises(cb.InputError, match="3 labels, but the model has 2"):
        cb.conformalize(
            case.draws, cb.glm("categorical", intercept="a", classes=[1, 2, 3]), case.X, case.codes
        )
    with pytest.raises(cb.InputError, match="exactly once"):
        cb.glm("categorical", coef="b", classes=[1, 1])
