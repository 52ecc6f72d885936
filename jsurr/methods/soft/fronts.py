"""AAFT and IAAFT with a smooth rank remap, so that gradients also say how the order responds."""

import functools

import jax
import numpy as np

from jsurr._core import loops
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import Axis
from jsurr._core.checks.options import Real
from jsurr._core.numerics import engine, noise, spectra, target
from jsurr._core.numerics.gaussian import gaussianized
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime.declarations import LINEAR, declare
from jsurr._core.runtime.frame import prepare
from jsurr.methods.soft import softrank
from jsurr.methods.soft.softrank import Smoothed


@declare("a linear Gaussian process behind a monotonic function", checks=LINEAR)
def soft_aaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    temperature: Real = 0.1,
    axis: Axis = None,
    joint: bool = False,
) -> jax.Array:
    """`aaft` with both of its rank remaps made smooth.

    Each sample is spread into a Laplace density. A remap then sends a sample of one series to the
    point that has as much mass below it in the other. As the temperature falls, the result
    approaches that of `aaft` with the same key.

    Null hypothesis: that of `aaft` in the cold limit. For a test, use `aaft` itself.
    Keeps exactly: nothing.
    Keeps roughly: the values, to a few times the temperature, and the autocorrelation.
    Gradient: exact, also in `temperature`. Ties in `x` are broken at random, as in `aaft`, so the
    result jumps where a tie is lifted; the gradient there is finite.
    Cost: two FFTs and a few sorts; N log N in time and memory.
    Paper: new here; `aaft` is that of Theiler et al., Physica D 58, 77 (1992).

    Args:
        key: A JAX PRNG key.
        x: The data.
        temperature: The scale of the densities, in standard deviations. Colder keeps the values
            better, and warmer gives steadier gradients.
        axis: The time axis, or the axes of a field. Needed if `x` has several.
        joint: Treat the other axes as channels of one process, not as independent series.

    >>> import jax, jsurr
    >>> key, x = jax.random.key(0), jsurr.datasets.sunspots()
    >>> cold = jsurr.soft_aaft(key, x, temperature=1e-7)
    >>> bool(abs(cold - jsurr.aaft(key, x)).max() < 0.01)
    True
    """
    data = prepare(x, axis, joint=joint, fields=True)
    return data.draw(_soft_aaft, key, temperature=_temperature(temperature))


@declare("a linear Gaussian process behind a static function", checks=LINEAR)
def soft_iaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    temperature: Real = 0.1,
    steps: int = 20,
    amplitudes: ArrayLike | None = None,
    axis: Axis = None,
    joint: bool = False,
) -> jax.Array:
    """A fixed number of `iaaft` iterations with the smooth rank remap of `soft_aaft`.

    As the temperature falls, the result approaches that of `iaaft` with the same key and
    `max_iter=steps`. Unlike that one, it has a gradient in `amplitudes`.

    Null hypothesis: that of `iaaft` in the cold limit. For a test, use `iaaft` itself.
    Keeps exactly: nothing.
    Keeps roughly: the values, to a few times the temperature, and the Fourier amplitudes; with
    `joint`, the cross-spectra.
    Gradient: exact, also in `amplitudes` and `temperature`. Many cold steps make it erratic, as
    the order then hangs on small differences.
    Cost: two FFTs, a sort and a binary search per step. Reverse mode keeps one series per step.
    Paper: new here; `iaaft` is that of Schreiber and Schmitz, Phys. Rev. Lett. 77, 635 (1996).

    Args:
        steps: The number of iterations. It fixes the memory of the gradient, so it is static.
        amplitudes: A target `abs(rfft(...))` in place of that of `x`, as in `iaaft`. Only its
            shape counts, since the values fix the mean and the variance.

    The other arguments are those of `soft_aaft`.

    >>> import jax, jax.numpy as jnp, jsurr
    >>> key, x = jax.random.key(0), jsurr.datasets.sunspots()
    >>> def roughness(exponent):
    ...     amplitudes = jnp.arange(1.0, 156.0) ** (-exponent / 2)
    ...     return jnp.diff(jsurr.soft_iaaft(key, x, amplitudes=amplitudes)).std()
    >>> bool(jax.grad(roughness)(1.0) < 0)
    True
    """
    data = prepare(x, axis, joint=joint, fields=True)
    steps = options.size("steps", steps)
    options.affordable(
        f"The gradient through {steps:,} steps on {data.x.size:,} samples",
        steps * data.x.size * data.dtype.itemsize,
        "Lower steps, or use jsurr.iaaft, whose gradient keeps none of them.",
    )
    return data.draw(
        _soft_iaaft,
        key,
        temperature=_temperature(temperature),
        steps=steps,
        amplitudes=data.amplitudes(amplitudes),
    )


def _temperature(value: Real) -> Real:
    return options.real("temperature", value, 0, ends="()")


def _smooth(z: jax.Array, temperature: jax.Array) -> Smoothed:
    rows = z.reshape(len(z), -1)
    return loops.vectorize(functools.partial(softrank.smooth, temperature=temperature), rows)


def _remap(values: Smoothed, like: Smoothed, untie: bool = False) -> jax.Array:
    return loops.vectorize(lambda pair: softrank.remap(*pair, untie=untie), (values, like))


def _soft_aaft(key: jax.Array, x: jax.Array, *, temperature: jax.Array) -> jax.Array:
    z, units = standardized(x, spectra.sample_axes(x))
    noise_key, phase_key = noise.split(key)
    data, normal = _smooth(z, temperature), _smooth(gaussianized(noise_key, x), temperature)
    y = spectra.randomize_phases(phase_key, _remap(normal, data, untie=True).reshape(z.shape))
    return units.restore(_remap(data, _smooth(y, temperature)).reshape(z.shape))


def _soft_iaaft(
    key: jax.Array,
    x: jax.Array,
    *,
    temperature: jax.Array,
    steps: int,
    amplitudes: jax.Array | None,
) -> jax.Array:
    z, units = standardized(x, spectra.sample_axes(x))
    goal, _ = target.spectrum(z, amplitudes)
    project, data = engine.spectrum_projection(goal), _smooth(z, temperature)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def step(s: jax.Array, _: jax.Array) -> tuple[jax.Array, None]:
        return _remap(data, _smooth(project(s), temperature)).reshape(s.shape), None

    values = engine.Values.of(x, z)
    s, _ = loops.scan(
        step, values.rearranged(values.shuffled(key), z), np.arange(steps, dtype=np.int32)
    )
    return options.spoil(units.restore(s), options.unspoiled(goal))
