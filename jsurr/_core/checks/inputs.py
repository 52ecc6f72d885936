"""Turning what users pass as data into finite, real arrays of a type JAX keeps."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from jsurr._core.checks import labels, machine
from jsurr._core.checks.options import is_traced, listable

if TYPE_CHECKING:
    ArrayLike: TypeAlias = jax.Array | npt.ArrayLike
else:  # `help` would spell NumPy's union out in full; it prints a builtin by its bare name.
    ArrayLike = type("ArrayLike", (), {"__module__": "builtins"})

Array: TypeAlias = jax.Array | np.ndarray

_COLLECTED: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("said", default=None)
_PACKAGE = str(Path(__file__).parents[2])
_GAP_REMEDY = "Fill or cut out the gaps first, or draw the surrogates with jsurr.with_gaps."
_FINITE_REMEDY = "Replace it with a finite number."


def warn(message: str) -> None:
    """Issue a warning that points at the first caller outside this package."""
    said = _COLLECTED.get()
    if said is not None:
        said.append(message)
        return
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Gather this package's warnings in this thread into a list, and issue none.

    Python's filters are left alone, since all threads share them.
    """
    said: list[str] = []
    token = _COLLECTED.set(said)
    try:
        yield said
    finally:
        _COLLECTED.reset(token)


def said_already() -> contextlib.AbstractContextManager[object]:
    """Keep this package quiet in this thread, while it repeats work that has drawn its warnings."""
    return collected()


def is_visible(x: Any) -> bool:
    """Whether the values of an array can be seen: it is not traced, nor spread over hosts."""
    return not is_traced(x) and getattr(x, "is_fully_addressable", True)


def float_dtype(dtype: Any) -> np.dtype:
    """The float type that data of this type is computed in."""
    if jnp.issubdtype(dtype, jnp.floating):
        return np.dtype(dtype if jnp.finfo(dtype).bits >= 32 else np.float32)
    return np.dtype(jnp.result_type(float))


def kept_dtype(dtype: Any) -> np.dtype:
    """The type that JAX, as it is set, holds data of this type in."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64 if dtype == np.longdouble else dtype))


def load(x: Any, name: str = "x", *, gaps: bool = False, remedy: str | None = None) -> Any:
    """A finite, real, non-empty array in its own width: NumPy, unless `x` was JAX already.

    With `gaps`, NaN is allowed, and masked or missing entries become NaN. Else `remedy` says what
    to do about them. Nothing is computed with JAX here, so concrete data is checked even inside a
    trace.
    """
    machine.require_unforked()
    listable(name, x)
    hole = "NaN"
    if is_traced(x):
        x = jnp.asarray(x)
    elif not isinstance(x, jax.Array):
        x, hole = _to_numpy(x, name)
    if jnp.issubdtype(x.dtype, jax.dtypes.prng_key):
        raise TypeError(
            f"{name} is a PRNG key, not data. Pass the key first and the data after it."
        )
    if jnp.issubdtype(x.dtype, jnp.complexfloating):
        raise TypeError(
            f"{name} is complex, but must be real. Stack its real and imaginary parts as two "
            "channels and pass joint=True."
        )
    if not (jnp.issubdtype(x.dtype, jnp.number) or x.dtype == bool) or x.dtype.kind == "m":
        raise TypeError(f"{name} must hold real numbers, not {x.dtype}. Pass only numeric data.")
    if x.size == 0:
        raise ValueError(f"{name} is empty (shape {x.shape}). Pass at least one series.")
    if jnp.issubdtype(x.dtype, jnp.floating):
        x = x if x.dtype == float_dtype(x.dtype) else x.astype(np.float32)
        if is_visible(x) and not np.isfinite(values := np.asarray(x)).all():
            if (infinite := np.isinf(values)).any():
                index = first_index(infinite)
                raise ValueError(f"{name} has an infinity at index {index}. {_FINITE_REMEDY}")
            if not gaps:
                remedy = remedy or (_GAP_REMEDY if name == "x" else _FINITE_REMEDY)
                index = first_index(np.isnan(values))
                raise ValueError(f"{name} has {hole} at index {index}. {remedy}")
    return x


def narrow(x: Any, name: str = "x", axes: tuple[int, ...] | None = None) -> Any:
    """`x` in the width that JAX is set to, with a warning if a series along `axes` suffers."""
    x, harm = narrowed(x, name, axes)
    if harm is not None:
        warn(harm)
    return x


def narrowed(x: Any, name: str, axes: tuple[int, ...] | None) -> tuple[Any, str | None]:
    """`narrow`, with its warning returned and not issued."""
    dtype = kept_dtype(x.dtype)
    if is_traced(x) or x.dtype == dtype:
        return x, None
    x = np.asarray(x)
    limits = np.finfo(dtype) if x.dtype.kind == "f" else np.iinfo(dtype)
    remedy = 'Centre and rescale it, or call jax.config.update("jax_enable_x64", True) first.'
    if (overflow := (x < limits.min) | (x > limits.max)).any():
        raise ValueError(f"{name} overflows {dtype} at index {first_index(overflow)}. {remedy}")
    short = x.astype(dtype)
    worst = _harm(x, short, axes) if x.dtype.kind == "f" else 0
    if worst <= 1e-3:
        return short, None
    return short, (
        f"Narrowing {name} to {dtype} moves its values by up to {worst:.2g} standard "
        f"deviations. {remedy}"
    )


def _harm(x: np.ndarray, narrowed: np.ndarray, axes: tuple[int, ...] | None) -> float:
    """How far narrowing moves a sample at worst, in standard deviations of its series."""
    low, high = np.fmin.reduce(x, axes, keepdims=True), np.fmax.reduce(x, axes, keepdims=True)
    limits, size = np.finfo(narrowed.dtype), np.maximum(np.abs(low), np.abs(high))
    # A standard deviation is at least the range over √(2N), which clears most data at a glance.
    least = (high - low) / np.sqrt(2 * x.size / low.size)
    if not ((high > low) & (size * limits.eps + limits.tiny > 1e-3 * least)).any():
        return 0.0
    # XLA flushes subnormal numbers to zero.
    kept, unit = np.where(np.abs(narrowed) < limits.tiny, 0, narrowed), np.where(size > 0, size, 1)
    moved = np.fmax.reduce(np.abs(kept - x) / unit, axes, keepdims=True)
    # NumPy would warn of a series that is all gaps.
    spread = np.nanstd(np.where(np.isnan(low), 0, x / unit), axes, keepdims=True)
    return float(np.max(moved / np.maximum(spread, 1e-300), where=high > low, initial=0))


def as_array(x: Any, name: str = "x", **options: Any) -> Any:
    """Checked data of any shape, ready for a jitted function. The options are those of `load`."""
    return narrow(load(x, name, **options), name)


def require_length(length: int, minimum: int, name: str = "x") -> None:
    if length < minimum:
        raise ValueError(
            f"{name} is too short: it has {length} sample{'s' * (length != 1)} and at least "
            f"{minimum} are needed. Pass a longer series, or options that need fewer."
        )


def _to_numpy(x: Any, name: str) -> tuple[np.ndarray, str]:
    """`x` with NaN in its holes, and what to call those."""
    x = labels.read(x)[0]
    if (column := labels.date_column(x)) is not None:
        raise ValueError(
            f"{name} has dates or times in its column {column!r}, which is no channel. Leave it "
            'out, as select_dtypes("number") does in pandas and drop() in polars, or make it the '
            f"time axis of such a table with axis={column!r}."
        )
    filled, masked = _unmasked(x)
    hole = "a masked entry" if masked else "NaN"
    try:
        array = np.asarray(filled)
    except ValueError as error:
        raise ValueError(f"{name} is ragged. Give all its series one length.") from error
    if array.dtype == object and not array.ndim and not _is_number(array.item()):
        raise TypeError(
            f"{name} is a {type(x).__name__}, which is no array of numbers. Pass the array that it "
            "holds, such as one of its variables or columns, or its .data."
        )
    if array.dtype == object:
        # Mixed and nullable pandas columns, and lists with None, arrive as objects.
        missing = np.asarray(np.frompyfunc(_is_missing, 1, 1)(array), bool)
        if missing.any():
            array, hole = np.where(missing, np.nan, array), "a missing entry"
        if (other := ~np.asarray(np.frompyfunc(_is_number, 1, 1)(array), bool)).any():
            index = first_index(other)
            raise ValueError(
                f"{name} has the non-numeric entry {array[index]!r} at index {index}. Leave out "
                'any column of text or dates, or pick the column of values, as in table["value"].'
            )
        array = np.array(array.tolist())
        array = array.astype(np.float64) if array.dtype == object else array
    return array.astype(array.dtype.newbyteorder("="), copy=False), hole


def _unmasked(x: Any) -> tuple[Any, bool]:
    """`x` with NaN for masked entries at any depth, and whether it had any."""
    if isinstance(x, Sequence) and not isinstance(x, str | bytes | range):
        if set(map(type, x)) <= {float, int, bool}:
            return x, False
        parts, masked = zip(*map(_unmasked, x), strict=True)
        return parts, any(masked)
    # A lazy array is computed here, and only here. Those of netCDF files then show their masks.
    array = np.asanyarray(x) if hasattr(x, "__array__") else x
    if not np.ma.is_masked(array):
        return array, False
    return np.where(np.ma.getmaskarray(array), np.nan, np.ma.getdata(array)), True


def _is_missing(value: Any) -> bool:
    return value is None or value is np.ma.masked or repr(value) == "<NA>"


def _is_number(value: Any) -> bool:
    return hasattr(value, "__float__") and not isinstance(value, str | bytes)


def first_index(mask: np.ndarray) -> Any:
    index = tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))
    return index[0] if len(index) == 1 else index
