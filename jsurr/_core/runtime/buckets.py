"""Running a short record in its bucket, so that a new length compiles nothing.

The host pads the data and crops the results, and the program in between is given the length as a
value. Under a transformation the same steps are traced, so that a key gives the same surrogate.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import inputs, options
from jsurr._core.numerics import lengths
from jsurr._core.runtime import programs
from jsurr._core.runtime.programs import Staged
from jsurr._core.runtime.recipes import Recipe

Array = TypeVar("Array", np.ndarray, jax.Array)

# On more samples than this, the dearer transforms of 999 `iaaft` surrogates outweigh compiling.
MOST_SAMPLES = 2048


@dataclass(frozen=True)
class Padding:
    """How data of one shape lies in its bucket."""

    axis: int  # The time axis, counted from the end so that it also holds for a stack.
    length: int
    size: int

    @classmethod
    def of(cls, x: Any, axes: tuple[int, ...]) -> "Padding | None":
        """The padding for series along `axes`, or None if `x` is better compiled for as it is."""
        if len(axes) > 1 or x.size > MOST_SAMPLES:
            return None
        (axis,) = axes
        length = x.shape[axis]
        size = lengths.bucket(length)
        if size == length or _is_split(x, axis):
            return None
        return cls(axis - x.ndim, length, size)

    def shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape that `pad` gives."""
        longer = list(shape)
        longer[self.axis] = self.size
        return tuple(longer)

    def pad(self, x: Any) -> Any:
        """`x` followed by zeros; on the host, unless it is traced or lies on several devices."""
        if _is_spread(x):
            return _pad(x, self.size, self.axis)
        return lengths.padded(x, self.size, axis=self.axis)

    def crop(self, padded: Array) -> Array:
        """The samples that exist. For a NumPy array that is a view."""
        if isinstance(padded, np.ndarray):
            return padded.swapaxes(self.axis, -1)[..., : self.length].swapaxes(self.axis, -1)
        return _crop(padded, self.length, padded.ndim + self.axis)

    def crop_first(self, result: Any) -> Any:
        """A method's result, whose first array holds the surrogates, with that array cropped."""
        (first, *rest), structure = jax.tree.flatten(result)
        return jax.tree.unflatten(structure, [self.crop(first), *rest])

    def recipe(self, recipe: Recipe, dtype: np.dtype) -> Recipe:
        """`recipe` for padded data of the given type."""
        dft = lengths.Dft.of(self.size, self.length, inputs.float_dtype(dtype))
        if programs.tracing():
            dft = lax.optimization_barrier(dft)  # Folded as constants, they would round otherwise.
        return dataclasses.replace(
            recipe,
            layout=dataclasses.replace(recipe.layout, shape=self.shape(recipe.layout.shape)),
            per_series=jax.tree.map(self._pad_option, recipe.per_series),
            dft=dft,
        )

    def cropping(self, measure: Staged) -> Staged:
        """A function of one series as a function of the padded one. It still sees no padding."""
        inner = measure.program
        (example,) = inner.inputs
        program = dataclasses.replace(
            inner,
            outline=dataclasses.replace(inner.outline, parts=(inner.outline, self)),
            run=lambda numbers, series: inner.run(numbers, self.crop(series)),
            inputs=(jax.ShapeDtypeStruct(self.shape(example.shape), example.dtype),),
        )
        return Staged(measure.numbers, program)

    def _pad_option(self, option: Any) -> Any:
        """An option with a value for each sample, or else for each bin of the real DFT."""
        if option.shape[self.axis] == self.length:
            return self.pad(option)
        return dataclasses.replace(self, size=self.size // 2 + 1).pad(option)


def padding_for(method: Any, x: Any) -> Padding | None:
    """The padding with which a staged method is to run on `x`, if any."""
    if isinstance(method, Recipe) and method.pads:
        return Padding.of(x, method.layout.axes)
    return None


def run(recipe: Recipe, key: jax.Array, x: Any) -> Any:
    """`recipe(key, x)`, in the bucket of `x` if it has one."""
    padding = padding_for(recipe, x)
    if padding is None:
        return recipe(key, x)
    padded = padding.pad(x)
    if isinstance(x, jax.Array) and isinstance(padded, np.ndarray):
        padded = _placed_like(padded, x)
    result = padding.recipe(recipe, x.dtype)(key, padded)
    (surrogate, *rest), structure = jax.tree.flatten(result)
    if options.is_traced(surrogate) or _is_spread(surrogate):
        return padding.crop_first(result)
    cropped = _placed_like(padding.crop(np.asarray(surrogate)), surrogate)
    return jax.tree.unflatten(structure, [cropped, *rest])


def _placed_like(values: np.ndarray, other: jax.Array) -> jax.Array:
    if other.committed:
        return jax.device_put(values, other.sharding)
    return jax.device_put(values)


def _is_spread(x: Any) -> bool:
    """Whether `x` is a concrete array that lies on several devices."""
    return isinstance(x, jax.Array) and not options.is_traced(x) and len(x.devices()) > 1


def _is_split(x: Any, axis: int) -> bool:
    """Whether the type of `x` says that `axis` is sharded, which then cannot change its length."""
    if not isinstance(x, jax.Array):
        return False
    spec = jax.typeof(x).sharding.spec
    return axis < len(spec) and spec[axis] is not None


_pad = bounded.jit(lambda x, size, axis: lengths.padded(x, size, axis=axis), static_argnums=(1, 2))
_crop = bounded.jit(
    lambda x, length, axis: lax.slice_in_dim(x, 0, length, axis=axis), static_argnums=(1, 2)
)
