"""The figure of a study shows each record once, at its value and in its row."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jsurr

NULL = np.array([-1.0, 0.0, 1.0])
RECORDS = {("ill", "a"): [4, 0.001], ("ill", "b"): [2, 0.2], ("well", "c"): [-1, 0.9]}


def scored(key, x):
    return SimpleNamespace(statistic=x[0], pvalue=x[1], null_distribution=np.tile(NULL, 100))


@pytest.fixture(scope="module")
def result():
    table = pd.Series(RECORDS).explode().astype(float).rename_axis(["group", "subject"])
    groups = table.reset_index(name="x").groupby(["group", "subject"])["x"]
    return jsurr.study(jax.random.key(0), groups, lambda key, x: scored(key, x.to_numpy()))


def drawn(result, *arguments, **options):
    ax = jsurr.plot.study(result, *arguments, ax=Figure().subplots(), **options)
    others, marked = (np.asarray(dots.get_offsets()) for dots in ax.collections[-2:])
    return ax, others, marked


def test_each_record_has_a_row_and_the_significant_are_marked(result):
    ax, others, marked = drawn(result, value="statistic")
    assert (marked.tolist(), others.tolist()) == ([[4, 0]], [[2, 1], [-1, 2]])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["ill, a", "ill, b", "well, c"]
    assert drawn(result)[2][0, 0] == result.to_frame()["score"].iloc[0]
    assert len(drawn(result, alpha=0.5)[2]) == 2


@pytest.mark.parametrize("groups", ["group", ["ill", "ill", "well"], {k: k[0] for k in RECORDS}])
def test_groups_share_a_row_with_their_median(result, groups):
    ax, others, _ = drawn(result, groups, value="statistic")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["ill", "well"]
    assert others[:, 1].round().tolist() == [0, 1]
    assert ax.collections[0].get_segments()[0][0, 0] == 3


def test_a_test_without_a_statistic_is_drawn_by_its_pvalues():
    bare = jsurr.study(jax.random.key(0), [[0.5, 1]], lambda _, x: SimpleNamespace(pvalue=x[0]))
    ax, others, _ = drawn(bare)
    assert (ax.get_xscale(), others.tolist()) == ("log", [[0.5, 0]])
    with pytest.raises(ValueError, match="no score"):
        drawn(bare, value="score")


@pytest.mark.parametrize(
    ("groups", "message"), [("ward", "unknown"), ([1], "3 records"), ({"a": 1}, "no entry")]
)
def test_groups_that_do_not_fit_are_refused(result, groups, message):
    with pytest.raises(ValueError, match=message):
        drawn(result, groups)
