"""Long synthetic records, against processes whose law is known.

The quick tests share one program: 300 years from 30 years of daily values.
"""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import jsurr
from jsurr._core.checks.cycles import Cycle
from jsurr.methods.synthesis import memory, values
from jsurr.methods.synthesis.schedule import Schedule

YEAR = 365.2425
N = round(30 * YEAR)
LENGTH = round(300 * YEAR)
DATES = pd.date_range("1950-03-01", periods=N)
SEASON = np.cos(2 * np.pi * np.arange(LENGTH) / YEAR)


def synthesis(x, seed=0):
    s = jsurr.synthesize(jax.random.key(seed), pd.Series(x, DATES, "f4"), length=LENGTH)
    return np.asarray(s, float)


def red(coefficient, seed=0, n=N):
    noise = np.random.default_rng(seed).normal(size=n)
    return lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], noise)


def rain():
    return np.round(8 * np.maximum(red(0.5) + 0.5 * SEASON[:N], 0) ** 1.5, 1)


def flow():
    return 5 + lfilter([1], [1, -0.9], np.maximum(red(0.3) + 0.3 * SEASON[:N] - 0.8, 0) * 50)


def years(x):
    return x[: len(x) // 365 * 365].reshape(-1, 365)


def correlation(x, lag):
    return np.corrcoef(x[lag:], x[:-lag])[0, 1]


def wet_spell(x):
    return (x > 0).sum() / (np.diff((x > 0).astype(int)) == 1).sum()


def test_a_gaussian_process_keeps_its_cycle_and_memory_for_centuries():
    anomalies = synthesis(10 * SEASON[:N] + red(0.8)) - 10 * SEASON
    # A year of 365 or 365.25 days would by now be out of step, and leave a cycle behind.
    assert anomalies[-N:].std() == pytest.approx(1, abs=0.06)
    for lag in (1, 5, 20):
        assert correlation(anomalies, lag) == pytest.approx(0.8**lag, abs=0.05)


def test_blocks_join_without_a_step():
    steps = np.diff(synthesis(red(0.98)), prepend=0)
    block = Schedule.of(Cycle(YEAR), N, LENGTH).block
    assert steps[block::block].std() == pytest.approx(np.sqrt(2 * 0.02), rel=0.1)


def test_memory_reaches_from_year_to_year():
    x = red(0.998, seed=1) + red(0, seed=2)
    s = synthesis(x)
    assert years(s).mean(1).std() == pytest.approx(years(x).mean(1).std(), rel=0.2)
    assert correlation(s, 200) == pytest.approx(correlation(x, 200), abs=0.1)


def test_rain_keeps_its_spells_and_its_grid_and_has_new_extremes():
    x = rain()
    s = synthesis(x)
    assert (s == 0).mean() == pytest.approx((x == 0).mean(), rel=0.03)
    assert wet_spell(s) == pytest.approx(wet_spell(x), rel=0.05)
    assert s.min() == 0
    assert s.max() > x.max() + 0.05
    np.testing.assert_allclose(s, s.round(1), atol=1e-3)


def test_flow_rises_fast_and_falls_slowly_in_every_month():
    x = pd.Series(flow(), DATES)
    s = jsurr.relabel(synthesis(x), x)
    assert (s.diff() > 0).mean() == pytest.approx((x.diff() > 0).mean(), abs=0.03)
    assert s.min() > 0
    made, own = (y.groupby(y.index.month).agg(["mean", "std"]) for y in (s, x))
    np.testing.assert_allclose(made, own, rtol=0.1)


def test_no_year_is_a_copy():
    x = red(0.5)
    likeness = np.corrcoef(years(x), years(synthesis(x)))[: len(years(x)), len(years(x)) :]
    assert likeness.max() < 0.5


def test_a_single_great_flood_recurs_as_often_as_it_should():
    x = red(0)
    x[5000] = 100
    counts = [(synthesis(x, seed) > 50).sum() for seed in range(6)]
    assert np.abs(np.array(counts) - LENGTH / N).max() <= 5


def test_gaps_leave_no_trace():
    x = red(0.9) + 3 * SEASON[:N]
    x[np.random.default_rng(0).random(N) < 0.1] = np.nan
    x[2000:4000] = np.nan
    anomalies = synthesis(x) - 3 * SEASON
    assert anomalies.std() == pytest.approx(1, abs=0.08)
    assert np.diff(anomalies).std() == pytest.approx(np.sqrt(2 * 0.1), rel=0.08)


def test_a_bound_that_many_samples_reach_is_kept():
    s = synthesis(np.minimum(80 + 10 * red(0.7), 100))
    assert s.max() == 100


def test_a_constant_with_gaps_stays_constant():
    x = np.full(N, 0.1)
    x[7] = np.nan
    np.testing.assert_array_equal(synthesis(x), np.float32(0.1))


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.2])
def test_the_tail_continues_a_generalised_pareto_law(shape):
    law = scipy.stats.genpareto(shape)
    x = law.ppf((np.arange(N) + 0.5) / N).astype("f4")
    scores, quantiles = jax.jit(values.fit)(x)
    evaluate = jax.jit(values.Quantiles.__call__)
    np.testing.assert_allclose(evaluate(quantiles, scores), x, rtol=1e-3, atol=1e-5)
    rare = 1 / (20 * N)
    found = evaluate(quantiles, np.full(N, -np.log(rare), "f4"))[0]
    assert found - x.max() == pytest.approx(law.isf(rare) - x.max(), rel=0.25)


def test_the_state_holds_the_last_values_and_running_means():
    anomalies = red(0.5, n=40)
    size = memory.state_size(1024)
    state = memory.block_update(1024, 40, float) @ np.concatenate([np.zeros(size), anomalies])
    means = [lfilter([rate], [1, rate - 1], anomalies)[-1] for rate in 0.5 ** np.arange(1, 7)]
    np.testing.assert_allclose(np.cumsum(state[::-1])[::-1], [*anomalies[:-5:-1], *means])


@given(st.floats(1, 400), st.floats(4, 40), st.integers(1, 5000))
def test_every_block_has_donors_in_its_season(period, cycles, length):
    n = max(round(period * cycles) + 1, 24)
    schedule = Schedule.of(Cycle(period), n, length)
    assert (len(schedule.phases) - 1) * schedule.block >= length
    assert schedule.choices.min() >= 3
    last = schedule.starts[schedule.choices - 1] + schedule.phases
    assert (last + schedule.block <= n).all()
    drift = (last[1:] - schedule.block * np.arange(len(last) - 1)) % period
    assert np.minimum(drift, period - drift).max() <= 1 + 1e-6


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.arange(1000.0), {"period": 365}, r"2\.7 cycles .* period=1"),
        (np.arange(1000.0), {"length": 10**12}, "GB of memory. Lower length"),
        (np.arange(1000.0), {"length": 0}, "length=0"),
        (np.tile([1, 2, 3, np.nan], 20), {"period": 4}, "same season .* index 3"),
        (np.r_[1:10, [np.nan] * 90], {}, "9 samples between its gaps"),
    ],
)
def test_what_cannot_be_done_is_refused(key, x, options, message):
    with pytest.raises(ValueError, match=message):
        jsurr.synthesize(key, x, **options)


def test_an_ensemble_counts_the_memory_of_the_long_records(key):
    method = functools.partial(jsurr.synthesize, length=10**6)
    with pytest.raises(ValueError, match="10,000 surrogates of 1,000,000 samples"):
        jsurr.ensemble(key, red(0, n=100), method, 10_000)


@pytest.mark.slow
def test_ensembles_of_joint_sites_keep_their_correlations(key):
    shared, own = red(0.7, seed=1, n=601), red(0.7, seed=2, n=601)
    cycle = np.tile(np.arange(12), 50)
    x = np.stack([shared[1:] + cycle, 0.8 * shared[:-1] + 0.6 * own[1:]], axis=1)
    expected = np.corrcoef(x[:-1, 0] - cycle[:-1], x[1:, 1])[0, 1]
    x[100:130, 1] = np.nan
    method = functools.partial(jsurr.synthesize, length=2400, period=12, axis=0, joint=True)
    many = np.asarray(jsurr.ensemble(key, x, method, 5))
    assert many.shape == (5, 2400, 2)
    np.testing.assert_array_equal(np.concatenate(list(jsurr.batches(key, x, method, 5))), many)
    upstream = many[:, :-1, 0] - np.arange(2399) % 12
    found = np.corrcoef(upstream.ravel(), many[:, 1:, 1].ravel())[0, 1]
    assert found == pytest.approx(expected, abs=0.1)
