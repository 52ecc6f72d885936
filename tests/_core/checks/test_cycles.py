"""The cycle of a record, from its options and its dates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jsurr._core.checks import cycles
from jsurr._core.checks import labels as containers

YEAR = 365.2425
DAYS = pd.date_range("1999-05-01", "2009-04-30")
HOURS = pd.date_range("2000-01-01", periods=5 * 8766, freq="h", tz="Europe/Berlin")


def cycle_of(index, period=None, labels=None):
    x = pd.Series(np.zeros(len(index)), index)
    return cycles.of(period, labels, len(x), containers.read(x)[1], 0)


@pytest.mark.parametrize(
    ("index", "labels", "expected"),
    [
        (DAYS, None, (YEAR, 1)),
        (DAYS[:1461], None, (YEAR, 1)),
        (DAYS.tz_localize("America/New_York"), None, (YEAR, 1)),
        (DAYS[(DAYS.month != 2) | (DAYS.day != 29)], None, (365, 1)),
        (DAYS[::7], None, (YEAR / 7, 1)),
        (DAYS[:100], None, (1, 1)),
        (pd.period_range("1990-02", periods=50, freq="M"), None, (12, 1)),
        (pd.date_range("1990-01-01", periods=50, freq="QS"), None, (4, 1)),
        (pd.date_range("1900-01-01", periods=50, freq="YS"), None, (1, 1)),
        (xr.date_range("2000", periods=1500, calendar="360_day"), None, (360, 1)),
        (pd.RangeIndex(2000), None, (1, 1)),
        (HOURS, None, (24 * YEAR, 24)),
        (HOURS[:500], None, (24, 1)),
        (HOURS, "hour", (24, 1)),
        (HOURS, "weekday", (168, 24)),
        (DAYS, "month", (YEAR, 1)),
        (DAYS, ("month", "weekday"), (YEAR, 7)),
        (pd.RangeIndex(len(DAYS)), DAYS.month, (YEAR, 1)),
        (pd.RangeIndex(len(DAYS)), DAYS.day_of_year, (YEAR, 1)),
        (pd.RangeIndex(50), list("aabbb") * 10, (5, 1)),
    ],
)
def test_the_cycle_is_found(index, labels, expected):
    assert cycle_of(index, labels=labels) == pytest.approx(expected)


def test_cycles_start_on_the_same_date_for_millennia():
    starts = cycles.Cycle(YEAR).starts(round(5000 * YEAR))
    new_years = (np.datetime64("2000") + np.arange(len(starts))).astype("M8[D]")
    assert np.abs((new_years - new_years[0]).astype(int) - starts).max() <= 2


def test_too_few_years_get_a_warning_whose_remedy_works():
    with pytest.warns(UserWarning, match=r"2\.7 years.* period=1 "):
        assert cycle_of(DAYS[:1000]).period == 1
    assert cycle_of(DAYS[:1000], period=1).period == 1


def test_missing_rows_are_refused_with_a_remedy_that_works():
    holed = pd.Series(0.0, DAYS.delete(slice(100, 400)))
    with pytest.raises(ValueError, match="asfreq"):
        cycle_of(holed.index)
    assert cycle_of(holed.sort_index().asfreq("D").index).period == YEAR


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 7, "labels": "month"}, "only one"),
        ({"labels": "hour"}, "fewer than two samples"),
        ({"labels": np.random.default_rng(0).integers(3, size=len(DAYS))}, "do not recur"),
        ({"labels": DAYS.year}, "do not recur"),
    ],
)
def test_what_names_no_cycle_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cycle_of(DAYS, **options)
