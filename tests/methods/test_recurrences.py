import functools

import jax
import numpy as np
import pytest
import scipy.signal
import scipy.stats
from scipy.spatial.distance import cdist

import jsurr
from jsurr.methods.recurrences.states import usual_delay

N = 200


def cycle(n=N):
    x = np.sin(0.37 * np.arange(n)) + 0.1 * np.random.default_rng(0).normal(size=n)
    return x.astype(np.float32)


def embed(x, dimension=3, delay=1):
    span = (dimension - 1) * delay + 1
    return np.lib.stride_tricks.sliding_window_view(x.astype(float), span)[:, ::delay]


def many(method, x, count, **options):
    keys = jax.random.split(jax.random.key(0), count)
    return np.stack([method(key, x, **options) for key in keys])


def indices(x, s):
    """Where the samples of `s` lie in `x`, whose values all differ."""
    order = np.argsort(x)
    found = order[np.searchsorted(x[order], s)]
    np.testing.assert_array_equal(x[found], s)
    return found


def neighbor_jumps(states, radius):
    weights = np.exp(-cdist(states[:-1], states[:-1]) / radius)
    return weights / weights.sum(1, keepdims=True)


def twin_jumps(states, threshold, metric="chebyshev"):
    rows = cdist(states[:-1], states, metric) <= threshold
    twins = (rows[:, None] == rows[None]).all(2)
    return twins / twins.sum(1, keepdims=True)


def assert_transitions(walks, jumps):
    """The walks go from i to j + 1 as often as `jumps[i, j]` says, and never if it says 0."""
    counts = np.zeros((len(jumps) + 1,) * 2)
    np.add.at(counts, (walks[:, :-1], walks[:, 1:]), 1)
    assert not counts[:, 0].any()
    counts = counts[:-1, 1:]
    expected = counts.sum(1, keepdims=True) * jumps
    assert not counts[jumps == 0].any()
    often = (expected > 10) & (jumps < 1)
    z = (counts - expected)[often] / np.sqrt((expected * (1 - jumps))[often])
    assert len(z) >= 20
    assert np.abs(z).max() < 5
    assert np.square(z).mean() < 1 + 5 * np.sqrt(2 / len(z))


@pytest.mark.parametrize(
    ("x", "dimension", "delay", "radius", "count"),
    [(np.array([0, 3, 1, 7, 4, 9], np.int8), 1, 1, 2.5, 2000), (cycle(), 2, 4, 0.1, 500)],
    ids=["six points", "many stretches"],
)
def test_pseudo_periodic_transitions(x, dimension, delay, radius, count):
    s = many(jsurr.pseudo_periodic, x, count, dimension=dimension, delay=delay, radius=radius)
    assert s.dtype == x.dtype
    assert_transitions(indices(x, s), neighbor_jumps(embed(x, dimension, delay), radius))


def test_pseudo_periodic_does_not_stick_at_the_end():
    s = many(jsurr.pseudo_periodic, np.arange(20), 200, dimension=2, radius=0.01)
    assert set(s[:, 0]) == set(range(19))
    steps = np.diff(s)
    assert (steps[s[:, :-1] < 18] == 1).all()
    assert (steps[s[:, :-1] == 18] <= -9).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metric", "in_scipy"),
    [("chebyshev", "chebyshev"), ("euclidean", "euclidean"), ("manhattan", "cityblock")],
)
def test_twin_transitions(metric, in_scipy):
    x = cycle()
    s = many(jsurr.twin, x, 300, dimension=2, delay=4, threshold=0.08, metric=metric)
    assert_transitions(indices(x, s), twin_jumps(embed(x, 2, 4), 0.08, in_scipy))


def test_a_chosen_delay_gives_the_walk_of_that_delay():
    # The period is 17 samples, which makes a delay of 4 in two dimensions.
    x, options = cycle(), {"dimension": 2, "threshold": 0.08, "radius": 0.03}
    s, states = many(jsurr.pseudo_periodic_twin, x, 300, **options), embed(x, 2, 4)
    assert_transitions(indices(x, s), twin_jumps(states, 0.08) @ neighbor_jumps(states, 0.03))


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsurr.pseudo_periodic, jsurr.pseudo_periodic_twin])
def test_a_finely_sampled_cycle_keeps_its_period_by_default(method):
    noise = np.random.default_rng(0).normal(size=500)
    x = np.cos(np.linspace(0, 20 * np.pi, 500)) + 0.05 * noise
    s = many(method, x, 20)
    s -= s.mean(1, keepdims=True)
    assert np.mean((s[:, 50:] * s[:, :-50]).sum(1) / (s * s).sum(1)) > 0.75  # The data has 0.89.


def test_the_usual_delay_follows_the_period_and_is_1_without_one():
    rng, t = np.random.default_rng(0), np.arange(1200)
    noise, delay = rng.normal(size=len(t)), jax.jit(usual_delay, static_argnums=1)

    def of(x):
        return delay(scipy.stats.zscore(x)[None].astype(np.float32), 3)

    for period in (6, 18, 60, 150):
        wave = np.sin(2 * np.pi * t / period)
        for x in (wave + 0.5 * noise, wave + t / 600, wave + 0.5 * np.sin(4 * np.pi * t / period)):
            assert of(x) == pytest.approx(period / 6 + 1, rel=0.1, abs=1)
    for x in (noise, scipy.signal.lfilter([1], [1, -0.9], noise), t):
        assert of(x) == 1


@pytest.mark.slow
def test_long_records_follow_the_same_rules():
    # Seven kinds of state, of which 9 and 10 are twins. The fraction tells each sample's index.
    x = np.random.default_rng(0).choice([0, 1, 2, 9, 10, 12, 20], 2500)
    s = many(
        jsurr.pseudo_periodic_twin,
        x + np.arange(2500) / 2**14,
        40,
        dimension=1,
        threshold=1.5,
        radius=2.0,
    )
    walks = np.round(s % 1 * 2**14).astype(int)
    kinds = np.unique(x, return_inverse=True)[1]
    twins = np.array([0, 1, 2, 3, 3, 4, 5])[kinds[:-1]]
    same = twins[:, None] == twins[None]
    to_kind = neighbor_jumps(embed(x + np.arange(2500) / 2**14, 1), 2.0) @ np.eye(7)[kinds[:-1]]
    chances = same @ to_kind / same.sum(1, keepdims=True)
    before, picked = walks[:, :-1].ravel(), walks[:, 1:].ravel() - 1
    before, picked = before[before < 2499], picked[before < 2499]
    counts = np.eye(7)[kinds[before]].T @ np.eye(7)[kinds[picked]]
    expected = np.eye(7)[kinds[before]].T @ chances[before]
    assert (np.abs(counts - expected) < 5 * np.sqrt(expected) + 2).all()


def test_default_threshold_finds_twins_in_noise(key):
    x = np.random.default_rng(0).normal(size=N).astype(np.float32)
    walk = indices(x, np.asarray(jsurr.twin(key, x, shift=False)))
    assert walk[0] == 0
    assert 0.03 < np.mean(np.diff(walk) != 1) < 0.5


def test_twins_of_joint_integer_channels_recur_at_the_threshold_itself():
    a, b = np.random.default_rng(0).permuted(np.tile(np.arange(60) % 10, (2, 1)), axis=1)
    # The second channel has other units, and its distances count in those of the first.
    s = many(jsurr.twin, np.stack([a, 1000 * b], 1), 300, threshold=1, axis=0, joint=True)
    codes, code = 10 * s[..., 0] + s[..., 1] // 1000, 10 * a + b
    i, j = np.nonzero(twin_jumps(np.stack([a, b], 1), 1))
    seen = set(zip(codes[:, :-1].ravel(), codes[:, 1:].ravel(), strict=True))
    allowed = set(zip(code[i], code[j + 1], strict=True))
    assert {pair for pair in seen if pair[0] != code[-1]} == {
        pair for pair in allowed if pair[0] != code[-1]
    }


def test_pseudo_periodic_twin_jumps_to_a_twin_and_then_to_a_neighbour():
    x = cycle()
    options = {"dimension": 2, "delay": 4, "threshold": 0.08, "radius": 0.03}
    s, states = many(jsurr.pseudo_periodic_twin, x, 300, **options), embed(x, 2, 4)
    assert_transitions(indices(x, s), twin_jumps(states, 0.08) @ neighbor_jumps(states, 0.03))


@pytest.mark.slow
def test_pseudo_periodic_twin_keeps_period_and_direction():
    s = many(jsurr.pseudo_periodic_twin, np.arange(41) % 4, 50)
    assert (np.diff(s) % 4 == 1).all()
    assert set(s[:, 0]) == {0, 1, 2, 3}


def test_noise_radius_maximises_the_runs_that_walks_show():
    x = cycle()
    radius, curve = jsurr.noise_radius(x, dimension=2, delay=4, return_curve=True)
    counted = []
    for candidate in curve.radii.tolist():
        s = many(jsurr.pseudo_periodic, x, 30, dimension=2, delay=4, radius=candidate)
        copied = np.diff(indices(x, s)) == 1
        counted.append((~copied[:, :-2] & copied[:, 1:-1] & ~copied[:, 2:]).sum(1).mean())
    best = curve.radii.tolist().index(radius)
    assert 0 < best < len(counted) - 1
    assert counted[best] > 0.9 * max(counted)
    np.testing.assert_allclose(curve.runs, counted, atol=0.15 * max(counted))


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_noise_radius_scales_with_x_and_is_the_default(key, scale):
    x, options = (cycle() + 2) * np.float32(scale), {"dimension": 2, "delay": 4}
    radius = jsurr.noise_radius(x, **options)
    np.testing.assert_allclose(radius / scale, jsurr.noise_radius(cycle(), **options), rtol=1e-4)
    method = functools.partial(jsurr.pseudo_periodic, key, x, **options)
    np.testing.assert_array_equal(method(radius=radius), method())


def test_each_series_has_its_own_radius():
    x = np.stack([cycle(), 64 * cycle()], 1)
    radius = jsurr.noise_radius(x, delay=1, radii=[1000, 4, 0.0625, 1e-4], axis=0)
    assert radius.tolist() == [0.0625, 4]
    s = many(jsurr.pseudo_periodic, x, 100, delay=1, radius=radius, axis=0)
    for i in range(2):
        assert_transitions(indices(x[:, i], s[..., i]), neighbor_jumps(embed(cycle()), 0.0625))


@pytest.mark.parametrize(
    ("method", "options", "error", "message"),
    [
        (jsurr.pseudo_periodic, {"radius": 0}, ValueError, "radius=0 is out of range"),
        (jsurr.pseudo_periodic, {"radius": [1, 2]}, ValueError, "must be one number"),
        (jsurr.pseudo_periodic, {"radius": "auto"}, TypeError, "real number"),
        (jsurr.pseudo_periodic, {"dimension": 0}, ValueError, "dimension"),
        (jsurr.pseudo_periodic, {"delay": 99}, ValueError, "too short"),
        (jsurr.twin, {"threshold": -1}, ValueError, "threshold=-1"),
        (jsurr.twin, {"metric": "max"}, ValueError, "'chebyshev'"),
        (jsurr.twin, {"shift": 3}, TypeError, "shift"),
        (jsurr.pseudo_periodic_twin, {"delay": 1.5}, TypeError, "delay"),
        (jsurr.noise_radius, {"radii": [1, 0]}, ValueError, "radii=0"),
        (jsurr.noise_radius, {"radii": 0.5}, ValueError, "flat list"),
    ],
)
def test_bad_options(key, method, options, error, message):
    arguments = (cycle(),) if method is jsurr.noise_radius else (key, cycle())
    with pytest.raises(error, match=message):
        method(*arguments, **options)


def test_a_record_too_long_for_memory_is_refused(key):
    with pytest.raises(ValueError, match="GB of memory"):
        jsurr.pseudo_periodic(key, np.zeros(10**7, np.int8))
