import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, signal, stats

import jsurr
from jsurr.methods.soft import softrank

pytestmark = pytest.mark.usefixtures("x64")

N, STEPS = 37, 4
RNG = np.random.default_rng(0)
X = np.exp(signal.lfilter([0.5], [1, -0.7], RNG.standard_normal(N)))
TIED = np.maximum(X.round(1), 1)
AMPLITUDES = 1 / np.arange(1.0, N // 2 + 2)
WEIGHTS = RNG.standard_normal(N)


def dense_remap(x, y, temperature):
    """The definition, with a sum over all pairs and a root finder."""

    def mass(u, samples):
        return stats.laplace.cdf(u, samples, temperature).sum()

    bracket = x.min() - 20 * temperature, x.max() + 20 * temperature
    masses = [mass(u, y) for u in y]
    return np.array([optimize.brentq(lambda u, m=m: mass(u, x) - m, *bracket) for m in masses])


@jax.jit
def remap(x, y, temperature):
    return softrank.remap(softrank.smooth(x, temperature), softrank.smooth(y, temperature))


def aaft(key, x, temperature, amplitudes):
    return jsurr.soft_aaft(key, x, temperature=temperature)


def iaaft(key, x, temperature, amplitudes):
    return jsurr.soft_iaaft(key, x, temperature=temperature, steps=STEPS, amplitudes=amplitudes)


@functools.partial(jax.jit, static_argnums=0)
def _run(method, key, *arguments):
    s, pullback = jax.vjp(functools.partial(method, key), *arguments)
    return s, pullback(WEIGHTS)


def run(method, key, x, temperature, amplitudes=AMPLITUDES):
    """A surrogate and the gradients of its weighted sum, from one compiled program."""
    return jax.tree.map(np.asarray, _run(method, key, x, np.float64(temperature), amplitudes))


@pytest.mark.parametrize(
    ("x", "y", "temperature"), [(X, WEIGHTS, 0.05), (TIED, WEIGHTS, 0.3), (WEIGHTS, TIED, 2.0)]
)
def test_the_remap_is_its_definition(x, y, temperature):
    np.testing.assert_allclose(remap(x, y, temperature), dense_remap(x, y, temperature), atol=1e-8)


def test_the_remap_leaves_a_rearrangement_as_it_is():
    np.testing.assert_allclose(remap(TIED, TIED[::-1], 0.5), TIED[::-1], atol=1e-12)


@pytest.mark.parametrize("x", [X, TIED], ids=["distinct", "tied"])
@pytest.mark.slow
def test_cold_surrogates_approach_the_hard_ones(key, x):
    hard_iaaft = jsurr.iaaft(key, x, max_iter=STEPS, amplitudes=AMPLITUDES)
    for soft, hard in ((aaft, jsurr.aaft(key, x)), (iaaft, hard_iaaft)):
        gaps = [np.abs(run(soft, key, x, t)[0] - np.asarray(hard)).max() for t in (0.3, 1e-9)]
        assert gaps[0] > 0.01
        assert gaps[1] < 1e-7


@pytest.mark.parametrize(
    ("method", "which"), [(aaft, 0), (aaft, 1), (iaaft, 0), (iaaft, 1), (iaaft, 2)]
)
@pytest.mark.slow
def test_gradients_agree_with_finite_differences(key, method, which):
    arguments = [X, np.float64(0.2), AMPLITUDES]
    direction = np.random.default_rng(1).standard_normal(arguments[which].shape)

    def moved(h):
        shifted = (a + h * direction if i == which else a for i, a in enumerate(arguments))
        return run(method, key, *shifted)[0] @ WEIGHTS

    slope = np.sum(run(method, key, *arguments)[1][which] * direction)
    assert abs(slope) > 0.01
    assert slope == pytest.approx((moved(1e-7) - moved(-1e-7)) / 2e-7, rel=1e-5)


@pytest.mark.parametrize("method", [aaft, iaaft])
@pytest.mark.parametrize("x", [TIED, np.arange(N) % 2.0, np.ones(N)], ids=["tied", "two", "one"])
@pytest.mark.parametrize("temperature", [0.1, 1e-300])
@pytest.mark.slow
def test_gradients_are_finite_at_ties_and_empty_bins(key, method, x, temperature):
    amplitudes = np.where(np.arange(N // 2 + 1) % 2, AMPLITUDES, 0)
    for leaf in run(method, key, x, temperature, amplitudes)[1]:
        assert np.isfinite(leaf).all()


def test_the_gradient_keeps_one_series_per_step_and_no_table_of_pairs(key):
    n, steps = 4096, 100
    method = functools.partial(jsurr.soft_iaaft, key, steps=steps)
    program = jax.make_jaxpr(jax.grad(lambda x: method(x)[0]))(
        jax.ShapeDtypeStruct((n,), jnp.float32)
    )
    arrays = re.findall(r"\w+:\w+\[([\d,]+)\]", str(program))
    sizes = [np.prod([int(k) for k in shape.split(",")]) for shape in arrays]
    assert max(sizes) == steps * n
    # The one stack is named once in each nested call that hands it on.
    assert sizes.count(steps * n) <= 6


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        (jsurr.soft_aaft, {"temperature": 0}, "temperature=0"),
        (jsurr.soft_iaaft, {"temperature": -1}, "temperature=-1"),
        (jsurr.soft_iaaft, {"steps": 0}, "steps=0"),
        (jsurr.soft_iaaft, {"steps": 10**9}, "GB of memory"),
        (jsurr.soft_iaaft, {"amplitudes": X}, "amplitudes has shape"),
        (jsurr.soft_iaaft, {"amplitudes": -AMPLITUDES}, "negative"),
    ],
)
def test_bad_options_are_refused(key, method, settings, message):
    with pytest.raises(ValueError, match=message):
        method(key, X, **settings)
