"""The cautions of the tests for nonlinearity, on series that have one fault each, or none."""

import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats

from jsurr.inference.diagnostics import stationarity

N = 512
T = np.arange(N)


def red(rng, coefficient=0.5):
    noise = rng.normal(size=N + 200) * np.sqrt(1 - coefficient**2)
    return scipy.signal.lfilter([1], [1, -coefficient], noise)[200:]


def garch(rng):
    variance, x = 1.0, []
    for shock in rng.normal(size=N):
        x.append(np.sqrt(variance) * shock)
        variance = 0.05 + 0.2 * x[-1] ** 2 + 0.75 * variance
    return np.array(x)


def cautions(x, volatility=True):
    z = scipy.special.ndtri((scipy.stats.rankdata(x, nan_policy="omit") - 0.5) / N)
    return " ".join(stationarity.cautions(x, z, volatility=volatility))


def said(model, count=40):
    rng = np.random.default_rng(0)
    return [cautions(model(rng)) for _ in range(count)]


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda rng: red(rng) + T % 12 / 4, "mean of the series has a cycle of about 12 samples"),
        (lambda rng: red(rng) * np.exp(np.sin(T * 2 * np.pi / 7)), "variance of the series has a"),
        (lambda rng: red(rng) + 3 * T / N, "mean of the series drifts"),
        (lambda rng: red(rng) + 3 * (T >= 350), "mean of the series steps near sample 3"),
        (lambda rng: red(rng) * np.exp(2 * T / N), "variance of the series drifts"),
        (lambda rng: red(rng) * (1 + 3 * (T >= 250)), "variance of the series steps near sample 2"),
        (lambda rng: red(rng) + 12 * np.isin(T, [50, 300]), "spike"),
        (garch, "clustered volatility"),
    ],
)
def test_each_fault_is_called_by_its_name(model, words, gaps):
    found = said(lambda rng: np.where(rng.random(N) < gaps, np.nan, model(rng)))
    assert np.mean([words in text for text in found]) >= 0.75


@pytest.mark.parametrize("coefficient", [-0.6, 0, 0.9])
def test_stationary_noise_seldom_draws_a_caution(coefficient):
    assert np.mean([bool(text) for text in said(lambda rng: red(rng, coefficient), 100)]) <= 0.08


def test_clustered_volatility_is_no_drift():
    assert np.mean(["drifts" in text or "steps" in text for text in said(garch, 100)]) <= 0.05
    assert "clustered" not in cautions(garch(np.random.default_rng(0)), volatility=False)
