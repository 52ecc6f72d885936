import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.tree_util import Partial
from scipy import signal, stats

import jsurr
from jsurr.methods.annealing import landscapes, metropolis

N = 96
NOISE = np.random.default_rng(0).standard_normal(N)
X = (signal.lfilter([1], [1, -0.8], NOISE) ** 3).astype(np.float32)
T = np.cumsum(np.random.default_rng(1).integers(1, 9, N))
FREE = np.zeros(N, bool)


def autocorrelation_misfit(s, x):
    a, b = (np.correlate(z, z, "full")[N : N + N // 4] / N for z in map(stats.zscore, (s, x)))
    return np.sqrt(np.mean((a - b) ** 2))


def periodogram_misfit(s, x, t, frequencies=None):
    if frequencies is None:
        frequencies = np.arange(1, (N + 1) // 2) * (N - 1) / (N * np.ptp(t))
    pair = np.array([s, x], np.float64)
    a, b = (signal.lombscargle(t, y - y.mean(), 2 * np.pi * frequencies) for y in pair)
    return np.sqrt(np.mean((np.sqrt(a) - np.sqrt(b)) ** 2) / N) / np.std(x)


def anneal(key, x=X, fixed=FREE, **settings):
    s, info = jsurr.anneal(key, x, fixed=fixed, return_info=True, **settings)
    return np.asarray(s), info


def lomb_scargle(key, x=X, t=T, **settings):
    s, info = jsurr.lomb_scargle(key, x, t=t, return_info=True, **settings)
    return np.asarray(s), info


@pytest.mark.parametrize("scale", [1, 1e-20, 1e20])
def test_the_default_cost_falls_and_is_reported(key, scale):
    x = X * np.float32(scale)
    s, info = anneal(key, x)
    np.testing.assert_array_equal(np.sort(s), np.sort(x))
    assert info.error == pytest.approx(autocorrelation_misfit(s / scale, X), rel=0.01)
    assert info.error < autocorrelation_misfit(np.random.default_rng(2).permutation(X), X) / 20
    assert info.iterations == 200 * N


def test_fixed_samples_stay_and_the_others_move(key):
    indices = [0, 40, 41, -1]
    mask = FREE.copy()
    mask[indices] = True
    s, _ = anneal(key, fixed=indices)
    np.testing.assert_array_equal(s[mask], X[mask])
    np.testing.assert_array_equal(np.sort(s), np.sort(X))
    assert (s == X)[~mask].mean() < 0.2
    np.testing.assert_array_equal(anneal(key, fixed=mask)[0], s)
    np.testing.assert_array_equal(anneal(key, fixed=[])[0], anneal(key)[0])


@pytest.mark.parametrize("free", [0, 1])
def test_with_nothing_to_swap_the_data_comes_back(key, free):
    np.testing.assert_array_equal(anneal(key, fixed=np.arange(N) >= free)[0], X)


def look_up(table, s, x):
    return table[tuple(s.astype(int))]


@jax.jit
def chains(key, table):
    """The ends of many chains at one temperature over the orders of 0, 1, 2."""
    x, cost = np.tile(np.arange(3, dtype=np.float32), (3000, 1)), Partial(look_up, table)
    return jsurr.anneal(key, x, cost=cost, steps=60, temperature=1, cooling=1, axis=1)


@pytest.mark.parametrize("last", [1.5, np.inf])
def test_a_steady_temperature_gives_the_boltzmann_distribution(key, last):
    orders, costs = list(itertools.permutations(range(3))), np.array([0, 2, 0.5, 1, 0.2, last])
    table = np.zeros((3, 3, 3), np.float32)
    table[tuple(np.transpose(orders))] = costs
    ends = np.asarray(chains(key, table))
    counts = np.array([(ends == order).all(1).sum() for order in orders])
    expected, allowed = len(ends) * np.exp(-costs) / np.exp(-costs).sum(), np.isfinite(costs)
    assert counts[allowed].sum() == len(ends)
    assert stats.chisquare(counts[allowed], expected[allowed]).pvalue > 1e-3


def test_a_cost_that_was_nan_or_stays_infinite_gives_nan(key, compilations):
    assert np.isnan(chains(key, np.full((3, 3, 3), np.inf, np.float32))).all()
    compilations.clear()
    table = np.zeros((3, 3, 3), np.float32)
    table[1, 0, 2] = np.nan
    # A chain misses that order in 60 steps about once in a thousand times.
    assert np.isnan(chains(key, table)).all(1).mean() > 0.98
    assert not compilations


def test_reverse_mode_passes_a_cost_that_closes_over_a_parameter(key):
    def total(weight):
        return jsurr.anneal(key, X, cost=lambda s, x: weight * s[0]).sum() + weight

    # Reverse mode fails while it is traced if a gradient enters the loop.
    assert jax.eval_shape(jax.grad(total), 1.0).shape == ()


@pytest.mark.slow
@pytest.mark.parametrize("t", [T, T[::-1], T // 8], ids=["rising", "falling", "repeated"])
@pytest.mark.parametrize(("weight", "gain"), [(0, 4), (1, 2)], ids=["published", "with steps"])
def test_the_periodogram_misfit_falls_and_is_that_of_scipy(key, t, weight, gain):
    s, info = lomb_scargle(key, t=t, roughness_weight=weight)
    np.testing.assert_array_equal(np.sort(s), np.sort(X))
    assert info.error == pytest.approx(periodogram_misfit(s, X, t), rel=1e-3)
    assert info.error < periodogram_misfit(np.random.default_rng(2).permutation(X), X, t) / gain


def test_given_frequencies_are_cycles_per_unit_of_time(key):
    frequencies = np.geomspace(1e-3, 0.4, (N - 1) // 2)
    s, info = lomb_scargle(key, frequencies=frequencies)
    assert info.error == pytest.approx(periodogram_misfit(s, X, T, frequencies), rel=1e-3)


def test_on_a_grid_the_cost_is_that_of_the_dft_even_at_nyquist(key):
    k = np.arange(2, N // 2 + 1)
    s, info = lomb_scargle(key, t=None, frequencies=k / N, steps=4)
    gaps = (np.abs(np.fft.rfft(s)) - np.abs(np.fft.rfft(X)))[k]
    # Only the cosine is left at Nyquist, and it has twice the norm.
    power = gaps**2 / np.where(k == N // 2, 2 * N, N)
    assert info.error == pytest.approx(np.sqrt(power.mean() / N) / X.std(), rel=1e-3)


@pytest.mark.parametrize(
    "t",
    [T + 1.7e9, T + 2**62, np.datetime64("2020-01-01") + T.astype("m8[D]"), 2.0**-200 * T],
    ids=["seconds", "long integers", "dates", "tiny"],
)
def test_the_offset_and_unit_of_time_change_nothing(key, t):
    np.testing.assert_array_equal(lomb_scargle(key, t=t)[0], lomb_scargle(key)[0])


DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(T, "D")


@pytest.mark.parametrize(
    "index",
    [DAYS, DAYS.tz_localize("UTC").tz_convert("Europe/Berlin"), DAYS.to_period("D"), pd.Index(T)],
    ids=["dates", "time zone", "periods", "numbers"],
)
def test_the_times_come_from_the_index_or_from_one_given_as_t(key, index):
    expected = lomb_scargle(key)[0]
    np.testing.assert_array_equal(lomb_scargle(key, pd.Series(X, index), t=None)[0], expected)
    np.testing.assert_array_equal(lomb_scargle(key, t=index)[0], expected)
    assert (lomb_scargle(key, pd.Series(X, index), t=np.arange(N))[0] != expected).any()


def test_the_remedy_for_nan_is_to_drop_it_and_that_works(key):
    x = pd.Series(np.append(X, np.nan), np.append(T, 1000))
    with pytest.raises(ValueError, match=r"NaN at index 96.+Drop those samples") as caught:
        lomb_scargle(key, x, t=None)
    assert "lomb_scargle" not in str(caught.value)
    np.testing.assert_array_equal(lomb_scargle(key, x.dropna(), t=None)[0], lomb_scargle(key)[0])


def uneven_ar1(seed, kind):
    """256 samples of an AR(1) at 0.9 per unit of time, and their times."""
    rng = np.random.default_rng(seed)
    t = {
        "missing": np.sort(rng.choice(366, 256, replace=False)),
        "poisson": rng.exponential(size=256).cumsum(),
        "thinning": np.geomspace(0.2, 8, 256).cumsum(),  # As in an ice core.
    }[kind]
    x = [rng.normal()]
    for rho in 0.9 ** np.diff(t):
        x.append(rho * x[-1] + np.sqrt(1 - rho**2) * rng.normal())
    return np.array(x), t


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["missing", "poisson", "thinning"])
def test_steps_are_as_large_as_the_datas_unless_that_term_is_left_out(kind):
    def ratio(seed, **options):
        x, t = uneven_ar1(seed, kind)
        s = lomb_scargle(jax.random.key(seed), x, t, **options)[0]
        return np.abs(np.diff(s)).mean() / np.abs(np.diff(x)).mean()

    np.testing.assert_allclose([ratio(seed) for seed in range(6)], 1, atol=0.1)
    assert np.mean([ratio(seed, roughness_weight=0) for seed in range(6)]) > 1.2


@pytest.mark.slow
def test_the_mean_step_seldom_rejects_an_ar1_with_missing_samples():
    def rejects(seed):
        x, t = uneven_ar1(seed, "missing")
        keys = jax.random.split(jax.random.key(seed), 19)
        steps = np.abs(np.diff([x, *(lomb_scargle(k, x, t)[0] for k in keys)])).mean(1)
        return steps.argmin() == 0

    # Without the term for the steps all ten reject. At a level of 12.5 %, four do one time in 36.
    assert sum(map(rejects, range(10))) < 4


def test_the_tally_of_steps_follows_every_swap():
    @jax.jit
    def both(s, t, i, j):
        landscape, swap = landscapes.step_sizes(s, t, 1), metropolis.Swap(i, j, s[i], s[j])
        return landscape.update(landscape.tally(s), s, swap), landscape.tally(swap.apply(s))

    t = np.float32([0.5, 0, 0.1, 0.1, 1, 0.13])
    for i, j in itertools.product(range(6), repeat=2):
        np.testing.assert_allclose(*both(NOISE[:6], t, np.int32(i), np.int32(j)), atol=1e-5)


def test_every_key_finds_the_sign_that_skewed_values_fit():
    # A short, densely sampled high stretch before a long low one, as in an ice core.
    t = np.cumsum(np.where(np.arange(N) < 60, 1, 10) * np.random.default_rng(3).uniform(1, 2, N))
    x = (np.where(np.arange(N) < 66, 1, -1) + 0.2 * NOISE).astype(np.float32)
    correlations = [
        np.corrcoef(lomb_scargle(jax.random.key(i), x, t)[0], x)[0, 1] for i in range(8)
    ]
    assert min(correlations) > 0


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"cost": 1.0}, TypeError, "cost must be a function"),
        ({"cost": lambda s, x: s - x}, TypeError, "one real number"),
        ({"cost": lambda s, x: (s[0], x[0])}, TypeError, "a tuple"),
        ({"fixed": [N]}, ValueError, "index 96"),
        ({"fixed": [0.5]}, TypeError, "boolean mask"),
        ({"fixed": FREE.astype(int)}, ValueError, "convert it to bool"),
        ({"fixed": FREE[1:]}, ValueError, "fixed has shape"),
        ({"steps": 0}, ValueError, "steps=0"),
        ({"temperature": -1}, ValueError, "temperature=-1"),
        ({"cooling": 2}, ValueError, "cooling=2"),
    ],
)
def test_anneal_refuses(key, settings, error, message):
    with pytest.raises(error, match=message):
        jsurr.anneal(key, X, **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"t": T[1:]}, "one time for each sample"),
        ({"t": np.ones(N)}, "one time only"),
        ({"t": np.where(np.arange(N) == 5, np.nan, T)}, "t has NaN at index 5"),
        ({"t": np.array(["NaT", *map(str, 2000 + T[1:])], "M8[D]")}, "t has NaN at index 0"),
        ({"frequencies": [0.1, 0]}, "index 1"),
        ({"frequencies": [1e6]}, "hold its phase"),
        ({"roughness_weight": -1}, "roughness_weight=-1"),
        ({"frequencies": 5}, "list of numbers"),
    ],
)
def test_lomb_scargle_refuses(key, settings, message):
    with pytest.raises(ValueError, match=message):
        jsurr.lomb_scargle(key, X, **settings)


def test_no_table_of_samples_by_frequencies_is_formed(key):
    n = 8192
    program = str(jax.make_jaxpr(jsurr.lomb_scargle)(key, jax.ShapeDtypeStruct((n,), jnp.float32)))
    shapes = re.findall(r"f32\[([\d,]+)\]", program)
    assert max(np.prod([int(k) for k in shape.split(",")]) for shape in shapes) <= 64 * n
