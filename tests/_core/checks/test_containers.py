"""What tables, masks and time indexes know is read, and each remedy works."""

import datetime
import functools

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import jsurr
from jsurr import stats

KEY = jax.random.key(0)
SPOTS = np.asarray(jsurr.datasets.sunspots(), float)
DAYS = pd.date_range("2000-01-03", periods=len(SPOTS))
PAIR = np.stack([SPOTS, np.roll(SPOTS, 2)], 1)
FRAME = pd.DataFrame(PAIR, DAYS, ["a", "b"])
LABELLED = {
    "pandas": FRAME,
    "pandas column": FRAME.rename_axis("time").reset_index(),
    "polars": pl.DataFrame({"a": PAIR[:, 0], "time": DAYS.to_numpy(), "b": PAIR[:, 1]}),
    "xarray": xr.DataArray(PAIR, {"time": DAYS, "channel": ["a", "b"]}),
}


@pytest.mark.parametrize("kind", [pl.Date, pl.Datetime, pl.Duration, pl.Time])
def test_a_polars_column_of_dates_is_no_channel(kind):
    table = pl.DataFrame({"when": pl.Series(range(len(SPOTS))).cast(kind), "a": SPOTS})
    with pytest.raises(ValueError, match="column 'when'"):
        jsurr.shuffle(KEY, table, axis=0)
    expected = jsurr.shuffle(KEY, SPOTS[:, None], axis=0)
    np.testing.assert_array_equal(jsurr.shuffle(KEY, table.drop("when"), axis=0), expected)
    np.testing.assert_array_equal(jsurr.shuffle(KEY, table, axis="when"), expected)


def test_a_mask_is_found_at_any_depth():
    masked = np.ma.masked_equal([1, 2, -9999, 4], -9999)
    for x in ([masked] * 2, ([masked], [masked]), list(masked), [list(masked)] * 2):
        with pytest.raises(ValueError, match=r"masked entry at index \(?(0, )*2.*with_gaps"):
            jsurr.shuffle(KEY, x, axis=-1)


@pytest.mark.parametrize(
    ("rows", "fault", "mend"),
    [
        (np.s_[::-1], "backwards.*sort_index", lambda x: x.sort_index()),
        (np.r_[5:309, :5], "unsorted at position 304", lambda x: x.sort_index()),
        (np.r_[:9, 8:308], "repeats a time at position 9", lambda x: x[~x.index.duplicated()]),
        (np.r_[:40, 43:309], "uneven.*position 40.*with_gaps", lambda x: x.to_numpy()),
    ],
)
@pytest.mark.parametrize(
    "index", [DAYS, DAYS.tz_localize("Asia/Tokyo"), DAYS.to_period(), pd.RangeIndex(1700, 2009)]
)
def test_a_disordered_index_draws_a_warning(rows, fault, mend, index):
    x = pd.Series(SPOTS, index.rename("day")).iloc[rows]
    with pytest.warns(UserWarning, match=f"index 'day'.*{fault}"):
        jsurr.match_ends(x)
    jsurr.match_ends(mend(x))


@pytest.mark.slow
def test_every_way_in_reads_the_index():
    backwards = pd.Series(SPOTS, DAYS)[::-1]
    many = jsurr.ensemble(KEY, SPOTS, jsurr.shuffle, 39)
    for call in (
        lambda: jsurr.shuffle(KEY, backwards.to_xarray()),
        lambda: jsurr.shuffle(KEY, LABELLED["polars"].reverse(), axis="time"),
        lambda: stats.time_asymmetry(backwards),
        lambda: jsurr.compare(backwards, many, stats.time_asymmetry),
        lambda: jsurr.surrogate_test(KEY, backwards, jsurr.shuffle, stats.time_asymmetry, n=39),
        lambda: jsurr.ensemble(KEY, backwards, jax.random.permutation, 2),
    ):
        with pytest.warns(UserWarning, match="backwards") as caught:
            call()
        assert [w.filename for w in caught] == [__file__]


@pytest.mark.parametrize(
    "index",
    [
        *(pd.date_range("1990", periods=200, freq=f) for f in ("MS", "ME", "QS", "YS", "SMS", "W")),
        pd.bdate_range("2000", periods=400),
        pd.bdate_range("2000", periods=400).delete([9, 60, 61, 150, 250]),
        pd.date_range("2000-01-03 09:00", periods=400, freq="bh"),
        pd.date_range("2000", periods=400, tz="Europe/Berlin"),
        pd.date_range("2000-03-20", periods=400, freq="h", tz="Europe/Berlin"),
        pd.date_range("2000", periods=400).delete(59),
        pd.period_range("2000", periods=400, freq="M"),
        pd.Index([datetime.date(2000 + i // 12, 1 + i % 12, 15) for i in range(40)]),
        pd.Index(np.round(np.arange(400) / 173.61, 3)),
        pd.Index(list("abcdefgh")),
    ],
)
def test_calendars_that_count_as_even_draw_no_warning(index):
    x = pd.Series(np.arange(len(index)), pd.Index(list(index)))
    assert len(jsurr.match_ends(x, max_trim=0)) == len(index)


@pytest.mark.parametrize(
    ("code", "count"), [(-9999, 3), (-999, 1), (-99.9, 2), (1e20, 1), (7777, 4)]
)
@pytest.mark.filterwarnings("ignore:The statistic does not vary")
def test_codes_for_missing_values_are_pointed_out(code, count):
    x = SPOTS.copy()
    x[50 : 50 + count] = code
    with pytest.warns(UserWarning, match=rf"{count} outliers? of .* index 50.*with_gaps"):
        result = jsurr.surrogate_test(KEY, x, jsurr.shuffle, stats.time_asymmetry, n=39)
    assert "outlier" in str(result)


def test_heavy_tails_and_spikes_are_no_codes():
    from jsurr._core.checks import outliers

    z = np.random.default_rng(0).normal(size=(300, 256))
    for rows in (z**3, np.exp(z), np.round(np.exp(z)), np.maximum(z - 1, 0), z > 2, 100 * (z > 2)):
        assert not any(outliers.fault(row, (0,)) for row in rows)


def test_each_nan_gets_the_remedy_for_its_case():
    holed = np.where(np.arange(16) == 3, np.nan, np.arange(16.0))
    for call, remedy in [
        (lambda: jsurr.iaaft(KEY, holed), "with_gaps"),
        (lambda: jsurr.ensemble(KEY, holed, jax.random.permutation, 2), "with_gaps"),
        (lambda: jsurr.lomb_scargle(KEY, holed), "Drop those samples"),
        (lambda: jsurr.lomb_scargle(KEY, range(16), t=holed), "from both x and t"),
        (lambda: jsurr.iaaft(KEY, holed.reshape(4, 4), axis=(0, 1)), "holes of the field"),
        (lambda: jsurr.iaaft(KEY, range(16), init=holed), "init has NaN.*finite number"),
    ]:
        with pytest.raises(ValueError, match=remedy):
            call()


def test_amplitudes_may_be_infinite_at_dc_only():
    with np.errstate(divide="ignore"):
        amplitudes = np.fft.rfftfreq(len(SPOTS)) ** -0.75
    finite = jsurr.iaaft(KEY, SPOTS, amplitudes=np.nan_to_num(amplitudes, posinf=1))
    np.testing.assert_array_equal(jsurr.iaaft(KEY, SPOTS, amplitudes=amplitudes), finite)
    with pytest.raises(ValueError, match="infinity at index 1"):
        jsurr.iaaft(KEY, SPOTS, amplitudes=np.roll(amplitudes, 1))


@pytest.mark.parametrize("x", LABELLED.values(), ids=LABELLED)
def test_axes_and_channels_by_name(x):
    def test(x, axis, channel, pair):
        method = functools.partial(jsurr.randomize_channels, axis=axis, channels=channel)
        statistic = functools.partial(stats.cross_correlation, axis=axis, channels=pair, lag=2)
        return jsurr.surrogate_test(KEY, x, method, statistic, n=39).null_distribution

    np.testing.assert_array_equal(test(x, "time", "a", ("a", "b")), test(PAIR, 0, 0, (0, 1)))
    with pytest.raises(ValueError, match=r"axis='tiem' names no axis.*'time'"):
        jsurr.shuffle(KEY, x, axis="tiem")


@pytest.mark.parametrize(
    ("name", "statistic"),
    [
        ("pandas", lambda d: d["a"].corr(d["b"])),
        ("pandas column", lambda d: d.set_index("time").corr().loc["a", "b"]),
        ("polars", lambda d: d.select(pl.corr("a", "b")).item()),
        ("xarray", lambda d: xr.corr(d.sel(channel="a"), d.sel(channel="b"))),
    ],
)
def test_a_statistic_may_need_the_callers_container(name, statistic):
    method = functools.partial(jsurr.randomize_channels, axis="time", channels="b")
    result = jsurr.surrogate_test(KEY, LABELLED[name], method, statistic, n=39)
    many = np.asarray(jsurr.ensemble(KEY, LABELLED[name], method, 39))
    assert result.statistic == pytest.approx(np.corrcoef(PAIR.T)[0, 1])
    np.testing.assert_allclose(
        result.null_distribution, [np.corrcoef(s.T)[0, 1] for s in many], 1e-5
    )


def test_labels_go_back_on_surrogates_ensembles_and_maps():
    many = np.stack([PAIR, 2 * PAIR, 3 * PAIR])
    for x in LABELLED.values():
        assert jsurr.relabel(PAIR, x, axis="time").equals(x)
    ensemble = jsurr.relabel(many, LABELLED["xarray"])
    assert ensemble.dims == ("surrogate", "time", "channel")
    assert ensemble.sel(surrogate=2, time=DAYS[4], channel="b") == many[2, 4, 1]
    assert jsurr.relabel(many, FRAME).loc[DAYS[4], (2, "b")] == many[2, 4, 1]
    assert jsurr.relabel(many[..., 0], FRAME["a"]).loc[DAYS[4], 2] == many[2, 4, 0]
    table = jsurr.relabel(many, LABELLED["polars"], axis="time")
    assert table.filter(surrogate=2)["b"][4] == many[2, 4, 1]
    assert jsurr.relabel([0.1, 0.2], FRAME)["b"] == 0.2
    assert jsurr.relabel([0.1, 0.2], LABELLED["xarray"]).sel(channel="b") == 0.2
    assert jsurr.relabel([0.1, 0.2], LABELLED["polars"], axis="time")["b"].item() == 0.2
    square = xr.DataArray(np.ones((2, 2)), dims=("y", "x"))
    with pytest.raises(ValueError, match="axis="):
        jsurr.relabel([1, 2], square)
    assert jsurr.relabel([1, 2], square, axis="x").dims == ("y",)
    with pytest.raises(ValueError, match=r"shape \(5,\)"):
        jsurr.relabel(np.ones(5), FRAME)
