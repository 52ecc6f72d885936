"""The tie rule, the critical values and the size guard, which all tests share."""

import threading
import warnings
from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jsurr
from jsurr.inference.stages import calibration, pvalues
from jsurr.inference.stages.scores import Scores, judge


def first(s):
    return s[0]


@pytest.mark.parametrize("far", [[-1e12], [-1e30], [-1e12] * 300])
def test_far_values_do_not_widen_the_ties(far):
    null = np.r_[1 : 1000 - len(far), far].astype("f4")
    result = jsurr.compare(np.float32([2000]), null[:, None], first, alternative="greater")
    assert result.pvalue == 0.001
    traced = jax.jit(lambda null: judge(Scores(np.float32(2000), null), "greater").pvalue)
    assert traced(null) == pytest.approx(0.001)


def test_a_far_reference_does_not_blur_the_others():
    groups = np.random.default_rng(0).normal(size=(20, 6)).astype("f4")
    spoiled = np.concatenate([groups, 1e25 * groups[:1]])
    expected = calibration.null_distribution(groups, 0.0)
    np.testing.assert_allclose(calibration.null_distribution(spoiled, 0.0)[:-1], expected)


@given(st.integers(0, 1000), st.sampled_from(pvalues.ALTERNATIVES), st.floats(0.01, 0.5))
def test_a_value_rejects_just_where_it_is_beyond_the_critical_values(seed, alternative, alpha):
    rows = np.random.default_rng(seed).normal(size=(40, 50))
    resolution = pvalues.Resolution.of(39, alternative)
    low, high = pvalues.critical_values(rows[1:], alternative, resolution, alpha)
    rejects = judge(Scores(rows[0], rows[1:]), alternative).pvalue <= alpha + 1e-12
    np.testing.assert_array_equal((rows[0] < low) | (rows[0] > high), rejects)


def test_the_critical_value_of_a_shift_test_follows_its_radius():
    a, b = np.random.default_rng(0).normal(size=(2, 200))
    result = jsurr.shift_test(a, b, radius=39)
    assert result.critical_values(0.05) == (-np.inf, np.sort(result.null_distribution)[-2])


@pytest.mark.parametrize("option", ["n", "n_tests"])
def test_a_huge_study_of_the_level_is_refused_at_once(key, option):
    process = partial(jsurr.processes.ar, n=64)
    with pytest.raises(ValueError, match=f"GB of memory. Lower {option},"):
        jsurr.rejection_rate(key, process, jsurr.ft, first, **{option: 10**9})


def test_the_filters_of_warnings_are_never_touched(key):
    x = np.random.default_rng(0).normal(size=64)
    before, seen = list(warnings.filters), []

    def skew(s):
        seen.append(warnings.filters == before)
        return np.mean(np.asarray(s) ** 3)

    def work():
        jsurr.surrogate_test(key, x, jsurr.shuffle, [skew, first], n=39)

    threads = [threading.Thread(target=work) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(seen) > 80
    assert all(seen)
    assert warnings.filters == before
