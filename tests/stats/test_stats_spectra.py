"""Periodograms, coherence and wavelet power against SciPy, pycwt, and Torrence and Compo."""

import warnings
from functools import partial
from importlib import resources

import jax
import numpy as np
import pytest
from scipy import signal
from scipy.stats import chi2

from jsurr import stats

with warnings.catch_warnings(action="ignore"):  # It warns of its own source.
    import pycwt

N = 201
RNG = np.random.default_rng(0)
X = signal.lfilter([1], [1, -0.7], RNG.normal(size=N)) + 5
Y = np.roll(X, 2) + RNG.normal(size=N)
TIMES = np.cumsum(RNG.gamma(2, size=N))


def nino3():
    return np.loadtxt(resources.files("pycwt") / "sample" / "sst_nino3.dat")


def sines(count):
    orders = np.arange(1, count + 1)
    return np.sin(np.pi * np.outer(orders, np.arange(1, N + 1)) / (N + 1))


@pytest.mark.parametrize(
    ("tapers", "windows"), [(0, ["boxcar"]), (1, [("tukey", 0.2)]), (3, sines(3))]
)
def test_the_periodogram_is_scipys(tapers, windows):
    expected = np.mean([signal.periodogram(X, window=window)[1] for window in windows], 0)
    np.testing.assert_allclose(stats.periodogram(X, tapers=tapers), expected, 1e-3, 1e-6)


def test_at_uneven_times_it_is_lomb_and_scargles():
    step = np.diff(TIMES).mean()
    radians = 2 * np.pi * np.arange(1, N // 2 + 1) / (N * step)
    expected = 2 * signal.lombscargle(TIMES, X - X.mean(), radians)
    np.testing.assert_allclose(stats.periodogram(X, t=TIMES + 1e9)[1:], expected, 2e-3, 1e-4)
    even = stats.periodogram(X, t=np.arange(N)[::-1])
    np.testing.assert_allclose(even, signal.periodogram(X)[1], 2e-3, 1e-4)


def test_coherence_is_scipys():
    expected = signal.coherence(X, Y, nperseg=33)[1]
    np.testing.assert_allclose(
        stats.coherence([X, 1e-15 * Y], axis=1, segment=33), expected, 0, 1e-4
    )


def test_wavelet_power_is_pycwts():
    x = nino3()
    padded = np.pad(x - x.mean(), (0, 1024 - len(x)))
    power = stats.wavelet_power(x)
    expected = np.abs(pycwt.cwt(padded, 1, dj=1 / 6, J=len(power) - 1)[0][:, : len(x)]) ** 2
    np.testing.assert_allclose(power, expected, 1e-3, 1e-4)


def test_the_nino3_figures_of_torrence_and_compo():
    x = nino3()
    # Their scales start at two samples, and step by a quarter of an octave.
    periods = 2 * 1.03304 * 2 ** (np.arange(28) / 4)
    overall = np.asarray(stats.wavelet_power(x, periods=periods)).mean(1)
    row = overall.argmax()
    assert periods[row] / 4 == pytest.approx(3.475, abs=1e-3)
    assert overall[row] == pytest.approx(2.569, abs=1e-3)

    def red(frequency):
        return x.var() * (1 - 0.72**2) / np.abs(1 - 0.72 * np.exp(2j * np.pi * frequency)) ** 2

    # Their levels are χ² points of an AR(1) spectrum, which they read at the period alone.
    scale = periods[row] / 1.03304
    # Their program takes the scale in years from the count of samples.
    freedom = 2 * np.hypot(1, (len(x) - scale / 4) / (2.32 * scale))
    levels = red(1 / periods[row]) * np.array([chi2.ppf(0.95, k) / k for k in (2, freedom)])
    np.testing.assert_allclose(levels, [3.481, 1.676], atol=1e-3)

    # The wavelet passes a band, in which that noise has a few per cent more power.
    band = np.linspace(0, 0.5, 1000)
    passed = np.average(red(band), weights=np.exp(-((2 * np.pi * scale * band - 6) ** 2)))
    shocks = np.random.default_rng(1).normal(size=(2000, len(x) + 50))
    noise = signal.lfilter([(x.var() * (1 - 0.72**2)) ** 0.5], [1, -0.72], shocks)[:, 50:]
    null = np.asarray(jax.vmap(partial(stats.wavelet_power, periods=periods[[row]]))(noise))[:, 0]
    simulated = [np.quantile(null[:, 40:-40], 0.95), np.quantile(null.mean(1), 0.95)]
    np.testing.assert_allclose(simulated, levels * passed / red(1 / periods[row]), rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statistic", "x"),
    [
        (partial(stats.periodogram, t=TIMES, tapers=2), X),
        (partial(stats.coherence, axis=1), np.stack([X, Y])),
        (partial(stats.wavelet_power, periods=[3, 20]), X),
    ],
)
def test_gradients_match_differences(statistic, x, x64):
    total = jax.jit(jax.value_and_grad(lambda x: (statistic(x) ** 2).sum()))
    move = 1e-6 * np.random.default_rng(2).normal(size=x.shape)
    difference = float(total(x + move)[0] - total(x - move)[0]) / 2
    assert (np.asarray(total(x)[1]) * move).sum() == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.periodogram(X, t=np.ones(N)), "repeat at index 1"),
        (lambda: stats.periodogram(np.append(X, np.nan)), "spectrum_test"),
        (lambda: stats.coherence([X, Y], axis=1, segment=N), "segment=201 is out of range"),
        (lambda: stats.wavelet_power(X, periods=[0.5]), "in samples, each at least 2"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
