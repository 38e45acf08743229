"""The paper's command, in short, and one repeat in full against the published lengths."""

import re

import numpy as np
import pytest
from cbengine.samplers.numpyro import NumPyroSampler

from bench.paper import report
from bench.paper.__main__ import main
from bench.paper.experiments import EXPERIMENTS
from bench.paper.printed import PRINTED, agrees
from bench.paper.run import Reproduction


@pytest.fixture
def data_dir(public_data):
    """The folder of the paper's data sets."""
    public_data("parkinsons.data")
    return public_data("srrs2.dat").parent


@pytest.mark.parametrize("name", ["diabetes", "diabetes-bad"])
@pytest.mark.slow
def test_diabetes_repeat_0_has_the_published_lengths(name, data_dir, public_data, tmp_path):
    published = np.load(public_data(f"published/{report.PUBLISHED[name]}"))[0]
    experiment = EXPERIMENTS[name]
    rows = experiment.rows(0, data_dir)
    predictor = Reproduction(data_dir, tmp_path).predictor(experiment, 0)
    points = predictor.predict(rows.X_new, alpha=0.2, grid=rows.grid).mask.sum(axis=1)
    steps = np.abs(points - np.rint(published / rows.spacing))
    assert np.mean(steps == 0) >= 0.9
    assert steps.max() <= 1


@pytest.mark.slow
def test_a_short_run_is_interrupted_resumes_and_reports(
    data_dir, public_data, tmp_path, monkeypatch, capsys
):
    published = np.load(public_data(f"published/{report.PUBLISHED['radon']}"))[0]
    # One of each kind. The others differ in their data or prior, and would each compile again.
    names = ["diabetes", "diabetes-bad", "parkinsons", "groups-bad", "radon"]
    short = ["--repeats", "1", "--draws", "100", "--chains", "2", "--warmup", "150", "--only"]
    command = ["--data-dir", str(data_dir), "--out", str(tmp_path), *short, *names]
    calls, sample = [], NumPyroSampler.sample

    def interrupted(*arguments, **settings):
        calls.append(settings)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return sample(*arguments, **settings)

    monkeypatch.setattr(NumPyroSampler, "sample", interrupted)
    assert main(command) == 130
    assert main(command) == 0
    assert len(calls) == len(names) + 1
    assert "[5/5] Radon, repeat 0" in capsys.readouterr().err

    folder = tmp_path / "2x100+150"
    tables = (folder / "tables.md").read_text(encoding="utf-8")
    assert re.search(r"\| Scenario 2, group 4 +\|", tables)
    assert re.search(r"\| Radon +\| +17,000 mask cells \|", tables)
    assert {file.name for file in folder.glob("*.png")} == {
        "paper-ess.png",
        "paper-radon.png",
        "paper-radon-single.png",
    }
    run = Reproduction(data_dir, tmp_path, draws=100, chains=2, warmup=150)
    figures = {name: run.figures(EXPERIMENTS[name], 0) for name in names}
    assert figures["diabetes-bad"]["bayes coverage"] < 0.65 < figures["diabetes-bad"]["cb coverage"]
    assert figures["diabetes"]["full size"] == pytest.approx(1.86, abs=0.15)
    assert figures["groups-bad"]["cb size 2"] > 3 * figures["groups-bad"]["cb size 4"]
    assert figures["radon"]["bayes size"] == pytest.approx(2.17, abs=0.05)
    assert np.mean(figures["radon"]["rows"] == published) >= 0.98


def test_every_experiment_has_the_papers_rows(data_dir):
    rows = {name: experiment.rows(0, data_dir) for name, experiment in EXPERIMENTS.items()}
    assert set(rows) == {name for name, _ in PRINTED}
    assert {name.split("-")[0]: (*r.X.shape, len(r.X_new)) for name, r in rows.items()} == {
        "diabetes": (309, 10, 133),
        "ridge": (309, 10, 133),
        "boston": (354, 13, 152),
        "breast": (398, 30, 171),
        "parkinsons": (136, 22, 59),
        "groups": (50, 1, 50),
        "radon": (919, 1, 170),
    }
    assert np.bincount(rows["radon"].groups)[[0, 1, 41, 49]].tolist() == [4, 52, 1, 1]
    # The two scenarios share their noise, which the second scales by the paper's τ_j.
    slopes = np.repeat([1.33, -0.77, -0.32, -0.99, -1.07], 10)
    scales = np.repeat([1.24, 2.30, 0.76, 0.28, 1.11], 10)
    signal = slopes * rows["groups"].X[:, 0]
    expected = signal + scales * (rows["groups"].y - signal)
    np.testing.assert_allclose(rows["groups-bad"].y, expected, atol=0.03)


@pytest.mark.parametrize(
    ("ours", "cell", "expected"),
    [
        (0.825, "0.808 (0.006)", True),
        (0.827, "0.808 (0.006)", False),
        (1.144, "1.14 (0.00)", True),
        (1.146, "1.14 (0.00)", False),
        (2.656, "2.66", True),
    ],
)
def test_agreement_is_three_standard_errors_or_rounding(ours, cell, expected):
    assert agrees(ours, cell) is expected


@pytest.mark.parametrize("repeats", [6, 20, 50])
@pytest.mark.parametrize("spread", [0.02, 0.07])
def test_a_run_of_any_length_agrees_by_chance_and_not_with_a_shift(repeats, spread):
    """The paper's cell is simulated. With the smaller spread its standard error prints as 0.00."""
    rng = np.random.default_rng(0)
    verdicts = []
    for values in rng.normal(1.5, spread, size=(300, 50)):
        cell = f"{values.mean():.2f} ({values.std(ddof=1) / np.sqrt(50):.2f})"
        ours = values[:repeats]
        error = ours.std(ddof=1) / np.sqrt(repeats)
        shifts = (0, 10 * spread / np.sqrt(repeats))
        verdicts.append([agrees(ours.mean() + shift, cell, repeats, error) for shift in shifts])
    unshifted, shifted = np.mean(verdicts, axis=0)
    assert unshifted >= 0.95
    assert shifted <= 0.02


def test_the_report_says_how_many_repeats_it_has_and_counts_its_marks(tmp_path):
    paper = {key: float(cell.split()[0]) for key, cell in PRINTED["boston", ""].items()}
    figures = paper | {"cb coverage": 0.5, "poor chains": False}
    tables = " ".join(report.markdown({"boston": [figures] * 7}, tmp_path).split())
    assert "Repeats: 7, where the paper has 50." in tables
    assert f"Figures compared: {len(paper)}. Marked: 1." in tables
    assert "| 0.860 (0.000) | 0.860 (0.004) | 0.500 (0.000) † | 0.800 (0.005) | 1.12" in tables
