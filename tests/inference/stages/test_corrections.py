import mne.stats
import numpy as np
import pytest
import scipy.ndimage
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import jsurr
from jsurr.inference.stages.scores import Scores, judge

TAILS = st.sampled_from(["two-sided", "less", "greater"])


def result_of(rows, alternative="two-sided"):
    found = judge(Scores(rows[0], rows[1:]), alternative)
    return jsurr.SurrogateTestResult(rows[0], *found[:3], rows[1:], alternative, "Test")


def smooth_rows(seed, shape, rows=100):
    noise = np.random.default_rng(seed).normal(size=(rows, *shape))
    return scipy.ndimage.gaussian_filter(noise, (0, *[1.5] * len(shape)))


@given(st.integers(0, 999), TAILS)
def test_stepdown_is_that_of_its_definition(seed, alternative):
    rows = smooth_rows(seed, (12,))
    rows[0] *= 2.5
    result, z = result_of(rows, alternative), scipy.stats.zscore(rows)
    z = {"two-sided": abs(z), "less": -z, "greater": z}[alternative]
    order = np.argsort(-z[0])
    plain = [(z[:, order[k:]].max(1) >= z[0, j]).mean() for k, j in enumerate(order)]
    expected = np.maximum.accumulate(np.maximum(plain, result.pvalue[order]))
    found = result.adjusted("stepdown")
    np.testing.assert_allclose(found[order], np.minimum(expected, result.familywise_pvalue[order]))
    assert found.min() == result.familywise_pvalue.min()
    assert (found >= result.pvalue).all()


def test_false_discovery_rates_are_scipys_and_warn_of_too_few_surrogates():
    result = result_of(smooth_rows(0, (2, 2), 400), "greater")
    for ours, theirs in (("fdr", "bh"), ("fdr_by", "by")):
        expected = scipy.stats.false_discovery_control(result.pvalue, axis=None, method=theirs)
        np.testing.assert_allclose(result.adjusted(ours), expected.reshape(2, 2))
    with pytest.warns(UserWarning, match="lone discovery.*n=399"):
        result_of(smooth_rows(0, (10,))).adjusted("fdr")
    with pytest.raises(ValueError, match="'stepdown'"):
        result.adjusted("holm")


def test_clusters_keep_the_signs_apart():
    # Columns of mean 0 and variance 1, whose first row is given.
    first, rest = np.array([0, 3, 3, 0, -4.0]), scipy.stats.zscore(smooth_rows(0, (5,), 99))
    rest = rest * np.sqrt((100 - first**2 * 100 / 99) / 99) - first / 99
    found = result_of(np.vstack([first, rest])).clusters(threshold=2)
    np.testing.assert_allclose(found.mass, [6, -4])
    assert found.labels.tolist() == [-1, 0, 0, -1, 1]
    assert "mass 6" in str(found)
    assert result_of(np.vstack([first, rest]), "less").clusters().mass == pytest.approx([-4])


@pytest.mark.parametrize("shape", [(40,), (9, 8)])
def test_clusters_agree_with_mnes(shape):
    """MNE flips the signs of 7 subjects in all 128 ways, and is given our standard score."""
    subjects = smooth_rows(1, shape, 7)
    subjects[:, 2:6] += 0.8 * subjects.std()
    signs = 1 - 2 * (np.arange(128)[:, None] >> np.arange(7) & 1)
    rows = np.tensordot(signs, subjects, 1)
    scale = rows.std(0).ravel()
    scores, clusters, pvalues, _ = mne.stats.permutation_cluster_1samp_test(
        subjects, 1.5, "all", 0, lambda a: a.sum(0) / scale, out_type="indices", verbose="error"
    )
    found = result_of(rows).clusters(threshold=1.5)
    assert len(found) == len(clusters) > 1
    for cluster, pvalue in zip(clusters, pvalues, strict=True):
        (i,) = np.unique(found.labels[cluster])
        assert found.mass[i] == pytest.approx(scores[cluster].sum())
        # Of the 64 flips that differ by more than a sign, MNE leaves one out.
        assert round(64 * found.pvalue[i]) - round(63 * pvalue) in (0, 1)


@given(st.integers(0, 999), TAILS)
def test_the_field_pvalue_counts_each_rows_rejections(seed, alternative):
    rows = np.round(9 * smooth_rows(seed, (30,), 60), 1)
    less, greater = (scipy.stats.rankdata(a, "max", axis=0) / 60 for a in (rows, -rows))
    p = {"less": less, "greater": greater, "two-sided": 2 * np.minimum(less, greater)}[alternative]
    counts = (p <= 0.05).sum(1)
    assert result_of(rows, alternative).field_pvalue == (counts >= counts[0]).mean()


@pytest.mark.filterwarnings("ignore:With .*99.* a lone discovery")
@pytest.mark.slow
def test_every_correction_holds_its_level_on_correlated_noise():
    def rejections(seed):
        result = result_of(smooth_rows(seed, (12, 12)))
        pvalues = [result.adjusted(kind).min() for kind in ("stepdown", "fdr", "fdr_by")]
        return np.less_equal(
            [*pvalues, result.field_pvalue, result.clusters().pvalue.min(initial=1)], 0.05
        )

    rates = np.mean([rejections(seed) for seed in range(400)], 0)
    assert (rates <= 0.075).all()
    assert (rates[3:] >= 0.025).all()


@pytest.mark.filterwarnings("ignore:With .*99.* a lone discovery")
def test_an_element_that_is_nan_on_the_data_is_named_and_left_out():
    rows = smooth_rows(0, (3, 4))
    rows[0, 0] += 1
    holed = np.where(np.arange(4) == 3, np.nan, 1)
    result = jsurr.compare(rows[0], rows[1:], lambda s: s * holed)
    rest = jsurr.compare(rows[0], rows[1:], lambda s: s[:, :3])
    for read in (
        lambda r: r.pvalue,
        lambda r: r.familywise_pvalue,
        lambda r: r.adjusted("stepdown"),
        lambda r: r.adjusted("fdr"),
    ):
        np.testing.assert_allclose(
            read(result), np.pad(read(rest), ((0, 0), (0, 1)), constant_values=np.nan)
        )
    assert result.field_pvalue == rest.field_pvalue
    np.testing.assert_allclose(result.clusters().pvalue, rest.clusters().pvalue)
    assert "3 elements are NaN on the data and left out: 0,3; 1,3; 2,3" in str(result)
    assert "of 9 elements" in str(result)


def test_the_table_is_ordered_in_the_tested_tail():
    rows = np.random.default_rng(0).normal(size=(100, 40))
    rows[0] = np.linspace(-9, 1.5, 40)
    result = result_of(rows, "greater")
    shown = [int(line.split()[0]) for line in str(result).splitlines()[2:14]]
    assert sorted(result.pvalue[shown]) == sorted(result.pvalue)[:12]


def test_clusters_need_neighbours():
    with pytest.raises(ValueError, match="neighbours"):
        result_of(np.arange(50.0)).clusters()
