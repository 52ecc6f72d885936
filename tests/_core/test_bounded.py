"""The bound on compiled programs: old ones are freed, and those in use and the user's stay."""

import ast
import gc
import weakref
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsurr
from jsurr._core import bounded


@pytest.fixture
def store(monkeypatch):
    monkeypatch.setattr(bounded, "_STORE", bounded._Store())
    return bounded._STORE


@bounded.jit
def doubled(x):
    return 2 * x


def test_the_least_recently_used_program_is_freed(store, monkeypatch, compilations):
    monkeypatch.setattr(bounded, "_PROGRAMS", 2)
    users = jax.jit(lambda x: x + 1)
    users(np.ones(1))
    doubled(np.ones(2))
    unused = weakref.ref(doubled.entry(np.ones(2)).jitted)
    for n in (1, 3, 1, 4, 1):
        np.testing.assert_array_equal(doubled(np.ones(n)), np.full(n, 2))
    gc.collect()
    assert unused() is None
    compilations.clear()
    users(np.ones(1))
    doubled(np.ones(1))
    assert not compilations


def test_a_process_that_is_short_of_memory_maps_keeps_fewer(store, monkeypatch):
    monkeypatch.setattr(bounded, "_share_of_maps_in_use", lambda: 0.6)
    monkeypatch.setattr(bounded, "_SECONDS_BETWEEN_COUNTS", -1)
    for n in range(40):
        doubled.entry(np.ones(n))
    assert len(store.programs) == bounded._FEWEST


def test_static_arguments_are_found_by_position_and_by_name():
    head = bounded.jit(lambda x, n: x[:n], static_argnames="n")
    assert head(np.arange(4), 2).shape == head(np.arange(4), n=2).shape == (2,)


def test_no_module_keeps_programs_without_a_bound():
    for path in Path(jsurr.__file__).parent.rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            lasting = (
                [node] if isinstance(node, ast.Assign) else getattr(node, "decorator_list", [])
            )
            names = {ast.unparse(part) for each in lasting for part in ast.walk(each)}
            assert "jax.jit" not in names, f"{path}:{node.lineno} should use bounded.jit"


def test_a_sweep_frees_the_traces_that_jax_numpy_keeps_and_no_program_of_the_users(compilations):
    users = jax.jit(lambda x: jnp.sort(x) + 1)
    users(np.ones(3))
    (call,) = jax.make_jaxpr(lambda x: jnp.sort(x))(np.ones(1234)).eqns
    trace = weakref.ref(call.params["jaxpr"])
    del call
    gc.collect()
    assert trace() is not None
    bounded._sweep()
    gc.collect()
    assert trace() is None
    compilations.clear()
    users(np.ones(3))
    assert not compilations
