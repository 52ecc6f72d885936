import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import jsurr
from jsurr.stats import autocorrelation, time_asymmetry

X = scipy.signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=256)).astype("f4")


def first(s):
    return s[0]


def rank(observed, null, **options):
    """A test whose statistic is the first sample."""
    surrogates = np.stack([null, np.ones_like(null)], axis=1)
    return jsurr.compare(np.array([observed, np.ones_like(observed)]), surrogates, first, **options)


def test_the_most_extreme_of_19_has_p_of_one_twentieth():
    assert float(rank(20.0, np.arange(19.0), alternative="greater").pvalue) == 0.05
    assert float(rank(-1.0, np.arange(19.0), alternative="less").pvalue) == 0.05
    assert rank(-1.0, np.arange(19.0), alternative="greater").pvalue == 1


@given(st.integers(0, 999), st.sampled_from(["two-sided", "less", "greater"]))
def test_p_values_are_scipys_and_s_is_kugiumtziss(seed, alternative):
    observed, *null = np.random.default_rng(seed).integers(0, 12, 50).astype(float)
    null = np.array(null)
    result = rank(observed, null, alternative=alternative)
    expected = scipy.stats.monte_carlo_test(
        [observed],
        lambda size: null.reshape(size),
        lambda s, axis: s.mean(axis),
        n_resamples=49,
        alternative=alternative,
    )
    assert result.pvalue == pytest.approx(expected.pvalue)
    assert result.familywise_pvalue == result.pvalue
    assert result.significance == pytest.approx(abs(observed - null.mean()) / null.std(ddof=1))


def test_the_null_distribution_is_that_of_the_ensemble(key, either_width):
    result = jsurr.surrogate_test(key, X, jsurr.iaaft, time_asymmetry, n=99)
    many = jsurr.ensemble(key, X, jsurr.iaaft, 99)
    steps = np.diff(np.asarray(many, float))
    plain = (steps**3).mean(1) / (steps**2).mean(1) ** 1.5
    np.testing.assert_allclose(result.null_distribution, plain, atol=1e-5)
    assert jsurr.compare(X, many, time_asymmetry).pvalue == result.pvalue
    assert "time_asymmetry against iaaft (99 surrogates, two-sided)" in str(result)
    assert f"p = {result.pvalue:.3g}" in repr(result)


@pytest.mark.parametrize(
    ("method", "statistic", "x"),
    [
        (jsurr.ft, jnp.mean, X - X.mean()),
        (jsurr.ft, jnp.var, X * 1e15),
        (jsurr.ft, jnp.var, X + 1000),
        (jsurr.shuffle, jnp.mean, X - X.mean()),
        (jsurr.shuffle, jsurr.stats.skewness, np.round(99 * X).astype("i2")),
        (jsurr.shuffle, scipy.stats.kurtosis, X),
        (jsurr.shuffle, jsurr.stats.kurtosis, X),
        (jsurr.ft, lambda s: abs(jnp.fft.rfft(s)), X.cumsum()),
        (jsurr.ft, lambda s: float(np.mean(s, dtype=float)), X - X.mean()),
    ],
)
def test_a_preserved_statistic_gives_p_of_one(key, method, statistic, x):
    for alternative in ("less", "greater"):
        with pytest.warns(UserWarning, match="does not vary"):
            result = jsurr.surrogate_test(key, x, method, statistic, n=199, alternative=alternative)
        np.testing.assert_array_equal(result.pvalue, 1)
        np.testing.assert_array_equal(result.significance, 0)


@pytest.mark.parametrize(("scale", "offset"), [(1e-15, 0), (1e15, 0), (1, 1000)])
def test_small_real_differences_are_not_ties(key, scale, offset):
    result = jsurr.surrogate_test(key, scale * X + offset, jsurr.shuffle, jsurr.stats.mean_step)
    assert result.pvalue == 0.002


def test_a_channel_in_large_units_makes_no_ties_in_another(key):
    x = np.stack([X, 1e8 + 1e5 * X[::-1]]).astype("f4")
    method = functools.partial(jsurr.shuffle, axis=1)
    result = jsurr.surrogate_test(key, x, method, jax.vmap(jsurr.stats.mean_step), n=99)
    assert result.pvalue.tolist() == [0.02, 0.02]


def test_rounding_does_not_split_the_ties_of_discrete_data():
    rng = np.random.default_rng(0)
    trains = (rng.random((2, 1000)) < 0.3).astype("f4")
    many = np.stack([[trains[0], rng.permutation(trains[1])] for _ in range(200)])
    correlation = functools.partial(jsurr.stats.cross_correlation, axis=1)
    counts = many.prod(1).sum(1)
    for i in range(20):
        result = jsurr.compare(many[i], many[20:], correlation, alternative="less", axis=1)
        assert result.pvalue == (1 + (counts[20:] <= counts[i]).sum()) / 181


def test_short_integers_do_not_overflow_in_a_statistic(key):
    x = np.round(5000 * X).astype("i2")
    for statistic in (lambda s: (s**3).mean(), lambda s: (np.asarray(s) ** 3).mean()):
        result = jsurr.surrogate_test(key, x, jsurr.shuffle, lambda s, f=statistic: f(s[:9]), n=39)
        assert float(result.statistic) == pytest.approx((x[:9].astype(float) ** 3).mean(), 1e-5)


def test_few_different_shifts_draw_a_warning(key):
    method = functools.partial(jsurr.circular_shift, shift=[20, 40, 60])
    assert "few different ones" in jsurr.surrogate_test(key, X, method, first, n=99).warnings[0]


def test_family_wise_p_values_by_the_maximum_statistic():
    values = np.random.default_rng(0).normal(size=(200, 5)) * [1, 10, 100, 0, 1]
    values[0, 1] = 27
    result = rank(values[0], values[1:], axis=0)
    scores = abs(scipy.stats.zscore(values[:, [0, 1, 2, 4]]))
    expected = np.insert((scores.max(1)[:, None] >= scores[0]).mean(0), 3, 1)
    np.testing.assert_allclose(result.familywise_pvalue, np.maximum(expected, result.pvalue))
    assert result.pvalue[1] == rank(values[0, 1], values[1:, 1]).pvalue
    assert "of 5 elements reject" in str(result)


def test_numpy_statistics_agree_with_traced_ones(key):
    def in_place(s):
        s -= np.asarray(s).mean()
        return float(s[1:] @ s[:-1] / (s @ s))

    def swallowing(s):
        try:
            return in_place(np.array(s))
        except TypeError:
            return np.nan

    traced = jsurr.surrogate_test(key, X, jsurr.shuffle, autocorrelation, n=99)
    for statistic in (in_place, swallowing):
        result = jsurr.surrogate_test(key, X, jsurr.shuffle, statistic, n=99)
        np.testing.assert_allclose(result.null_distribution, traced.null_distribution, atol=1e-6)
    with pytest.raises(TypeError, match="cannot trace in_place"):
        jax.jit(lambda x: jsurr.surrogate_test(key, x, jsurr.ft, in_place).pvalue)(X)


@pytest.mark.slow
def test_coupling_is_found_by_randomising_one_channel(key):
    pair = np.stack([X, 0.5 * X + X[::-1], X], axis=1)
    method = functools.partial(jsurr.randomize_channels, channels=[1, 2], inner=jsurr.ft, axis=0)
    statistic = functools.partial(jsurr.stats.cross_correlation, axis=0)
    assert jsurr.surrogate_test(key, pair, method, statistic, n=199).pvalue == 0.01
    apart, together = method(key, pair), method(key, pair, joint=True)
    np.testing.assert_array_equal(apart[:, 0], X)
    coupling = [np.corrcoef(np.asarray(s).T)[1, 2] for s in (pair, together, apart)]
    assert coupling[1] == pytest.approx(coupling[0], abs=1e-5)
    assert abs(coupling[2]) < 0.3 < coupling[0]


@pytest.mark.slow
def test_gaussianised_tests_ignore_a_monotonic_distortion(key):
    test = functools.partial(jsurr.surrogate_test, method=jsurr.ft, n=199, gaussianize=True)
    plain, cubed = (test(key, x, statistic=jsurr.stats.kurtosis) for x in (X, X**3))
    assert cubed.pvalue == plain.pvalue
    assert abs(cubed.statistic) < 1
    assert jsurr.surrogate_test(key, X**3, jsurr.ft, jsurr.stats.kurtosis, n=199).pvalue == 0.01


@pytest.mark.slow
def test_significance_is_differentiable_under_jit(key, x64, compilations):
    def weighted(weights, s):
        return jnp.tanh(weights[0] * s[1:] + weights[1] * s[:-1] ** 2).mean()

    def significance(x, statistic):
        return jsurr.surrogate_test(key, x, jsurr.aaft, statistic, n=39).significance

    both = jax.jit(jax.value_and_grad(significance, (0, 1)))
    x, weights, move = X[:64].astype(float), np.array([0.5, -0.3]), np.sin(np.arange(64))
    value, (in_x, in_statistic) = both(x, jax.tree_util.Partial(weighted, weights))
    compilations.clear()
    after_x = both(x + 1e-7 * move, jax.tree_util.Partial(weighted, weights))[0]
    after_weights = both(x, jax.tree_util.Partial(weighted, weights + np.array([1e-7, 0])))[0]
    assert not compilations
    assert in_x @ move == pytest.approx(float(after_x - value) / 1e-7, rel=1e-3)
    assert in_statistic.args[0][0] == pytest.approx(float(after_weights - value) / 1e-7, rel=1e-3)
    assert float(value) == pytest.approx(significance(x, jax.tree_util.Partial(weighted, weights)))
    compilations.clear()
    significance(x, jax.tree_util.Partial(weighted, 2 * weights))
    assert not compilations


def test_traced_non_finite_data_gives_nan_even_for_a_count(key):
    @jax.jit
    def test(x):
        return jsurr.surrogate_test(key, x, jsurr.ft, lambda s: (s > 0).sum(), n=39)

    assert 0 < test(X).pvalue <= 1
    assert "39 surrogates" in str(test(X))
    assert np.isnan(test(np.where(np.arange(256) == 3, np.nan, X)).pvalue)


def test_too_few_surrogates_warn(key):
    with pytest.warns(UserWarning, match="Use n=39 or more"):
        jsurr.surrogate_test(key, X, jsurr.shuffle, autocorrelation, n=19)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alternative": "two_sided"}, "'two-sided'"),
        ({"statistic": lambda s: jnp.nan * s[0]}, "NaN or infinite on the data"),
        ({"statistic": lambda s: np.nan}, "NaN or infinite on the data"),
        ({"statistic": lambda s: jnp.sqrt(s[0])}, "NaN or infinite on surrogate"),
        ({"statistic": lambda s: (s[0], {"more": 1})}, "pick one"),
        ({"statistic": functools.partial(jsurr.stats.correlation_sum, radius=-1.0)}, "radius=-1"),
        ({"statistic": 3.0}, "must be a function"),
        ({"method": lambda key, x: jsurr.ft(key, x)[1:]}, r"one array of shape \(256,\)"),
        ({"method": lambda key, x: jsurr.ft(key, x) / 0}, "Surrogate 0 is not finite"),
        ({"method": functools.partial(jsurr.iaaft, return_info=True)}, "return_info"),
        ({"mesh": jax.devices}, "jax.sharding.Mesh"),
    ],
)
def test_bad_arguments(key, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jsurr.surrogate_test(key, X, **{"method": jsurr.shuffle, "statistic": first, **changes})
