"""`relabel` continues the times of the data for a record that is longer."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import jsurr

DAYS = pd.date_range("1999-05-01", periods=4000, name="date")
INDEXES = {
    "days": DAYS,
    "local days": DAYS.tz_localize("Europe/Berlin"),
    "local hours": pd.date_range("2000-03-01", periods=9000, freq="h", tz="Europe/Berlin"),
    "no leap days": DAYS[(DAYS.month != 2) | (DAYS.day != 29)],
    "working days": pd.bdate_range("2000-01-05", periods=90),
    "month starts": pd.date_range("2000-01-01", periods=90, freq="MS"),
    "month ends": pd.date_range("2000-01-31", periods=90, freq="ME"),
    "quarters": pd.date_range("2000-01-01", periods=90, freq="QS") + pd.Timedelta(days=14),
    "periods": pd.period_range("2000-01", periods=90, freq="M"),
    "years": pd.Index(np.arange(1700, 1790), name="year"),
    "seconds": pd.Index(np.arange(90) / 4),
    "durations": pd.to_timedelta(np.arange(90), "min"),
    "model days": xr.date_range("2000", periods=900, calendar="360_day"),
    "model months": xr.date_range("2000", periods=90, freq="ME", calendar="noleap"),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_a_third_of_an_index_gives_the_rest(index):
    x = pd.Series(0.0, index[: len(index) // 3], name="rain")
    longer = jsurr.relabel(np.arange(len(index)), x)
    assert list(longer.index) == list(index)
    assert (longer.name, longer.index.name) == ("rain", index.name)
    np.testing.assert_array_equal(longer, np.arange(len(index)))


@pytest.mark.parametrize("years", [1000, 10_000])
def test_dates_outlast_nanoseconds(years):
    x = pd.Series(0.0, pd.date_range("2000-01-01", periods=50, freq="MS", unit="ns"))
    index = jsurr.relabel(np.zeros(12 * years), x).index
    assert (index.year[-1], index.month[-1]) == (1999 + years, 12)


def test_every_container_and_an_ensemble_are_continued():
    table = pd.DataFrame({"a": 0.0, "b": 0.0}, DAYS[:30])
    values = np.arange(200.0).reshape(100, 2)
    expected = pd.DataFrame(values, DAYS[:100], ["a", "b"])
    assert jsurr.relabel(values, table).equals(expected)
    assert jsurr.relabel(values.T, table.T).equals(expected.T)
    assert jsurr.relabel(np.stack([values] * 3), table)[2].equals(expected)
    assert jsurr.relabel(values, table.reset_index(), axis="date").equals(expected.reset_index())

    array = xr.DataArray(table, dims=("time", "site"), attrs={"units": "mm"})
    longer = jsurr.relabel(values, array.assign_coords(month=array.time.dt.month))
    assert longer.to_pandas().equals(expected)
    assert longer.units == "mm"

    polars = pl.from_pandas(table.reset_index()).with_columns(pl.col("date").cast(pl.Date))
    longer = jsurr.relabel(values, polars, axis="date")
    assert longer["date"].to_list() == list(DAYS[:100].date)
    assert longer["b"].to_list() == list(values[:, 1])


def test_dates_in_text_or_in_levels_become_dates():
    months = pd.date_range("2000-01-01", periods=90, freq="MS")
    levels = pd.MultiIndex.from_arrays([months.year, months.month], names=["year", "month"])
    for index in (months.strftime("%Y-%m-%d"), levels):
        assert list(jsurr.relabel(np.zeros(90), pd.Series(0.0, index[:30])).index) == list(months)


def test_only_regular_times_are_continued():
    with pytest.raises(ValueError, match="no regular step"):
        jsurr.relabel(np.zeros(100), pd.Series(0.0, DAYS[:50].delete(20)))
    with pytest.raises(ValueError, match="values has shape"):
        jsurr.relabel(np.zeros((30, 3)), pd.DataFrame({"a": 0.0, "b": 0.0}, DAYS[:30]))
