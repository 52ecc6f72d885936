"""Records that are padded to a bucket: nothing compiles again, and nothing shows the padding."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats

import jsurr
from jsurr import stats
from jsurr._core.numerics import lengths
from jsurr._core.runtime import declarations

LENGTHS = (33, 40, 47)  # All in the bucket of 48.


def record(n, dtype="f4"):
    noise = np.random.default_rng(n).normal(size=n)
    return (100 + 10 * np.exp(scipy.signal.lfilter([0.6], [1, -0.7], noise))).astype(dtype)


def amplitudes(x):
    return np.abs(np.fft.rfft(np.asarray(x, float)))


def error(x, s):
    """Venema's Δ from NumPy's transform."""
    gap = np.abs(np.fft.fft(np.asarray(s, float))) - np.abs(np.fft.fft(x.astype(float)))
    return np.sqrt(np.mean(gap**2)) / len(x) / x.std()


@pytest.mark.parametrize(
    "method",
    [jsurr.shuffle, jsurr.ft, pytest.param(jsurr.aaft, marks=pytest.mark.slow), jsurr.iaaft],
)
def test_a_new_length_compiles_nothing_and_keeps_what_it_should(key, method, compilations):
    for n in LENGTHS:
        x = record(n)
        result = jsurr.surrogate_test(key, x, method, stats.time_asymmetry, n=39)
        many = np.asarray(jsurr.ensemble(key, x, method, 39))
        assert many.shape == (39, n)
        if method is jsurr.ft:
            np.testing.assert_allclose(amplitudes(many) - amplitudes(x), 0, atol=2e-3)
        else:
            np.testing.assert_array_equal(np.sort(many) - np.sort(x), 0)
        d = np.diff(many.astype(float))
        expected = (d**3).mean(1) / (d**2).mean(1) ** 1.5
        np.testing.assert_allclose(result.null_distribution, expected, atol=1e-5)
        assert n == LENGTHS[0] or not compilations
        compilations.clear()


def test_a_bare_call_matches_the_spectrum_of_the_samples_that_exist(key, compilations):
    for n in LENGTHS:
        x = record(n)
        other = np.random.default_rng(0).permutation(x)
        s, info = jsurr.iaaft(
            key, jax.device_put(x), init=other, amplitudes=amplitudes(x), return_info=True
        )
        np.testing.assert_array_equal(np.sort(s), np.sort(x))
        assert info.converged
        assert info.error == pytest.approx(error(x, s), rel=1e-3)
        assert error(x, s) < 0.05
        assert n == LENGTHS[0] or not compilations
        compilations.clear()


def test_rounding_gives_an_empty_nyquist_bin_no_phase():
    x = np.resize(np.float32([1, 1, 3, 3]), 40)
    dft = lengths.Dft.of(48, 40, np.float32)
    assert dft.forward(lengths.padded(x, 48))[20].imag == 0


@pytest.mark.slow
def test_values_as_great_as_the_padding_are_not_mistaken_for_it(key):
    x = np.random.default_rng(0).choice(np.uint8([0, 7, 255]), (40, 2))
    s = jsurr.aaft(key, x, axis=0)
    assert s.dtype == x.dtype
    np.testing.assert_array_equal(np.sort(s, 0), np.sort(x, 0))


def test_every_place_of_a_shuffle_is_as_likely(key):
    many = np.asarray(jsurr.ensemble(key, np.arange(33, dtype="f4"), jsurr.shuffle, 6600))
    counts = np.bincount(many.argmax(1), minlength=33)
    assert scipy.stats.chisquare(counts).pvalue > 1e-3


def test_a_users_statistic_sees_exactly_the_samples(key):
    x, seen = record(40), set()

    def last(s):
        seen.add(s.shape)
        return jnp.asarray(s)[-1]

    result = jsurr.surrogate_test(key, x, jsurr.ft, last, n=39)
    assert seen == {(40,)}
    np.testing.assert_array_equal(
        result.null_distribution, jsurr.ensemble(key, x, jsurr.ft, 39)[:, -1]
    )


def test_a_jitted_ensemble_of_closed_over_data_has_the_same_members(key):
    x = record(40)
    jitted = jax.jit(lambda key: jsurr.ensemble(key, x, jsurr.shuffle, 39))(key)
    np.testing.assert_array_equal(jitted, jsurr.ensemble(key, x, jsurr.shuffle, 39))


@pytest.mark.parametrize("policy", ["raise", "omit"])
def test_statistics_that_take_padding_ignore_it(policy):
    own = [f for f in vars(stats).values() if declarations.accepts_padding(f)]
    own.append(functools.partial(stats.autocorrelation, lag=range(40)))
    assert len(own) > 12
    x = record(40) - 100
    if policy == "omit":
        x[[0, 17, 39]] = np.nan

    @functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
    def both(x, longer):
        padded = lengths.Padded(longer, 40)
        return [(f(x, nan_policy=policy), f(padded, nan_policy=policy)) for f in own]

    for f, (plain, padded) in zip(own, both(x, lengths.padded(x, 48, 1e9)), strict=True):
        np.testing.assert_allclose(padded, plain, 1e-4, 1e-6, err_msg=declarations.name(f))


def test_a_lag_is_checked_against_the_length_and_not_the_bucket(key):
    with pytest.raises(ValueError, match="lag=40"):
        jsurr.surrogate_test(
            key, record(40), jsurr.ft, functools.partial(stats.time_asymmetry, lag=40)
        )


@pytest.mark.slow
def test_a_calibrated_test_and_its_references_compile_once(key, compilations):
    for n in (130, 140):  # From 128 samples on, the copula has the same number of lags.
        x = record(n)
        result = jsurr.surrogate_test(key, x, jsurr.ft, stats.skewness, n=39, calibrate=True, m=4)
        assert result.statistic == pytest.approx(scipy.stats.skew(x), rel=1e-3)
        assert np.isfinite(result.null_distribution).all()
        assert n == 130 or not compilations
        compilations.clear()


def test_correlations_compile_once_and_are_those_of_the_samples(key, compilations):
    for n in LENGTHS[1:]:
        a, b = record(n), np.random.default_rng(0).normal(size=(n, 2)).astype("f4")
        a[3:7] = np.nan
        result = jsurr.correlation_test(key, a, b, axis=0, lag=[-2, 3], period=4, n=39)
        frame, series = pd.DataFrame(b), pd.Series(a)
        expected = [frame.shift(-lag).corrwith(series) for lag in (-2, 3)]
        np.testing.assert_allclose(result.statistic, expected, atol=1e-5)
        assert n == LENGTHS[1] or not compilations
        compilations.clear()
