"""The sizes of a series' steps, and the step from its end back to its start."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import bounded
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.options import spoil
from jsurr._core.checks.record import as_series
from jsurr._core.numerics import ranks
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime.declarations import takes_padding
from jsurr.stats._shared import (
    Gapped,
    Mask,
    NanPolicy,
    finite,
    levels,
    masked,
    runs,
    scores,
    varies,
)


@takes_padding
def mean_step(x: ArrayLike, *, nan_policy: NanPolicy = "raise") -> jax.Array:
    """The mean of |x[t + 1] − x[t]|, in the units of x: Maiwald's "mean distance".

    With `nan_policy="omit"` the steps into and out of gaps are left out.

    >>> float(mean_step([0, 3, 2]))
    2.0

    Maiwald, Mammen, Nandi and Timmer (2008), tables 2.1 to 2.4.
    """
    return _mean_step(Gapped.series(x, nan_policy))


@bounded.jit
def _mean_step(data: Gapped) -> jax.Array:
    return _mean_of_steps(*data.filled())


def _mean_of_steps(x: jax.Array, seen: Mask = None) -> jax.Array:
    return spoil(jnp.abs(jnp.diff(levels(x))).mean(where=runs(seen, 2)), finite(x))


@takes_padding
def biggest_jump(x: ArrayLike, *, nan_policy: NanPolicy = "raise") -> jax.Array:
    """The largest |x[t + 1] − x[t]|, in the units of x.

    With `nan_policy="omit"` the steps into and out of gaps are left out.

    >>> float(biggest_jump([0, 3, 2]))
    3.0

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.3.
    """
    return _biggest_jump(Gapped.series(x, nan_policy))


@bounded.jit
def _biggest_jump(data: Gapped) -> jax.Array:
    x, seen = data.filled()
    complete = runs(seen, 2)
    valid = finite(x) & (complete is None or complete.any())
    return spoil(masked(jnp.abs(jnp.diff(levels(x))), complete).max(), valid)


@takes_padding
def smoothness(x: ArrayLike, *, nan_policy: NanPolicy = "raise") -> jax.Array:
    """`mean_step` over the mean of |x − mean|. The smoother the series, the smaller the value.

    It is near √2 for Gaussian white noise, and NaN for a constant series.
    With `nan_policy="omit"` the steps into and out of gaps are left out.

    >>> float(smoothness([1, -1, 1, -1]))
    2.0

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.3.
    """
    return _smoothness(Gapped.series(x, nan_policy))


@bounded.jit
def _smoothness(data: Gapped) -> jax.Array:
    x, seen = data.filled()
    z, _ = scores(x, seen)
    return spoil(_mean_of_steps(z, seen) / jnp.abs(z).mean(where=seen), varies(x))


def end_to_end_distance(x: ArrayLike, *, normalize: bool = False) -> jax.Array:
    """|x[N − 1] − x[0]|, in the units of x, or with `normalize=True` in units of `mean_step`.

    Fourier surrogates treat the series as periodic, so they spread this jump over the whole record.
    A normalised value far above 1 warns of that.

    >>> float(end_to_end_distance([0, 2, 4, 6], normalize=True))
    3.0

    Maiwald, Mammen, Nandi and Timmer (2008), section 2.5.3.
    """
    return _end_to_end_distance(as_series(x), options.flag("normalize", normalize))


@functools.partial(bounded.jit, static_argnums=1)
def _end_to_end_distance(x: jax.Array, normalize: bool) -> jax.Array:
    y = levels(x)
    distance = jnp.abs(y[-1] - y[0])
    return spoil(distance / _mean_of_steps(x) if normalize else distance, finite(x))


def phase_nonuniformity(x: ArrayLike, *, normalize: bool = False) -> jax.Array:
    """The Kolmogorov–Smirnov distance of the Fourier phases from the uniform law on [0, 2π).

    This is Maiwald's "phase distribution". As in his equation 2.1, the first sample is at time 1.
    The bins at zero and at the Nyquist frequency are left out, and so are bins that hold only
    rounding error; NaN if none is left. The value grows with `end_to_end_distance`, and
    `normalize=True` divides by that distance, which gives it the units of 1/x.

    >>> impulse = np.eye(101)[1]  # its phases are evenly spread
    >>> bool(phase_nonuniformity(impulse) < 0.03)
    True

    Maiwald, Mammen, Nandi and Timmer (2008), sections 2.3.2 and 2.5.3.
    """
    return _phase_nonuniformity(as_series(x, 3), options.flag("normalize", normalize))


@functools.partial(bounded.jit, static_argnums=1)
def _phase_nonuniformity(x: jax.Array, normalize: bool) -> jax.Array:
    z, _ = standardized(lax.stop_gradient(x))
    bins = jnp.fft.rfft(jnp.roll(z, 1))[1 : (len(z) + 1) // 2]
    filled = jnp.abs(bins) > 8 * float(jnp.finfo(z.dtype).eps) * math.sqrt(len(z))
    turns = jnp.angle(bins) / (2 * np.pi)
    turns = jnp.where(filled, jnp.where(turns < 0, turns + 1, turns), 2)
    turns = ranks.take(turns, ranks.argsort(turns))
    n_filled, rank = filled.sum().astype(z.dtype), jnp.arange(len(turns), dtype=z.dtype)
    gaps = jnp.maximum((rank + 1) / n_filled - turns, turns - rank / n_filled)
    distance = spoil(jnp.where(rank < n_filled, gaps, 0).max(), finite(x) & (n_filled > 0))
    return distance / _end_to_end_distance(x, False) if normalize else distance
