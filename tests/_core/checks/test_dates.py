"""Text, levels and model calendars are read as the dates that they spell."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jsurr._core.checks import dates, labels, seasons, spacing

MONTHS = pd.date_range("1999-11", periods=60, freq="MS")
DAYS = pd.date_range("1999-12-20", periods=60)
HOURS = pd.date_range("2000-03-25", periods=60, freq="h")


def read(index):
    return labels.read(pd.Series(0.0, index))[1]


def misalignment(ours, theirs):
    return spacing.misalignment(read(ours), 0, read(theirs), 0)


def model(calendar, start="1999-11-01", freq="MS"):
    return xr.date_range(start, periods=60, freq=freq, calendar=calendar, use_cftime=True)


def levels(times, *fields, names=None):
    arrays = [getattr(times, field) for field in fields]
    return pd.MultiIndex.from_arrays(arrays, names=names or fields)


@pytest.mark.parametrize(
    ("times", "form"),
    [
        *((MONTHS, form) for form in ("%Y-%m", "%b %Y", "%YM%m", "%d/%m/%Y", "%m/%d/%Y")),
        *((DAYS, form) for form in ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y")),
        *((DAYS, form) for form in ("%d-%b-%Y", "%B %d, %Y", " %Y-%m-%d")),
        *((HOURS, form) for form in ("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %H:%M")),
    ],
)
def test_text_that_is_plainly_dates(times, form):
    text = times.strftime(form)
    for container in (text, list(text), np.array(text, str), pd.Series(text, dtype="category")):
        np.testing.assert_array_equal(dates.as_times(container), times)


def test_quarters_years_blanks_and_zones():
    quarters = pd.period_range("2000Q3", periods=6, freq="Q")
    np.testing.assert_array_equal(dates.as_times(quarters.astype(str)), quarters.to_timestamp())
    assert dates.as_times(["1999", "2000"]).tolist() == [1999, 2000]
    assert "missing time" in spacing.fault(read(["2000-01-01", None, "2000-01-03"]), 0)
    berlin = HOURS.tz_localize("UTC").tz_convert("Europe/Berlin")  # The clocks change in these.
    np.testing.assert_array_equal(dates.as_times(berlin.astype(str)), HOURS)
    np.testing.assert_array_equal(seasons.codes(None, "hour", 60, berlin.astype(str)), berlin.hour)


@pytest.mark.parametrize(
    "text",
    [
        ["Fp1", "Fp2"],
        ["1", "2"],
        ["2000-01-01", "total"],
        ["2000-13"],
        ["today"],
        ["03339500"],
        [""],
    ],
)
def test_other_text_stays_text(text):
    assert read(text).times(0) is None


@pytest.mark.parametrize(
    ("index", "times"),
    [
        (levels(MONTHS, "year", "month"), MONTHS),
        (levels(MONTHS, "month", "year", names=["Month", "YEAR"]), MONTHS),
        (levels(MONTHS, "year", "month", names=["date", "date"]), MONTHS),
        (levels(DAYS, "year", "month", "day", names=[None] * 3), DAYS),
        (levels(DAYS, "year", "day_of_year"), DAYS),
        (levels(HOURS, "date", "hour"), HOURS),
        (pd.MultiIndex.from_product([["Potsdam"], DAYS]), DAYS),
    ],
)
def test_levels_that_spell_dates(index, times):
    np.testing.assert_array_equal(dates.as_times(index), times)
    assert spacing.fault(read(index), 0) is None
    months = np.unique(times.month, return_inverse=True)[1]
    np.testing.assert_array_equal(seasons.codes(None, "month", 60, index), months)


def test_one_series_by_year_and_week_does_not_start_again():
    index = pd.MultiIndex.from_product([[2000, 2001], range(1, 53)], names=["year", "week"])
    assert spacing.fault(read(index), 0) is None
    assert "starts again" in spacing.fault(read(index.set_names(["subject", "day"])), 0)


SECONDS = pd.to_timedelta(np.arange(60), "s")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (SECONDS.as_unit("s"), SECONDS.as_unit("ns")),
        (SECONDS, pd.Index(np.arange(60.0))),
        (DAYS.as_unit("s"), DAYS.as_unit("ns").strftime("%d.%m.%Y")),
        (MONTHS, MONTHS + pd.offsets.MonthEnd()),
        (MONTHS.to_period().to_timestamp(how="end"), MONTHS),
        (MONTHS, model("noleap")),
        (model("360_day", freq="ME"), model("noleap")),
        (levels(MONTHS, "year", "month"), MONTHS.to_period()),
        (pd.Index(np.arange(60) / 7), pd.Index(np.arange(60, dtype="f4") / 7)),
    ],
)
def test_the_same_times_in_two_forms_are_aligned_until_one_slips(ours, theirs):
    assert misalignment(ours, theirs) is None
    assert misalignment(theirs, ours) is None
    if (ours.dtype.kind == "m") == (theirs.dtype.kind == "m"):
        assert "indexes differ" in misalignment(ours[:-2], theirs[2:])
        assert "indexes differ" in misalignment(theirs[:-2], ours[2:])


@pytest.mark.parametrize(
    "index",
    [
        MONTHS,
        pd.bdate_range("2000", periods=60),
        DAYS.delete(range(20, 30)),
        model("360_day", "2001-01-20", "D"),
        model("noleap", "0001-01-01"),
        pd.Index(np.arange(60) * 0.1),
    ],
)
def test_a_slip_of_one_step_is_seen(index):
    assert f"{index[0]} meets {index[1]}" in misalignment(index[:-1], index[1:])
    assert "indexes differ" in misalignment(index.delete(20), index.delete(40))
