"""Running the body of a method on every process of an array, wherever its shards lie.

Each process gets its own key. A constant series comes back unchanged, and non-finite data or a
spoiled option spoils the result.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec

from jsurr._core import bounded, loops
from jsurr._core.checks import inputs, options
from jsurr._core.checks.layout import Layout
from jsurr._core.loops import Info
from jsurr._core.numerics import lengths, noise
from jsurr._core.runtime import blocks, devices, shards


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Recipe:
    """A method with checked options for data of one shape, as a pytree that jit can key on."""

    traced: dict[str, Any]
    per_series: dict[str, Any]
    fitted: Any  # The result of `fit` for each process, if it is known already.
    body: Callable[..., Any] = field(metadata={"static": True})
    fit: Callable[..., Any] | None = field(metadata={"static": True})
    static: tuple[tuple[str, Any], ...] = field(metadata={"static": True})
    layout: Layout = field(metadata={"static": True})
    channels: bool = field(metadata={"static": True})
    gaps: bool = field(metadata={"static": True})
    # The length of a result that is a record of its own, and so keeps neither shape nor gaps.
    new_length: int | None = field(default=None, metadata={"static": True})
    pads: bool = field(default=False, metadata={"static": True})  # Whether the body takes `dft`.
    dft: lengths.Dft | None = None  # The length and the transform of data that is padded.

    def __call__(self, key: jax.Array, x: Any) -> Any:
        whole = tuple(range(x.ndim)) if self.layout.joint else self.layout.axes
        with devices.tuned_for(devices.holding(x)):
            return bounded.Jitted(_run, (3,))(self, key, x, shards.placement(x, whole))

    @property
    def result_layout(self) -> Layout:
        """The layout of what the recipe returns."""
        if self.new_length is None:
            return self.layout
        shape = list(self.layout.shape)
        shape[self.layout.axes[0]] = self.new_length
        return dataclasses.replace(self.layout, shape=tuple(shape))

    def fitted_to(self, x: Any) -> "Recipe":
        """The recipe for this `x` alone, with the work that takes no key done."""
        if self.fit is None:
            return self
        with devices.tuned_for(devices.holding(x)):
            return dataclasses.replace(self, fitted=bounded.Jitted(_fit)(self, x))


def _fit(recipe: Recipe, x: jax.Array) -> Any:
    def one(x: jax.Array, parts: Any) -> Any:
        assert recipe.fit is not None
        given, settings, _ = _arguments(recipe, x, parts)
        return recipe.fit(given, **settings)

    return _each_process(recipe, one, x)


def _run(recipe: Recipe, key: jax.Array, x: jax.Array, placement: Any) -> Any:
    layout = recipe.layout
    chex.assert_shape(x, layout.shape)
    count = 1 if layout.joint else math.prod(layout.others)
    keys = key[None] if count == 1 else noise.split(key, count)
    if placement is None:
        surrogate, info = _run_all(recipe, keys, x)
        return surrogate if info is None else (surrogate, info)

    def local(x: jax.Array, parts: Any, index: jax.Array, recipe: Recipe, keys: jax.Array) -> Any:
        own, index = dataclasses.replace(layout, shape=x.shape), index.reshape(-1)
        keys, fitted = jax.tree.map(lambda a: a[index], (keys, recipe.fitted))
        recipe = dataclasses.replace(recipe, layout=own, per_series=parts, fitted=fitted)
        return _run_all(recipe, keys, x)

    (mesh, spec), whole = placement, PartitionSpec()
    rows = PartitionSpec(*(s for a, s in enumerate(spec) if count > 1 and a not in layout.axes))
    index = np.arange(count, dtype=np.int32).reshape(layout.others if count > 1 else ())
    given = (x, recipe.per_series, index, dataclasses.replace(recipe, per_series={}), keys)
    surrogate, info = shards.mapped(
        local, mesh, (spec, spec, rows, whole, whole), (spec, rows), *given
    )
    return surrogate if info is None else (surrogate, info)


def _run_all(recipe: Recipe, keys: jax.Array, x: jax.Array) -> tuple[jax.Array, Info | None]:
    layout, one = recipe.layout, functools.partial(_run_process, recipe)
    surrogates, info = _each_process(recipe, one, x, keys, recipe.fitted)
    if info is not None:
        each = () if layout.joint else layout.others
        error = info.error.reshape(layout.others)
        info = Info(error, info.iterations.reshape(each), info.converged.reshape(each))
    return recipe.result_layout.unpack(surrogates), info


def _each_process(recipe: Recipe, f: Callable[..., Any], x: jax.Array, *more: Any) -> Any:
    processes, parts = jax.tree.map(recipe.layout.pack, (x, recipe.per_series))
    width = blocks.width(processes[0].size, recipe)
    # Bodies broadcast over channels on purpose, whatever the caller asks of their own code.
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        return loops.blockwise(lambda a: f(*a), (processes, parts, *more), width)


def _arguments(recipe: Recipe, x: jax.Array, parts: Any) -> tuple[jax.Array, Any, jax.Array]:
    """The data and the settings that a body gets, and whether they are valid."""
    dtype = inputs.float_dtype(x.dtype)
    settings = dict(recipe.traced)
    if recipe.dft is not None:
        # Copies of the first sample change neither the range of a series nor whether it varies.
        x = jnp.where(lengths.present(x.shape[-1], recipe.dft.length), x, x[..., :1])
        settings["dft"] = recipe.dft
    numbers = {name: value for name, value in settings.items() if isinstance(value, jax.Array)}
    for name, value in numbers.items():
        settings[name] = value.astype(dtype) if value.dtype.kind == "f" else value
    valid = options.unspoiled(numbers) & (~jnp.isinf(x) if recipe.gaps else jnp.isfinite(x)).all()
    for array in parts.values():
        valid &= jnp.isfinite(array).all()
    # Zeros end every loop at once, where NaN would run it to its cap.
    x, parts = jax.tree.map(lambda a: jnp.where(valid, a, jnp.zeros_like(a)), (x, parts))
    x, parts = (x, parts) if recipe.channels else jax.tree.map(lambda a: a[0], (x, parts))
    return x, parts | settings | dict(recipe.static), valid


def _run_process(
    recipe: Recipe, x: jax.Array, parts: Any, key: jax.Array, fitted: Any
) -> tuple[jax.Array, Info | None]:
    given, settings, valid = _arguments(recipe, x, parts)
    if recipe.fit is not None:
        settings["fitted"] = recipe.fit(given, **settings) if fitted is None else fitted
    result = recipe.body(key, given, **settings)
    if recipe.new_length is not None:
        return options.spoil(result, valid), None
    surrogate, info = result if isinstance(result, tuple) else (result, None)
    x, surrogate = given.reshape(x.shape), surrogate.reshape(x.shape)

    flat = x.reshape(len(x), -1)
    if recipe.gaps:
        constant = ~(jnp.nanmax(flat, 1) > jnp.nanmin(flat, 1))
    else:
        constant = (flat == flat[:, :1]).all(1)
    same = x.astype(surrogate.dtype)
    if jnp.issubdtype(surrogate.dtype, jnp.floating):
        # The value is that of x to the last bit, and the gradient is still the method's.
        same = lax.stop_gradient(same) + jnp.nan_to_num(surrogate - lax.stop_gradient(surrogate))
    surrogate = jnp.where(constant.reshape(-1, *[1] * (x.ndim - 1)), same, surrogate)
    if info is not None:
        error = jnp.where(constant, 0, info.error)
        info = Info(options.spoil(error, valid), info.iterations, info.converged & valid)
    return options.spoil(surrogate, valid), info
