"""The C extension's loops at every remainder of their blocks, and the backend without them."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from cbengine.backends import _numpy_fused
from cbengine.backends._spelling import spelt
from scipy import special, stats

from cbengine._likelihood.families import FAMILIES
from cbengine._likelihood.families.tabulated import TABULATED, TWO_TABLES
from cbengine.extend import FLOOR, Factors, Formula, Weighing
from tests import problems
from tests.backends import runtimes

ROOT = Path(__file__).resolve().parents[2]
NumPyBackend = type(runtimes.make("numpy"))
OPS = NumPyBackend()
NORMAL = FAMILIES["normal"].density
DRAWS = [2, 7, 24, 33, 1024, 1071, 2093]

needs_extension = pytest.mark.skipif(not _numpy_fused.AVAILABLE, reason="it was not built")


class Unfused(NumPyBackend):
    fused = ragged = False


both = pytest.mark.parametrize("ops", [OPS, Unfused()], ids=["fused", "unfused"])


def single(rng, *shape):
    return rng.normal(size=shape).astype(np.float32)


def weighed(ops, formula, *arrays, **named):
    with ops.scope():
        return ops.weigh(formula, Weighing(*arrays, **named))


def test_the_generated_header_is_up_to_date():
    script = runpy.run_path(ROOT / "scripts" / "write_densities.py")
    assert script["header"]() == script["HEADER"].read_text(), "Run scripts/write_densities.py."


@needs_extension
@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_has_a_loop_that_matches_its_definition_in_float64(name):
    rng, density = np.random.default_rng(0), FAMILIES[name].density
    outcomes, terms, *_ = spelt(density)
    layouts = [(5, 1, 333), (5, 1, 1), (5, 1, 1), (1, 1, 333), (5, 3, 333), (1, 1, 333)]
    y = [rng.uniform(0.1, 2, (5, 3)).astype("f4") for _ in range(outcomes)]
    values = [rng.uniform(0.1, 2, layouts[i]).astype("f4") for i in range(terms)]
    if name in (
        "beta",
        "binomial",
        "beta_binomial",
    ):  # Two terms are a probability and its complement.
        values[1:3] = values[1] / 4, 1 - values[1] / 4
    if name == "beta_binomial":  # The outcomes add up to the trials.
        values[3] = rng.integers(2, 9, (5, 1, 1)).astype("f4")
        y = [np.rint(y[0]), values[3][:, 0] - np.rint(y[0])]
    if name == "truncated_normal":  # Two terms are the bounds.
        values[1] -= 3
    if name.endswith("negative_binomial"):  # The second outcome is the first less the mean.
        y[1] = y[0] - values[1][:, 0]
    arrays = tuple(y), tuple(values)
    formula = Formula(density, finds_bottom=True)
    assert _numpy_fused.can_weigh(formula, Weighing(*arrays))
    found = weighed(OPS, formula, *arrays)
    expected = weighed(Unfused(), formula, *([a.astype(float) for a in each] for each in arrays))
    np.testing.assert_allclose(found[:5], expected[:5], 5e-6, 5e-6)


def stirling(x):
    return special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)


@needs_extension
@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("weibull", lambda x: ([0], [-np.log(x) / 2, 1, 0]), lambda x: np.log(x) / 2 - x**0.5),
        ("poisson", lambda x: ([0], [-x / (1 + x), 1]), lambda x: -np.expm1(-x / (1 + x))),
        ("student_t", lambda x: ([0], [1, x, 1, 0]), np.log1p),
        ("negative_binomial", lambda x: ([0, 0], [0, 0, x, 0]), stirling),
    ],
)
def test_the_elementary_functions_over_their_range(name, arguments, expected):
    """Each density is given arguments that leave one function's value as its result."""
    x = np.geomspace(1e-12, 1e4, 2000)
    outcomes, terms = arguments(x)
    terms = tuple(np.broadcast_to(np.float32(each), (8, 2000)).T[:, None, :] for each in terms)
    outcomes = tuple(np.full((2000, 1), each, "f4") for each in outcomes)
    found = weighed(OPS, Formula(FAMILIES[name].density), outcomes, terms).top[:, 0]
    floor = 5e-7 if name == "negative_binomial" else 0
    np.testing.assert_allclose(found, expected(x), 1e-6, floor)


@both
@pytest.mark.parametrize("draws", DRAWS)
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 4e-6), ("float64", 1e-13)])
@pytest.mark.parametrize("keeps", [False, True])
def test_weights_from_a_table(ops, draws, dtype, tolerance, keeps):
    floor = FLOOR[dtype]
    logs = np.random.default_rng(draws).uniform(1.2 * floor, 3, (6, draws)).astype(dtype)
    # The last row's peak is far above that of the draws from which it is guessed.
    logs[1, -1], logs[2], logs[3, 1], logs[4, -1], logs[5, 0] = 9, -np.inf, np.nan, -np.inf, 150
    peak = logs.max(axis=1).astype(float)
    expected = np.exp(np.maximum(logs - np.where(peak == -np.inf, 0, peak)[:, None], floor))
    formula, rows = Formula(TABULATED.density, None, keeps, True), [0, 1, 2, 4, 5]
    sums = weighed(ops, formula, (np.zeros((6, 1), dtype),), (logs[:, None],))
    np.testing.assert_array_equal(sums.peak[:, 0], peak)
    np.testing.assert_array_equal(sums.bottom[rows, 0], logs[rows].min(axis=1))
    for found, power in ((sums.total, 1), (sums.squares, 2)):
        np.testing.assert_allclose(found[rows, 0], (expected[rows] ** power).sum(1), 2 * tolerance)
    if keeps:
        np.testing.assert_allclose(sums.weights[rows, 0], expected[rows], rtol=tolerance)


@both
@pytest.mark.parametrize("draws", DRAWS)
@pytest.mark.parametrize(("shared", "varying"), [(3, 0), (0, 2), (2, 1), (20, 0), (20, 1)])
def test_products_from_factors_for_the_wanted_candidates(ops, draws, shared, varying):
    rng = np.random.default_rng(draws)
    shapes = (11, shared), (shared, draws), (11, varying), (varying, 3, draws)
    left, right, covariates, table = (single(rng, *shape) / 3 for shape in shapes)
    group, y, columns = rng.integers(3, size=11), single(rng, 11, 3), np.abs(single(rng, 9, draws))
    loc = left.astype(float) @ right + np.einsum("rj,jrt->rt", covariates, table[:, group])
    factors = Factors(left, right, covariates, table, group)
    np.testing.assert_allclose(ops.multiply(factors), loc, atol=2e-6)
    terms = factors, *FAMILIES["normal"].shape_terms(ops, (np.ones((1, 1, 1), "f4"),))
    index = np.where(np.arange(5) <= group[:, None] + 2, np.arange(5) + group[:, None], -1)
    wanted = rng.random((11, 3)) < 0.6
    sums = weighed(ops, Formula(NORMAL), (y,), terms, None, columns, index, wanted)
    logs = stats.norm.logpdf(y[:, :, None], loc[:, None])
    expected = np.exp(logs - logs.max(axis=2, keepdims=True)) @ columns.T
    needed = wanted[:, :, None] & (index[:, None] >= 0)
    expected = np.take_along_axis(expected, index[:, None], axis=2)
    np.testing.assert_allclose(sums.products[needed], expected[needed], 2e-5)


@pytest.mark.parametrize("spread", [1, 300])
def test_products_with_many_columns_whether_few_draws_count_or_all(spread):
    rng = np.random.default_rng(0)
    y, loc, columns = (
        single(rng, 1, 120),
        spread * single(rng, 1, 1, 1071),
        rng.random((77, 1071), "f4"),
    )
    terms = loc, *FAMILIES["normal"].shape_terms(OPS, (np.ones((1, 1, 1), "f4"),))
    logs = stats.norm.logpdf(y[:, :, None], loc.astype(float))
    expected = np.exp(logs - logs.max(axis=2, keepdims=True)) @ columns.T
    found = weighed(OPS, Formula(NORMAL), (y,), terms, columns=columns).products
    np.testing.assert_allclose(found, expected, 2e-5)


@both
@pytest.mark.parametrize("weighted", [False, True])
def test_a_score_of_another_statistic_than_the_density(ops, weighted):
    rng = np.random.default_rng(0)
    logs, statistics, base = (
        single(rng, 4, 2, 301),
        single(rng, 4, 2, 301),
        -np.abs(single(rng, 301)),
    )
    formula = Formula(TWO_TABLES.density, TWO_TABLES.statistic, finds_bottom=True)
    sums = weighed(
        ops, formula, (np.zeros((4, 2), "f4"),), (logs, statistics), base if weighted else None
    )
    weights = np.exp(logs + weighted * base - sums.peak[:, :, None].astype(float))
    scored = (weights * np.exp(statistics)).sum(axis=2)
    np.testing.assert_allclose(np.exp(sums.log_scored + sums.peak), scored, 1e-5)
    np.testing.assert_array_equal([sums.top, sums.bottom], [statistics.max(2), statistics.min(2)])
    if weighted:
        np.testing.assert_allclose(np.exp(sums.log_power), (weights**2 / np.exp(base)).sum(2), 1e-5)


@pytest.mark.parametrize("draws", DRAWS)
@pytest.mark.parametrize("layout", ["transposed", "plain", "reversed", "float32"])
def test_deviations_are_taken_in_float64(draws, layout):
    values = 1e7 + np.random.default_rng(draws).normal(size=(draws, 2 * 131))
    values = {
        "transposed": values.T[:131],
        "plain": values.T[:131].copy(),
        "reversed": values.T[::-2, ::-1],
        "float32": values.T[:131].astype("f4"),
    }[layout]
    centre, unit = 1e7 + np.arange(131.0)[:, None] / 99, np.full((1, 1), 4.0)
    found = OPS.standardise(values, centre, unit, "float32")
    np.testing.assert_array_equal(found, ((values - centre) / 4).astype("f4"))


@pytest.mark.parametrize("draws", DRAWS)
def test_extremes_keep_a_nan(draws):
    values = single(np.random.default_rng(draws), 4, draws)
    values[1, 0], values[2, -1] = np.nan, np.nan
    np.testing.assert_array_equal(OPS.extremes(values).T, [values.min(axis=1), values.max(axis=1)])


@needs_extension
@pytest.mark.parametrize(
    "change",
    [
        {"terms": (np.zeros((3, 1, 16), "f4"),)},
        {"terms": (np.zeros((2, 1, 16)),)},
        {"terms": (np.zeros((2, 1, 16), "f4"),) * 2},
        {"base_log_weights": np.zeros(15, "f4")},
        {"columns": np.zeros((4, 17), "f4")},
        {"column_index": np.full((2, 1), 4)},
        {"column_index": np.full((2, 1), -2)},
        {"wanted": np.ones((2, 2), bool)},
        {
            "terms": (
                Factors(
                    *(np.zeros(s, "f4") for s in [(2, 0), (0, 16), (2, 1), (1, 2, 16)]),
                    np.array([0, 2]),
                ),
            )
        },
    ],
)
def test_arrays_that_do_not_fit_are_refused(change):
    fitting = Weighing(
        (np.zeros((2, 1), "f4"),), (np.zeros((2, 1, 16), "f4"),), None, np.ones((4, 16), "f4")
    )
    assert OPS.weigh(Formula(TABULATED.density), fitting).products[0, 0, 0] == 16
    with pytest.raises(ValueError, match="do not match"):
        OPS.weigh(Formula(TABULATED.density), fitting._replace(**change))


@pytest.mark.parametrize("d", [3, 20])
def test_the_sets_without_the_extension(d):
    problem = problems.regression(n=200, d=d, m=3, draws=1001)
    sets = problem.predictor(backend=Unfused()).predict(problem.X_new, alpha=0.2)
    for row in range(3):
        problems.assert_same_set(sets.intervals[row], problem.true_set(row, 40))


@both
@pytest.mark.parametrize("draws", DRAWS)
def test_the_log_softmax_of_chosen_labels(ops, draws):
    rng = np.random.default_rng(draws)
    deviations, centres = 5 * single(rng, 6, 4, draws), single(rng, 6, 4)
    deviations[0, 1], deviations[1, 2, -1] = -np.inf, np.nan
    labels = rng.integers(4, size=(6, 5))
    expected = special.log_softmax(deviations.astype(float) + centres[:, :, None], axis=1)
    with ops.scope():
        found = ops.log_softmax_at(deviations, centres, labels.astype("f4"))
    np.testing.assert_allclose(found, expected[np.arange(6)[:, None], labels], 1e-6, 3e-6)
