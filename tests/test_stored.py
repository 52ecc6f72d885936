"""What a release stored or named works in every later one.

Each pickle holds results as a release wrote them, and their public fields as lists. `modules.json`
has the released module paths, with the public names that each defined.
"""

import functools
import importlib
import json
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest

import jsurr

STORED = Path(__file__).with_name("stored")
MODULES = json.loads((STORED / "modules.json").read_text(encoding="utf-8"))
RESULTS, FIELDS = {}, {}
for path in sorted(STORED.glob("*.pickle")):
    results, fields = pickle.loads(path.read_bytes())
    release = path.stem.removeprefix("results-")
    RESULTS |= {f"{release} {name}": result for name, result in results.items()}
    FIELDS |= {f"{release} {name}": values for name, values in fields.items()}
OLD_TESTS = [
    name
    for name, result in RESULTS.items()
    if name.startswith(("v1", "v2")) and isinstance(result, jsurr.SurrogateTestResult)
]


@pytest.mark.parametrize("path", MODULES)
def test_released_module_paths_resolve(path):
    module = importlib.import_module(path)
    assert module is functools.reduce(getattr, path.split(".")[1:], jsurr)
    for name in MODULES[path]:
        assert pickle.loads(f"c{path}\n{name}\n.".encode()).__name__ == name


@pytest.mark.parametrize("name", OLD_TESTS)
def test_old_results_gain_the_tables_and_say_that_they_lack_provenance(name):
    result = RESULTS[name]
    np.testing.assert_array_equal(result.to_frame().pvalue, np.ravel(result.pvalue))
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert "kept no provenance" in plain["provenance"]["missing"]
    assert "kept no provenance" in result.describe()


@pytest.mark.parametrize("name", RESULTS)
def test_every_field_survives(name):
    stored = RESULTS[name]
    assert type(stored) is getattr(jsurr, type(stored).__name__)
    for result in (stored, jax.tree.map(lambda a: a, stored), pickle.loads(pickle.dumps(stored))):
        for field, value in FIELDS[name].items():
            np.testing.assert_array_equal(getattr(result, field), value)
        assert repr(result) == repr(stored)


def test_old_tests_still_warn_and_gain_the_corrections():
    test, table = RESULTS["v1 test"], RESULTS["v1 table"]
    assert "distributed unlike" in test.warnings[0]
    assert f"p = {test.pvalue:.3g}" in str(test)
    assert (test.names, test.calibrated) == (None, False)
    assert table.adjusted("stepdown").min() == table.familywise_pvalue.min()
    assert table.clusters().labels.shape == (3,)


def test_every_result_type_has_a_stored_example():
    types = {value for value in vars(jsurr).values() if isinstance(value, type)}
    assert types == set(map(type, RESULTS.values()))
