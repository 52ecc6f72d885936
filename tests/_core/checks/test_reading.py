"""Data as it comes from files and other libraries, from the user's call to the result.

Every remedy that a warning or an error gives is followed.
"""

import io
import warnings
from functools import partial

import dask
import dask.array
import jax
import mne
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.signal
import xarray as xr

import jsurr
from jsurr import stats

with warnings.catch_warnings(action="ignore"):  # Its wheels note that NumPy has grown.
    import netCDF4

KEY = jax.random.key(0)
N = 240
MONTHS = pd.date_range("1990", periods=N + 24, freq="MS")
PAIR_TESTS = {
    "correlation_test": partial(jsurr.correlation_test, KEY, n=39),
    "shift_test": partial(jsurr.shift_test, radius=39),
}
pair_tests = pytest.mark.parametrize("test", PAIR_TESTS.values(), ids=PAIR_TESTS)
asymmetry_test = partial(jsurr.surrogate_test, KEY, statistic=stats.time_asymmetry, n=39)


def red(seed, *shape):
    noise = np.random.default_rng(seed).normal(size=shape or N)
    return scipy.signal.lfilter([0.51**0.5], [1, -0.7], noise, axis=0)


def warned(match, call, *data, **options):
    """The result of a call that warns of one thing, and keeps that warning if it is a test."""
    with pytest.warns(UserWarning, match=match) as caught:
        result = call(*data, **options)
    assert len({str(w.message) for w in caught}) == len(caught)
    for warning in caught if hasattr(result, "warnings") else ():
        assert str(warning.message) in result.warnings
    return result


def from_csv(series):
    return pd.read_csv(io.StringIO(series.to_csv()), index_col=0).squeeze()


@pair_tests
@pytest.mark.parametrize("code", [-9999, -99.99, 1e20])
def test_a_code_in_both_series_of_a_pair(test, code):
    a, b = red(0), red(1)
    a[30:36] = b[30:36] = code
    result = warned("[ab] has 6 outliers.*index 30.*set it to NaN", test, a, b)
    assert sum("outliers" in warning for warning in result.warnings) == 2
    a[30:36] = b[30:36] = np.nan
    mended = test(a, b)
    assert abs(mended.statistic) < 0.3
    assert not mended.warnings


@pair_tests
def test_a_code_in_one_cell_of_a_map(test):
    field = red(1, N, 3, 4)
    field[7, 2, 1] = -9999
    warned(r"b has 1 outlier of -9999, as at index \(7, 2, 1\)", test, red(0), field, axis=0)


@pytest.mark.parametrize(
    "call",
    [
        partial(jsurr.shuffle, KEY),
        lambda x: jsurr.ensemble(KEY, x, jsurr.shuffle, 39),
        lambda x: jsurr.ensemble(KEY, x, jax.random.permutation, 2),
        lambda x: list(jsurr.batches(KEY, x, jsurr.shuffle, 39)),
        partial(asymmetry_test, method=jsurr.shuffle),
        stats.time_asymmetry,
        jsurr.standardize,
        jsurr.match_ends,
    ],
)
def test_every_call_that_reads_data_sees_a_code(call):
    x = red(0)
    x[30:36] = -9999
    warned("x has 6 outliers of -9999", call, x)


@pytest.mark.slow
def test_a_method_leads_from_a_code_to_a_gap():
    x = red(0)
    x[30:36] = np.nan
    with pytest.raises(ValueError, match="with_gaps"):
        jsurr.shuffle(KEY, x)
    surrogate = jsurr.with_gaps(KEY, x, inner=jsurr.shuffle, max_order=1)
    np.testing.assert_array_equal(np.isnan(surrogate), np.isnan(x))


def in_calendar(calendar):
    times = xr.date_range("1990", periods=len(MONTHS), freq="MS", calendar=calendar)
    return lambda values: xr.DataArray(values, {"time": times})


DATED = {
    "dates": lambda values: pd.Series(values, MONTHS),
    "text": lambda values: from_csv(pd.Series(values, MONTHS)),
    "year and month": lambda values: pd.Series(values, [MONTHS.year, MONTHS.month]),
    "noleap": in_calendar("noleap"),
    "360_day": in_calendar("360_day"),
}


@pair_tests
@pytest.mark.parametrize("dated", DATED.values(), ids=DATED)
def test_offset_records_are_paired_by_position_and_the_result_says_so(test, dated):
    values = red(0, N + 24)
    s = dated(values)
    result = warned("paired by position.*1990.* meets .*1992", test, s[:N], s[24:])
    assert result.statistic == pytest.approx(test(values[:N], values[24:]).statistic)
    align = xr.align if isinstance(s, xr.DataArray) else partial(pd.Series.align, axis=0)
    aligned = test(*align(s, s[24:], join="inner"))
    assert aligned.statistic == pytest.approx(1)
    assert "indexes differ" not in str(aligned.warnings)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y"])
def test_text_dates_that_run_backwards(form):
    s = pd.Series(np.exp(red(0)), MONTHS[:N].strftime(form))
    newest_first = from_csv(s[::-1])
    flipped = warned("backwards.*to_datetime", stats.time_asymmetry, newest_first)
    assert flipped == pytest.approx(-float(stats.time_asymmetry(s)), rel=1e-4)
    mended = newest_first.set_axis(pd.to_datetime(newest_first.index, format=form)).sort_index()
    assert stats.time_asymmetry(mended) == pytest.approx(-float(flipped), rel=1e-4)


def test_red_noise_reads_uneven_text_dates():
    days = np.cumsum(np.random.default_rng(0).integers(1, 30, N))
    s = from_csv(pd.Series(red(0), pd.to_datetime(days, unit="D")))
    expected = jsurr.red_noise(KEY, s.to_numpy(), t=days)
    np.testing.assert_allclose(jsurr.red_noise(KEY, s), expected, atol=1e-4)


@pair_tests
def test_durations_in_different_units_are_the_same(test):
    elapsed = pd.to_timedelta(np.arange(N), "s")
    a = pd.Series(red(0), elapsed.as_unit("s"))
    assert not test(a, pd.Series(red(1), elapsed.as_unit("ns"))).warnings


def test_a_year_and_month_index_gives_seasons():
    s = pd.Series(red(0), MONTHS[:N])
    monthly = s.groupby([s.index.year, s.index.month]).mean()
    by_month = partial(jsurr.seasonal, KEY, inner=jsurr.shuffle)
    np.testing.assert_array_equal(by_month(monthly, labels="month"), by_month(s, period=12))


def test_stacked_cells_and_the_table_of_an_ensemble():
    field = xr.DataArray(red(1, N, 3, 4), {"time": MONTHS[:N], "lat": range(3), "lon": range(4)})
    cells = field.stack(cell=("lat", "lon"))
    expected = jsurr.shuffle(KEY, cells.to_numpy(), axis=0)
    surrogate = jsurr.relabel(jsurr.shuffle(KEY, cells, axis="time"), cells)
    np.testing.assert_array_equal(surrogate.unstack(), expected.reshape(field.shape))
    p = jsurr.relabel(PAIR_TESTS["shift_test"](red(0), cells, axis="time").pvalue, cells)
    assert p.unstack().dims == ("lat", "lon")

    frame = pd.DataFrame(red(1, N, 4), MONTHS[:N], list("abcd"))
    table = jsurr.relabel(np.stack([frame] * 3), frame)
    expected = jsurr.shuffle(KEY, table.to_numpy(), axis=0)
    np.testing.assert_array_equal(jsurr.shuffle(KEY, table, axis="time"), expected)


@pytest.mark.parametrize("keys", [None, list("pqrs")])
def test_subjects_that_are_stacked_in_one_column(keys):
    subjects = [pd.DataFrame(red(i, 60, 2) + 2 * i, columns=["a", "b"]) for i in range(4)]
    table = pd.concat(subjects, keys=keys)
    test = PAIR_TESTS["correlation_test"]
    warned("starts again at position 60.*each record on its own", test, table["a"], table["b"])
    assert not test(subjects[0]["a"], subjects[0]["b"]).warnings
    if keys:
        assert jsurr.shuffle(KEY, table["a"].unstack(0), axis="time").shape == (60, 4)


@pytest.fixture
def packed(tmp_path):
    """A file whose int16 values use their whole range."""
    x = xr.DataArray(red(0) ** 2, {"time": MONTHS[:N]}, name="p", attrs={"units": "mm"})
    x.attrs["valid_range"] = np.int16([-32767, 32767])
    packing = {"scale_factor": float(x.max()) / 65000, "add_offset": float(x.max()) / 2}
    x.encoding = {"dtype": "int16", "_FillValue": -32768, "zlib": True, **packing}
    x.to_netcdf(tmp_path / "packed.nc")
    return tmp_path / "packed.nc"


@pytest.mark.parametrize("members", [(), (2,)])
def test_a_surrogate_is_written_without_the_packing_of_its_data(packed, members):
    p = xr.load_dataarray(packed)
    values = np.broadcast_to(jsurr.ft(KEY, p), (*members, N))
    assert values.min() < p.min() - 0.5
    jsurr.relabel(values, p).to_netcdf(packed)
    with netCDF4.Dataset(packed) as file:
        np.testing.assert_array_equal(file["p"][:].filled(np.nan), values)
        assert file["p"].units == "mm"
    assert p.encoding["dtype"] == np.int16


def test_netcdf_variables_and_datasets(packed):
    dataset = xr.load_dataset(packed)
    with pytest.raises(TypeError, match=r"data\['p'\].*to_dataarray"):
        jsurr.shuffle(KEY, dataset, axis="time")
    expected = jsurr.shuffle(KEY, dataset["p"], axis="time")
    assert jsurr.shuffle(KEY, dataset.to_dataarray(), axis="time").shape == (1, N)
    with netCDF4.Dataset(packed) as file:
        np.testing.assert_allclose(jsurr.shuffle(KEY, file["p"], axis="time"), expected, atol=1e-6)
        later = pd.Series(red(1), MONTHS[24:])
        warned("indexes differ", PAIR_TESTS["shift_test"], later, file["p"], axis="time")
        with pytest.raises(TypeError, match="one of its variables"):
            jsurr.shuffle(KEY, file)


def test_maps_for_each_lag_get_their_labels():
    field = xr.DataArray(red(1, N, 3, 4), {"time": MONTHS[:N], "lat": [5, 6, 7], "lon": range(4)})
    lags = [-1, 0, 2]
    p = PAIR_TESTS["shift_test"](red(0), field, axis="time", lag=lags).pvalue
    assert jsurr.relabel(p, field).dims == ("lag", "lat", "lon")
    assert jsurr.relabel(p, field, leading={"lag": lags}).sel(lag=2, lat=6, lon=3) == p[2, 1, 3]
    table = field.isel(lat=0).to_pandas().set_axis(list("abcd"), axis=1)
    assert jsurr.relabel(p[:, 0], table, leading={"lag": lags}).loc[2, "d"] == p[2, 0, 3]
    assert jsurr.relabel(p[:, 0, 0], table["a"], leading={"lag": lags})[2] == p[2, 0, 0]
    polar = jsurr.relabel(p[:, 0], pl.DataFrame(table.to_dict("list")), leading={"lag": lags})
    assert polar.filter(lag=2)["d"].item() == p[2, 0, 3]
    nulls = np.stack([p, p])
    with pytest.raises(ValueError, match="leading="):
        jsurr.relabel(nulls, field)
    assert jsurr.relabel(nulls, field, leading={"draw": [0, 1], "lag": lags}).ndim == 4


@pair_tests
@pytest.mark.parametrize("form", [pl.DataFrame, pl.LazyFrame, pd.DataFrame])
def test_two_tables_with_a_column_of_dates(test, form):
    a = form({"date": MONTHS[:N].to_numpy(), "rain": red(0)})
    b = form({"date": list(MONTHS[:N].astype(str)), "flow": red(1)})
    with pytest.raises(ValueError, match="axis='date'"):
        test(a, b)
    assert test(a, b, axis="date").pvalue == test(red(0), red(1)[:, None], axis=0).pvalue
    later = form({"date": MONTHS[24:].to_numpy(), "flow": red(1)})
    warned("indexes differ", test, a, later, axis="date")


@pytest.mark.parametrize("kind", [mne.io.RawArray, mne.EvokedArray, mne.EpochsArray])
def test_recordings_of_mne(kind):
    values = 1e-5 * red(0, N, 2).T
    values = np.stack([values, -values]) if kind is mne.EpochsArray else values
    recording = kind(values, mne.create_info(["Cz", "Pz"], 100, "eeg"), verbose="error")
    names = {"axis": "time", "channel_axis": "channel", "channels": "Cz"}
    positions = {"axis": -1, "channel_axis": -2, "channels": 0}
    surrogate = jsurr.randomize_channels(KEY, recording, **names)
    np.testing.assert_array_equal(surrogate, jsurr.randomize_channels(KEY, values, **positions))
    np.testing.assert_array_equal(jsurr.relabel(surrogate, recording), surrogate)


@pytest.mark.parametrize("wrap", [lambda lazy: lazy, partial(xr.DataArray, dims="time")])
@pytest.mark.parametrize(
    "call",
    [
        partial(jsurr.shuffle, KEY),
        lambda x: jsurr.ensemble(KEY, x, jsurr.shuffle, 39),
        partial(asymmetry_test, method=jsurr.shuffle),
        partial(asymmetry_test, method=jsurr.shuffle, gaussianize=True),
        lambda x: jsurr.compare(x, red(1, N, 39).T, stats.time_asymmetry),
        lambda x: jsurr.audit(x, red(1, N, 39).T),
        *(partial(test, red(1)) for test in PAIR_TESTS.values()),
        stats.time_asymmetry,
        jsurr.standardize,
        jsurr.match_ends,
    ],
)
def test_a_lazy_array_is_computed_once(call, wrap):
    computed = []

    def compute():
        computed.append(None)
        return red(0)

    result = call(wrap(dask.array.from_delayed(dask.delayed(compute)(), (N,), float)))
    repr(result)
    assert len(computed) == 1
