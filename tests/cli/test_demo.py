"""The demo, on each of its two routes."""

import re
import sys

import pytest

from cbengine._cli import demo


def run(capsys):
    demo.run()
    text = capsys.readouterr().out
    rows = re.findall(r"(good|bad) .* (Bayesian|conformal) +([\d.]+)% +([\d.]+) +[\d.]+ s", text)
    table = {(prior, kind): (float(cover), float(size)) for prior, kind, cover, size in rows}
    assert len(table) == 4
    assert table["bad", "Bayesian"][0] < 65
    assert 75 < table["good", "conformal"][0] < 88
    assert 75 < table["bad", "conformal"][0] < 88
    assert table["bad", "conformal"][1] == pytest.approx(table["good", "conformal"][1], rel=0.05)
    return text


@pytest.mark.filterwarnings("error::cbengine.CBEngineWarning")
@pytest.mark.slow
def test_with_the_extra_it_runs_on_diabetes(capsys):
    pytest.importorskip("numpyro")
    pytest.importorskip("sklearn")
    text = run(capsys)
    assert "diabetes" in text
    assert "309 training rows, 133 test rows" in text
    assert "pip install" not in text


@pytest.mark.filterwarnings("error::cbengine.CBEngineWarning")
@pytest.mark.parametrize("missing", ["sklearn.datasets", "cbengine.samplers.numpyro"])
def test_without_it_the_data_are_simulated_and_the_extra_is_named(missing, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, missing, None)
    text = run(capsys)
    assert "simulated" in text
    assert "pip install 'cbengine[demo]'" in text
