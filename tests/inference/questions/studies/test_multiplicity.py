"""The corrections against other libraries, and the level of the rising n in closed form."""

from unittest import mock

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from jsurr.inference.questions.studies import multiplicity

PVALUES = st.lists(st.integers(1, 200).map(lambda k: k / 200), min_size=1, max_size=30)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("holm", "holm"), ("fdr", "fdr_bh"), ("fdr_by", "fdr_by")]
)
@given(PVALUES)
def test_corrections_agree_with_statsmodels_and_skip_nan(ours, theirs, pvalues):
    found = multiplicity.adjusted(np.array([np.nan, *pvalues]), ours)
    with mock.patch("gc.collect"):  # statsmodels calls it, and here that takes a second each time.
        expected = multipletests(pvalues, method=theirs)[1]
    np.testing.assert_allclose(found, [np.nan, *expected])


def test_a_product_that_equals_the_level_rejects():
    for count in range(1, 300):
        pvalues = np.r_[1 / (20 * count), np.ones(count - 1)]
        assert multiplicity.adjusted(pvalues, "holm")[0] == 0.05


@given(PVALUES)
def test_pooling_is_fishers(pvalues):
    expected = scipy.stats.combine_pvalues(pvalues).pvalue
    assert multiplicity.pooled(np.array([*pvalues, np.nan])) == pytest.approx(expected)


def test_pooling_holds_its_level_on_coarse_pvalues():
    grid = np.arange(1, 11) / 10
    triples = np.stack(np.meshgrid(grid, grid, grid), -1).reshape(-1, 3)
    pooled = np.sort([multiplicity.pooled(triple) for triple in triples])
    assert (np.searchsorted(pooled, pooled, "right") / len(pooled) <= pooled + 1e-12).all()


@pytest.mark.parametrize("tails", [1, 2])
@pytest.mark.parametrize("nested", [True, False])
def test_the_final_pvalue_is_valid_at_every_level(tails, nested):
    """Under the null hypothesis the data's rank is uniform, so all chances can be added up."""
    chance = np.full(20, 1 / 20)  # Of each number of surrogates beyond the data, so far.
    n = 19
    stopped = []
    while True:
        beyond = np.arange(n + 1)
        nearer = beyond if tails == 1 else np.minimum(beyond, n - beyond)
        pvalue = np.minimum(tails * (1 + nearer) / (n + 1), 1)
        wanted = [multiplicity.next_n(p, n, tails, 20, "holm") for p in pvalue]
        on = np.array([size is not None for size in wanted])
        stopped.append(np.c_[pvalue, chance][~on])
        if not on.any():
            break
        (more,) = set(filter(None, wanted))
        kept = beyond[on, None] * nested
        added = more - n * nested
        further = np.arange(more + 1) - kept
        step = scipy.stats.betabinom.pmf(
            further, added, beyond[on, None] + 1, n - beyond[on, None] + 1
        )
        chance = chance[on] @ step
        n = more
    pvalue, chance = np.concatenate(stopped).T
    assert len(stopped) > 2
    assert chance.sum() == pytest.approx(1)
    assert all(chance[pvalue <= level].sum() <= level + 1e-9 for level in np.unique(pvalue))
    assert pvalue.min() == pytest.approx(0.025 / 20)


@given(st.integers(1, 5000), st.integers(1, 2000), st.sampled_from([1, 2]))
def test_a_record_at_the_floor_rises_until_it_can_be_rejected(count, n, tails):
    for correction in multiplicity.CORRECTIONS:
        sizes = [n]
        while sizes[-1] is not None:
            floor = tails / (sizes[-1] + 1)
            sizes.append(multiplicity.next_n(floor, sizes[-1], tails, count, correction))
        assert (
            multiplicity.adjusted(np.r_[floor, np.ones(count - 1)], correction)[0] <= 0.025 + 1e-9
        )
        assert sum(sizes[1:-1]) <= 1.12 * sizes[-2]
