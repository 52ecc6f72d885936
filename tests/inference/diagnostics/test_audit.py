import functools
import pickle

import jax
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import scipy.stats

import jsurr
from jsurr._core.checks import copies, layout


def ar1(seed, n=1024, coefficient=0.7):
    noise = np.random.default_rng(seed).normal(size=n + 200)
    return scipy.signal.lfilter([1], [1, -coefficient], noise)[200:]


def failed(x, method, seed=0):
    report = jsurr.audit(x, jsurr.ensemble(jax.random.key(seed), x, method, 40))
    assert report.ok == (not report.warnings)
    return {check for check, _ in report.findings}


def test_measures_match_plain_renderings():
    x, many = ar1(0, 101) + 2, np.stack([ar1(seed, 101, 0.2) for seed in range(1, 9)])
    report = jsurr.audit(x, many, max_lag=4)

    def correlation(s):
        s = s - s.mean()
        return np.array([s[k:] @ s[:-k] / (s @ s) for k in range(1, 5)])

    theirs = np.array([correlation(s) for s in many])
    bias = theirs.mean(0) - correlation(x)
    np.testing.assert_allclose(report.autocorrelation_bias, bias)
    np.testing.assert_allclose(report.autocorrelation_sigmas, bias / theirs.std(0, ddof=1))
    np.testing.assert_allclose(report.spectral_error, jsurr.spectral_error(x, many), rtol=1e-5)
    distance = scipy.stats.wasserstein_distance(x, np.sort(many).mean(0)) / x.std()
    assert report.distribution_distance == pytest.approx(distance)
    shifts = [np.roll(y, k) for y in (x, x[::-1]) for k in range(101)]
    np.testing.assert_allclose(report.resemblance, np.corrcoef(many, shifts)[:8, 8:].max(1))


@pytest.mark.parametrize("method", [jsurr.ft, jsurr.iaaft])
def test_sound_surrogates_pass(method):
    assert sum(not failed(ar1(seed), method, seed) for seed in range(30)) >= 27


@pytest.mark.slow
def test_each_fault_is_named():
    assert failed(ar1(0) ** 2, jsurr.aaft) == {"autocorrelation"}
    assert failed(ar1(0) ** 3, jsurr.iaaft) == {"autocorrelation"}
    assert failed(ar1(0) ** 2, jsurr.ft) == {"distribution"}
    assert "ends" in failed(ar1(0) + np.arange(1024) / 30, jsurr.ft)
    assert "copies" in failed(np.arange(1024) // 512 * 1.0, jsurr.relaxed_iaaft)


def test_copies_and_duplicates_are_counted():
    x, other = ar1(0), ar1(1)
    report = jsurr.audit(x, [np.roll(x, 9), np.roll(x[::-1], 70), other, other, other])
    assert (report.near_copies, report.duplicates) == (2, 2)
    assert "2 of 5 surrogates repeat" in str(report)


def test_channels_are_audited_one_by_one(key):
    x = np.stack([ar1(0), ar1(1) ** 2], axis=1)
    report = jsurr.audit(x, jsurr.ensemble(key, x, functools.partial(jsurr.ft, axis=0), 40), axis=0)
    assert report.spectral_error.shape == (40, 2)
    assert report.autocorrelation_bias.shape == (2, 10)
    (warning,) = report.warnings
    assert warning.startswith("Series 1: ")


def test_a_result_carries_only_the_warnings_that_bear_on_its_null(key):
    x, statistic = ar1(0) ** 2, jsurr.stats.time_asymmetry
    assert "Warning: The surrogates' autocorrelation" in str(
        jsurr.surrogate_test(key, x, jsurr.aaft, statistic, n=99)
    )
    assert jsurr.surrogate_test(key, x, jsurr.shuffle, statistic, n=99).warnings == ()
    assert jsurr.compare(x, jsurr.ensemble(key, x, jsurr.shuffle, 99), statistic).warnings


def test_bad_ensembles():
    with pytest.raises(ValueError, match="new first axis"):
        jsurr.audit(ar1(0), ar1(1))
    with pytest.raises(ValueError, match=r"surrogates has NaN at index \(0, 0\)"):
        jsurr.audit(ar1(0), np.full((2, 1024), np.nan))
    with pytest.raises(ValueError, match="'variance'"):
        jsurr.audit(ar1(0), [ar1(1)], checks=["spectrum"])
    with pytest.raises(TypeError, match="list of names"):
        jsurr.audit(ar1(0), [ar1(1)], checks="copies")


def smooth_field(seed, mode="wrap"):
    noise = np.random.default_rng(seed).normal(size=(48, 48))
    return scipy.ndimage.gaussian_filter(noise, 2.0, mode=mode)


def cloud(seed):
    field = smooth_field(seed)
    return np.maximum(field - np.quantile(field, 0.85), 0)


def on_fields(method):
    return functools.partial(method, axis=(0, 1))


def test_measures_of_fields_match_plain_renderings():
    x, *many = np.random.default_rng(0).normal(size=(6, 9, 2, 12)).cumsum(1) + 1
    report = jsurr.audit(x, many, axis=(2, 0), max_lag=3)

    def correlation(s):
        s = s - s.mean()
        sums = [[(y[k:] * y[:-k]).sum() for k in (1, 2, 3)] for y in (s.T, s)]
        return np.array(sums) / (s * s).sum()

    one, others = x[:, 1], np.array(many)[:, :, 1]
    bias = np.mean([correlation(s) for s in others], 0) - correlation(one)
    np.testing.assert_allclose(report.autocorrelation_bias[1], bias)
    gaps = (abs(np.fft.fft2(others)) - abs(np.fft.fft2(one))) / one.size / one.std()
    np.testing.assert_allclose(report.spectral_error[:, 1], np.sqrt((gaps**2).mean((1, 2))))
    shifts = [np.roll(y, k, (0, 1)).ravel() for y in (one, np.flip(one)) for k in np.ndindex(9, 12)]
    best = np.corrcoef(others.reshape(5, -1), shifts)[:5, 5:].max(1)
    np.testing.assert_allclose(report.resemblance[:, 1], best)


@pytest.mark.slow
def test_the_faults_of_fields_are_named(key):
    def faults(x):
        many = [on_fields(jsurr.ft)(k, x) for k in jax.random.split(key, 40)]
        return dict(jsurr.audit(x, many, axis=(0, 1)).findings)

    assert sum(not faults(smooth_field(seed)) for seed in range(10)) >= 9
    assert "opposite edges" in faults(smooth_field(0, "reflect"))["ends"]
    cover = np.float32(cloud(0) > 0)
    result = jsurr.surrogate_test(key, cover, on_fields(jsurr.iaaft), lambda s: s[0].sum(), n=39)
    assert "autocorrelation at lag" in result.warnings[0]
    assert "along axis" in result.warnings[0]


def test_a_field_that_comes_back_is_remarked(key):
    x, roles = cloud(0), layout.resolve((48, 48), (0, 1), fields=True)
    copy = jax.numpy.roll(np.flip(x), (5, 9), (0, 1))
    assert "steps=" in dict(jsurr.audit(x, [copy, cloud(1)], axis=(0, 1)).findings)["copies"]
    with pytest.warns(UserWarning, match="near-copy"):
        jsurr.relaxed_iaaft(key, x, axis=(0, 1), return_info=True)
    copies.warn_of_copies(x, jax.numpy.asarray(cloud(1)), roles)
    copies.warn_of_copies(0 * x, 0 * copy, roles)


def coupled(seed):
    return np.stack([ar1(seed), np.roll(ar1(seed), 2) + ar1(seed + 100)])


def test_cross_correlations_match_a_plain_rendering():
    x, *many = (coupled(seed)[:, :60] for seed in range(7))
    report = jsurr.audit(x, many, axis=1, joint=True, max_lag=3)

    def correlation(s, a, b):
        a, b = scipy.stats.zscore(s, 1)[[a, b]]
        return np.array([a[: 60 - k] @ b[k:] / 60 for k in range(4)])

    for pair in [(0, 1), (1, 0)]:
        gaps = np.array([correlation(s, *pair) - correlation(x, *pair) for s in many])
        np.testing.assert_allclose(report.cross_correlation_bias[pair], gaps.mean(0))
        sigmas = gaps.mean(0) / gaps.std(0, ddof=1)
        np.testing.assert_allclose(report.cross_correlation_sigmas[pair], sigmas)
    assert "cross-correlation bias" in str(report)


def test_joint_channels_that_lose_their_coupling_draw_a_warning(key):
    def warns(x):
        joint = functools.partial(jsurr.aaft, axis=1, joint=True)
        result = jsurr.surrogate_test(key, x, joint, lambda s: s[0] @ s[1], n=39)
        return any("between channels" in warning for warning in result.warnings)

    assert warns(coupled(0) ** 2)
    assert sum(warns(coupled(seed)) for seed in range(10)) <= 1
    shifted = [np.roll(coupled(0), 20 * k, 1) for k in range(1, 40)]
    assert jsurr.audit(coupled(0), shifted, axis=1, joint=True, checks=["cross-correlation"]).ok


@pytest.mark.slow
def test_wiaaft_warns_of_a_change_of_variance_that_it_loses(key):
    def warnings(seed, drop):
        steps = np.random.default_rng(seed).normal(size=256) * np.repeat([1, drop], 128)
        result = jsurr.surrogate_test(key, steps.cumsum(), jsurr.wiaaft, lambda s: s[0], n=39)
        return " ".join(result.warnings)

    assert all("Use iaawt" in warnings(seed, 0.18) for seed in range(4))
    assert sum("Use iaawt" in warnings(seed, 1) for seed in range(8)) <= 1
    x = np.random.default_rng(0).normal(size=256) * np.repeat([1, 0.18], 128)
    remedied = [jsurr.iaawt(k, x) for k in jax.random.split(key, 19)]
    assert jsurr.audit(x, remedied, checks=["variance"]).ok


def test_an_audit_pickled_before_it_read_channels_still_prints():
    report = jsurr.audit(ar1(0), [ar1(1), ar1(2)])
    text = str(report)
    del vars(report)["cross_correlation_bias"], vars(report)["cross_correlation_sigmas"]
    old = pickle.loads(pickle.dumps(report))
    assert str(old) == text
    assert len(jax.tree.leaves(old)) == 8
