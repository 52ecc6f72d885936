"""Results that could be misread say so, and what they advise works when it is followed."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import jsurr
from jsurr.inference.diagnostics.joins import shared_steps

N = 240


def red(seed, *shape, memory=0.7):
    shocks = np.random.default_rng(seed).normal(size=shape or N)
    return scipy.signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], shocks)


def said(result):
    return " ".join(result.warnings)


def subjects(seed):
    """Two unrelated columns of four stacked subjects."""
    means = 2 * np.random.default_rng([seed, 1]).normal(size=(2, 4))
    return red(seed, 2, N) + np.repeat(means, N // 4, 1)


def test_stacked_subjects_are_seen_and_other_memory_is_not():
    assert np.mean([bool(shared_steps(*subjects(seed))) for seed in range(40)]) >= 0.8
    innocent = {
        "red": lambda seed: red(seed, 2, N),
        "walk": lambda seed: red(seed, 2, N, memory=0).cumsum(1),
        "red in white": lambda seed: red(seed, 2, N, memory=0.95) + red([seed, 1], 2, N, memory=0),
        "skewed": lambda seed: np.exp(red(seed, 2, N)),
        "near-copies": lambda seed: red(seed) + 0.1 * red([seed, 1], 2, N),
    }
    for name, pair in innocent.items():
        assert sum(bool(shared_steps(*pair(seed))) for seed in range(20)) <= 2, name


@pytest.mark.slow
def test_tests_of_pairs_warn_of_stacked_subjects_until_their_means_are_gone(key):
    a, b = red(0, 2, N) + np.repeat([[0, 4, 1, 5], [3, 0, 5, 1]], N // 4, 1)
    for test in (partial(jsurr.correlation_test, key, n=39), partial(jsurr.shift_test, radius=19)):
        assert "step at the same times, near sample 60, 120, 180" in said(test(a, b))
        centred = [(x.reshape(4, -1) - x.reshape(4, -1).mean(1)[:, None]).ravel() for x in (a, b)]
        assert not test(*centred).warnings


def test_a_bootstrap_is_no_null_for_the_mean_but_gives_its_interval(key):
    result = jsurr.surrogate_test(key, red(0) + 1, jsurr.bootstrap, jnp.mean, n=199)
    assert "bootstrap reproduces this statistic" in said(result)
    low, high = np.quantile(result.null_distribution, [0.025, 0.975], axis=0)
    assert 0 < low < 1 < high


@pytest.mark.slow
def test_a_fitted_model_is_no_null_for_the_mean_either(key):
    test = partial(jsurr.surrogate_test, key, red(0) + 1, jsurr.red_noise, n=199)
    assert "red_noise reproduces this statistic" in said(test(jnp.mean))
    assert not test(jsurr.stats.time_asymmetry).warnings


def slope(x):
    return jnp.dot(x, jnp.linspace(-1, 1, len(x)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"), [(jsurr.red_noise, {}), (jsurr.ft, {"calibrate": True, "m": 2})]
)
def test_a_trend_that_is_fitted_as_memory_draws_a_warning(key, method, options):
    x = red(1) + np.linspace(0, 10, N)
    test = partial(jsurr.surrogate_test, key, method=method, statistic=slope, n=39, **options)
    assert "use jsurr.trend_test" in said(test(x))
    assert "trend" not in said(test(red(1)))
    assert "has a trend" not in said(test(scipy.signal.detrend(x)))


@pytest.mark.slow
def test_the_advised_trend_test_finds_that_trend(key):
    assert jsurr.trend_test(key, red(1) + np.linspace(0, 10, N)).pvalue <= 0.01


def test_a_calibrated_test_states_the_null_of_its_references():
    from jsurr.inference.questions.surrogates import _null

    assert "static function" in _null(jsurr.iaaft, False)
    assert _null(jsurr.iaaft, True).endswith("behind an increasing function")
    seasonal = partial(jsurr.seasonal, period=12, inner=jsurr.iaaft)
    assert _null(seasonal, True).endswith("behind an increasing function")
    assert _null(jsurr.iaaft, jsurr.autoregressive) == "a Gaussian autoregression"


def test_the_floor_of_a_shift_test_is_set_by_its_radius():
    a, *others = red(2, 3, N, memory=0)
    table = np.stack([a, *others], 1)
    with pytest.warns(UserWarning, match="With radius=39 .* Use radius=59 or more"):
        adjusted = jsurr.shift_test(a, table, radius=39, axis=0).adjusted("fdr")
    assert adjusted[0] == pytest.approx(0.075)
    assert jsurr.shift_test(a, table, radius=59, axis=0).adjusted("fdr")[0] == pytest.approx(0.05)


def test_ready_made_surrogates_are_not_told_to_raise_n():
    with pytest.warns(UserWarning, match="With 9 surrogates .* Use 39 surrogates or more"):
        jsurr.compare(red(0), red(1, 9, N), np.max)
    assert "never reject" not in said(jsurr.compare(red(0), red(1, 39, N), np.max))


@pytest.mark.slow
def test_a_correlation_is_given_remedies_that_it_takes(key):
    a = red(3) + np.exp(np.linspace(-20, 5, N))
    test = partial(jsurr.correlation_test, key, a, red(4), n=39)
    advice = said(test(method=jsurr.ft))
    assert "Leave out method=" in advice
    assert "or aaft" in advice
    assert "calibrate" not in advice
    assert "do not meet" not in said(test())
    assert "distributed unlike" not in said(test(method=jsurr.aaft))


@pytest.mark.slow
def test_a_table_is_sent_to_a_study_which_takes_it(key):
    table = red(5, 2, 96).T
    with pytest.raises(ValueError, match=r"jsurr.study\(key, x, jsurr.nonlinearity_test, axis=0"):
        jsurr.nonlinearity_test(key, table)
    assert len(jsurr.study(key, table, partial(jsurr.nonlinearity_test, n=39), axis=0).pvalue) == 2
