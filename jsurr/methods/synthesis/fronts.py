"""Synthetic records of any length, with the seasons and the memory of the data and new values."""

from typing import Any

import jax
import numpy as np

from jsurr._core.checks import cycles, options
from jsurr._core.checks.cycles import LEAST_CYCLES, Cycle
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.runtime import blocks
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import Data, prepare
from jsurr.methods.synthesis import memory, model, splicing
from jsurr.methods.synthesis.schedule import Schedule, block_length

_MIN_LENGTH = 24
# The longest stretch of the cycle, as a share of it, that may be missing from every cycle.
_UNSEEN = 0.05


@declare(None, gaps=True)
def synthesize(
    key: jax.Array,
    x: ArrayLike,
    *,
    length: int | None = None,
    period: float | None = None,
    labels: Any = None,
    axis: TimeAxis = None,
    joint: bool = False,
) -> jax.Array:
    """A synthetic record of any length, with values of its own and new extremes, to drive a model.

    It is built in blocks, of about a month for daily data. Each takes the course of events from
    the same season of a random cycle whose past was similar, and is bent to go on from the
    synthetic past. So dry spells, sharp rises and slow recessions survive, and so does the memory
    from year to year.

    The result begins at the same point of the cycle as `x`, and has no gaps; `relabel` gives it
    dates. Rounded data gives values on the same grid, and data that is never negative stays so.
    A trend is not continued: it counts as slow swings. Values beyond those of `x` come from a
    generalised Pareto tail, fitted to the 2√N most extreme samples, so return periods longer than
    the record are an extrapolation.

    Null hypothesis: none. It keeps nonlinear structure, so it is no surrogate for a test.
    Keeps exactly: nothing.
    Keeps roughly: each season's distribution, the memory, spells and the asymmetry in time; with
        `joint`, the correlations between channels.
    Gradient: exact. It flows through the values and the tails; the ranks are constants.
    Cost: time and memory grow as `length`. An ensemble fits the record only once.
    Paper: new here.

    Args:
        key: A JAX PRNG key.
        x: The data, with NaN for gaps. It needs four cycles, and does better with thirty.
        length: The samples in the result. By default as many as `x` has.
        period: The length of the cycle in samples, such as 12 or 365.2425, or 1 for none. By
            default, dated data follows the year if it covers four, and the day if it has several
            samples in each. Other data counts as stationary.
        labels: In place of `period`: as in `seasonal`. They only say what the cycle is, which
            stays smooth: "month" and "dayofyear" both mean the year. Labels of your own must
            recur at even intervals.
        axis: The time axis. Needed if `x` has several.
        joint: Treat the other axes as sites that share their weather, not as independent series.

    Returns:
        Floats shaped like `x`, but with `length` samples along the time axis.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> s = jsurr.synthesize(jax.random.key(0), x, length=10_000)
    >>> s.shape, bool(s.max() > x.max()), float(s.min())
    ((10000,), True, 0.0)
    """
    data = prepare(x, axis, joint=joint, min_length=_MIN_LENGTH, gaps=True)
    length = data.length if length is None else options.size("length", length, 1, 2**62)
    cycle = cycles.of(period, labels, data.length, data.labels, data.layout.axes[0])
    _require_cycles(data, cycle)
    _require_memory(data, cycle, length)
    schedule = Schedule.of(cycle, data.length, options.size("length", length))
    if not options.is_traced(data.x):
        _require_coverage(data, cycle)
    return data.draw(splicing.record, key, new_length=length, fit=model.fit, schedule=schedule)


def _require_cycles(data: Data, cycle: Cycle) -> None:
    if cycle.count(data.length) < LEAST_CYCLES:
        raise ValueError(
            f"x holds {data.length / cycle.period:.1f} cycles of {cycle.period:g} samples, which "
            f"is too few to draw new ones from: it takes {LEAST_CYCLES}. Pass a longer record, or "
            "period=1 to treat this one as stationary."
        )


def _require_memory(data: Data, cycle: Cycle, length: int) -> None:
    n = data.length
    series = data.x.size // n
    at_once = series if data.layout.joint else min(series, blocks.width(n))
    state = memory.state_size(n, channels=series if data.layout.joint else 1)
    fitting = at_once * n * (4 * state + 16)
    drawing = length * (series + 3 * at_once) + 16 * length // block_length(cycle, n)
    options.affordable(
        f"Synthesising {series:,} series of {length:,} samples from {n:,}",
        (fitting + drawing) * data.dtype.itemsize,
        "Lower length, and draw several such records with jsurr.batches; or pass fewer series.",
    )


def _require_coverage(data: Data, cycle: Cycle) -> None:
    """Refuse a series whose gaps leave too little of it, or nothing of some season."""
    present = ~np.isnan(data.layout.pack(np.asarray(data.x))).reshape(-1, data.length)
    phases = cycle.phases(np.arange(data.length))
    needed = max(_MIN_LENGTH, 0.5 * LEAST_CYCLES * cycle.period)
    for i in np.flatnonzero(~present.all(1)):
        subject = f"Series {i} of x" if len(present) > 1 else "x"
        if present[i].sum() < needed:
            raise ValueError(
                f"{subject} has {present[i].sum()} samples between its gaps, and needs "
                f"{needed:.0f}. Leave it out, or pass a longer record."
            )
        seen = np.bincount(phases, present[i])[: int(cycle.period)] > 0
        if (~seen).mean() > _UNSEEN:
            raise ValueError(
                f"{subject} has a gap in the same season of every cycle, first at index "
                f"{np.argmin(seen)}, so that season cannot be synthesised. Fill it in, or cut it "
                "out of every cycle and pass the length of the rest as period=."
            )
