import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jsurr

KEY = jax.random.key(0)
NOISE = np.random.default_rng(0).normal(size=(400, 60))


@pytest.fixture
def ax():
    plt.switch_backend("agg")
    yield plt.subplots()[1]
    plt.close("all")


def test_the_line_has_the_slope_and_passes_through_the_mean(ax):
    x = pd.Series(NOISE[0] + np.arange(60), pd.date_range("1960", periods=60, freq="YS"), name="T")
    result = jsurr.trend_test(KEY, x, n=199)
    data, line = jsurr.plot.trend(result, ax=ax).lines
    np.testing.assert_array_equal(data.get_xdata(), x.index)
    assert line.get_ydata().mean() == pytest.approx(x.mean(), rel=1e-5)
    assert np.ptp(line.get_ydata()) == pytest.approx(59 * result.slope, rel=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("date", "T")


def test_the_legend_points_to_a_warning(ax):
    result = jsurr.trend_test(KEY, NOISE[0] + 9 * (np.arange(60) % 6), n=199)
    legend = jsurr.plot.trend(result, ax=ax).get_legend()
    assert "see the printed warnings" in legend.get_texts()[0].get_text()


@pytest.mark.parametrize("shape", [(400,), (20, 20)])
def test_just_the_cells_with_a_trend_are_marked(ax, shape):
    x = NOISE + np.outer(np.arange(400) < 3, np.arange(60))
    result = jsurr.trend_test(KEY, x.reshape(*shape, 60), axis=-1, n=199)
    marks = jsurr.plot.trend(result, ax=ax).collections[1]
    assert marks.get_offsets()[:, 0].tolist() == [0, 1, 2]


def test_other_results_are_refused():
    with pytest.raises(TypeError, match="trend_test"):
        jsurr.plot.trend(NOISE)
