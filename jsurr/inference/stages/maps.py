"""`pvalues.compare_values` for the many correlations of a map, some twenty times as fast.

Correlations lie within ±1 and are NaN only where the data's are. So they need neither rescaling
nor double precision, and two passes over them are enough.
"""

from typing import Any

import numpy as np

from jsurr.inference.stages.pvalues import TIE, Comparison, tail_share

_CHUNK = 2**17  # This many values are worked on at once, which the cache holds.


def compare_correlations(observed: Any, null: Any, rounding: float, alternative: str) -> Comparison:
    """Compare `observed` with the stacked `null`. Values within `rounding` of the data's tie."""
    shape, n = np.shape(observed), len(null)
    own, null = np.asarray(observed).ravel(), np.asarray(null).reshape(n, -1)
    step = int(np.clip(_CHUNK // own.size, 1, 255))
    chunks = [null[i : i + step] for i in range(0, n, step)]

    less, greater = np.ones((2, own.size), np.int32)
    total, squares = np.zeros((2, own.size))
    low, high, origin = own - rounding, own + rounding, null[0]
    for chunk in chunks:
        less += (chunk <= high).sum(0, np.uint8)
        greater += (chunk >= low).sum(0, np.uint8)
        offsets = chunk - origin
        total += offsets.sum(0)
        squares += np.einsum("ij,ij->j", offsets, offsets)
    pvalue = np.where(np.isnan(own), np.nan, tail_share(np, less, greater, n + 1, alternative))
    counted = (np.minimum(less, greater) <= n) & ~np.isnan(own)
    scatter, distance = np.maximum(squares - total**2 / n, 0), own - origin - total / n
    with np.errstate(divide="ignore", invalid="ignore"):
        significance = np.where(
            counted, np.abs(distance) / np.sqrt(scatter / max(n - 1, 1)), 0 * own
        )
        # The scores pool the data with the surrogates.
        gain = np.where(counted, ((scatter + distance**2 * n / (n + 1)) / (n + 1)) ** -0.5, np.nan)
    centre = (origin + total / n + distance / (n + 1)).astype(own.dtype)
    gain = (-gain if alternative == "less" else gain).astype(own.dtype)

    def scores(rows: np.ndarray) -> np.ndarray:
        rows = rows - centre
        rows *= gain
        return np.abs(rows, out=rows) if alternative == "two-sided" else rows

    peaks = [np.fmax.reduce(scores(rows), 1, initial=-np.inf) for rows in (own[None], *chunks)]
    score = np.where(counted, scores(own), -np.inf)
    beyond = n + 1 - np.searchsorted(np.sort(np.concatenate(peaks)), score - TIE)
    fields = (pvalue, np.maximum(pvalue, beyond / (n + 1)), significance, counted & (scatter > 0))
    return Comparison(*(field.reshape(shape) for field in fields))
