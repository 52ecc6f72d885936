"""Telling traced functions apart by what they compute, and compiling them.

`jax.jit` goes by a function's identity: a fresh lambda compiles again, and a function whose model
has been retrained does not. Here the trace itself is the key, and its numbers are arguments.
"""

import contextlib
import functools
import hashlib
import weakref
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, get_opaque_trace_state

from jsurr._core import bounded
from jsurr._core.runtime import devices, turns

# The parameters that hold custom derivative rules. They are new objects in every trace.
_RULES = {"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"}
_ONE_CORE = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}


@dataclass(frozen=True)
class Outline:
    """All that a jaxpr computes, short of custom derivative rules, in a form that hashes."""

    parts: Hashable = field(repr=False)
    has_rules: bool = False
    footprint: int = 0  # The bytes of its largest array.

    @functools.cached_property
    def _hash(self) -> int:
        return hash(self.parts)

    def __hash__(self) -> int:
        return self._hash


@dataclass(frozen=True)
class Program:
    """A function `run(numbers, *arguments)`. Two are equal if they compute the same."""

    outline: Outline
    run: Callable[..., Any] = field(compare=False)
    inputs: Any = field(compare=False)  # The shapes and types of its arguments,
    outputs: Any = field(compare=False)  # and of its result.
    listens: tuple[bool, ...] = field(compare=False)  # Whether that depends on each argument.
    steps: tuple[str, ...] = field(compare=False)  # The names of its operations.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Staged:
    """A function for arguments of fixed shapes and types, as a pytree of the numbers it reads."""

    numbers: tuple[Any, ...]
    program: Program = field(metadata={"static": True})

    def __call__(self, *arguments: Any) -> Any:
        return self.program.run(self.numbers, *arguments)


def within(tree: Any) -> tuple[Program, ...]:
    """The programs of the staged functions in a pytree."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda part: isinstance(part, Staged))
    return tuple(leaf.program for leaf in leaves if isinstance(leaf, Staged))


@dataclass
class Compiled:
    """A program that any thread can call, and the seconds that a unit of its work last took."""

    program: Any
    pace: dict[Any, float] = field(default_factory=dict)

    def __call__(self, *arguments: Any) -> Any:
        with jax.disable_jit(False):
            return self.program(*arguments)


def compiled(
    f: Callable[..., Any], static: tuple[int, ...], *arguments: Any, one_core: bool = False
) -> Compiled:
    """`f` compiled here and now, so that the threads that call it do not each compile it.

    With `one_core` it does not spread its operations over a CPU's cores, which have other work.
    """
    with plain_settings():
        entry = bounded.Jitted(f, static).entry(*arguments)
        places = tuple(getattr(a, "sharding", None) for a in jax.tree.leaves(arguments))
        with turns.holding(entry.lock):  # Threads that need the same program wait for the first.
            traced = entry.jitted.trace(*arguments)
            name = (traced.jaxpr, places)
            if name not in entry.compiled:
                lowered = traced.lower()
                with turns.waiting():
                    entry.compiled[name] = Compiled(_compile(lowered, one_core))
            return entry.compiled[name]


def _compile(lowered: Any, one_core: bool) -> Any:
    if one_core and devices.platform() == "cpu":
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # XLA may rename its options.
            return lowered.compile(_ONE_CORE)
    return lowered.compile()


def tracing() -> bool:
    """Whether a JAX transformation is under way."""
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return current != get_opaque_trace_state()


@contextlib.contextmanager
def plain_settings() -> Iterator[None]:
    """Leave the caller's mesh, and compile even if jit is off: this work is placed by hand."""
    away: Any = contextlib.nullcontext()
    if not jax.sharding.get_abstract_mesh().empty:
        empty = jax.sharding.AbstractMesh((), ())
        away = jax.sharding.use_abstract_mesh(empty) if tracing() else jax.set_mesh(None)
    with away, jax.disable_jit(False):
        yield


_NESTED: weakref.WeakKeyDictionary[Any, Outline] = weakref.WeakKeyDictionary()


def outline(jaxpr: Any, constants: Any = ()) -> Outline:
    """The outline of a jaxpr. Its literals, and any `constants`, count by their values."""
    names = {id(v): i for i, v in enumerate((*jaxpr.constvars, *jaxpr.invars))}
    inner: list[Outline] = []

    def atom(v: Any) -> Hashable:
        return (v.aval, _contents(v.val)) if isinstance(v, Literal) else names[id(v)]

    def parameter(value: Any) -> Hashable:
        if type(value) in (tuple, list):
            return tuple(map(parameter, value))
        if not isinstance(value, Jaxpr | ClosedJaxpr):
            return _contents(value) if isinstance(value, np.ndarray) else value
        if value not in _NESTED:
            _NESTED[value] = outline(getattr(value, "jaxpr", value), getattr(value, "consts", ()))
        inner.append(_NESTED[value])
        return inner[-1]

    steps, sizes = [], [0]
    for e in jaxpr.eqns:
        given = tuple((k, parameter(v)) for k, v in e.params.items() if k not in _RULES)
        steps.append((e.primitive, tuple(map(atom, e.invars)), given))
        for v in e.outvars:
            names[id(v)] = len(names)
            sizes.append(v.aval.size * v.aval.dtype.itemsize if hasattr(v.aval, "size") else 0)
    inputs = tuple(v.aval for v in (*jaxpr.constvars, *jaxpr.invars))
    parts = (inputs, tuple(map(_contents, constants)), *steps, tuple(map(atom, jaxpr.outvars)))
    rules = any(_RULES & e.params.keys() for e in jaxpr.eqns) or any(o.has_rules for o in inner)
    return Outline(parts, rules, max(sizes + [o.footprint for o in inner]))


def _contents(value: Any) -> Hashable:
    if isinstance(value, jax.core.Tracer):
        return object()
    is_key = isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
    array = np.asarray(jax.random.key_data(value) if is_key else value)
    return array.dtype, array.shape, hashlib.blake2b(array.tobytes()).digest()
