"""Whether a fitted continuum describes a spectrum well enough for its peaks to be trusted."""

from collections.abc import Iterator

import numpy as np

_RARE = 0.01
# Few simulations cannot show so small a share, so a misfit must also be this many times theirs.
_POOR = 2.25
_GROSS = 10.0
_NEIGHBOURS = 15


def poor_fit(ratio: np.ndarray, misfit: float, null: np.ndarray, noise: str) -> Iterator[str]:
    """A warning if `ratio`, the power over the continuum, strays more than simulations do."""
    excess = misfit / np.median(null)
    if (null >= misfit).mean() > _RARE or excess < _POOR:
        return
    if noise == "ar1":
        yield (
            "AR(1) noise fits this spectrum badly, so peaks above it may be false. "
            'Use noise="bending".'
        )
    elif excess > _GROSS or not _has_line(ratio):
        yield (
            "The spectrum strays from the continuum over a wide band, as it does after a filter, "
            "about a very broad peak, or about an oscillation that comes and goes. So a "
            "significant result need not mean a lasting cycle. Look at it with "
            "jsurr.plot.periodogram, and test the data unfiltered if you can."
        )


def _has_line(ratio: np.ndarray) -> bool:
    """Whether a peak stands out from its own neighbours, and so would from any smooth continuum."""
    from scipy.ndimage import median_filter  # It is slow to import.

    level = median_filter(ratio, _NEIGHBOURS, mode="mirror") / np.log(2)
    return bool((ratio > level * np.log(len(ratio) / 0.05)).any())
