"""Values, arrays and frames come back from an archive as what they were."""

import datetime as dt
import enum
import json
import uuid
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from cbengine._base.errors import InputError
from cbengine._storage import archive as archives
from cbengine._storage import arrays
from cbengine._storage.values import decode, encode

VALUES = [
    *(None, True, 7, 2**80, 0.1, -np.inf, "", "naïve\0", b"\xff", ("a", (1, 2.0)), [1, "1"]),
    *(frozenset({1, 2}), Decimal("1.10"), Fraction(1, 3), uuid.UUID(int=5)),
    *(dt.date(2024, 2, 29), dt.time(1, 2), dt.timedelta(-1, 2, 3), dt.datetime(2024, 1, 1, 12)),
    dt.datetime(2024, 6, 1, tzinfo=ZoneInfo("Europe/Paris")),
    *(np.datetime64("2024-03"), np.datetime64(1, "ns"), np.timedelta64(3, "D")),
    *(pd.Timestamp(1), pd.Timestamp("2024-06-01", tz="Asia/Tokyo"), pd.Timedelta(1)),
    *(pd.Period("2024Q1"), pd.Period("2024-02"), pd.Interval(0.5, 2.0, "left")),
]


@pytest.fixture
def round_trip(tmp_path):
    def run(data, native=False):
        with archives.writing(tmp_path / "a") as archive:
            archive.finish({"data": arrays.put(archive, data)}, version=1)
        with archives.reading(tmp_path / "a") as archive:
            return arrays.get(archive, archive.manifest["data"], native=native)

    return run


@pytest.mark.parametrize("value", VALUES, ids=repr)
def test_a_value_keeps_its_type(value):
    back = decode(json.loads(json.dumps(encode(value), allow_nan=False)))
    assert (back, type(back), repr(back)) == (value, type(value), repr(value))


def test_scalars_and_enums_become_their_equal_plain_values():
    colour, level = enum.StrEnum("Colour", ["red"]), enum.IntEnum("Level", ["low"])
    values = [np.int8(1), np.float32(0.5), np.True_, np.str_("a"), colour.red, level.low]
    assert repr(decode(encode(values))) == "[1, 0.5, True, 'a', 'red', 1]"


def test_an_arbitrary_object_is_refused():
    with pytest.raises(InputError, match="is a range, which cannot be saved"):
        encode(("a", range(2)))


@pytest.mark.parametrize(
    "array",
    [
        np.asfortranarray(np.arange(24.0).reshape(2, 3, 4)),
        np.empty((5, 0)),
        np.array(2.5),
        np.array([True, False]),
        np.array(["a", "ßß"]),
        np.array(["2024-01-01"], "M8[D]"),
        np.array([[1, 1.0], [True, "1"]], object),
        np.arange(300).astype(object),
    ],
    ids=lambda array: f"{array.dtype}{array.shape}",
)
def test_an_array_is_unchanged(round_trip, array, monkeypatch):
    monkeypatch.setattr(archives, "_BLOCK_BYTES", 16)
    back = round_trip(array)
    assert (back.shape, back.dtype) == (array.shape, array.dtype)
    assert repr(back.tolist()) == repr(array.tolist())


def test_byte_order_and_chunks_do_not_matter(round_trip):
    dask = pytest.importorskip("dask.array")
    values = np.arange(12.0).reshape(6, 2)
    back = round_trip({"big": values.astype(">f8"), 3: dask.from_array(values, 2)})
    np.testing.assert_array_equal(back["big"], values, strict=True)
    np.testing.assert_array_equal(back[3], values, strict=True)


@pytest.mark.parametrize(
    "index",
    [None, pd.Index(list("xyz"), name="id"), pd.MultiIndex.from_arrays([[1, 1, 2], list("aba")])],
)
def test_a_pandas_frame_is_unchanged(round_trip, index):
    columns = {
        "float": np.float32([1, 2, np.nan]),
        7: [1, 2, 3],
        "text": ["a", None, "c"],
        "mixed": [1, "a", (2, 3)],
        "level": pd.Categorical(["hi", None, "lo"], ["lo", "mid", "hi"], ordered=True),
        "band": pd.cut([1, 2, 3], 2),
        "nullable": pd.array([1, None, 2**60 + 1], "Int64"),
        "arrow": pd.array([1.5, 2, 3], "float64[pyarrow]"),
        "day": pd.date_range("2024", periods=3),
        "zoned": pd.date_range("2024", periods=3, tz="Europe/Paris"),
        "month": pd.period_range("2024", periods=3, freq="M"),
    }
    frame = pd.DataFrame(columns, index=index)
    pd.testing.assert_frame_equal(round_trip(frame), frame)


def test_polars_and_arrow_frames_are_unchanged(round_trip):
    pl = pytest.importorskip("polars")
    columns = {
        "float": np.float32([1, 2]),
        "gaps": [None, 2**60 + 1],
        "text": ["a", None],
        "flag": [True, False],
        "day": [dt.date(2024, 1, 1)] * 2,
        "time": [dt.datetime(2024, 1, 1, 5)] * 2,
    }
    frame = pl.DataFrame(columns).with_columns(
        level=pl.Series(["hi", "lo"], dtype=pl.Enum(["lo", "mid", "hi"])),
        kind=pl.Series(["b", "a"], dtype=pl.Categorical),
    )
    back = round_trip(frame)
    pytest.importorskip("polars.testing").assert_frame_equal(back, frame)
    assert round_trip(pa.table(columns)).equals(pa.table(columns))


def test_without_polars_only_a_callable_misses_it(round_trip, monkeypatch):
    frame = pytest.importorskip("polars").DataFrame({"b": [1.0], "a": [2]})
    monkeypatch.setattr(arrays, "find_spec", lambda name: None)
    pd.testing.assert_frame_equal(round_trip(frame), pd.DataFrame({"b": [1.0], "a": [2]}))
    with pytest.raises(ImportError, match="pip install polars"):
        round_trip(frame, native=True)
