"""`iaawt`, and the statistics that share its wavelet bank or the orthogonal one."""

import jax
import numpy as np
import pytest
import pywt
import scipy.signal

import jsurr
from jsurr import stats
from jsurr._core.numerics import octaves

N = 1024


def volatile(seed, n=N, memory=0.98, spread=0.6):
    """Stochastic volatility: white noise whose log amplitude is an AR(1)."""
    drive, noise = np.random.default_rng(seed).normal(size=(2, n + 500))
    level = scipy.signal.lfilter([spread * np.sqrt(1 - memory**2)], [1, -memory], drive)
    return (np.exp(level) * noise)[500:].astype(np.float32)


def band(x, j):
    """The analytic band around a period of 2ʲ, by way of SciPy's Hilbert transform."""
    away = np.log2(np.maximum(np.fft.rfftfreq(len(x)), 1e-30)) + j
    gain = np.where(abs(away) < 1, np.cos(np.pi / 2 * away), 0)
    return scipy.signal.hilbert(np.fft.irfft(gain * np.fft.rfft(x), len(x)))


def size_correlation(x, lags):
    a = np.abs(np.asarray(x, float))
    a -= a.mean()
    return np.array([a[k:] @ a[:-k] for k in range(1, lags + 1)]) / (a @ a)


def activity(x):
    return np.convolve(np.abs(np.diff(x)), np.ones(64), "valid")


@pytest.mark.parametrize("n", [64, 101])
def test_the_bank_covers_each_frequency_once_within_the_stated_bins(n):
    levels = octaves.most_levels(n)
    gain = np.array(octaves.gains(n, levels, np.dtype("f4")))
    np.testing.assert_allclose(np.square(gain).sum(0)[2:], 1, atol=1e-5)
    for j, row in enumerate(gain, 1):
        row[octaves.bins(n, j)] = 0
    np.testing.assert_allclose(gain, 0, atol=1e-6)


def test_an_iteration_is_the_plain_one(key):
    x = volatile(0).astype(float)
    before, after = (np.asarray(jsurr.iaawt(key, x, max_iter=k), float) for k in (1, 2))
    change = [
        band((abs(band(x, j)) * np.exp(1j * np.angle(band(before, j))) - band(x, j)).real, j).real
        for j in range(1, 11)
    ]
    expected = np.sort(x)[np.argsort(np.argsort(x + sum(change)))]
    assert np.mean(after == expected) > 0.98


def test_bursts_stay_in_place_while_the_series_changes(key):
    x = volatile(0)
    s, info = jsurr.iaawt(key, x, return_info=True)
    assert np.corrcoef(activity(s), activity(x))[0, 1] > 0.97
    assert abs(np.corrcoef(s, x)[0, 1]) < 0.3
    new, old = (np.abs([band(np.asarray(y, float), j) for j in range(1, 11)]) for y in (s, x))
    assert info.error == pytest.approx(np.linalg.norm(new - old) / np.linalg.norm(old), rel=1e-3)


def test_keep_rebuilds_the_data_by_degrees(key):
    x = volatile(1)
    likeness = [np.corrcoef(jsurr.iaawt(key, x, keep=k), x)[0, 1] for k in (0.0, 0.2, 0.5, 0.9)]
    assert (np.diff(likeness) > 0).all()
    assert likeness[0] < 0.3 < 0.9 < likeness[-1]
    np.testing.assert_array_equal(jsurr.iaawt(key, x, keep=1.0), x)


@pytest.mark.slow
@pytest.mark.parametrize("n", [64, 75])
def test_scattering_matches_its_definition_in_the_time_domain(n):
    x = np.exp(volatile(2, n) / 2).astype(float)
    z, levels = (x - x.mean()) / x.std(), range(1, 5)
    sigma = {j: np.sqrt(np.mean(abs(band(z, j)) ** 2)) for j in levels}
    u = {j: band(z, j) / sigma[j] for j in levels}
    waves = [np.mean(u[j] * band(abs(u[a]), j).conj()) for j in levels for a in range(1, j)]
    pairs = {
        (j, a, b): np.mean(band(abs(u[a]), j) * band(abs(u[b]), j).conj())
        for j in levels
        for a in range(1, j)
        for b in range(a, j)
    }
    expected = [
        np.log(list(sigma.values())),
        [abs(u[j]).mean() for j in levels],
        np.real(waves),
        np.imag(waves),
        np.real(list(pairs.values())),
        [value.imag for (_, a, b), value in pairs.items() if a < b],
        size_correlation(z, 8),
    ]
    for scale in (1, 2.0**-66, 2.0**66):
        found = stats.scattering(np.float32(x * scale), levels=4)
        np.testing.assert_allclose(found, np.concatenate(expected), atol=2e-4)
    signs = np.repeat([1, 1, 1, -1, 1, -1, 1], [len(part) for part in expected])
    np.testing.assert_allclose(stats.scattering(x[::-1], levels=4), signs * found, atol=2e-5)
    assert np.isnan(stats.scattering(np.ones(n), levels=4)).all()


def test_scattering_of_gaussian_noise_and_of_bursts():
    noise = np.random.default_rng(0).normal(size=2**14)
    found = stats.scattering(noise, levels=3, max_lag=0)
    assert len(found) == 17
    np.testing.assert_allclose(found[3:6], np.sqrt(np.pi) / 2, atol=0.01)
    assert stats.scattering(volatile(0, 2**14), levels=3, max_lag=0)[3:6].max() < 0.8


@pytest.mark.slow
def test_scattering_has_a_true_gradient_and_a_finite_one_at_empty_bands(x64):
    total = jax.jit(jax.value_and_grad(lambda x: stats.scattering(x, levels=3).sum()))
    x, way = np.random.default_rng(0).normal(size=(2, 32))
    difference = (total(x + 1e-6 * way)[0] - total(x - 1e-6 * way)[0]) / 2e-6
    assert total(x)[1] @ way == pytest.approx(float(difference), rel=1e-5)
    assert np.isfinite(total(np.resize([1.0, -1.0], 32))[1]).all()


@pytest.mark.slow
def test_constrained_scattering_keeps_spells_of_volatility_and_moves_them(key):
    x = volatile(5, 4096)
    s = jsurr.constrained(key, x, stats.scattering)
    assert size_correlation(x, 50).max() > 0.25
    np.testing.assert_allclose(size_correlation(s, 50), size_correlation(x, 50), atol=0.05)
    assert abs(np.corrcoef(s, x)[0, 1]) < 0.3


def test_wavelet_variance_is_that_of_pywavelets_and_adds_up():
    x = volatile(3, 256).astype(float).cumsum()
    details = pywt.swt(x, "db16", 8, trim_approx=True, norm=True)[:0:-1]
    found = stats.wavelet_variance(x)
    np.testing.assert_allclose(found, np.square(details).mean(1), rtol=1e-3)
    assert found.sum() == pytest.approx(x.var(), rel=1e-4)


def test_wavelet_variance_by_blocks_finds_a_burst_where_it_is():
    x = np.random.default_rng(0).normal(size=N) * np.repeat([1, 1, 10, 1, 1, 1, 1, 1], N // 8)
    found = stats.wavelet_variance(x, levels=5, n_blocks=8)
    assert found.argmax(1).tolist() == [2] * 5
    np.testing.assert_allclose(found.mean(1), stats.wavelet_variance(x, levels=5), rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: jsurr.iaawt(jax.random.key(0), x, keep=1.5), "keep=1.5"),
        (lambda x: jsurr.iaawt(jax.random.key(0), x, levels=11), "1 to 10"),
        (lambda x: stats.scattering(x, levels=1), "2 to 10"),
        (lambda x: stats.scattering(x, max_lag=N), "max_lag"),
        (lambda x: stats.scattering(x[:3]), "too short"),
        (lambda x: stats.wavelet_variance(x, wavelet="morl"), "not orthogonal"),
        (lambda x: stats.wavelet_variance(x, n_blocks=N), "too short"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(ValueError, match=message):
        call(volatile(0))
