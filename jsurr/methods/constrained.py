"""Constrained randomisation by gradient descent, with a projection onto the values of the data."""

import functools
from collections.abc import Callable
from typing import Any, Literal, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp

from jsurr._core import loops
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import Count
from jsurr._core.loops import Info
from jsurr._core.numerics import ranks, spectra
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime import staging
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import prepare

# The share of the way to its projection that the free series moves in each step. Without it the
# samples drift apart until small steps no longer change their order; much more stalls slow trends.
_PULL = 0.03


class _ConstrainedOptions(TypedDict, total=False):
    optimizer: Any
    steps: Count
    axis: TimeAxis


@overload
def constrained(
    key: jax.Array,
    x: ArrayLike,
    summary: Callable[[jax.Array], Any],
    *,
    return_info: Literal[False] = False,
    **rest: Unpack[_ConstrainedOptions],
) -> jax.Array: ...
@overload
def constrained(
    key: jax.Array,
    x: ArrayLike,
    summary: Callable[[jax.Array], Any],
    *,
    return_info: Literal[True],
    **rest: Unpack[_ConstrainedOptions],
) -> tuple[jax.Array, Info]: ...
@overload
def constrained(
    key: jax.Array,
    x: ArrayLike,
    summary: Callable[[jax.Array], Any],
    *,
    return_info: bool,
    **rest: Unpack[_ConstrainedOptions],
) -> jax.Array | tuple[jax.Array, Info]: ...
@declare("nothing beyond the values and the summary", checks=("copies",))
def constrained(
    key: jax.Array,
    x: ArrayLike,
    summary: Callable[[jax.Array], Any],
    *,
    optimizer: Any = None,
    steps: Count = 500,
    return_info: bool = False,
    axis: TimeAxis = None,
) -> jax.Array | tuple[jax.Array, Info]:
    """The values of `x`, rearranged until their `summary` matches that of `x`.

    The search moves a free series that starts as a shuffle. Each step puts the values of `x` in
    its rank order, takes the gradient of the misfit there, and lets the optimiser apply that to
    the free series. The best arrangement met is returned. For a constraint that has no gradient,
    use `anneal`. With `stats.scattering` as the summary, the surrogates keep intermittency and
    time asymmetry as well as the power in each octave.

    Null hypothesis: `x` has no structure beyond its values and its `summary`.
    Keeps exactly: the values.
    Keeps roughly: the `summary`.
    Gradient: rearrangement. None reaches the parameters of `summary`.
    Cost: one sort and one gradient of `summary` per step.
    Paper: new here; the aim is that of Schreiber, Phys. Rev. Lett. 80, 2105 (1998).

    Args:
        key: A JAX PRNG key.
        x: The data.
        summary: A differentiable function from one series, as floats in the units of `x`, to an
            array or a pytree of arrays. All entries weigh the same in the misfit, so give them
            comparable scales. The parameters that it reads can change without a new
            compilation. A NaN in it or its gradient is an error (NaN if traced).
        optimizer: Any optax optimiser. It sees the series in standard deviations, and N times
            the misfit over that of the first shuffle, so learning rates of 0.01 to 1 suit data
            in any units. The default is Adam with both decays at 0.8 and a rate that falls from 1
            to 1 / `steps`. SGD with momentum also does well. Adam with its usual long memory can
            stall, and so can a line search, which does not see the projection.
        steps: The number of steps.
        return_info: Return the pair of the surrogate and its `Info`. The error is the misfit:
            the root mean square of `summary(s) − summary(x)` over all entries. Check it, since
            `converged` says only that the steps ran to their end.
        axis: The time axis. Needed if `x` has several.

    >>> import jax, jax.numpy as jnp, jsurr
    >>> def asymmetry(s):
    ...     return (jnp.diff(s) ** 3).mean() / s.std() ** 3
    >>> x = jsurr.datasets.sunspots()
    >>> s = jsurr.constrained(jax.random.key(0), x, asymmetry)
    >>> bool((s.sort() == x.sort()).all()), bool(abs(asymmetry(s) - asymmetry(x)) < 1e-3)
    (True, True)
    """
    data = prepare(x, axis)
    options.function("summary", summary, "lambda s: (s[1:] * s[:-1]).mean()")
    series = jax.ShapeDtypeStruct((data.length,), data.dtype)
    staged = staging.stage(summary, series, gradient=True)
    return data.draw(
        _constrained,
        key,
        summary=staged,
        optimizer=None if optimizer is None else _staged(optimizer, staged, series),
        steps=options.count("steps", steps),
        return_info=options.flag("return_info", return_info),
    )


def _constrained(key: jax.Array, x: jax.Array, *, return_info: bool, **settings: Any) -> Any:
    indices, info = loops.frozen(lambda: _search(key, x, **settings))
    s = options.spoil(ranks.take(x, indices), info.converged)
    return (s, info) if return_info else s


def _search(
    key: jax.Array, x: jax.Array, *, summary: Any, optimizer: Any, steps: jax.Array
) -> tuple[jax.Array, loops.Info]:
    """The indices that rearrange `x` best."""
    z, units = standardized(x)
    floats, source = x.astype(z.dtype), ranks.argsort(x)
    ascending, standard = ranks.take(floats, source), ranks.take(z, source)
    goal, shuffled = _entries(summary(floats), z.dtype), ranks.permutation(key, len(x))
    # Nothing is squared before it is of order one.
    gap = _entries(summary(ranks.take(floats, shuffled)), z.dtype) - goal
    unit = jnp.where((gap == 0).all(), 1, jnp.abs(gap).max())
    unit *= jnp.where((gap == 0).all(), 1, jnp.sqrt(jnp.square(gap / unit).mean()))
    if optimizer is None:
        adam = _adam(steps, z.dtype)
        optimizer = {"init": adam.init, "descend": functools.partial(_descend, adam, summary)}

    def step(carry: Any, _: jax.Array) -> Any:
        y, state, best, least, valid = carry
        rank = ranks.place(ranks.positions(y), ranks.argsort(y))
        s = ranks.take(ascending, rank)
        value, change, state = optimizer["descend"](state, y, s, units.scale, goal, unit)
        y += change.astype(y.dtype) + _PULL * (ranks.take(standard, rank) - y)
        # A perfect match needs no gradient, and the summary may have none there.
        valid &= jnp.isfinite(value) & (jnp.isfinite(y).all() | (value == 0))
        best, least = jnp.where(value < least, rank, best), jnp.minimum(value, least)
        return (y, state, best, least, valid), ~valid | (value == 0)

    y = ranks.take(z, shuffled)
    start = (y, optimizer["init"](y), source, jnp.asarray(jnp.inf, z.dtype), jnp.asarray(True))
    (_, _, best, least, valid), iterations, _ = loops.converge(step, start, steps)
    error = options.spoil(least / len(x) * unit, valid)
    return ranks.take(source, best), loops.Info(error, iterations, valid)


def _descend(
    optimizer: Any, summary: Any, state: Any, y: Any, s: Any, scale: Any, goal: Any, unit: Any
) -> tuple[jax.Array, jax.Array, Any]:
    """The misfit of the arrangement `s`, the optimiser's change to `y`, and its new state."""
    import optax

    def loss(to: jax.Array) -> jax.Array:
        gap = (_entries(summary(s + (to - y) * scale), y.dtype) - goal) / unit
        return len(y) * spectra.safe_sqrt(jnp.square(gap).mean())

    value, grad = jax.value_and_grad(loss)(y)
    update = optax.with_extra_args_support(optimizer).update
    with jax.numpy_dtype_promotion("standard"):  # Adam raises a float to an integer power.
        return value, *update(grad, state, y, value=value, grad=grad, value_fn=loss)


def _staged(optimizer: Any, summary: Any, series: jax.ShapeDtypeStruct) -> dict[str, Any]:
    """The start and the step of a user's optimiser. Its rates can change without compiling."""
    if not all(callable(getattr(optimizer, name, None)) for name in ("init", "update")):
        raise TypeError(
            f"optimizer must be an optax optimiser such as optax.adam(0.1), not "
            f"{type(optimizer).__name__}. If you passed optax.adam itself, call it first."
        )
    init = staging.stage(optimizer.init, series)
    goal = jax.eval_shape(lambda tree: _entries(tree, series.dtype), summary.program.outputs)
    scale, unit = (jax.ShapeDtypeStruct(shape, series.dtype) for shape in ((1,), ()))
    arguments = (init.program.outputs, series, series, scale, goal, unit)
    descend = staging.stage(functools.partial(_descend, optimizer, summary), *arguments)
    return {"init": init, "descend": descend}


def _adam(steps: jax.Array, dtype: Any) -> Any:
    """The default optimiser. Its memory is short, since the misfit falls by orders of magnitude."""
    import optax  # Only here, since it is slow to import.

    total, memory = steps.astype(dtype), dtype.type(0.8)
    return optax.adam(lambda i: total ** -(i.astype(dtype) / total), memory, memory)


def _entries(tree: Any, dtype: Any) -> jax.Array:
    """All the real numbers in a summary, as one vector."""
    leaves = [jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)]
    if not any(leaf.size and jnp.issubdtype(leaf.dtype, jnp.inexact) for leaf in leaves):
        raise TypeError(
            "summary returned no floats, so it has no gradient to follow. Return an array of "
            "floats, or use jsurr.anneal, which needs no gradient."
        )
    parts = [(a.real, a.imag) if jnp.iscomplexobj(a) else (a,) for a in leaves]
    return jnp.concatenate([a.astype(dtype) for part in parts for a in part])
