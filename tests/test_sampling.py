import functools
import sys
import threading
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsurr
from jsurr._core.runtime import progress, threads

X = np.random.default_rng(0).gamma(2, size=300).astype("f4")


def noisy(key, x, *, scale=1.0):
    return x + scale * jax.random.normal(key, x.shape, x.dtype)


def test_member_i_is_drawn_from_fold_in(key, either_width):
    x = X.astype(float)
    many = jsurr.ensemble(key, x, jsurr.shuffle, 70)
    assert isinstance(many, jax.Array)
    assert many.dtype == (np.float64 if either_width else np.float32)
    for i in (0, 33, 69):
        np.testing.assert_array_equal(many[i], jsurr.shuffle(jax.random.fold_in(key, i), x))
    assert jsurr.ensemble(key, x, jsurr.shuffle, 1).shape == (1, len(x))


@pytest.mark.parametrize("method", [jsurr.ft, pytest.param(jsurr.iaaft, marks=pytest.mark.slow)])
def test_members_do_not_depend_on_how_the_work_is_split(key, method):
    whole = jsurr.ensemble(key, X, method, 1000)
    np.testing.assert_array_equal(jsurr.ensemble(key, X, method, 10), whole[:10])
    with mock.patch.object(threads, "cores", return_value=5):
        pieces = list(jsurr.batches(key, X, method, 1000, start=37, batch_size=300))
    assert [len(piece) for piece in pieces] == [300, 300, 300, 63]
    np.testing.assert_array_equal(np.concatenate(pieces), whole[37:])
    traced = jax.jit(jsurr.ensemble, static_argnums=(2, 3))(key, X, method, 50)
    np.testing.assert_array_equal(traced, whole[:50])
    for shape in ((1,), (2, 2)):
        mesh = jax.make_mesh(shape, ("a", "b")[: len(shape)])
        np.testing.assert_array_equal(jsurr.ensemble(key, X, method, 333, mesh=mesh), whole[:333])


@pytest.mark.slow
def test_a_mesh_under_jit_and_grad(key):
    mesh = jax.make_mesh((4,), ("a",))

    def loss(x, mesh):
        return jnp.square(jsurr.ensemble(key, x, jsurr.ft, 50, mesh=mesh)[:, 0]).sum()

    slope = jax.jit(jax.grad(loss), static_argnums=1)
    np.testing.assert_allclose(slope(X, mesh), slope(X, None), rtol=1e-4, atol=1e-4)


def test_long_series_are_drawn_one_by_one(key):
    x = np.arange(70_000)
    many = jsurr.ensemble(key, x, jsurr.circular_shift, 3)
    np.testing.assert_array_equal(many[2], jsurr.circular_shift(jax.random.fold_in(key, 2), x))


def test_new_partials_options_and_sizes_compile_nothing(key, compilations):
    def draw(n, cap, scale):
        jsurr.ensemble(key, X, functools.partial(noisy, scale=scale), n)
        capped = functools.partial(jsurr.iaaft, max_iter=cap, return_info=True)
        return np.asarray(jsurr.ensemble(key, X, capped, n)[1].iterations)

    assert (draw(10, 2, 0.5) == 2).all()
    compilations.clear()
    assert (draw(99, 3, 2.0) == 3).all()
    assert not compilations


def test_options_that_a_method_needs_concrete_stay_so(key):
    def branching(key, x, *, gain, weights, names):
        return x * (gain if gain > 1 else 0) + np.sum(np.sort(weights)) + len(names)

    for gain, expected in ((2.0, 2 * X + 5), (0.5, 0 * X + 5)):
        method = functools.partial(branching, gain=gain, weights=np.ones(3), names={"a", "b"})
        np.testing.assert_allclose(jsurr.ensemble(key, X, method, 1)[0], expected)


def test_an_array_option_that_float32_would_ruin_stays_in_numpy(key):
    def ramp(key, x, *, t):
        return x + (t - t[0])

    method = functools.partial(ramp, t=1.7e9 + np.arange(300))
    np.testing.assert_allclose(jsurr.ensemble(key, X, method, 1)[0], X + np.arange(300), rtol=1e-6)


def test_a_failure_on_integers_is_not_silent(key):
    with pytest.raises(ValueError, match="fewer than two whole cycles"):
        jsurr.ensemble(key, np.arange(20), lambda key, x: jsurr.cycle_shuffle(key, x), 3)


def test_gradients_reach_the_data_and_closed_over_values(key):
    counts = jax.grad(lambda x: jsurr.ensemble(key, x, jsurr.shuffle, 5).sum())(X)
    np.testing.assert_array_equal(counts, 5)
    slope = jax.grad(
        lambda a: jsurr.ensemble(key, X, lambda k, x: a * jsurr.shuffle(k, x), 3).sum()
    )(2.0)
    assert slope == pytest.approx(3 * X.sum())


@pytest.mark.parametrize(
    ("method", "n", "message"),
    [
        (jsurr.ft, 0, "at least 1"),
        (jsurr.ft, 10.0, "must be an integer"),
        (jsurr.ft, 10**8, r"120 GB.*batches"),
        ("iaaft", 3, "must be a function"),
        (functools.partial(jsurr.partial_ft, alpha=2.0), 3, "alpha=2.0 is out of range"),
        (
            functools.partial(lambda k, x, alpha: jsurr.partial_ft(k, x, alpha=alpha), alpha=2.0),
            3,
            "alpha=2.0 is out of range",
        ),
        (lambda key, x: np.flip(np.asarray(x)), 3, "jax.numpy"),
    ],
)
def test_bad_arguments(key, method, n, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jsurr.ensemble(key, X, method, n)


def test_batches_checks_at_once_and_piles_up_no_threads(key):
    with pytest.raises(ValueError, match="start=11"):
        jsurr.batches(key, X, jsurr.ft, 10, start=11)
    assert list(jsurr.batches(key, X, jsurr.ft, 10, start=10)) == []
    before = threading.active_count()
    for _ in range(threads.cores() + 2):
        endless = jsurr.batches(key, X, jsurr.ft, 10**9, batch_size=5)
        assert next(endless).shape == (5, len(X))
        endless.close()
    assert threading.active_count() <= before + threads.cores()


def test_a_queue_that_is_left_finishes_what_has_begun_and_drops_the_rest():
    begun, leaving, ended = threading.Event(), threading.Event(), []

    def work(i):
        begun.set()
        leaving.wait(10)
        ended.append(i)

    with threads.Queue(1) as queue:
        for i in range(3):
            queue.put(work, i)
        queue._pending[-1].add_done_callback(lambda _: leaving.set())
        begun.wait(10)
    assert ended == [0]


def test_a_queue_inside_a_queue_has_workers_of_its_own():
    def nested(depth):
        with threads.Queue(1) as queue:
            queue.put(nested, depth - 1) if depth else queue.put(int)
            return queue.get() + 1

    assert nested(2) == 3


def test_an_interrupt_stops_the_work(key):
    calls = []

    def statistic(s):
        calls.append(np.asarray(s))
        if len(calls) > 10:
            raise KeyboardInterrupt
        return s[0]

    with pytest.raises(KeyboardInterrupt):
        jsurr.surrogate_test(key, X, jsurr.ft, statistic, n=10**8)


def test_progress_shows_only_where_it_is_wanted(key, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    draw = functools.partial(jsurr.ensemble, x=X, method=jsurr.ft, n=50)
    draw(key)
    jax.jit(functools.partial(draw, progress=True))(key)
    assert capsys.readouterr().err == ""
    draw(key, progress=True)
    assert "50/50" in capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    draw(key, progress=False)
    assert capsys.readouterr().err == ""
    draw(key)
    assert "surrogates" in capsys.readouterr().err
