import functools

import jax
import numpy as np
import pytest
import scipy.stats

import jsurr
from jsurr.stats import autocorrelation, time_asymmetry

circular = functools.partial(jsurr.processes.circular_gaussian, n=64)


def skewed_noise(key):
    return jax.random.exponential(key, (64,))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "method"), [(circular, jsurr.ft), (skewed_noise, jsurr.shuffle)]
)
def test_exact_tests_hold_their_level(key, process, method):
    study = jsurr.rejection_rate(key, process, method, time_asymmetry, n_tests=4000, n=39)
    rejected = scipy.stats.binomtest(int((study.pvalues <= 0.05).sum()), 4000, 0.05)
    assert rejected.pvalue > 1e-3
    assert study.rate == rejected.statistic
    assert (study.low, study.high) == pytest.approx(tuple(rejected.proportion_ci()))


@pytest.mark.parametrize("gaussianize", [False, True])
@pytest.mark.slow
def test_each_test_is_a_surrogate_test(key, gaussianize):
    options = {"n": 39, "alternative": "less", "gaussianize": gaussianize}
    study = jsurr.rejection_rate(key, skewed_noise, jsurr.ft, time_asymmetry, n_tests=5, **options)
    for i, pvalue in enumerate(study.pvalues):
        a, b = jax.random.split(jax.random.fold_in(key, i))
        test = jsurr.surrogate_test(b, skewed_noise(a), jsurr.ft, time_asymmetry, **options)
        assert test.pvalue == pvalue


@pytest.mark.slow
def test_several_statistics_share_each_ensemble(key):
    study = functools.partial(jsurr.rejection_rate, key, skewed_noise, jsurr.shuffle, n_tests=7)
    lags = functools.partial(autocorrelation, lag=[1, 2])
    named = study({"z": time_asymmetry, "lags": lags}, mesh=jax.make_mesh((4,), ("a",)))
    listed = study([time_asymmetry, lambda s: scipy.stats.pearsonr(s[1:], s[:-1])[0]])
    np.testing.assert_array_equal(listed.pvalues[:, 0], named.pvalues["z"])
    np.testing.assert_allclose(listed.pvalues[:, 1], named.pvalues["lags"][:, 0], atol=0.07)
    assert listed.rate.shape == named.high["lags"].shape == (2,)
    assert "lags[1]" in str(named)


def test_a_numpy_process_is_drawn_anew_for_each_test(key):
    rng = np.random.default_rng(0)
    study = jsurr.rejection_rate(
        key, lambda key: np.arange(64.0) * rng.choice([-1, 1]), jsurr.shuffle, time_asymmetry,
        n_tests=12, alternative="greater",
    )  # fmt: skip
    assert set(study.pvalues) == {0.01, 1}


@pytest.mark.slow
def test_bad_studies(key):
    study = functools.partial(jsurr.rejection_rate, key, method=jsurr.shuffle, n_tests=20)
    with pytest.raises(TypeError, match="process must be a function"):
        study(np.ones(64), statistic=time_asymmetry)
    with pytest.raises(ValueError, match="NaN or infinite"):
        study(skewed_noise, statistic=lambda s: jax.numpy.log(s[0] - 0.1))
    with pytest.raises(ValueError, match="alpha=5"):
        study(skewed_noise, statistic=time_asymmetry, alpha=5)
    with pytest.warns(UserWarning, match="n=199 or more"):
        study(skewed_noise, statistic=time_asymmetry, alpha=0.01)
