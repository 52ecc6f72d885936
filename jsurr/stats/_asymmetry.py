"""Statistics that tell a series from its mirror image in time."""

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike, float_dtype
from jsurr._core.checks.options import Count, spoil
from jsurr._core.runtime.declarations import takes_padding
from jsurr.stats._shared import (
    Gapped,
    Lags,
    Mask,
    NanPolicy,
    at_each,
    finite,
    in_full,
    increments,
    lags,
    levels,
    masked,
    order_one,
    pairs,
    runs,
)


@takes_padding
def time_asymmetry(x: ArrayLike, *, lag: Lags = 1, nan_policy: NanPolicy = "raise") -> jax.Array:
    """Keylock's A = ⟨d³⟩ / ⟨d²⟩^(3/2) of the increments d = x[t] − x[t − lag].

    It is positive when rises are steeper than falls, changes sign when time is reversed, and is
    near 0 for a linear Gaussian process seen through any static transform. A sequence of lags
    gives one value for each. Dimensionless and differentiable; NaN if all increments are 0.
    With `nan_policy="omit"` the means are over the increments whose two ends were observed.

    >>> round(float(time_asymmetry([0, 3, 2, 1, 0])), 4)  # (24 / 4) / (12 / 4) ** 1.5
    1.1547

    Keylock (2006), Phys. Rev. E 73, 036707.
    """
    data = Gapped.series(x, nan_policy)
    return _time_asymmetry(data, lags(lag, 1, len(data) - 1))


@bounded.jit
def _time_asymmetry(data: Gapped, lag: jax.Array) -> jax.Array:
    x, seen = data.filled()
    y = levels(x)
    n = data.count(np.dtype(np.int32))
    value = at_each(lambda k: _cubes(y, seen, k, n) * jnp.sqrt((n - k).astype(y.dtype)), lag)
    return spoil(value, finite(x))


def _cubes(y: jax.Array, seen: Mask, lag: jax.Array, n: jax.Array) -> jax.Array:
    """Σd³ / (Σd²)^(3/2) of the increments over `lag`, in a record of `n` samples."""
    complete = pairs(seen, lag)
    d, _ = order_one(masked(increments(y, lag), complete))
    cubes, squares = (in_full(jnp.sum(d**power), complete, n - lag) for power in (3, 2))
    return cubes / squares**1.5


@takes_padding
def max_fall_asymmetry(
    x: ArrayLike, *, max_lag: Count = 20, nan_policy: NanPolicy = "raise"
) -> jax.Array:
    """Maiwald's T₄: the largest Σd³ / (Σd²)^(3/2) of the falls d = x[t − lag] − x[t].

    The lag runs from 1 to `max_lag`; the paper leaves that range open. Each term equals
    −`time_asymmetry` / √(N − lag), so steep falls make it large. Dimensionless; NaN if at some lag
    all increments are 0. Differentiable in `x`. `nan_policy` is that of `time_asymmetry`.

    >>> round(float(max_fall_asymmetry([0, 1, 2, 3, 0], max_lag=1)), 4)  # 24 / 12 ** 1.5
    0.5774

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.6.2.
    """
    data = Gapped.series(x, nan_policy)
    return _max_fall_asymmetry(data, options.count("max_lag", max_lag, 1, len(data) - 1))


@bounded.jit
def _max_fall_asymmetry(data: Gapped, max_lag: jax.Array) -> jax.Array:
    x, seen = data.filled()
    y = levels(x)
    frozen = jax.lax.stop_gradient(y)
    n = data.count(np.dtype(np.int32))

    # Reverse mode cannot pass a loop of traced length: find the lag, then evaluate it again.
    def keep_best(lag: jax.Array, best: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        value = _cubes(frozen, seen, lag, n)
        better = (value < best[0]) | jnp.isnan(value)
        return jnp.where(better, value, best[0]), jnp.where(better, lag, best[1])

    first = _cubes(frozen, seen, jnp.int32(1), n)
    start = first, jnp.ones_like(first, jnp.int32)
    _, lag = jax.lax.fori_loop(np.int32(2), max_lag + 1, keep_best, start)
    return spoil(-_cubes(y, seen, lag, n), finite(x) & options.unspoiled(max_lag))


@takes_padding
def cubic_asymmetry(x: ArrayLike, *, nan_policy: NanPolicy = "raise") -> jax.Array:
    """Maiwald's T₁ = (1/N) Σ (x[t] x[t+1]² − x[t]² x[t+1]), in the units of x³.

    The series is not centred, so an offset changes the value through the first and last samples.
    Differentiable. With `nan_policy="omit"` the terms that touch a gap count as the mean of the
    others; an offset then enters at every gap, so centre the series first.

    >>> round(float(cubic_asymmetry([1, 2, 4])), 4)  # (2 + 16) / 3
    6.0

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.6.2.
    """
    return _cubic_asymmetry(Gapped.series(x, nan_policy))


@bounded.jit
def _cubic_asymmetry(data: Gapped) -> jax.Array:
    x, seen = data.filled()
    y = levels(x)
    n = data.count(y.dtype)
    complete = runs(seen, 2)
    if data.omit:
        terms = x[:-1].astype(y.dtype) * x[1:].astype(y.dtype) * jnp.diff(y)
        return spoil(in_full(terms.sum(where=complete), complete, n - 1) / n, finite(x))
    # ab² − a²b = (b³ − a³ − (b − a)³) / 3, and b³ − a³ telescopes, so no large terms cancel.
    end = -1 if data.length is None else data.length - 1
    first, last = x[0].astype(y.dtype), x[end].astype(y.dtype)
    ends = (y[end] - y[0]) * (last**2 + last * first + first**2)
    return spoil((ends - jnp.sum(jnp.diff(y) ** 3, where=complete)) / (3 * n), finite(x))


@takes_padding
def fall_count(x: ArrayLike, *, nan_policy: NanPolicy = "raise") -> jax.Array:
    """Maiwald's T₂: the number of times t at which x[t + 1] < x[t], as a float.

    With `nan_policy="omit"` a step into or out of a gap is not counted.

    >>> float(fall_count([3, 2, 2, 5, 1]))
    2.0

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.6.2.
    """
    return _fall_count(Gapped.series(x, nan_policy))


@bounded.jit
def _fall_count(data: Gapped) -> jax.Array:
    return _falls_and_rises(data)[0]


@takes_padding
def rise_fall_imbalance(x: ArrayLike, *, nan_policy: NanPolicy = "raise") -> jax.Array:
    """Maiwald's T₃ = |rises − falls| / (rises + falls), between 0 and 1.

    A step between equal values is neither a rise nor a fall, and with `nan_policy="omit"` nor is
    one into or out of a gap. NaN for a constant series.

    >>> float(rise_fall_imbalance([0, 1, 2, 3, 0]))
    0.5

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.6.2.
    """
    return _rise_fall_imbalance(Gapped.series(x, nan_policy))


@bounded.jit
def _rise_fall_imbalance(data: Gapped) -> jax.Array:
    falls, rises = _falls_and_rises(data)
    return jnp.abs(rises - falls) / (rises + falls)


@takes_padding
def time_invariance(x: ArrayLike, *, nan_policy: NanPolicy = "raise") -> jax.Array:
    """Maiwald's T₇: the steps away from the mean over the steps towards it, or the inverse.

    With y = |x − mean|, count the times at which y grows and those at which it shrinks, and divide
    the larger count by the smaller. The ratio is near 1 for a reversible process, infinite if just
    one count is 0, and NaN if both are. With `nan_policy="omit"` a step into or out of a gap is not
    counted.

    >>> float(time_invariance([0, 1, -2, 3, -2]))
    3.0

    Maiwald, Mammen, Nandi and Timmer (2008), sections 2.5.3 and 2.6.2.
    """
    return _time_invariance(Gapped.series(x, nan_policy, 3))


@bounded.jit
def _time_invariance(data: Gapped) -> jax.Array:
    x, seen = data.filled()
    # A step leads outward if it points to the side of the mean on which its midpoint lies. Taking
    # N times that midpoint avoids a division, so whole numbers keep their ties.
    y = levels(x)
    y = y - y[0]
    n = len(y) if seen is None else seen.sum().astype(y.dtype)
    side = jnp.sign(n * (y[1:] + y[:-1]) - 2 * y.sum(where=seen))
    direction = masked(jnp.sign(jnp.diff(levels(x))) * side, runs(seen, 2))
    inward, outward = (jnp.sum(d).astype(y.dtype) for d in (direction < 0, direction > 0))
    return spoil(jnp.maximum(inward, outward) / jnp.minimum(inward, outward), finite(x))


def _falls_and_rises(data: Gapped) -> jax.Array:
    x, seen = data.filled()
    counts = jnp.stack([masked(d, runs(seen, 2)).sum() for d in (x[1:] < x[:-1], x[1:] > x[:-1])])
    return spoil(counts.astype(float_dtype(x.dtype)), finite(x))
