"""`fit`, and the record of the columns that its file holds."""

import contextlib
import copy
import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cbengine as cb
from cbengine._cli.record import from_json
from cbengine._cli.roles import Roles
from cbengine._storage import read_metadata

# Never write these again: every later release must read them, and give these sets.
FORMAT_1 = Path(__file__).parent / "format1"
FORMAT_2 = Path(__file__).parent / "format2"


def test_a_saved_predictor_gives_the_same_output(cli):
    flags = "--formula 'sqrt(cost) ~ bs(area, df=4) + age * region' --group region --samples 250"
    assert cli(f"fit train.csv {flags} -o model.cbe").out == ""
    expected = cli(f"predict train.csv new.csv {flags} --alpha 0.2").out
    Path("train.csv").unlink()
    assert cli("predict model.cbe new.csv --alpha 0.2 --target Cost").out == expected
    assert "fitted already" in cli("predict model.cbe new.csv --target age").error
    assert "other rows" in cli("evaluate model.cbe").error


@pytest.mark.parametrize("name", ["numbers", "labels"])
def test_format_1_is_still_read(cli, name):
    frame = cli(f"predict {FORMAT_1 / name}.cbe {FORMAT_1 / 'new.csv'} --allow-unseen").frame
    expected = pd.read_csv(FORMAT_1 / f"{name}.csv")
    pd.testing.assert_frame_equal(
        frame.drop(columns=["reliable", "prediction"]), expected, rtol=5e-4
    )


def test_format_2_is_still_read(cli):
    frame = cli(f"predict {FORMAT_2 / 'gaps.cbe'} {FORMAT_2 / 'new.csv'}").frame
    pd.testing.assert_frame_equal(frame, pd.read_csv(FORMAT_2 / "gaps.csv"), rtol=5e-4)


def test_format_2_keeps_the_columns_that_are_no_features(cli):
    stored = f"{FORMAT_2 / 'times.cbe'} {FORMAT_2 / 'times.csv'}"
    frame = cli(f"predict {stored}").frame
    np.testing.assert_allclose(frame.lower, frame.expected, rtol=2e-3)
    assert cli(f"evaluate {stored}").frame.undecided[0] == 0.25


def test_format_1_has_no_median_for_a_missing_number(cli):
    pd.read_csv(FORMAT_1 / "new.csv").assign(area=np.nan).to_csv("new.csv", index=False)
    error = cli(f"predict {FORMAT_1 / 'numbers.cbe'} new.csv --allow-unseen").error
    assert "row 2, column 'area': the value is missing" in error


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"format": 3}, "Upgrade cbengine"),
        ({"features": [["x", ["eval", "1"]]]}, "record of the features"),
        ({"features": [["x", ["column", "area"]]]}, "does not match its model"),
        ({"outcome": ["sin", ["column", "cost"]]}, "record of the target"),
        ({"group": None}, "does not match its model"),
        ({"roles": {"offset": "age"}}, "record of the columns"),
        ({"roles": asdict(Roles(offset="age"))}, "does not match its model"),
        ({"roles": asdict(Roles(event="age"))}, "does not match its model"),
        (None, "saved from Python"),
    ],
)
def test_a_damaged_or_newer_record_is_refused(cli, change, said):
    path = FORMAT_1 / "numbers.cbe"
    metadata = change and {"cli": read_metadata(path)["cli"] | change}
    cb.save(cb.load(path), "m.cbe", metadata=metadata)
    assert said in cli(f"predict m.cbe {FORMAT_1 / 'new.csv'}").error


def test_a_file_cut_short_is_not_taken_for_a_table(cli):
    Path("m.cbe").write_bytes((FORMAT_1 / "numbers.cbe").read_bytes()[:900])
    assert "m.cbe is damaged" in cli("predict m.cbe new.csv").error


def places(value):
    """Every (container, key) inside a JSON value."""
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    return [place for key in keys for place in [(value, key), *places(value[key])]]


STRAYS = [None, True, 0, -1.0, 1e308, "", "area", "region", "log", "is", [], [[]], {}, ["+", 1.0]]


@settings(max_examples=200)
@given(st.randoms(use_true_random=True))
def test_any_damage_to_the_record_is_refused_or_harmless(random):
    record = read_metadata(random.choice([FORMAT_1 / "numbers.cbe", FORMAT_2 / "gaps.cbe"]))["cli"]
    container, key = random.choice(places(record))
    if random.random() < 0.2:
        del container[key]
    else:
        container[key] = copy.deepcopy(random.choice(STRAYS))
    with contextlib.suppress(cb.InputError):
        encoding = from_json(json.loads(json.dumps(record)), "file")
        cells = {
            each.name: pd.Categorical(["east"]) if each.kind == "category" else [50.0]
            for each in encoding.columns()
        }
        assert np.isfinite(encoding.encode(pd.DataFrame(cells), "file", True).X).all()
