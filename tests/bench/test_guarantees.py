import numpy as np
import pytest

from bench import guarantees, validate
from bench.guarantees import Line, Result


def test_the_cases_together_cover_as_they_should(monkeypatch):
    # Two repeats give no usable standard error for one case, so the cases are pooled.
    monkeypatch.setattr(guarantees, "DRAWS", 100)
    monkeypatch.setattr(guarantees, "TEST", 10)
    excess = []
    for name in guarantees.CASES:
        promised = [each for each in guarantees.study(name, 2, 0) if each.line.nominal]
        excess += list(np.mean([each.shares - each.line.nominal for each in promised], axis=0))
    assert Result("all", Line("excess", 0.0), np.array(excess)).misses() == []


def test_a_missed_guarantee_fails_the_whole_study(capsys, monkeypatch):
    cases = {"Coin": lambda rng: {Line("heads", 0.9): rng.random(50) < 0.5}}
    monkeypatch.setattr(guarantees, "CASES", cases)
    assert validate.main(["--repeats", "5", "--only", "coin"]) == 1
    assert "Coin: heads: " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "share", "misses"),
    [
        (Line("promised", 0.9), 0.88, 0),
        (Line("promised", 0.9), 0.86, 1),
        (Line("with a floor", 0.9, 0.86), 0.865, 0),
        (Line("with a floor", 0.9, 0.86), 0.855, 1),
        (Line("shown"), 0.1, 0),
    ],
)
def test_a_line_is_held_to_its_own_target(line, share, misses):
    assert len(Result("case", line, share + np.array([-0.01, 0.01])).misses()) == misses
