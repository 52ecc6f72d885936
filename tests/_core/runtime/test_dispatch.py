"""How work is cut into tasks, and what the threads that run them see."""

import functools
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsurr
from jsurr._core.runtime import dispatch, threads

X = np.random.default_rng(0).gamma(2, size=64).astype("f4")
KEY = jax.random.key(0)


def _member(steps, data, key):
    return jax.lax.fori_loop(0, steps, lambda _, s: jnp.sin(s), data)


@pytest.fixture
def first_task(monkeypatch):
    """The blocks in the first task of a long job, after the same program has run very fast."""
    ticks = iter(range(10**9))
    clock = type("Clock", (), {"perf_counter": staticmethod(lambda: next(ticks) * 1e-4)})
    monkeypatch.setattr(dispatch, "time", clock)

    def pieces(steps, data, n):
        member = jax.tree_util.Partial(_member, steps, data)
        return dispatch.Job(KEY, member, data.size, width=8).pieces(0, n)

    def blocks(steps, data):
        list(pieces(np.int32(2), X, 8))
        running = pieces(steps, data, 10**6)
        members, _ = next(running)
        running.close()
        return len(members) // 8

    return blocks


@pytest.mark.parametrize("kind", [np.int32, jnp.int32])
def test_the_pace_of_other_options_is_forgotten_so_that_an_interrupt_gets_through(first_task, kind):
    assert first_task(kind(5000), X) == 1


def test_the_pace_on_other_data_is_trusted_for_two_milliseconds(first_task):
    assert 1 < first_task(np.int32(2), X + 1) <= 20


def test_workers_see_the_settings_of_their_caller_and_do_not_keep_them():
    def settings():
        assert threading.current_thread() is not threading.main_thread()
        return jax.enable_x64.value, jax.default_matmul_precision.value, np.geterr()["divide"]

    def in_worker():
        with threads.Queue(1) as queue:
            queue.put(settings)
            return queue.get()

    with jax.enable_x64(True), jax.default_matmul_precision("highest"), np.errstate(all="raise"):
        assert in_worker() == (True, "highest", "raise")
    assert in_worker() == (False, None, "warn")


@pytest.mark.parametrize("repeats", [1, pytest.param(1500, marks=pytest.mark.slow)])
def test_a_callback_in_double_precision_works_on_threads(x64, repeats):
    def statistic(s):
        shape = jax.ShapeDtypeStruct((), s.dtype)
        return jax.pure_callback(lambda a: np.asarray(a)[0], shape, s, vmap_method="sequential")

    x = np.tile(X.astype(float), repeats) + 1e-12
    result = jsurr.surrogate_test(KEY, x, jsurr.shuffle, statistic, n=199 if repeats == 1 else 39)
    assert np.isin(result.null_distribution, x).all()


ENDLESS = range(10**10)
PAIR = np.stack([X, X[::-1]])


@pytest.mark.parametrize(
    "call",
    [
        lambda: jsurr.stats.autocorrelation(X, lag=ENDLESS),
        lambda: jsurr.stats.time_asymmetry(X, lag=range(10**30, 0, -1)),
        lambda: jsurr.correlation_test(KEY, X, X, lag=ENDLESS),
        lambda: jsurr.shift_test(X, X, radius=19, lag=ENDLESS),
        lambda: jsurr.surrogate_test(
            KEY, X, jsurr.shuffle, functools.partial(jsurr.stats.autocorrelation, lag=ENDLESS)
        ),
        lambda: jsurr.randomize_channels(KEY, PAIR, axis=1, channels=ENDLESS),
        lambda: jsurr.seasonal(KEY, X, labels=ENDLESS),
        lambda: jsurr.red_noise(KEY, X, t=ENDLESS),
        lambda: jsurr.noise_radius(X, radii=ENDLESS),
        lambda: jsurr.ft(KEY, ENDLESS),
        lambda: jsurr.ensemble(KEY, X, jsurr.ft, ENDLESS),
        lambda: jsurr.processes.ar(KEY, 64, coefficients=ENDLESS),
    ],
)
def test_a_vast_range_is_refused_before_it_is_written_out(call):
    with pytest.raises((ValueError, TypeError), match=r"out of range|entries|an integer, not"):
        call()
