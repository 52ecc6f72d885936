"""Every form of records gives the test the same series, under the user's names."""

import sys
from types import SimpleNamespace

import dask.array
import jax
import mne
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import jsurr

KEY = jax.random.key(0)
VALUES = np.random.default_rng(0).normal(size=(3, 8))
NAMES = ("a", "b", "c")
DATES = pd.date_range("2001-01-01", periods=8, name="date")
WIDE = pd.DataFrame(VALUES.T, DATES, list(NAMES))
LONG = WIDE.melt(var_name="subject", ignore_index=False).sort_index(kind="stable").reset_index()
MAP = xr.DataArray(VALUES, {"subject": list(NAMES), "date": DATES})


def echo(key, *parts):
    return SimpleNamespace(pvalue=0.5, parts=parts)


def received(records, axis=None):
    result = jsurr.study(KEY, records, echo, axis=axis)
    return result.names, [one.parts for one in result.results]


def polars(table):
    return pl.DataFrame({name: column.to_numpy() for name, column in table.items()})


UNNAMED = {
    "list": (list(VALUES), None),
    "nested lists": (VALUES.tolist(), None),
    "tuple": (tuple(VALUES), None),
    "rows": (VALUES, -1),
    "columns": (VALUES.T, 0),
    "masked": (np.ma.array(VALUES), 1),
}
UNDATED = {
    "dict": (dict(zip(NAMES, VALUES, strict=True)), None),
    "polars": (polars(WIDE), 0),
    "polars groups": (polars(LONG).drop("date").group_by("subject"), None),
    "transposed": (pd.DataFrame(VALUES, list(NAMES)), 1),
}
DATED = {
    "table": (WIDE, 0),
    "table by name": (WIDE, "time"),
    "table with a column of dates": (WIDE.reset_index(), "date"),
    "series groups": (LONG.set_index("date").groupby("subject")["value"], None),
    "groups by a list": (LONG.set_index("date").groupby(["subject"]), None),
    "groups by a level": (LONG.set_index(["subject", "date"]).groupby(level="subject"), None),
    "table groups": (LONG.groupby("subject"), "date"),
    "polars with dates": (polars(WIDE.reset_index()), "date"),
    "polars groups with dates": (polars(LONG).group_by("subject"), "date"),
    "lazy polars": (polars(WIDE.reset_index()).lazy(), "date"),
    "map": (MAP, "date"),
    "lazy map": (MAP.chunk(), "date"),
    "dataset": (MAP.to_dataset("subject"), None),
}


@pytest.mark.parametrize("form", [*UNNAMED, *UNDATED, *DATED])
def test_each_form_gives_the_same_series(form):
    names, parts = received(*(UNNAMED | UNDATED | DATED)[form])
    assert names == ((0, 1, 2) if form in UNNAMED else NAMES)
    np.testing.assert_array_equal([np.ravel(x) for (x,) in parts], VALUES)
    for (x,) in parts if form in DATED else ():
        index = x.indexes["date"] if isinstance(x, xr.DataArray) else x.index
        assert list(index.get_level_values("date")) == list(DATES)


def test_a_generator_and_a_jax_array_are_records():
    for records, axis in ((iter(VALUES), None), (jax.device_put(VALUES.T), 0)):
        np.testing.assert_allclose([x for (x,) in received(records, axis)[1]], VALUES, rtol=1e-6)


def test_the_channels_of_a_recording_keep_their_names_and_times():
    raw = mne.io.RawArray(VALUES, mne.create_info(list(NAMES), sfreq=4), verbose=False)
    names, parts = received(raw, "time")
    assert names == NAMES
    pd.testing.assert_series_equal(parts[1][0], pd.Series(VALUES[1], np.arange(8) / 4))


def test_polars_groups_keep_the_order_that_was_asked_for():
    table = polars(LONG[::-1]).drop("date")
    assert received(table.group_by("subject", maintain_order=True))[0] == NAMES[::-1]
    assert received(table.group_by("subject"))[0] == NAMES


def test_polars_dates_keep_their_zone_or_are_missed_aloud(monkeypatch):
    table = polars(WIDE.reset_index())
    zoned = table.with_columns(pl.col("date").dt.replace_time_zone("Asia/Tokyo"))
    assert list(received(zoned, "date")[1][0][0].index) == list(DATES.tz_localize("Asia/Tokyo"))
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.warns(UserWarning, match="lose their times"):
        np.testing.assert_array_equal(received(table, "date")[1][2][0], VALUES[2])


def test_a_lazy_record_is_computed_once():
    reads = []

    def read(block):
        reads.append(block.size)
        return block

    lazy = dask.array.from_array(VALUES).map_blocks(read, meta=np.empty((0, 0)))
    received([lazy[0]])
    received(xr.DataArray(lazy), 1)
    assert len(reads) == 2


def test_the_cells_of_a_map_form_a_map_again():
    cube = np.random.default_rng(1).uniform(size=(2, 8, 3))
    field = xr.DataArray(cube, {"lat": [10.0, -10.0], "time": DATES.values, "lon": [0, 5, 9]})
    result = jsurr.study(KEY, field, lambda _, x: SimpleNamespace(pvalue=float(x[0])), axis="time")
    assert result.names[4] == (-10.0, 5)
    xr.testing.assert_equal(result.to_xarray()["pvalue"], field.isel(time=0, drop=True))
    assert result.to_frame().index.names == ["lat", "lon"]


def test_groups_within_groups_index_the_table():
    table = LONG.assign(ward=LONG["subject"].map({"a": "x", "b": "x", "c": "y"}))
    result = jsurr.study(KEY, table.groupby(["ward", "subject"])["value"], echo)
    assert result.to_frame().groupby("ward").size().to_dict() == {"x": 2, "y": 1}
    assert result.to_xarray()["ward"].values.tolist() == ["x", "x", "y"]


def test_tuples_are_unpacked_and_collections_paired_by_name():
    first = dict(zip(NAMES, VALUES, strict=True))
    second = {name: -first[name] for name in reversed(NAMES)}
    forms = [
        ([(x, -x) for x in VALUES], None),
        (tuple((x, -x) for x in VALUES), None),
        ((list(VALUES), list(-VALUES)), None),
        ((first, second), None),
        ((WIDE, -WIDE[["c", "a", "b"]]), 0),
    ]
    for records, axis in forms:
        np.testing.assert_array_equal(received(records, axis)[1], np.stack([VALUES, -VALUES], 1))


def test_a_single_series_joins_every_record():
    names, parts = received((VALUES[0], WIDE), 0)
    assert names == NAMES
    np.testing.assert_array_equal(parts, [(VALUES[0], x) for x in VALUES])


@pytest.mark.parametrize(
    ("records", "axis", "message"),
    [
        (VALUES, None, "axis= is required"),
        (WIDE, None, "axis= is required"),
        (VALUES[0], 0, "one series at most"),
        (VALUES[0].tolist(), None, "single values"),
        ([], None, "empty"),
        (VALUES[:0], 1, "empty"),
        (list(VALUES), 1, "leave it out"),
        (VALUES, 2, "out of range"),
        (MAP, "depth", "names no axis"),
        (polars(LONG).lazy().group_by("subject"), None, "collect"),
        ("records.csv", None, "not str"),
        (({"a": VALUES[0]}, {"b": VALUES[1]}), None, "'a' has no single partner"),
        (np.broadcast_to(VALUES[0], (10**9, 8)), 1, "1,000,000,000 records.*GB"),
    ],
)
def test_what_holds_no_records_is_refused(records, axis, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jsurr.study(KEY, records, echo, axis=axis)
