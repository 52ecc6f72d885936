"""Whether the reference records of a calibrated test resemble the data enough to be trusted."""

import numpy as np
import scipy  # SciPy loads `stats` on first use, which spares every import a third of its time.

_LAGS = (1, 2, 3, 5, 8)
# A correlation must miss by both of these. The first, in standard deviations of the references,
# clears chance. The second clears the slight misfit of any nonlinear series.
_DEVIATIONS, _DIFFERENCE = 3.5, 0.125
# Of many series, this many are looked at, and this share of those must miss.
_MOST_SERIES, _SHARE = 64, 0.2


def misfit(x: np.ndarray, references: np.ndarray, axis: int | None) -> str | None:
    """A warning in plain words if the stacked `references` plainly differ from `x`, or None.

    `axis` is the time axis of `x`, in which NaN is a gap. The references should share the
    autocorrelation of the values and that of the ranks. No increasing function reconciles the two
    if the true one folds back, or if noise was added after it.
    """
    axis = int(np.argmax(x.shape)) if axis is None else axis % x.ndim
    n = x.shape[axis]
    data = np.moveaxis(x, axis, -1).reshape(1, -1, n)
    others = np.moveaxis(references, axis + 1, -1).reshape(len(references), -1, n)
    chosen = np.flatnonzero(np.fmax.reduce(data[0], 1) > np.fmin.reduce(data[0], 1))
    chosen = chosen[:: max(1, -(-len(chosen) // _MOST_SERIES))]
    lags = [lag for lag in _LAGS if lag <= n // 4]
    if len(references) < 5 or not len(chosen) or not lags:
        return None

    records = np.concatenate([data[:, chosen], others[:, chosen]]).astype(float)
    ranks = scipy.stats.rankdata(records, axis=-1, nan_policy="omit")
    with np.errstate(invalid="ignore", divide="ignore"):
        found = np.concatenate([_autocorrelations(y, lags) for y in (records, ranks)], -1)
        # Fisher's transformation evens out the scatter of correlations near 1.
        even = np.arctanh(np.clip(found, -1 + 1e-9, 1 - 1e-9))
        unusual = np.abs(even[0] - _mean(even[1:], 0)) > _DEVIATIONS * _deviation(even[1:], 0)
        typical = _mean(found[1:], 0)
    difference = np.where(unusual, np.abs(found[0] - typical), 0)
    missed = (difference > _DIFFERENCE).any(1)
    if missed.mean() < _SHARE:
        return None

    series, worst = np.unravel_index(difference.argmax(), difference.shape)
    kind, lag = "rank " if worst >= len(lags) else "", lags[worst % len(lags)]
    where = "the data" if data.shape[1] == 1 else "one series"
    return (
        f"The model behind the calibration does not fit: the {kind}autocorrelation at lag {lag} is "
        f"{found[0, series, worst]:.2f} in {where} but {typical[series, worst]:.2f} in the "
        "reference records. So a rejection need not mean nonlinear dynamics. A measurement that is "
        "not monotonic, such as a square, or noise added after a nonlinear one, does this too."
    )


def _autocorrelations(y: np.ndarray, lags: list[int]) -> np.ndarray:
    """Pearson's correlation of the complete pairs at each lag, along the last axis."""
    y = y / np.fmax.reduce(np.abs(y), -1, keepdims=True)
    found = []
    for lag in lags:
        pairs = np.stack([y[..., lag:], y[..., :-lag]])
        pairs = np.where(np.isnan(pairs).any(0), np.nan, pairs)
        a, b = pairs - _mean(pairs, -1)[..., None]
        found.append(_mean(a * b, -1) / np.sqrt(_mean(a * a, -1) * _mean(b * b, -1)))
    return np.stack(found, -1)


def _mean(y: np.ndarray, axis: int) -> np.ndarray:
    """`nanmean` without its warning about empty slices."""
    return np.nansum(y, axis) / (~np.isnan(y)).sum(axis)


def _deviation(y: np.ndarray, axis: int) -> np.ndarray:
    return np.sqrt(_mean((y - np.expand_dims(_mean(y, axis), axis)) ** 2, axis))
