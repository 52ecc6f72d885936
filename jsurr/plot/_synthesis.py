"""A record beside a long synthesis of it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jsurr._core.checks import cycles
from jsurr._core.checks.cycles import Cycle
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.record import Record
from jsurr.plot._drawing import DATA, SURROGATE, exactly, pyplot, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_CYCLES = 3
_MOST_BINS = 24
# A stationary record is cut into this many stretches, which take the place of cycles.
_STRETCHES = 30


def synthesis(
    x: ArrayLike,
    synthetic: ArrayLike,
    *,
    period: float | None = None,
    labels: Any = None,
    axes: Any = None,
) -> list["Axes"]:
    """Four panels: three cycles of the record, three synthetic ones, the seasons, return periods.

    The seasons are drawn as the mean and the band that holds 90 % of the values. The return
    periods are those of each cycle's maximum, and leave out cycles of which a fifth is missing.

    Args:
        x: One series, as it was given to `synthesize`. Of several sites, pick one.
        synthetic: What `synthesize` made of it, with or without labels.
        period: The `period` that `synthesize` was given, if any.
        labels: Likewise.
        axes: Four axes to draw on.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> len(jsurr.plot.synthesis(x, jsurr.synthesize(jax.random.key(0), x, length=10_000)))
    4
    """
    several = "Plot one site at a time."
    data = Record.series(x, several=several, gaps=True)
    record = np.asarray(data.exact, float)
    made = np.asarray(Record.series(synthetic, several=several, name="synthetic").exact, float)
    cycle = cycles.of(period, labels, data.length, data.labels, 0)
    times = data.labels.times(0)
    unit = _unit(cycle, times)
    if cycle.period == 1:
        stretch = max(len(record) // _STRETCHES, 2)
        cycle = Cycle(stretch)
        unit = f"stretches of {stretch} samples"
    if axes is None:
        axes = pyplot().subplots(2, 2, figsize=(9, 6), layout="constrained")[1]
    own, other, seasons, returns = exactly(axes, 4)

    other.sharey(own)
    for ax, y, color, name in (
        (own, record, DATA, "record"),
        (other, made, SURROGATE, "synthesis"),
    ):
        shown = y[: round(_SHOWN_CYCLES * cycle.period)]
        ax.plot(np.arange(len(shown)) / cycle.period, shown, color=color, linewidth=0.7)
        ax.set(title=f"The {name} begins", xlabel=unit, ylabel=quantity(x, "value"))
        _seasons(seasons, y, cycle, color, name)
        _returns(returns, y, cycle, color, name)
    seasons.set(title="Mean and 90 % band", xlabel=f"{unit} since the start, folded")
    if unit == "years" and times is not None and times.dtype.kind == "M":
        _name_months(seasons, times[0])
    returns.set(title="Greatest values", xlabel=f"return period ({unit})", xscale="log")
    for ax in (seasons, returns):
        ax.set_ylabel(quantity(x, "value"))
        ax.legend(fontsize="small")
    return [own, other, seasons, returns]


def _unit(cycle: Cycle, times: np.ndarray | None) -> str:
    """What to call a cycle, in the plural."""
    if times is None or times.dtype.kind not in "mM":
        return "cycles"
    span = (times[-1] - times[0] + np.timedelta64(0, "s")) / np.timedelta64(1, "D")
    days = cycle.period * span / (len(times) - 1)
    known = {"days": 1, "weeks": 7, "years": 365}
    return next((name for name, length in known.items() if abs(days / length - 1) < 0.02), "cycles")


def _name_months(ax: "Axes", start: np.datetime64) -> None:
    """Mark every other month on an axis of years since `start`."""
    first = start.astype("M8[M]")
    months = first + np.arange(int(first < start), 12, 2).astype("m8[M]")
    at = (months - start) / np.timedelta64(1, "D") / 365.25
    ax.set_xticks(at, [f"{month:%b}" for month in months.tolist()])
    ax.set_xlabel("time of year")


def _seasons(ax: "Axes", y: np.ndarray, cycle: Cycle, color: str, name: str) -> None:
    count = min(int(cycle.period), _MOST_BINS)
    present = np.flatnonzero(~np.isnan(y))
    phases = cycle.phases(present) / cycle.period
    bins = np.minimum((phases * count + 1e-9).astype(int), count - 1)
    members = [bins == b for b in np.unique(bins)]
    at = [phases[chosen].mean() for chosen in members]
    groups = [y[present[chosen]] for chosen in members]
    low, high = np.transpose([np.quantile(group, [0.05, 0.95]) for group in groups])
    ax.fill_between(at, low, high, color=color, alpha=0.1, linewidth=0)
    ax.plot(at, np.transpose([low, high]), color=color, linewidth=0.6, linestyle=":")
    ax.plot(at, [group.mean() for group in groups], color=color, label=name)


def _returns(ax: "Axes", y: np.ndarray, cycle: Cycle, color: str, name: str) -> None:
    starts = cycle.starts(len(y))[:-1]
    counts = np.add.reduceat(~np.isnan(y), starts, dtype=int)
    maxima = np.sort(np.fmax.reduceat(y, starts)[counts >= 0.8 * cycle.period])[::-1]
    periods = (len(maxima) + 1) / np.arange(1, len(maxima) + 1)
    ax.plot(periods, maxima, "." if color == DATA else "-", color=color, label=name)
