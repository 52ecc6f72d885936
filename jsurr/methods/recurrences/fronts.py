"""Surrogates that follow the data through its state space and change track where it recurs."""

import functools
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import bounded
from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import Layout, TimeAxis
from jsurr._core.checks.options import Real
from jsurr._core.numerics import embedding
from jsurr._core.runtime import blocks
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import Data, prepare
from jsurr.methods.recurrences import walks
from jsurr.methods.recurrences.states import METRICS, States
from jsurr.methods.recurrences.walks import Neighbors, Twins

Metric = Literal["chebyshev", "euclidean", "manhattan"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RadiusCurve:
    """What `noise_radius` maximises. For several series, the other axes of x come first.

    Attributes:
        radii: The radii that were tried, in the units of x.
        runs: For each, the number of copied runs of length two to expect in a surrogate.
    """

    radii: jax.Array
    runs: jax.Array


@declare("a periodic orbit with uncorrelated noise", calibrated_level=0.33)
def pseudo_periodic(
    key: jax.Array,
    x: ArrayLike,
    *,
    dimension: int | None = None,
    delay: int | None = None,
    radius: Real | None = None,
    shift: bool = True,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """A noisy walk over the delay-embedded states of `x`, which keeps cycles and blurs the rest.

    From a state the walk picks any state with weight exp(−distance / `radius`), and goes to that
    one's successor. The surrogate lists the oldest coordinate of each state visited. The last
    state has no successor, and acts as the state nearest to it in the first half of the record.

    Null hypothesis: a periodic orbit with uncorrelated noise.
    Keeps exactly: nothing, but every sample is one of `x`.
    Keeps roughly: the distribution, and the shape and period of the cycle. The phase drifts, so
    irregular or noisy cycles lose half or more of their autocorrelation at one period, and with a
    flat stretch they can lose all of it. A smaller `radius` keeps more.
    Gradient: rearrangement, in which samples may repeat.
    Cost: N² time once for members drawn together, then √N per step; 256 numbers per sample.
    Paper: Small, Yu and Harrison, Phys. Rev. Lett. 87, 188101 (2001).

    Args:
        key: A JAX PRNG key.
        x: The data.
        dimension: How many delayed samples of each channel make a state. By default 3, or 1 for
            several joint channels.
        delay: The lag between them, in samples. By default about the period that the
            autocorrelation shows, over twice the `dimension`; or 1 if it shows none. That opens up
            a finely sampled cycle; with much less, noise makes the walk lose its direction.
        radius: The Euclidean distance, in the units of `x`, over which weights fall by e. A
            number, or an array with one for each series. By default `noise_radius(x)`.
        shift: Start at a random state. If False, start at the first, and so in phase with `x`.
        axis: The time axis. Needed if `x` has several.
        joint: Make one state of all channels, and move them together. Each is scaled to the
            standard deviation of the first channel, in whose units distances then are.

    >>> import jax, jsurr
    >>> jsurr.pseudo_periodic(jax.random.key(0), [0, 1, 2] * 4, radius=0.01, shift=False).tolist()
    [0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 2]
    """
    data, states = _embedded(x, axis, joint, dimension, delay)
    return data.draw(
        _walk, key, shift=options.flag("shift", shift), **states, **_noise(data, radius)
    )


@declare("independence from a system that is not randomised", calibrated_level=0.065)
def twin(
    key: jax.Array,
    x: ArrayLike,
    *,
    dimension: int | None = None,
    delay: int | None = None,
    threshold: Real | None = None,
    metric: Metric = "chebyshev",
    shift: bool = True,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """Another trajectory of the system behind `x`, spliced together at states that are twins.

    Twins are states that have the same states within `threshold` of them. The walk picks one of
    its state's twins, itself included, and goes to that one's successor. The last state acts as a
    twin in the first half of the record, or failing that as the nearest state there.

    Null hypothesis: the system is independent of another one, which is not randomised.
    Keeps exactly: nothing, but every sample is one of `x`.
    Keeps roughly: the dynamics, nonlinear ones included, so it is no test of nonlinearity.
    Gradient: rearrangement, in which samples may repeat.
    Cost: N² time once for members drawn together, then linear; linear memory.
    Paper: Thiel et al., Europhys. Lett. 75, 535 (2006).

    Args:
        threshold: The greatest distance, in the units of `x`, at which two states recur. A number,
            or an array with one for each series. By default the median distance to the nearest
            state. Wide thresholds leave noisy data almost no twins, and the surrogate is then
            little more than a shifted copy.
        metric: How that distance is measured: as the greatest difference in any coordinate
            ("chebyshev"), along a straight line ("euclidean"), or as their sum ("manhattan").

    The other arguments are those of `pseudo_periodic`.

    >>> import jax, jsurr
    >>> jsurr.twin(jax.random.key(0), [0, 1, 2] * 4, shift=False).tolist()
    [0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 2]
    """
    data, states = _embedded(x, axis, joint, dimension, delay)
    jumps = _twins(data, threshold, metric)
    return data.draw(_walk, key, shift=options.flag("shift", shift), **states, **jumps)


@declare("a quasi-periodic orbit with uncorrelated noise", calibrated_level=0.295)
def pseudo_periodic_twin(
    key: jax.Array,
    x: ArrayLike,
    *,
    dimension: int | None = None,
    delay: int | None = None,
    threshold: Real | None = None,
    metric: Metric = "chebyshev",
    radius: Real | None = None,
    shift: bool = True,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """A walk whose every step is a jump to a twin and then a step of `pseudo_periodic`.

    It takes the arguments of `pseudo_periodic` and of `twin`. The `metric` decides the twins alone.

    Null hypothesis: a periodic or quasi-periodic orbit with uncorrelated noise. With two
    frequencies the surrogates are rougher than `x`, so do not test the size of the steps.
    Keeps exactly: nothing, but every sample is one of `x`.
    Keeps roughly: what `pseudo_periodic` does, and the direction of the cycles.
    Gradient: rearrangement, in which samples may repeat.
    Cost: that of `pseudo_periodic` and `twin` together.
    Paper: Miralles et al., J. Acoust. Soc. Am. 138, 1595 (2015).

    >>> import jax, jsurr
    >>> jsurr.pseudo_periodic_twin(jax.random.key(0), [0, 1, 2] * 4, shift=False).tolist()
    [0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 2]
    """
    data, states = _embedded(x, axis, joint, dimension, delay)
    jumps = _twins(data, threshold, metric) | _noise(data, radius)
    return data.draw(_walk, key, shift=options.flag("shift", shift), **states, **jumps)


def noise_radius(
    x: ArrayLike,
    *,
    dimension: int | None = None,
    delay: int | None = None,
    radii: ArrayLike | None = None,
    return_curve: bool = False,
    axis: TimeAxis = None,
    joint: bool = False,
) -> Any:
    """The `radius` at which `pseudo_periodic` copies the most runs of exactly two samples.

    Smaller radii copy long stretches of `x`, and larger ones shuffle it. The count is the one to
    expect of a walk that visits all states alike, taken from the transition probabilities around
    128 of them. So it needs no key, and its cost is linear in N. The result is in the units of
    `x`, has one entry for each series, and carries no gradient.

    The criterion is that of Small, Yu and Harrison (2001), as TimeseriesSurrogates.jl reads it.

    Args:
        radii: The candidates, in the units of `x`. By default 16, half an octave apart, around the
            usual distance between neighbouring states.
        return_curve: Return the pair of the radius and a `RadiusCurve` with the `radii` and `runs`.

    The other arguments are those of `pseudo_periodic`.

    Returns:
        The radius; with `return_curve`, that and a `RadiusCurve`.

    >>> import jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> round(float(jsurr.noise_radius(10 * x) / jsurr.noise_radius(x)), 2)
    10.0
    """
    data, states = _embedded(x, axis, joint, dimension, delay)
    if radii is not None:
        radii = _distances("radii", radii, data, "()")
        if radii.ndim != 1:
            raise ValueError(f"radii has shape {radii.shape}, but must be a flat list of numbers.")
        options.affordable(
            f"Trying {len(radii):,} radii on {data.length:,} samples",
            len(radii) * data.length * data.dtype.itemsize,
            "Pass fewer radii.",
        )
    with_curve = options.flag("return_curve", return_curve)
    radius, curve = _noise_radius(data.x, radii, data.layout, **states)
    return (radius, curve) if with_curve else radius


def _embedded(
    x: ArrayLike, axis: Any, joint: bool, dimension: int | None, delay: int | None
) -> tuple[Data, dict[str, Any]]:
    data = prepare(x, axis, joint=options.flag("joint", joint))
    channels = data.x.size // data.length if joint else 1
    usual = 3 if channels == 1 else 1
    dimension = options.size(
        "dimension", usual if dimension is None else dimension, 1, embedding.MAX_DIMENSION
    )
    delay = None if delay is None else options.size("delay", delay)
    inputs.require_length(data.length, embedding.window(dimension, delay or 1) + 3)
    _require_room(data, 3 * channels * dimension, "Lower dimension, or pass a shorter series.")
    return data, {"dimension": dimension, "delay": delay}


def _require_room(data: Data, per_sample: int, remedy: str) -> None:
    together = (
        1 if data.layout.joint else min(data.x.size // data.length, blocks.width(data.length))
    )
    n_bytes = per_sample * together * data.length * data.dtype.itemsize
    options.affordable(f"A walk over {data.length:,} states", n_bytes, remedy)


def _noise(data: Data, radius: Any) -> dict[str, Any]:
    _require_room(data, 2 * walks.STRETCHES, "Pass a shorter series.")
    return {"to_neighbors": True, "radius": _distance("radius", radius, data, "()")}


def _twins(data: Data, threshold: Any, metric: str) -> dict[str, Any]:
    return {
        "metric": options.choice("metric", metric, tuple(METRICS)),
        "threshold": _distance("threshold", threshold, data, "[)"),
    }


def _distance(name: str, value: Any, data: Data, ends: str) -> Any:
    """A distance that may be left out, or given for each series."""
    if value is None:
        return None
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return options.real(name, value, 0, ends=ends)
    array, layout = _distances(name, value, data, ends), data.layout
    if layout.joint or array.shape != layout.others:
        either = "" if layout.joint or not layout.others else f" or have shape {layout.others}"
        raise ValueError(f"{name} has shape {array.shape}, but must be one number{either}.")
    return data.per_series(name, array[(slice(None),) * layout.axes[0] + (None,)], (1,))


def _distances(name: str, value: Any, data: Data, ends: str) -> Any:
    array = inputs.as_array(value, name)
    if options.is_traced(array):
        return options.spoil(array.astype(data.dtype), array >= 0 if ends == "[)" else array > 0)
    options.real(name, np.asarray(array).min(), 0, ends=ends)
    return np.asarray(array, data.dtype)


def _walk(
    key: jax.Array,
    x: jax.Array,
    *,
    dimension: int,
    delay: int | None,
    shift: bool,
    metric: str | None = None,
    to_neighbors: bool = False,
    threshold: jax.Array | None = None,
    radius: jax.Array | None = None,
) -> jax.Array:
    states = States.of(x, dimension, delay)
    twins, neighbors, unit = None, None, states.unit
    if metric is not None:
        if threshold is None:
            twins = Twins.of(states, walks.usual_threshold(states, metric), metric)
        else:
            twins = Twins.of(states, threshold.reshape(()) / unit, metric)
    if to_neighbors:
        if radius is None:
            radii = walks.usual_radii(states)
            radius = walks.best_radius(radii, walks.pair_rates(states, radii)) * unit
        neighbors = Neighbors.of(states, radius.reshape(()) / unit)
    return x[:, walks.walk(key, states, x.shape[1], shift, twins, neighbors)]


@functools.partial(bounded.jit, static_argnames=("layout", "dimension", "delay"))
def _noise_radius(
    x: jax.Array, given: jax.Array | None, layout: Layout, dimension: int, delay: int | None
) -> tuple[jax.Array, RadiusCurve]:
    def one(x: jax.Array) -> Any:
        states = States.of(x, dimension, delay)
        radii = walks.usual_radii(states) * states.unit if given is None else given
        rates = walks.pair_rates(states, radii / states.unit)
        result = walks.best_radius(radii, rates), RadiusCurve(radii, rates * x.shape[1])
        valid = jnp.isfinite(x).all() & options.unspoiled(given)
        return jax.tree.map(lambda a: options.spoil(jax.lax.stop_gradient(a), valid), result)

    results = jax.lax.map(one, layout.pack(x))
    series = () if layout.joint else layout.others
    return jax.tree.map(lambda a: a.reshape((*series, *a.shape[1:])), results)
