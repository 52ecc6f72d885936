"""A user's function is taken as it is now, and compiled once for what it computes."""

import functools
import gc
import weakref

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import jsurr
from jsurr._core import bounded
from jsurr._core.runtime import staging

X = np.random.default_rng(0).gamma(2, size=64).astype("f4")
KEY = jax.random.key(0)
MANY = np.stack([np.random.default_rng(i).permutation(X) for i in range(39)])


def run(statistic):
    return jsurr.surrogate_test(KEY, X, jsurr.shuffle, statistic, n=39)


def check(statistic):
    """The result is that of plain calls on the data and on the ensemble."""
    result = run(statistic)
    null = [statistic(s) for s in jsurr.ensemble(KEY, X, jsurr.shuffle, 39)[:3]]
    assert isinstance(result.null_distribution, jax.Array)  # It was compiled.
    np.testing.assert_allclose(result.statistic, statistic(jnp.asarray(X)), rtol=1e-4)
    np.testing.assert_allclose(result.null_distribution[:3], null, rtol=1e-4, atol=1e-6)
    return float(result.statistic)


class Network(nnx.Module):
    def __init__(self, seed):
        self.layer = nnx.Linear(64, 3, rngs=nnx.Rngs(seed))

    def __call__(self, s):
        return nnx.relu(self.layer(s) + 3).sum()


def test_a_retrained_flax_model_gives_its_new_result_without_compiling(compilations):
    model, trained = Network(0), nnx.state(Network(1))

    def statistic(s):
        return model(s)

    before = check(statistic)
    nnx.update(model, trained)
    compilations.clear()
    run(statistic)
    assert not compilations
    assert check(statistic) != pytest.approx(before)


def test_equinox_models_with_new_weights_share_a_program(compilations):
    first, second = (eqx.nn.MLP(64, "scalar", 8, 1, key=jax.random.key(i)) for i in (1, 2))
    before = check(first)
    compilations.clear()
    run(second)
    assert not compilations
    assert check(second) != pytest.approx(before)


def test_constrained_follows_a_retrained_summary(compilations):
    model, trained = Network(0), nnx.state(Network(1))

    def summary(s):
        return nnx.relu(model.layer(s) + 3)

    jsurr.constrained(KEY, X, summary, steps=50, return_info=True)
    nnx.update(model, trained)
    compilations.clear()
    s, info = jsurr.constrained(KEY, X, summary, steps=50, return_info=True)
    assert not compilations
    misfit = np.sqrt(np.mean(np.square(summary(s) - summary(X))))
    assert float(info.error) == pytest.approx(misfit, abs=1e-5)


def test_any_kind_of_changed_state_is_seen():
    class Settings:
        lag = 1

    weights, nested = np.arange(64, dtype="f4"), {"a": [[[[[[[[2.0]]]]]]]]}

    def statistic(s):
        return (jnp.roll(s, Settings.lag) * weights).mean() * np.ravel(nested["a"])[0]

    seen = [check(statistic)]
    Settings.lag = 2
    seen.append(check(statistic))
    weights[:5] = 99
    seen.append(check(statistic))
    nested["a"][0][0][0][0][0][0][0][0] = 3.0
    seen.append(check(statistic))
    # This is how IPython's autoreload edits a function.
    statistic.__code__ = (lambda s: s[Settings.lag] * weights[0] * len(nested)).__code__
    seen.append(check(statistic))
    assert len(set(seen)) == 5


def test_numbers_inside_loops_and_jitted_closures_tell_programs_apart():
    def looped(decay):
        return lambda s: jax.lax.scan(lambda c, a: (decay * c + a, None), 0.0, s)[0]

    def closed(weights):
        return jax.jit(lambda s: s @ weights)

    assert check(looped(0.5)) != check(looped(0.25))
    assert check(closed(MANY[0])) != check(closed(MANY[1]))


def test_an_option_that_a_loop_uses_compiles_nothing(compilations):
    def looped(s, *, decay):
        return jax.lax.scan(lambda c, a: (decay * c + a, None), 0.0, s)[0]

    run(functools.partial(looped, decay=0.5))
    compilations.clear()
    found = run(functools.partial(looped, decay=0.25)).statistic
    assert not compilations
    assert float(found) == pytest.approx(np.polyval(X, 0.25), 1e-5)


def test_a_changed_derivative_rule_is_seen():
    def slope(gain):
        @jax.custom_vjp
        def same(s):
            return s

        same.defvjp(lambda s: (s, None), lambda _, g: (gain * g,))

        def method(key, x):
            return jax.random.permutation(key, same(x))

        return jax.grad(lambda x: jsurr.ensemble(KEY, x, method, 2).sum())(X)[0]

    assert (slope(1.0), slope(3.0)) == (2, 6)


def test_a_changed_method_is_seen():
    class Model:
        def __call__(self, key, x):
            return self.gain * jax.random.permutation(key, x)

    model = Model()
    for model.gain in (1, 2):
        assert float(jsurr.ensemble(KEY, X, model, 2)[1].max()) == model.gain * X.max()


def test_fresh_lambdas_share_one_program_and_free_their_arrays(compilations):
    def fresh(gain):
        weights = jnp.asarray(np.full(63, gain, "f4"))
        result = run(lambda s: (jnp.diff(s) ** 3 * weights).mean() * gain)
        return result, weakref.ref(weights)

    first = fresh(1.0)
    compilations.clear()
    later = [fresh(1.0 + i) for i in range(10)]
    assert not compilations
    assert float(later[2][0].statistic) == pytest.approx(9 * float(first[0].statistic))
    gc.collect()
    assert all(array() is None for _, array in [first, *later])


def test_the_number_of_programs_is_bounded(monkeypatch, compilations):
    monkeypatch.setattr(bounded, "_STORE", bounded._Store())
    monkeypatch.setattr(bounded, "_PROGRAMS", 2)
    for i in (0, 1, 2):
        jsurr.compare(X, MANY, lambda s, i=i: s[i])
    for i, compiles in ((2, False), (0, True)):
        compilations.clear()
        jsurr.compare(X, MANY, lambda s, i=i: s[i])
        assert bool(compilations) == compiles


def test_a_new_statistic_does_not_compile_the_method_again(compilations):
    run(lambda s: s[5])
    compilations.clear()
    run(lambda s: s[6] * s[7])
    assert len(compilations) == 1


def test_a_method_that_ignores_its_key_is_refused():
    rng = np.random.default_rng(0)

    def forgetful(key, x):
        return x[rng.permutation(len(x))]

    wrapped = functools.partial(jsurr.randomize_channels, inner=forgetful, axis=1)
    for call in (
        lambda: jsurr.ensemble(KEY, X, forgetful, 20),
        lambda: jsurr.batches(KEY, X, forgetful, 20),
        lambda: jax.jit(lambda x: jsurr.ensemble(KEY, x, forgetful, 20))(X),
        lambda: jsurr.surrogate_test(KEY, X, forgetful, jsurr.stats.mean_step),
        lambda: jsurr.rejection_rate(KEY, lambda k: jsurr.shuffle(k, X), forgetful, jnp.max),
        lambda: jsurr.ensemble(KEY, MANY[:2], wrapped, 20),
    ):
        with pytest.raises(ValueError, match="ignores its key"):
            call()


def test_an_inner_method_of_the_users_takes_any_kind_of_key():
    method = functools.partial(jsurr.randomize_channels, inner=jax.random.permutation, axis=1)
    np.testing.assert_array_equal(method(jax.random.PRNGKey(0), MANY[:2]), method(KEY, MANY[:2]))
    other = method(jax.random.key(0, impl="rbg"), MANY[:2])
    np.testing.assert_array_equal(np.sort(other), np.sort(MANY[:2]))


@pytest.mark.parametrize("part", ["jax.extend.core.Var", "jax.core.eval_jaxpr"])
def test_a_jax_whose_jaxprs_cannot_be_rebuilt_costs_only_time(part, monkeypatch):
    scale = [2.0]

    def statistic(s):
        return scale[0] * s[0]

    monkeypatch.delattr(part)
    assert not staging.stage(statistic, X).numbers
    assert check(statistic) == pytest.approx(2 * X[0])
    scale[0] = 3.0
    assert check(statistic) == pytest.approx(3 * X[0])
