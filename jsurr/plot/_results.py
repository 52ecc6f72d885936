"""The results of tests: a statistic among its surrogates', and where it is significant."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from jsurr._core.checks import labels, options
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.plot._drawing import DATA, MARK, SURROGATE, against, axes_or_new, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Correction = Literal["stepdown", "fdr", "fdr_by", "clusters"] | None

_CORRECTIONS = {
    "stepdown": "family-wise p",
    "fdr": "false discovery rate",
    "fdr_by": "false discovery rate",
    "clusters": "cluster p",
    None: "uncorrected p",
}
_MOST_DOTS = 48  # Along each side of a map.


class Scale(NamedTuple):
    """One axis of a statistic."""

    label: str
    at: np.ndarray
    names: list[str] | None = None


def null_distribution(result: SurrogateTestResult, *, ax: "Axes | None" = None) -> "Axes":
    """The statistic of the data among those of the surrogates.

    A single number is drawn on their histogram. Named statistics get a row each, in standard
    deviations of the surrogates. An array is drawn element by element on their band; to mark its
    significant elements, or to draw it as a map, use `significance`.
    """
    null, observed = _values(result)
    ax = axes_or_new(ax)
    if result.names is not None:
        familywise = np.asarray(result.familywise_pvalue)
        return _rows(ax, result, familywise <= 0.05, familywise)
    if observed.ndim:
        flat = Scale("element", np.arange(observed.size))
        return _curve(ax, result, _scales(result, None)[0] if observed.ndim == 1 else flat)
    bins = int(np.clip(len(null) ** 0.5, 5, 40))
    ax.hist(null, bins, color=SURROGATE, alpha=0.6, label=_others(result))
    ax.axvline(float(observed), color=DATA, label=f"data, p = {float(result.pvalue):.3g}")
    ax.set(xlabel=_statistic(result), ylabel="count", ylim=(0, 1.25 * ax.get_ylim()[1]))
    ax.legend(fontsize="small")
    return ax


def significance(
    result: SurrogateTestResult,
    coordinates: Any = None,
    *,
    correction: Correction = "stepdown",
    alpha: float = 0.05,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A curve, a map or a set of named statistics, with the significant elements marked.

    Elements that are NaN, such as land cells, are grey on a map.

    Args:
        result: The result of a test whose statistic has one or two axes.
        coordinates: Where the elements lie. Either the data in its xarray or pandas container,
            whose axes other than time are those of the statistic, or a dict with a label and the
            numbers or names for each axis, such as `{"lag (days)": range(10)}`. The lags of
            `correlation_test` and `shift_test` are known already.
        correction: How to allow for the many elements: an option of the result's `adjusted`,
            "clusters" for its `clusters()`, or None for not at all.
        alpha: The level.
        label: What to call the statistic.
        ax: The axes to draw on.

    >>> import jax, jsurr, matplotlib.pyplot as plt
    >>> x = jsurr.datasets.sunspots()
    >>> result = jsurr.correlation_test(jax.random.key(0), x, x**2, lag=range(-5, 6), n=199)
    >>> ax = jsurr.plot.significance(result)
    >>> ax.get_xlabel(), plt.close(ax.figure)
    ('lag (samples)', None)
    """
    observed, alpha = _values(result)[1], options.real("alpha", alpha, 0, 1, ends="()")
    if observed.ndim not in (1, 2):
        raise ValueError(
            f"The statistic has shape {observed.shape}, but a curve has one axis and a map two. "
            "Use null_distribution for a single number, or draw a slice of result.adjusted()."
        )
    scales = _scales(result, coordinates)
    pvalue = _corrected(result, correction)
    marked, ax = pvalue <= alpha, axes_or_new(ax)
    rule = f"{_CORRECTIONS[correction]} ≤ {alpha:g}"
    if result.names is not None:
        _rows(ax, result, marked, pvalue, _CORRECTIONS[correction], alpha)
    elif observed.ndim == 1:
        _curve(ax, result, scales[0], label)
        ax.scatter(scales[0].at[marked], observed[marked], 18, MARK, zorder=3, label=rule)
        ax.legend(fontsize="small")
    else:
        _map(ax, observed, marked, scales, label or _statistic(result))
        count = f"{marked.sum():,} of {(~np.isnan(observed)).sum():,}"
        ax.set_title(f"dots: {rule} ({count})", loc="right", fontsize="small")
    return ax


def _corrected(result: SurrogateTestResult, correction: Correction) -> np.ndarray:
    if correction is None:
        return np.asarray(result.pvalue)
    if options.choice("correction", correction, [*filter(None, _CORRECTIONS)]) == "clusters":
        found = result.clusters()
        return np.append(found.pvalue, 1)[found.labels]
    return result.adjusted(correction)  # type: ignore[arg-type]


def _values(result: Any) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(result, SurrogateTestResult):
        raise TypeError(
            f"result must be the result of a test, not {type(result).__name__}. Pass what "
            "surrogate_test, compare or correlation_test returned."
        )
    return np.asarray(result.null_distribution), np.asarray(result.statistic, np.float64)


def _statistic(result: SurrogateTestResult) -> str:
    name = result._title.removeprefix("Test of ").partition(" against ")[0].partition("(")[0]
    return "statistic" if name == "a lambda" else name.removeprefix("the ").replace("_", " ")


def _others(result: SurrogateTestResult) -> str:
    return "references" if result.calibrated else "surrogates"


def _scales(result: SurrogateTestResult, coordinates: Any) -> list[Scale]:
    shape, lag = np.shape(result.statistic), getattr(result, "lag", 0)
    lags = [("lag (samples)", lag)] if np.ndim(lag) else []
    rest = shape[len(lags) :]
    given: list[tuple[Any, Any]]
    if coordinates is None:
        names = ["element"] if len(rest) == 1 else ["row", "column"]
        given = [(name, range(n)) for name, n in zip(names, rest, strict=False)]
    elif isinstance(coordinates, Mapping):
        given = list(coordinates.items())
    else:
        given = _from_container(coordinates, rest)
    given = lags + given if len(given) < len(shape) else given
    if (found := tuple(len(values) for _, values in given)) != shape:
        raise ValueError(
            f"coordinates have the shape {found}, but the statistic has {shape}. Pass the data in "
            'its container, or a dict with an entry for each axis, such as {"lag": lags}.'
        )
    return [_scale(str(name), values) for name, values in given]


def _from_container(x: Any, shape: tuple[int, ...]) -> list[tuple[str, Any]]:
    """The names and labels of the axes of `x`, less the one whose removal leaves `shape`."""
    values, found = labels.read(x)
    sizes = np.shape(values)
    axes = []
    for a, name in enumerate(found.names):
        known = getattr(x, "coords", {})
        label = quantity(known[name], str(name)) if name in known else str(name or "")
        axes.append((label, range(sizes[a]) if found.index(a) is None else found.index(a)))
    fits = [a for a in range(len(axes)) if sizes[:a] + sizes[a + 1 :] == shape]
    fits.sort(key=lambda a: not (labels.is_dates(found.index(a)) or found.names[a] == "time"))
    return axes[: fits[0]] + axes[fits[0] + 1 :] if fits else axes


def _scale(label: str, values: Any) -> Scale:
    at = labels.as_times(values)
    if at.ndim == 1 and at.dtype.kind in "iufM":
        at = at if at.dtype.kind == "M" else at.astype(float)
        if (at[1:] > at[:-1]).all() or (at[1:] < at[:-1]).all():
            return Scale(label, at)
    return Scale(label, np.arange(len(at)), [str(value) for value in values])


def _name_axis(axis: Any, scale: Scale) -> None:
    axis.set_label_text(scale.label)
    if scale.names is not None:
        every = 1 + len(scale.at) // 32
        crowded = axis.axis_name == "x" and sum(map(len, scale.names[::every])) > 40
        axis.set_ticks(scale.at[::every], scale.names[::every], rotation=90 * crowded)
    elif scale.at.dtype.kind != "M" and len(scale.at) < 12 and (scale.at % 1 == 0).all():
        axis.set_ticks(scale.at)


def _curve(
    ax: "Axes", result: SurrogateTestResult, scale: Scale, label: str | None = None
) -> "Axes":
    null, observed = _values(result)
    against(ax, scale.at, observed.ravel(), null.reshape(len(null), -1).astype(float))
    ax.lines[-2].set_label(f"{_others(result)}: median and 95 %")
    if scale.names is not None:  # Nothing lies between two names.
        ax.lines[-1].set(linestyle="none", marker="o", markersize=3)
    _name_axis(ax.xaxis, scale)
    ax.set_ylabel(label or _statistic(result))
    ax.legend(fontsize="small")
    return ax


def _rows(
    ax: "Axes",
    result: SurrogateTestResult,
    marked: np.ndarray,
    pvalue: np.ndarray,
    kind: str = _CORRECTIONS["stepdown"],
    alpha: float = 0.05,
) -> "Axes":
    null, observed = (a.astype(float) for a in _values(result))
    centre, deviation = null.mean(0), np.where(null.std(0) > 0, null.std(0), np.nan)
    low, high = (np.quantile(null, [0.025, 0.975], axis=0) - centre) / deviation
    score, at = (observed - centre) / deviation, np.arange(len(observed))
    ax.hlines(at, low, high, SURROGATE, linewidth=7, alpha=0.4, label=f"95 % of {_others(result)}")
    ax.scatter(score[~marked], at[~marked], 24, DATA, zorder=3, label="data")
    ax.scatter(score[marked], at[marked], 24, MARK, zorder=3, label=f"{kind} ≤ {alpha:g}")
    names = zip(result.names or (), pvalue, strict=True)
    ax.set_yticks(at, [f"{name} (p = {p:.2g})" for name, p in names])
    ax.set(xlabel=f"standard deviations from the mean of the {_others(result)}")
    ax.set_ylim(len(at) - 0.5, -0.5)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize="small")
    return ax


def _map(
    ax: "Axes", values: np.ndarray, marked: np.ndarray, scales: list[Scale], label: str
) -> None:
    rows, columns = scales
    low, high = np.nanmin(values), np.nanmax(values)
    look: dict[str, Any] = {"cmap": "YlOrBr"}
    if low < 0 < high:
        look = {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    ax.set_facecolor("0.75")
    mesh = ax.pcolormesh(columns.at, rows.at, values, shading="nearest", rasterized=True, **look)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    # Dots shrink with the cells, and a white rim shows them on any colour.
    i, j = np.nonzero(marked)
    shrink = min(1, _MOST_DOTS / max(values.shape))
    size = float(np.clip(200 / max(values.shape), 5, 30)) * shrink**2
    ax.scatter(
        columns.at[j], rows.at[i], size, DATA, edgecolors="white", linewidths=0.08 * size**0.5
    )
    _name_axis(ax.xaxis, columns)
    _name_axis(ax.yaxis, rows)
    if rows.names is not None:  # A matrix reads from the top.
        ax.invert_yaxis()
