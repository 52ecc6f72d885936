"""A statistic's value is what its caller gets, whatever the type, unit and container."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.signal
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jsurr

KEY = jax.random.key(0)
SAW = np.arange(400) % 20 * 300 + np.random.default_rng(0).integers(0, 300, 400)
STATISTICS = [
    lambda s: np.mean(np.diff(s) ** 3),
    lambda s: ((s[1:] - s[:-1]) ** 3).mean(),
    lambda s: (s[2:] ** 3 * s[:-2] ** 2).mean(),
    lambda s: (s[1:] * s[:-1]).mean() - s.mean() ** 2,
    lambda s: (s[1:] > s[:-1]).sum(),
]


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.integers(0, 999),
    st.sampled_from(["f8", "f4", "i8", "i4", "i2", "u1"]),
    st.sampled_from([1e-13, 1.0, 1e9]),
    st.sampled_from([0, 300]),
    st.sampled_from([np.asarray, list, pd.Series, pl.Series, xr.DataArray]),
    st.sampled_from(STATISTICS),
)
def test_a_statistic_agrees_with_plain_numpy(seed, dtype, scale, offset, container, statistic):
    x = np.random.default_rng(seed).gamma(2, size=64)
    x = ((x + offset) * scale if dtype == "f8" else x if dtype == "f4" else 15 * x).astype(dtype)
    result = jsurr.surrogate_test(KEY, container(x), jsurr.shuffle, statistic, n=39)
    exact = x.astype(dtype if dtype[0] == "f" else "i8")
    orders = np.asarray(jsurr.ensemble(KEY, np.arange(64), jsurr.shuffle, 39))
    null = np.array([statistic(exact[order]) for order in orders], float)
    assert float(result.statistic) == pytest.approx(statistic(exact), 2e-5, 1e-5 * null.std())
    np.testing.assert_allclose(result.null_distribution, null, 1e-4, 1e-2 * null.std())


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [*STATISTICS[:2], lambda s: jnp.mean(jnp.diff(s) ** 3)])
def test_cubes_of_integers_do_not_overflow(statistic):
    result = jsurr.surrogate_test(KEY, SAW, jsurr.iaaft, statistic, n=199)
    ready = jsurr.compare(SAW, jsurr.ensemble(KEY, SAW, jsurr.iaaft, 199), statistic)
    for found in (result, ready):
        assert float(found.statistic) == pytest.approx(-8.76e9, 1e-3)
        assert found.pvalue == 0.01


def test_rejection_rate_measures_as_a_test_does():
    def saw(key):
        return jnp.arange(400) % 20 * 300 + jax.random.randint(key, (400,), 0, 300)

    assert jsurr.rejection_rate(KEY, saw, jsurr.iaaft, STATISTICS[1], n=39, n_tests=3).rate == 1


@pytest.mark.parametrize(
    "statistic",
    [
        lambda s: scipy.signal.coherence(s[0], s[1], nperseg=32)[1].mean(),
        lambda s: (s[0] * s[1]).mean() ** 2 / (s[0].var() * s[1].var()),
        lambda s: jnp.mean(s[0] * s[1]) ** 2 / (jnp.var(s[0]) * jnp.var(s[1])),
    ],
)
def test_a_coherence_in_tesla_is_that_at_scale_one(statistic):
    x = np.array([[1, 0], [1, 1]]) @ np.random.default_rng(0).normal(size=(2, 256))
    method = functools.partial(jsurr.randomize_channels, inner=jsurr.ft, axis=1)
    plain, tiny = (jsurr.surrogate_test(KEY, u * x, method, statistic, n=39) for u in (1, 1e-13))
    assert tiny.pvalue == plain.pvalue == 0.05
    assert float(tiny.statistic) == pytest.approx(float(plain.statistic), 1e-5)
    np.testing.assert_allclose(tiny.null_distribution, plain.null_distribution, 1e-3, 1e-6)


@pytest.mark.parametrize("scale", [1e-13, 1e13])
def test_our_own_statistic_that_leaves_float32_runs_in_double(scale):
    fifth = functools.partial(jsurr.stats.product_moment, order=5)
    plain, scaled = (
        jsurr.surrogate_test(KEY, u * SAW, jsurr.shuffle, fifth, n=39) for u in (1.0, scale)
    )
    assert float(scaled.statistic) == pytest.approx(float(plain.statistic) * scale**5, 1e-4, 0)
    assert scaled.pvalue == plain.pvalue


def test_surrogates_get_back_the_digits_of_the_data():
    x = np.random.default_rng(0).choice([0.1, 0.2, 0.7], 64)
    result = jsurr.surrogate_test(KEY, x, jsurr.shuffle, lambda s: np.isin(s[:20], 0.1).sum(), n=39)
    many = np.asarray(jsurr.ensemble(KEY, x, jsurr.shuffle, 39))
    np.testing.assert_array_equal(result.null_distribution, (many[:, :20] < 0.15).sum(1))


def test_under_jit_a_loss_of_precision_is_reported():
    x = 1e-13 * SAW

    def test(key):
        return jsurr.surrogate_test(key, x, jsurr.shuffle, STATISTICS[2], n=39).pvalue

    with pytest.warns(UserWarning, match="jax_enable_x64"):
        jax.jit(test).trace(KEY)
