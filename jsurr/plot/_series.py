"""One series against its surrogates: over time, by frequency, by lag and by value."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.fft

from jsurr._core.checks import inputs, options
from jsurr._core.checks.clock import Clock
from jsurr._core.checks.inputs import ArrayLike
from jsurr.plot._drawing import (
    DATA,
    SURROGATE,
    against,
    axes_or_new,
    band,
    exactly,
    pyplot,
    quantity,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FREQUENCIES = 256
_LUMP = 0.2  # The share of the samples from which the least value is shown apart.


def series(
    x: ArrayLike,
    surrogates: ArrayLike,
    *,
    t: Any = None,
    sampling_rate: float | None = None,
    time_unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The data and its first surrogate over time, on the band of the ensemble.

    Args:
        x: One series, with NaN for any gaps. Its container's index and name label the axes.
        surrogates: One surrogate or an ensemble.
        t: The times of the samples, as dates or numbers, in place of the index.
        sampling_rate: In place of `t`: the number of samples per `time_unit`.
        time_unit: The unit of `sampling_rate` or of numeric times, such as "years". With
            `sampling_rate` it is seconds by default.
        ax: The axes to draw on.
    """
    data, many = _load(x, surrogates)
    clock, ax = Clock.of(x, len(data), t, sampling_rate, time_unit), axes_or_new(ax)
    width = 0.9 if len(data) < 2000 else 0.5
    band(ax, clock.shown, many)
    ax.plot(clock.shown, many[0], color=SURROGATE, linewidth=width, label="a surrogate")
    ax.plot(clock.shown, data, color=DATA, linewidth=width, label="data")
    ax.set(xlabel=clock.label, ylabel=quantity(x, "value"))
    ax.margins(x=0)
    if clock.shown.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    return ax


def spectrum(
    x: ArrayLike,
    surrogates: ArrayLike,
    *,
    bins: int | None = 100,
    t: Any = None,
    sampling_rate: float | None = None,
    time_unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The periodograms, as two-sided densities on logarithmic axes.

    A record of over 512 samples is averaged within `bins` bands of equal logarithmic width, unless
    that is None. With gaps or uneven times the sums run over the samples that there are, at their
    own times. The other arguments are those of `series`.
    """
    data, many = _load(x, surrogates)
    clock, n = Clock.of(x, len(data), t, sampling_rate, time_unit), len(data)
    frequencies = scipy.fft.rfftfreq(n, clock.step)[1:]
    rows, seen = _anomalies(np.vstack([data, many]))
    if clock.even:
        sums = scipy.fft.rfft(rows)[:, 1:]
    else:
        parts = np.array_split(frequencies, 1 + n**2 // 2**22)
        sums = np.hstack([rows @ np.exp(-2j * np.pi * np.outer(clock.elapsed, f)) for f in parts])
    power = np.abs(sums) ** 2 * clock.step / np.maximum(seen.sum(1, keepdims=True), 1)
    if bins is not None and len(frequencies) > _MOST_FREQUENCIES:
        edges = np.geomspace(1, len(frequencies) + 1, options.size("bins", bins) + 1)
        starts = np.unique(edges[:-1].astype(int)) - 1
        sizes = np.diff(starts, append=len(frequencies))
        frequencies, power = (np.add.reduceat(a, starts, -1) / sizes for a in (frequencies, power))
    against(ax := axes_or_new(ax), frequencies, power[0], power[1:])
    ax.set(xscale="log", xlabel=f"frequency ({clock.frequency})", ylabel="power density")
    if power[0].any():
        ax.set_yscale("log")
        # A few empty bins must not squeeze the rest into a line.
        floor = np.quantile(power[0][power[0] > 0], 0.1) / 100
        ax.set_ylim(max(ax.get_ylim()[0], floor), 3 * power.max())
    return ax


def autocorrelation(
    x: ArrayLike,
    surrogates: ArrayLike,
    *,
    max_lag: int | None = None,
    t: Any = None,
    sampling_rate: float | None = None,
    time_unit: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The autocorrelations up to `max_lag` samples, by default 50 or a quarter of the length.

    Gaps are omitted as in `stats.autocorrelation`. Uneven times leave the lags in samples. The
    other arguments are those of `series`.
    """
    data, many = _load(x, surrogates)
    clock, n = Clock.of(x, len(data), t, sampling_rate, time_unit), len(data)
    last = options.size("max_lag", min(50, n // 4 or 1) if max_lag is None else max_lag, 1, n - 1)
    sums, pairs = (
        scipy.fft.irfft(np.abs(scipy.fft.rfft(a, 2 * n)) ** 2)[:, : last + 1]
        for a in _anomalies(np.vstack([data, many]))
    )
    lags = np.arange(last + 1)
    sums = sums * (n - lags) / np.where(pairs > 0.5, pairs, np.nan)
    values = sums / np.where(sums[:, :1] > 0, sums[:, :1], np.nan)
    step, unit = (clock.step, clock.unit) if clock.even else (1, "samples")
    against(ax := axes_or_new(ax), step * lags, values[0], values[1:])
    ax.set(xlabel=f"lag ({unit})", ylabel="autocorrelation")
    return ax


def histogram(
    x: ArrayLike,
    surrogates: ArrayLike,
    *,
    bins: int = 25,
    log: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The distributions of the values.

    If a fifth of the data has its least value, as on the dry days of a rain record, that value is
    left out and the legend gives its share. `log` makes the density axis logarithmic; by default
    it is so for a long tail.
    """
    (data, many), bins = _load(x, surrogates), options.size("bins", bins)
    rows, least, title = np.vstack([data, many]), np.nanmin(data), None
    counts = np.maximum((~np.isnan(rows)).sum(1), 1)
    shares = (rows == least).sum(1) / counts
    if shares[0] >= _LUMP and len(np.unique(data[data > least])) > 8:
        title = (
            f"not shown: {least:g}, in {shares[0]:.0%} of the data\n"
            f"and {shares[1:].mean():.0%} of the surrogates"
        )
        rows = np.where(rows == least, np.nan, rows)
    values = rows[~np.isnan(rows)]
    edges = np.histogram_bin_edges(values, bins)
    if (values == np.round(values)).all():  # Each bin then holds as many whole numbers.
        width = np.ceil((np.ptp(values) + 1) / bins)
        whole = values.min() - 0.5 + width * np.arange(np.ptp(values) // width + 2)
        edges = whole if (np.diff(whole) > 0).all() else edges
    found = np.stack([np.histogram(row[~np.isnan(row)], edges)[0] for row in rows])
    steps = (found / counts[:, None] / np.diff(edges)).repeat(2, axis=1)
    against(ax := axes_or_new(ax), edges.repeat(2)[1:-1], steps[0], steps[1:])
    ax.set(xlabel=quantity(x, "value"), ylabel="density")
    low, usual, high = np.quantile(values, [0, 0.9, 1])
    if options.flag("log", bool(usual - low < (high - low) / 4) if log is None else log):
        ax.set(yscale="log", ylim=(steps[steps > 0].min() / 2, 3 * steps.max()))
    else:
        ax.set_ylim(0, None)
    ax.legend(fontsize="small", title=title, title_fontsize="small")
    return ax


def overview(
    x: ArrayLike,
    surrogates: ArrayLike,
    *,
    t: Any = None,
    sampling_rate: float | None = None,
    time_unit: str | None = None,
    axes: Any = None,
) -> Any:
    """`series`, `spectrum`, `autocorrelation` and `histogram` on four axes.

    >>> import jax, jsurr, matplotlib.pyplot as plt
    >>> x = jsurr.datasets.sunspots()
    >>> many = jsurr.ensemble(jax.random.key(0), x, jsurr.ft, 99)
    >>> axes = jsurr.plot.overview(x, many, t=range(1700, 2009), time_unit="years")
    >>> axes[1].get_xlabel(), plt.close(axes[0].figure)
    ('frequency (cycles per year)', None)
    """
    times: dict[str, Any] = {"t": t, "sampling_rate": sampling_rate, "time_unit": time_unit}
    Clock.of(x, len(_load(x, surrogates)[0]), **times)
    if axes is None:
        _, named = pyplot().subplot_mosaic("AAA;BCD", figsize=(10, 5.5), layout="constrained")
        axes = np.array(list(named.values()))
    first, second, third, fourth = exactly(axes, 4)
    series(x, surrogates, ax=first, **times)
    spectrum(x, surrogates, ax=second, **times)
    autocorrelation(x, surrogates, ax=third, **times)
    histogram(x, surrogates, ax=fourth)
    return axes


def _load(x: Any, surrogates: Any) -> tuple[np.ndarray, np.ndarray]:
    data = np.asarray(inputs.load(x, gaps=True), np.float64)
    many = np.asarray(inputs.load(surrogates, "surrogates", gaps=True), np.float64)
    if hasattr(surrogates, "columns") and many.shape[:1] == data.shape:
        many = many.T  # A table has time down its rows.
    if data.squeeze().ndim != 1 or data.shape not in (many.shape, many.shape[1:]):
        raise ValueError(
            f"x has shape {data.shape} and surrogates {many.shape}, but they must be one series "
            "and one or more of its shape. Pick one channel, or use jsurr.plot.fields."
        )
    if np.isnan(data).all():
        raise ValueError("x is all gaps, so there is nothing to draw. Pick another series.")
    return data.reshape(-1), many.reshape(-1, data.size)


def _anomalies(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row about its mean with zeros in its gaps, and which samples it has."""
    seen = ~np.isnan(rows)
    mean = np.nansum(rows, 1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1)
    return np.where(seen, rows - mean, 0), seen.astype(float)
