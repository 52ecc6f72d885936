import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jsurr

X, MADE = np.split(np.random.default_rng(0).gamma(2, size=(110, 12)), [10])


@pytest.fixture(autouse=True)
def close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_the_panels_show_the_years_the_seasons_and_the_return_periods():
    x = pd.Series(X.ravel(), pd.period_range("2000-01", periods=120, freq="M"), name="rain")
    own, other, seasons, returns = jsurr.plot.synthesis(x, MADE.ravel())
    np.testing.assert_allclose(own.lines[0].get_ydata(), X[:3].ravel(), rtol=1e-6)
    np.testing.assert_allclose(other.lines[0].get_ydata(), MADE[:3].ravel(), rtol=1e-6)
    means = {line.get_label(): line.get_ydata() for line in seasons.lines}
    np.testing.assert_allclose(means["synthesis"], MADE.mean(0), rtol=1e-6)
    periods, maxima = returns.lines[1].get_data()
    np.testing.assert_allclose(maxima, np.sort(MADE.max(1))[::-1], rtol=1e-6)
    assert periods[0] == 101
    assert (returns.get_xlabel(), returns.get_ylabel()) == ("return period (years)", "rain")


def test_the_months_are_named_from_the_records_start():
    x = pd.Series(X.ravel(), pd.date_range("2000-10-01", periods=120, freq="MS"))
    seasons = jsurr.plot.synthesis(x, MADE.ravel())[2]
    assert [tick.get_text() for tick in seasons.get_xticklabels()][:3] == ["Oct", "Dec", "Feb"]
    np.testing.assert_allclose(seasons.get_xticks(), np.arange(6) / 6, atol=0.01)


def test_a_year_that_is_mostly_missing_has_no_maximum():
    x = X.copy()
    x[4, :9] = np.nan
    returns = jsurr.plot.synthesis(x.ravel(), MADE.ravel(), period=12)[3]
    assert len(returns.lines[0].get_ydata()) == 9
