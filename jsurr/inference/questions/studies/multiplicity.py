"""From a p-value for each record to verdicts on them all. NaN marks a record that is left out."""

import math
from typing import Literal, get_args

import numpy as np

Correction = Literal["holm", "fdr", "fdr_by"]
CORRECTIONS = get_args(Correction)
LEVEL = 0.05

# A record goes on to more surrogates if its p-value is at most this many times the least possible.
_NEAR = 5
# The last round can reach this fraction of the p-value that the correction asks for, so that a
# single surrogate beyond the data does not undo a discovery.
_MARGIN = 0.5
_GROWTH = 10  # From one round to the next. Earlier rounds then add a ninth to the cost of the last.


def adjusted(pvalue: np.ndarray, correction: Correction) -> np.ndarray:
    """Holm's p-values, Benjamini and Hochberg's, or Benjamini and Yekutieli's."""
    tested = np.flatnonzero(~np.isnan(pvalue))
    order = tested[np.argsort(pvalue[tested], kind="stable")]
    count = len(order)
    rank = np.arange(1, count + 1)
    if correction == "holm":
        rising = np.maximum.accumulate(pvalue[order] * (count + 1 - rank))
    else:
        scaled = pvalue[order] * factor(count, correction) / rank
        rising = np.minimum.accumulate(scaled[::-1])[::-1]
    # Rounding must not lift a product such as 3 × 1/60 over the level that it equals.
    short = rising.round(6)
    rising = np.where(np.isclose(rising, short, rtol=1e-12, atol=0), short, rising)
    result = np.full(len(pvalue), np.nan)
    result[order] = np.minimum(rising, 1)
    return result


def factor(count: int, correction: Correction) -> float:
    """What the correction multiplies the p-value of a lone discovery among `count` records by."""
    if correction == "fdr_by":
        return count * float(np.sum(1 / np.arange(1, count + 1)))
    return count


def pooled(pvalue: np.ndarray) -> float:
    """Fisher's combination. Discrete p-values are no smaller than uniform ones, so it holds."""
    from scipy.special import chdtrc  # It is slow to import.

    tested = pvalue[~np.isnan(pvalue)]
    with np.errstate(divide="ignore"):
        return float(chdtrc(2 * len(tested), -2 * np.log(tested).sum()))


def least_n(count: int, correction: Correction, tails: int, level: float = LEVEL) -> int:
    """The fewest surrogates with which a lone discovery among `count` records reaches `level`."""
    return math.ceil(tails * factor(count, correction) / level - 1e-9) - 1


def next_n(pvalue: float, n: int, tails: int, count: int, correction: Correction) -> int | None:
    """The surrogates for a record's next round, or None if its p-value from `n` of them stands.

    This is Besag and Clifford's (1991) sequential test, in a few rounds. A record goes on only if
    its p-value is at most a bound c that was fixed beforehand. So at a level of c or more, it is
    rejected in the end only if this round rejects it; below c, only if the later rounds do. Either
    has no more than that level, whatever the rounds have in common.
    """
    size = least_n(count, correction, tails, _MARGIN * LEVEL) + 1
    if n + 1 >= size or not pvalue <= (_NEAR + 1e-3) * tails / (n + 1):
        return None
    while size // _GROWTH >= 2 * (n + 1):
        size //= _GROWTH
    return size - 1
