"""Checks that all processes share."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import options
from jsurr._core.checks.inputs import load

Reals: TypeAlias = Sequence[options.Real] | np.ndarray | jax.Array

# An orbit is followed this far past its last sample, so that one about to escape is caught.
LOOKAHEAD = 32
_ESCAPED = 1e6


def length(n: Any, floats_per_sample: int = 4) -> int:
    """A number of samples that fits in memory."""
    n = options.size("n", n)
    affordable(f"n={n}", n * floats_per_sample)
    return n


def affordable(what: str, n_floats: int) -> None:
    n_bytes = n_floats * np.dtype(jnp.result_type(float)).itemsize
    options.affordable(what, n_bytes, "Ask for fewer samples.")


def positive(name: str, value: Any) -> Any:
    return options.real(name, value, 0, ends="(]")


def vector(name: str, value: Any) -> Any:
    """A flat, perhaps empty, array of finite numbers in the default float type."""
    dtype = jnp.result_type(float)
    options.listable(name, value)
    if not options.is_traced(value) and np.size(value) == 0:
        return np.zeros(0, dtype)
    array = load(value, name)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a flat sequence of numbers, but has shape {array.shape}.")
    return (array if options.is_traced(array) else np.asarray(array)).astype(dtype).reshape(-1)


def floats(*values: Any) -> tuple[jax.Array, ...]:
    """Options as arrays of the default float type, whatever type they were traced in."""
    return tuple(jnp.asarray(value, jnp.result_type(float)) for value in values)


def coordinate_index(coordinate: str, names: str) -> int | None:
    """The column that `coordinate` names, or None for the whole state."""
    coordinate = options.choice("coordinate", coordinate, (*names, "all"))
    return None if coordinate == "all" else names.index(coordinate)


def observed(states: jax.Array, n: int, index: int | None) -> jax.Array:
    """The first `n` of `states`, or one column of them; all NaN if the orbit ever escapes."""
    kept = states[:n] if index is None else states[:n, index]
    return options.spoil(kept, (jnp.abs(states) < _ESCAPED).all())


def stable(x: jax.Array, remedy: str) -> jax.Array:
    """`x`, unless it can be seen to be spoiled."""
    if not options.is_traced(x) and not np.isfinite(np.asarray(x)).all():
        raise ValueError(f"The series diverged. {remedy}")
    return x
