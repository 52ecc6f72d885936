import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jsurr
from jsurr import stats
from jsurr.inference.stages import calibration

KEY = jax.random.key(0)
QUICK = functools.partial(jsurr.iaaft, max_iter=10)
SPOTS = np.asarray(jsurr.datasets.sunspots())[:256]


def cubed(key):
    """Maiwald's M6, on which IAAFT's surrogates are always rougher than the data."""
    return jsurr.processes.ar(key, 256, coefficients=(1.4, -0.48)) ** 3


def test_the_null_distribution_holds_the_scores_on_the_datas_scale():
    groups = np.random.default_rng(0).gamma(2, size=(20, 8, 3)) * [1, 1e30, 1e-30]
    mean, deviation = groups[:, 1:].mean(1), groups[:, 1:].std(1, ddof=1)
    expected = mean[0] + deviation[0] * ((groups[:, 0] - mean) / deviation)[1:]
    np.testing.assert_allclose(calibration.null_distribution(groups, 0.0), expected, 1e-9)
    traced = jax.jit(calibration.null_distribution)(groups.astype("f4"), 0.0)
    np.testing.assert_allclose(traced / mean[0], expected / mean[0], atol=1e-4)


@pytest.mark.slow
def test_calibration_cures_a_test_that_rejects_a_true_null():
    study = functools.partial(
        jsurr.rejection_rate, KEY, cubed, QUICK, stats.mean_step, n=19, alternative="less"
    )
    assert study(n_tests=100).rate > 0.7
    cured = study(n_tests=100, calibrate=True, m=9)
    assert cured.rate <= 0.125
    assert 0.35 < cured.pvalues.mean() < 0.7


@pytest.mark.slow
def test_a_calibrated_result_says_so_and_a_biased_one_points_to_it():
    test = functools.partial(jsurr.surrogate_test, KEY, cubed(KEY), QUICK, n=39)
    assert "calibrate=True" in "".join(test(stats.mean_step).warnings)
    result = test(stats.mean_step, calibrate=True, m=9)
    assert result.calibrated
    assert "calibrated on records from gaussian_copula" in str(result)
    assert "calibrate=True" not in str(result)
    assert result.statistic == pytest.approx(np.abs(np.diff(cubed(KEY))).mean(), 1e-5)
    on_host = test(lambda s: np.abs(np.diff(s)).mean(), calibrate=True, m=9)
    np.testing.assert_allclose(on_host.null_distribution, result.null_distribution, 1e-3)
    with pytest.warns(UserWarning, match="does not vary"):
        assert test(stats.skewness, calibrate=True, m=9).pvalue == 1


@pytest.mark.slow
def test_references_of_the_users_choice_on_any_route():
    def process(key):
        return jax.random.exponential(key, (64,))

    options = {"n": 39, "calibrate": jax.random.permutation, "m": 3}
    arguments = (jsurr.shuffle, stats.autocorrelation)
    study = jsurr.rejection_rate(KEY, process, *arguments, n_tests=2, **options)
    a, b = jax.random.split(jax.random.fold_in(KEY, 1))
    test = functools.partial(jsurr.surrogate_test, b, **options)
    bare = test(process(a), *arguments)
    assert study.pvalues[1] == bare.pvalue
    meshed = test(process(a), *arguments, mesh=jax.make_mesh((2,), ("a",)))
    traced = jax.jit(lambda x: test(x, *arguments))(process(a))
    for other in (meshed, traced):
        np.testing.assert_allclose(other.null_distribution, bare.null_distribution, atol=1e-5)


def test_a_method_with_another_null_is_calibrated_on_that_null():
    counts = pd.Series(SPOTS.astype(int))
    result = jsurr.surrogate_test(
        KEY, counts, jsurr.shuffle, stats.autocorrelation, n=39, calibrate=True
    )
    assert result.pvalue == 0.05
    assert "records from shuffle" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"calibrate": "yes"}, "True, False or a method"), ({"calibrate": True, "m": 1}, "m=1")],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jsurr.surrogate_test(KEY, SPOTS, jsurr.shuffle, stats.mean_step, **options)


def test_several_statistics_share_an_ensemble_and_a_verdict():
    lags = functools.partial(stats.time_asymmetry, lag=[1, 2])
    named = {
        "lags": lags,
        "first": lambda s: float(s[0]),
        "rises": lambda s: jnp.sum(s[1:] > s[:-1]),
    }
    test = functools.partial(jsurr.surrogate_test, KEY, SPOTS, jsurr.shuffle, n=99)
    result = test(named)
    assert result.names == ("lags[0]", "lags[1]", "first", "rises")
    np.testing.assert_array_equal(
        result.pvalue, np.hstack([test(f).pvalue for f in named.values()])
    )
    assert f"Taken together, it is rejected (p = {result.familywise_pvalue.min():.3g})" in str(
        result
    )
    assert test([stats.mean_step, stats.fall_count]).names == ("mean_step", "fall_count")


def test_a_wrapper_passes_on_its_inner_methods_name_and_warnings():
    walks = np.random.default_rng(0).normal(0.5, size=(200, 2)).cumsum(0)
    method = functools.partial(jsurr.randomize_channels, inner=jsurr.ft, axis=0)
    statistic = functools.partial(stats.cross_correlation, axis=0)
    result = jsurr.surrogate_test(KEY, walks, method, statistic, n=39)
    assert "inner=ft" in str(result).splitlines()[0]
    assert any("ends of the data do not meet" in warning for warning in result.warnings)
    assert not any("near-copies" in warning for warning in result.warnings)


def test_advice_differs_from_what_was_done():
    rain = np.maximum(np.asarray(cubed(KEY)), 0)
    result = jsurr.surrogate_test(KEY, rain, QUICK, stats.mean_step, n=39)
    assert any("autocorrelation" in warning for warning in result.warnings)
    assert "Try iaaft" not in "".join(result.warnings)
