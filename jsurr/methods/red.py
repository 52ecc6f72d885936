"""Red noise at the data's own times, however uneven."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import loops
from jsurr._core.checks import inputs, options, spacing
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import Data, prepare

_GRID = 32


@declare(
    "Gaussian red noise, whose memory decays exponentially",
    checks=("distribution",),
    calibrated_level=0.065,
)
def red_noise(
    key: jax.Array,
    x: ArrayLike,
    *,
    t: ArrayLike | None = None,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """A fresh record of the red noise that fits `x` best, at the times of `x`.

    Samples that are Δt apart correlate exp(−Δt/τ). The mean is that of `x`, and the memory τ and
    the variance maximise the exact likelihood, so nothing is interpolated. With even steps this is
    an AR(1) process, whose coefficient may also be negative. Uneven steps have no such process,
    so data whose neighbours anticorrelate draws a warning there.

    Null hypothesis: Gaussian red noise, which is an Ornstein–Uhlenbeck process.
    Keeps exactly: nothing but the times.
    Keeps roughly: the mean, the variance and the memory; with `joint`, the correlations between
        the shocks that drive the channels.
    Gradient: exact.
    Cost: linear; with `joint`, also the cube of the number of channels, once.
    Paper: none; it is the usual null hypothesis for spectral peaks in palaeoclimate records.

    Args:
        key: A JAX PRNG key.
        x: The data.
        t: The time of each sample, as numbers or dates that strictly rise or strictly fall. By
            default the index of `x`, or else even steps.
        axis: The time axis. Needed if `x` has several.
        joint: Treat the other axes as channels of one process. Each has its own memory.

    >>> import jax, jsurr
    >>> jsurr.red_noise(jax.random.key(0), [3.0, 2.8, 1.0, 1.4, 2.0], t=[0, 1, 7, 9, 12]).shape
    (5,)
    """
    data = prepare(x, axis, joint=joint, timed=True)
    if joint:
        count = data.x.size // data.length
        remedy = "Pass fewer channels, or use jsurr.ft, which keeps their cross-spectra."
        options.affordable(f"Correlating {count:,} channels", 64 * count**2, remedy)
    steps = _steps(data, t)
    if inputs.is_visible(data.x) and inputs.is_visible(steps) and not _is_even(steps):
        data.noting(_anticorrelation(data))
    return data.draw(_red_noise, key, fit=_fit, steps=steps)


class Fit(NamedTuple):
    """For each channel, in units of the mean step and of the channel's standard deviation."""

    memory: jax.Array
    sign: jax.Array  # That of the correlation between neighbours.
    deviation: jax.Array
    mixing: jax.Array  # It turns independent shocks into correlated ones.


def _steps(data: Data, t: Any) -> Any:
    """The time from each sample to the next, in units of its mean."""
    t = data.times(t)
    if options.is_traced(t):
        steps = jnp.diff(t).astype(data.dtype)
        steps = steps / steps.mean()
        return options.spoil(steps, (steps > 0).all())
    t = np.asarray(t)
    # Differences are taken in full width, before an offset can round them away.
    steps = np.diff(t.astype(np.int64 if t.dtype.kind in "iub" else np.float64)).astype(float)
    if (wrong := steps * (np.sign(steps.sum()) or 1) <= 0).any():
        i = inputs.first_index(wrong) + 1
        raise ValueError(
            f"The times {'repeat' if steps[i - 1] == 0 else 'turn back'} at index {i}, but must "
            "strictly rise or fall. Sort the samples by time, and average those that share one."
        )
    return (steps / steps.mean()).astype(data.dtype)


def _is_even(steps: Any) -> Any:
    """Whether steps, in units of their mean, are as even as those of a calendar."""
    return ((steps > spacing.EVEN[0]) & (steps < spacing.EVEN[1])).all()


def _anticorrelation(data: Data) -> str | None:
    """A warning if neighbours in some series correlate negatively, beyond chance."""
    rows = data.layout.pack(np.asarray(data.x, float)).reshape(-1, data.length)
    rows = rows - rows.mean(1, keepdims=True)
    energy = np.maximum(np.square(rows).sum(1), 1e-300)
    least = ((rows[:, 1:] * rows[:, :-1]).sum(1) / energy).min()
    if least > -math.sqrt((9 + 2 * math.log(len(rows))) / data.length):
        return None
    return (
        f"Neighbouring samples of x correlate {least:.2f}, but at uneven times red noise cannot "
        "correlate negatively. Its surrogates are white, so any high frequency passes for a peak. "
        "If the samples alternate whatever their times, pass t=range(len(x)) to fit a negative "
        "coefficient from each sample to the next."
    )


def _decay(steps: jax.Array, memory: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each sample's correlation ρ with the one before it, and 1 − ρ². The first has none."""
    ratio = steps / memory
    fresh = jnp.maximum(-jnp.expm1(-2 * ratio), jnp.finfo(steps.dtype).eps ** 2)
    return jnp.pad(jnp.exp(-ratio), (1, 0)), jnp.pad(fresh, (1, 0), constant_values=1)


def _shocks(z: jax.Array, steps: jax.Array, memory: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The shocks that would have driven `z`, and their variance, which is never quite zero."""
    rho, fresh = _decay(steps, memory)
    shocks = (z - rho * jnp.roll(z, 1)) * lax.rsqrt(fresh)
    return shocks, jnp.square(shocks).mean() + jnp.finfo(z.dtype).eps ** 2


def _memory(z: jax.Array, steps: jax.Array) -> jax.Array:
    """The τ of greatest likelihood, between a twentieth of the least step and the whole span."""

    def cost(u: jax.Array, z: jax.Array, steps: jax.Array) -> jax.Array:
        memory = jnp.exp(u)
        return jnp.log(_shocks(z, steps, memory)[1]) + jnp.log(_decay(steps, memory)[1]).mean()

    slope, frozen = jax.grad(cost), lax.stop_gradient((z, steps))
    shortest = jnp.log(jnp.maximum(frozen[1].min(), 1e-6) / 20)
    grid = shortest + (math.log(len(z)) - shortest) * np.linspace(0, 1, _GRID, dtype=z.dtype)
    best = lax.map(lambda u: cost(u, *frozen), grid).argmin()
    start = grid[jnp.maximum(best - 1, 0)], grid[jnp.minimum(best + 1, _GRID - 1)]

    def halve(bracket: tuple[jax.Array, jax.Array], _: jax.Array) -> tuple[jax.Array, jax.Array]:
        middle = (bracket[0] + bracket[1]) / 2
        falling = slope(middle, *frozen) < 0
        return jnp.where(falling, middle, bracket[0]), jnp.where(falling, bracket[1], middle)

    low, high = loops.repeat(halve, start, jnp.finfo(z.dtype).nmant)
    # The slope stays zero at an inner minimum, which says how the minimum moves with the data.
    curvature = jax.jvp(lambda u: slope(u, *frozen), (low,), (jnp.ones_like(low),))[1]
    inner = (low > start[0]) & (high < start[1]) & (curvature > 1e-6)
    pull = slope(low, z, steps)
    move = (pull - lax.stop_gradient(pull)) / jnp.where(inner, curvature, 1)
    return jnp.exp(low - jnp.where(inner, move, 0))


def _root(correlation: jax.Array) -> jax.Array:
    """A Cholesky factor that allows for channels which others determine."""

    def column(rest: jax.Array, j: jax.Array) -> tuple[jax.Array, jax.Array]:
        new = rest[j, j] > 64 * jnp.finfo(rest.dtype).eps
        part = jnp.where(new, rest[j] * lax.rsqrt(jnp.where(new, rest[j, j], 1)), 0)
        return rest - jnp.outer(part, part), part

    return loops.scan(column, correlation, jnp.arange(len(correlation)))[1].T


def _fit(x: jax.Array, *, steps: jax.Array) -> Fit:
    def one(z: jax.Array) -> tuple[jax.Array, ...]:
        # With every other sample negated, a negative coefficient becomes a positive one.
        negative = _is_even(steps) & ((z[1:] * z[:-1]).sum() < 0)
        flips = jnp.where(negative & (jnp.arange(len(z)) % 2 == 1), -1, 1).astype(z.dtype)
        memory = _memory(flips * z, steps)
        shocks, variance = _shocks(flips * z, steps, memory)
        return memory, flips[1], jnp.sqrt(variance), flips * shocks * lax.rsqrt(variance * len(z))

    memory, sign, deviation, unit = loops.vectorize(one, standardized(x)[0])
    if len(x) == 1:
        return Fit(memory, sign, deviation, jnp.ones((1, 1), unit.dtype))
    return Fit(memory, sign, deviation, _root(jnp.matmul(unit, unit.T, precision="highest")))


def _red_noise(key: jax.Array, x: jax.Array, *, steps: jax.Array, fitted: Fit) -> jax.Array:
    white = jax.random.normal(key, x.shape, steps.dtype)
    shocks = jnp.matmul(fitted.mixing, white, precision="highest")
    rho, fresh = jax.vmap(_decay, (None, 0))(steps, fitted.memory)
    rho *= fitted.sign[:, None]

    def advance(state: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        state = step[0] * state + step[1]
        return state, state

    path = loops.scan(
        advance, jnp.zeros(len(x), steps.dtype), (rho.T, (shocks * jnp.sqrt(fresh)).T)
    )
    return standardized(x)[1].restore(path[1].T * fitted.deviation[:, None])
