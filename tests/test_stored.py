"""Results that a release pickled open whole in every later one.

Each file holds the kinds of result that a release added, as it wrote them, and their fields as
lists.
"""

import pickle
from pathlib import Path

import jax
import numpy as np
import pytest

import jsurr

RESULTS, FIELDS = {}, {}
for path in sorted(Path(__file__).with_name("stored").glob("*.pickle")):
    results, fields = pickle.loads(path.read_bytes())
    RESULTS |= results
    FIELDS |= fields


@pytest.mark.parametrize("name", RESULTS)
def test_every_field_survives(name):
    stored = RESULTS[name]
    assert type(stored) is getattr(jsurr, type(stored).__name__)
    for result in (stored, jax.tree.map(lambda a: a, stored), pickle.loads(pickle.dumps(stored))):
        for field, value in FIELDS[name].items():
            np.testing.assert_array_equal(getattr(result, field), value)
        assert repr(result) == repr(stored)


def test_old_tests_still_warn_and_gain_the_corrections():
    test, table = RESULTS["test"], RESULTS["table"]
    assert "distributed unlike" in test.warnings[0]
    assert f"p = {test.pvalue:.3g}" in str(test)
    assert (test.names, test.calibrated) == (None, False)
    assert table.adjusted("stepdown").min() == table.familywise_pvalue.min()
    assert table.clusters().labels.shape == (3,)


def test_every_result_type_has_a_stored_example():
    types = {value for value in vars(jsurr).values() if isinstance(value, type)}
    assert types == set(map(type, RESULTS.values()))
