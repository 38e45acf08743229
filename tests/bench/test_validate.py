import functools

import numpy as np
import pytest

from bench import validate


def test_a_short_study_meets_its_targets(capsys):
    assert validate.main(["--repeats", "40", "--only", "binary"]) == 0
    assert "| Ties, binary outcome |" in capsys.readouterr().out


def test_the_cases_together_cover_as_they_should(monkeypatch):
    # A few repeats give no usable standard error for one case, so the cases are pooled.
    monkeypatch.setattr(validate, "DRAWS", 200)
    monkeypatch.setattr(validate, "TEST", 24)
    lines = [validate.study(name, case, 3, 0)[0] for name, case in validate.SCENARIOS.items()]
    coverage = np.concatenate([line.coverage for line in lines])
    assert validate.Result("all", coverage, coverage).misses() == []


def test_the_study_fails_where_the_guarantee_does_not_hold(capsys, monkeypatch):
    unweighted = functools.partial(validate.shift, weighted=False)
    monkeypatch.setattr(validate, "SCENARIOS", {"Unweighted shift": unweighted})
    assert validate.main(["--repeats", "8", "--only", "unweighted"]) == 1
    assert "Unweighted shift: conformal coverage is more than 3" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("plain", "smoothed", "misses"),
    [(0.99, 0.92, 0), (0.88, 0.88, 0), (0.86, 0.9, 1), (0.9, 0.94, 1), (0.86, 0.86, 2)],
)
def test_only_smoothed_coverage_may_be_too_high(plain, smoothed, misses):
    coverage = np.array([0.5, plain, smoothed]) + np.array([[-0.01], [0.01]])
    result = validate.Result("case", coverage, coverage)
    np.testing.assert_allclose(result.error, 0.01)
    assert len(result.misses()) == misses
