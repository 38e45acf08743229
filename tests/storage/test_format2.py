"""Every release must read the files in format2/. Never write them again, nor edit their results.

The expected p-values come from SciPy's distributions and from refits, not from the engine.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cbengine as cb
from tests.storage.cases import log_cdf, log_density

FOLDER = Path(__file__).parent / "format2"


def test_a_stored_file_of_trees():
    expected = json.loads((FOLDER / "expected.json").read_text("utf-8"))
    predictor = cb.load(FOLDER / "trees.cbe")
    found = predictor.log_likelihood(pd.DataFrame(expected["X"])[["age", "dose"]], expected["y"])
    np.testing.assert_allclose(found[[0, -1]], expected["log_likelihood"], rtol=1e-9)
    assert predictor.draws.coords == {"splits": (("dose", "age"),)}


@pytest.mark.parametrize("name", ["exact", "censored", "clusters", "bounds", "log_cdf"])
def test_stored_files_give_the_same_p_values(name):
    case = json.loads((FOLDER / "p_values.json").read_text("utf-8"))[name]
    likelihood = cb.custom(log_density, log_cdf=log_cdf) if name == "log_cdf" else None
    predictor = cb.load(FOLDER / f"{name}.cbe", likelihood=likelihood)
    np.testing.assert_allclose(predictor.p_values(np.array(case["X"]), case["y"]), case["p_values"])


def test_a_stored_survival_model_keeps_its_refit():
    predictor = cb.load(FOLDER / "censored.cbe")
    assert predictor.censored
    assert predictor._arguments.refit.model == cb.models.Survival(family="lognormal")
