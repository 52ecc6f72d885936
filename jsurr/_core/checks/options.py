"""Checks of keys and options, and the types that say which options may be traced.

An option annotated `Real` or `Count` fixes no shape: it may be a tracer, and a new value compiles
nothing. An option annotated `int`, `str` or `bool` is static.

A traced value cannot be inspected, so an invalid one is *spoiled*: it becomes NaN, or the least
value of its integer type, and the function that receives it spoils its result in turn.
"""

import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import machine

Real: TypeAlias = float | jax.Array
Count: TypeAlias = int | jax.Array

_ALWAYS_AFFORDABLE = 2**27  # Bytes for which it does not pay to ask the system.
_LONGEST_RANGE = 10**7
_INT32_MAX = 2**31 - 1


def is_traced(value: Any) -> bool:
    """Whether any leaf of `value` is hidden behind a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def spoil(value: jax.Array, valid: Any) -> jax.Array:
    """`value` where `valid`; elsewhere NaN, or the least value of a type that has no NaN."""
    return jnp.where(valid, value, _marker(value.dtype))


def intact(surrogates: Any, x: Any) -> Any:
    """Which of the stacked surrogates of `x`, NumPy or traced, are unspoiled and keep its gaps."""
    axes = tuple(range(1, surrogates.ndim))
    if jnp.issubdtype(surrogates.dtype, jnp.inexact):
        xp = jnp if is_traced((surrogates, x)) else np
        return xp.where(xp.isnan(x)[None], xp.isnan(surrogates), xp.isfinite(surrogates)).all(axes)
    marker = _marker(surrogates.dtype)
    # Zeros are too common to be evidence, so unsigned and boolean results always pass.
    return (surrogates != marker).any(axes) | (x == marker).any() | (marker == 0)


def unspoiled(tree: Any) -> jax.Array:
    """Whether no leaf of `tree` is spoiled or infinite."""
    valid = jnp.asarray(True)
    for leaf in map(jnp.asarray, jax.tree.leaves(tree)):
        if jnp.issubdtype(leaf.dtype, jnp.inexact):
            valid &= jnp.isfinite(leaf).all()
        elif leaf.dtype == jnp.int32:
            valid &= (leaf != -_INT32_MAX - 1).all()
    return valid


def key(value: Any) -> jax.Array:
    """One PRNG key, typed or legacy."""
    machine.require_unforked()
    dtype, shape = getattr(value, "dtype", None), getattr(value, "shape", ())
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        single = shape == ()
    elif isinstance(value, jax.Array | np.ndarray) and dtype == np.uint32 and shape:
        single = shape in ((2,), (4,))
    else:
        seed = value if isinstance(value, numbers.Integral) else 0
        raise TypeError(
            f"key must be a JAX PRNG key, not {type(value).__name__}. "
            f"Pass jax.random.key({seed}) as the first argument."
        )
    if not single:
        raise ValueError(
            f"key must be a single key, not an array of shape {shape}. "
            "Use jsurr.ensemble or jax.vmap to draw with many keys."
        )
    if jax.debug_key_reuse.value and value.dtype != np.uint32:
        # Folding in does not count as a use, and a second call with this key must be caught.
        value, _ = jax.random.clone(value), jax.random.split(value)
    return value


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    """One of a few strings."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(
            f"{name}={value!r} is unknown. Use one of {', '.join(map(repr, allowed))}."
        )
    return value


def flag(name: str, value: Any) -> bool:
    """A static True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def function(name: str, value: Any, example: str) -> None:
    """Something that can be called; `example` shows the user one."""
    if not callable(value):
        raise TypeError(
            f"{name} must be a function such as {example}, not {type(value).__name__}. "
            "Pass the function itself, and its options in a functools.partial."
        )


def size(name: str, value: Any, low: int = 1, high: int = _INT32_MAX) -> int:
    """A static integer in [low, high], for an option that fixes a shape."""
    if is_traced(value):
        raise TypeError(
            f"{name} fixes a shape, so it cannot be traced. "
            "Bind it with functools.partial or mark it static in jax.jit."
        )
    number = _scalar(name, value, "iu", "an integer")
    if not low <= number <= high:
        bounds = f"at least {low}" if number < low and high == _INT32_MAX else f"{low} to {high}"
        raise ValueError(f"{name}={number} is out of range. It must be {bounds}.")
    return int(number)


def count(name: str, value: Any, low: int = 1, high: int = _INT32_MAX) -> Any:
    """An int32 in [low, high], for an option that may be traced."""
    if not is_traced(value):
        return np.int32(size(name, value, low, high))
    value = _scalar(name, value, "iu", "an integer")
    narrow = value.astype(jnp.int32)
    return spoil(narrow, (narrow == value) & (narrow >= low) & (narrow <= high))


def real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, ends: str = "[]"
) -> Any:
    """A finite number between `low` and `high`, for an option that may be traced.

    `ends` says which bounds are allowed, in interval notation: "[]", "(]", "[)" or "()".
    """
    value = _scalar(name, value, "iuf", "a real number")
    valid = (value >= low if ends[0] == "[" else value > low) & (
        value <= high if ends[1] == "]" else value < high
    )
    if is_traced(value):
        value = value if jnp.issubdtype(value.dtype, jnp.floating) else value.astype(float)
        return spoil(value, valid & jnp.isfinite(value))
    if not (valid and math.isfinite(value)):
        left, right = "(" if low == -math.inf else ends[0], ")" if high == math.inf else ends[1]
        raise ValueError(
            f"{name}={value} is out of range. It must lie in {left}{low:g}, {high:g}{right}."
        )
    return float(value)


def mesh(value: Any) -> jax.sharding.Mesh | None:
    """A mesh of devices, or None."""
    if not isinstance(value, jax.sharding.Mesh | None):
        raise TypeError(
            f"mesh must be a jax.sharding.Mesh, not {type(value).__name__}. "
            'Pass for example jax.make_mesh((jax.device_count(),), ("members",)).'
        )
    return value


def affordable(what: str, n_bytes: float, remedy: str) -> None:
    """Refuse work that would exhaust memory before any of it starts."""
    if n_bytes <= _ALWAYS_AFFORDABLE:
        return
    at_hand = machine.memory()
    if n_bytes > at_hand:
        raise ValueError(
            f"{what} would need about {_gigabytes(n_bytes)} of memory. {remedy} "
            f"This process has {_gigabytes(at_hand)} at hand."
        )


def listable(name: str, value: object) -> None:
    """Refuse a range that takes no room as it is, but minutes and gigabytes to write out."""
    if isinstance(value, range) and value[_LONGEST_RANGE:]:
        raise ValueError(
            f"{name}={value} has over {_LONGEST_RANGE:,} entries. Shorten it, or pass an array if "
            "you mean so many."
        )


def _gigabytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.{0 if n_bytes >= 1e10 else 1}f} GB"


def _marker(dtype: Any) -> np.ndarray:
    if jnp.issubdtype(dtype, jnp.inexact):
        return np.asarray(np.nan, dtype)
    return np.asarray(False if jnp.issubdtype(dtype, bool) else jnp.iinfo(dtype).min, dtype)


def _scalar(name: str, value: Any, kinds: str, description: str) -> Any:
    traced = isinstance(value, jax.core.Tracer)
    several = isinstance(value, Sequence) or is_traced(value)
    array: Any = value if traced else np.asarray(None if several else value)
    kind = "f" if jnp.issubdtype(array.dtype, jnp.floating) else array.dtype.kind
    if array.shape != () or kind not in kinds:
        raise TypeError(f"{name} must be {description}, not {reprlib.repr(value)}.")
    return array if traced else array.item()
