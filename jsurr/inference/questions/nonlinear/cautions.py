"""The plain reasons for which a series may have broken a null hypothesis."""

from collections.abc import Iterator

import numpy as np

from jsurr.inference.diagnostics import adequacy, stationarity
from jsurr.inference.questions.nonlinear.reading import Series

_REFERENCES = 19


def confounds(series: Series, *, volatility: bool) -> Iterator[str]:
    """Cycles, drifts, steps and spikes; with `volatility`, clustered volatility too."""
    z = _scores(series)
    x = np.asarray(series.values[: len(z)], float)
    if series.seasonal:
        season = series.scored.season[: len(z)]
        x = x - (np.bincount(season, np.nan_to_num(x)) / np.bincount(season).clip(1))[season]
    return stationarity.cautions(x, z, volatility=volatility)


def misfit(series: Series, references: np.ndarray) -> Iterator[str]:
    """A caution if the first scores of the `references` do not have the memory of the data."""
    z = _scores(series)
    records = np.concatenate([z[None, : references.shape[1]], references[:_REFERENCES, : len(z)]])
    records[:, np.isnan(records[0])] = np.nan
    if not series.seasonal:
        order = series.scored.order[: series.scored.present.sum()]
        records = np.interp(records, z[order], series.values[order])
    found = adequacy.misfit(records[0], records[1:], 0)
    if found is not None:
        yield found


def _scores(series: Series) -> np.ndarray:
    scored = series.scored
    return np.where(scored.present, scored.z, np.nan)[: series.record.length].astype(float)
