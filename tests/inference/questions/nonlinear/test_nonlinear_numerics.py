"""The parts of `nonlinearity_test` and `diagnose`, against plain NumPy and SciPy."""

import jax
import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from jsurr.inference.questions.nonlinear import battery, measures, regression, scores

SIZE = 128


def scored(x, season=None):
    season = np.zeros(len(x), np.int32) if season is None else season
    padding = (0, SIZE - len(x))
    values = np.pad(np.float32(x), padding, constant_values=np.nan)
    return scores.scored(values, np.pad(season, padding), len(x))


def red(length, coefficient=0.8):
    return scipy.signal.lfilter(
        [1], [1, -coefficient], np.random.default_rng(0).normal(size=length)
    )


@given(st.integers(0, 2**16), st.integers(97, SIZE), st.integers(1, 5))
def test_scores_are_those_of_mean_ranks_within_each_season(seed, length, period):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(length) < 0.1, np.nan, rng.normal(size=length).round(1))
    season = 7 * (np.arange(length, dtype=np.int32) % period) - 3
    expected = np.empty(length)
    for label in np.unique(season):
        ranks = scipy.stats.rankdata(x[season == label], nan_policy="omit")
        expected[season == label] = scipy.special.ndtri((ranks - 0.5) / np.isfinite(ranks).sum())
    expected = np.nan_to_num(scipy.stats.zscore(expected, nan_policy="omit"))
    np.testing.assert_allclose(scored(x, season).z[:length], expected, atol=1e-5)


def test_the_bridge_is_the_conditional_mean_of_an_autoregression():
    x = red(SIZE)
    x[40:44] = np.nan
    record = scored(x)
    pairs = record.present[1:] & record.present[:-1]
    memory = float((record.z[1:] * record.z[:-1])[pairs].mean())
    covariance = memory ** np.abs(np.subtract.outer(*[np.arange(SIZE)] * 2))
    seen = record.present
    expected = covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen], record.z[seen])
    found = jax.jit(lambda record: record.bridge(record.z))(record)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_statistics_follow_their_definitions():
    record = scored(red(100, 0.9))
    z, d = record.z[:100].astype(float), int(record.delay)
    assert d == 3
    found = jax.jit(measures.measure)(record.z, record)

    def asymmetry(lag):
        steps = z[lag:] - z[:-lag]
        return (steps**3).sum() / (steps**2).sum() ** 1.5 * 10

    def error(*terms):
        return np.linalg.lstsq(np.column_stack([a**0, a, b, *terms]), c)[1][0]

    a, b, c = z[: -2 * d], z[d:-d], z[2 * d :]
    u, v = np.tanh(a / 2), np.tanh(b / 2)
    curved = [u**i * v ** (k - i) for k in (2, 3) for i in range(k + 1)]
    pair = z[:-d] * z[d:]
    products = np.array([(a * b * c).sum(), (pair * (z[:-d] + z[d:])).sum(), (pair**2).sum()])
    expected = [asymmetry(1), asymmetry(d + 1), *products / 100]
    np.testing.assert_allclose(found[:5], expected, rtol=1e-4)
    assert found[5] == pytest.approx(np.sqrt(1 - error(*curved) / error()), rel=0.01)

    def matches(*coordinates):
        states = np.column_stack(coordinates)
        return np.triu(np.abs(states[:, None] - states).max(-1) < 0.5, 1).sum()

    entropy = np.log(matches(z[:-d], z[d:]) / matches(a, b, c))
    assert found[6] == pytest.approx(entropy, abs=0.01)


def test_the_score_of_a_curve_is_whites():
    x = red(120)
    x[1:] += 0.3 * np.abs(x[:-1])
    record = scored(x)
    y = np.pad(np.float32(x), (0, SIZE - len(x)))
    signs = np.float32(np.random.default_rng(1).choice([-1, 1], SIZE))
    order, found = jax.jit(
        lambda y: (regression.autoregression(y, record).order, regression.examine(y, signs, record))
    )(y)

    t = np.arange(max(int(order), 2), len(x))
    centred = x - x.mean()
    scaled = centred / np.abs(centred[t]).mean()
    bounded = scaled / np.sqrt(2 + scaled**2)
    past = np.column_stack([t**0, *(x[t - lag] for lag in range(1, order + 1))])
    both = np.column_stack([x[t], *(bounded[t - 1] ** power for power in (1, 2))])
    left = both - past @ np.linalg.lstsq(past, both)[0]
    products = left[:, :1] * left[:, 1:]

    def length(weights):
        sums = weights @ products
        return np.sqrt(sums @ np.linalg.solve(products.T @ products, sums))

    shrinkage = np.sqrt(1 - (order + 1) / len(t))
    assert found.terms[0] == pytest.approx(length(np.full(len(t), shrinkage)), rel=0.02)
    assert found.flipped[0] == pytest.approx(length(signs[t]), rel=0.02)


def test_the_phases_of_references_give_gaussian_shocks():
    white = jax.jit(battery.white_noise, static_argnums=(1, 2))(
        jax.random.key(0), 2**14, np.float32
    )
    shocks = np.fft.irfft(np.exp(1j * np.angle(np.fft.rfft(white))))
    assert abs(scipy.stats.kurtosis(shocks)) < 0.15
