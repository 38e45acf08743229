import json

import pytest

from bench import scale, scale_report


@pytest.mark.slow
def test_the_quick_benchmark_matches_its_oracle_and_writes_its_files(tmp_path):
    pytest.importorskip("matplotlib")
    assert scale.main(["large", "curves", "--quick", "--out", str(tmp_path)]) == 0
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".md", ".png"}
    results = json.loads(next(tmp_path.glob("*.json")).read_text())
    assert results["large"]["matching"] == 4
    assert all(run["peak"] < run["budget"] for run in results["curves"])


def test_the_cost_model_recovers_known_costs():
    runs = [
        {"n": n, "m": m, "T": T, "groups": 1}
        | {"conformalize": 2e-9 * n * T + 1e-6 * n, "predict": 5e-8 * m * T + 3e-7 * n}
        for n, m, T in [(1e4, 1e3, 1e3), (1e5, 1e3, 1e3), (1e4, 1e4, 1e3), (1e4, 1e3, 1e4)]
    ]
    expected = {"a": 2e-9, "b": 1e-6, "c": 5e-8, "d": 3e-7}
    assert scale_report.cost_model(runs) == pytest.approx(expected, rel=1e-6, abs=0)
