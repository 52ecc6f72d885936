"""Tracing a user's function on every call, since nothing else shows what it computes now."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jsurr._core.checks import inputs, options
from jsurr._core.numerics.lengths import Padded
from jsurr._core.runtime import declarations, frame
from jsurr._core.runtime.programs import Outline, Program, Staged, outline, plain_settings, tracing


def stage(
    function: Any, *examples: Any, gradient: bool = False, length: int | None = None
) -> Staged:
    """`function` as it is now, for arguments like `examples`. It may be asked for a `gradient`.

    With a `length`, it is a statistic that takes padding, and the example is a whole bucket.
    """
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, _kept(a.dtype)), examples)
    given = tuple(declarations.keywords(function).items())
    plain = all(type(value) in (int, float, str, bool, range) for _, value in given)
    plain = plain and not getattr(function, "args", ()) and not tracing()
    if plain and declarations.is_own(function):  # Ours are pure, so one trace serves for ever.
        x64 = jax.enable_x64.value
        return _own(declarations.root(function), shapes, length, x64, **dict(given))
    function = _told(function, length)
    try:
        staged = _trace(function, shapes, gradient := gradient or tracing())
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            f"JAX cannot trace {declarations.name(function)}. Write it with jax.numpy and "
            "jax.random, and without Python branches on the values of arrays."
        ) from error
    floats = {name: value for name, value in given if type(value) is float}
    if floats and {"scan", "while", "cond"} & set(staged.program.steps):
        # A loop keeps a Python float in its body, but takes a traced one as an argument.
        with contextlib.suppress(Exception):
            return _trace(lambda *a: function(*a, **jax.device_put(floats)), shapes, gradient)
    return staged


def try_stage(function: Any, *examples: Any, length: int | None = None) -> Staged | None:
    """Like `stage`, but None for a function in plain NumPy, or one that ignores its arguments."""
    try:
        staged = stage(function, *examples, length=length)
    except Exception:  # Foreign code can refuse a tracer with any exception,
        return None
    return staged if any(staged.program.listens) else None  # or catch it and return a constant.


def stage_method(method: Any, x: Any, role: str = "method", key: Any = None) -> Any:
    """A method as a pytree, for data like `x`. One of ours checks its options here."""
    options.function(role, method, "jsurr.iaaft")
    if declarations.of(method) is not None:
        return method(frame.DEFERRED, x)
    return stage(method, jax.eval_shape(jax.random.key, 0) if key is None else key, x)


def surrogate_of(method: Callable[..., Any], key: jax.Array, x: jax.Array) -> jax.Array:
    """Call a method whose result must be one surrogate and nothing else."""
    if isinstance(method, Staged) and key.dtype != method.program.inputs[0].dtype:
        # An inner method is traced before the kind of key is known.
        key = jax.random.wrap_key_data(key) if key.dtype == np.uint32 else key
        if key.dtype != method.program.inputs[0].dtype:
            key = jax.random.key(jax.random.bits(key, (), jnp.uint32))
    return require_one(method(key, x), x)


def require_one(surrogate: Any, x: Any) -> Any:
    """`surrogate`, if it is one array shaped like `x`."""
    if (shape := getattr(surrogate, "shape", None)) != x.shape:
        found = f"a {type(surrogate).__name__}" if shape is None else f"shape {shape}"
        raise TypeError(
            f"The method must return one array of shape {x.shape}, but returned {found}. "
            "If it was given return_info=True, leave that out."
        )
    return surrogate


@functools.lru_cache(maxsize=256, typed=True)
def _own(function: Any, shapes: Any, length: int | None, x64: bool, /, **given: Any) -> Staged:
    return _trace(_told(functools.partial(function, **given), length), shapes, False)


def _told(statistic: Any, length: int | None) -> Any:
    """The statistic as a function of a bucket that holds `length` samples, if that is given."""
    if length is None:
        return statistic
    return lambda values, **given: statistic(Padded(values, length), **given)


def _trace(function: Any, shapes: Any, gradient: bool) -> Staged:
    with plain_settings():  # A fresh wrapper, since JAX remembers a function's trace.
        closed, outputs = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*shapes)
    jaxpr = closed.jaxpr
    needed = set(map(id, jaxpr.outvars))
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(map(id, equation.outvars)):
            needed.update(map(id, equation.invars))
    as_it_is = Program(
        outline=Outline(object()),  # Equal to no other, so it is compiled afresh.
        run=lambda _, *a: function(*a),
        inputs=shapes,
        outputs=outputs,
        listens=tuple(id(v) in needed for v in jaxpr.invars),
        steps=tuple(e.primitive.name for e in jaxpr.eqns if e.primitive.name != "device_put"),
    )
    # Inside shard_map a trace depends on which arguments vary, so the function itself runs.
    if not jax.sharding.get_abstract_mesh().manual_axes:
        # Jaxprs have no stable interface. Should a later JAX change them, only time is lost.
        with contextlib.suppress(Exception):
            return _shareable(as_it_is, closed, gradient)
    return Staged((), as_it_is)


def _shareable(program: Program, closed: Any, gradient: bool) -> Staged:
    """`program` rebuilt from its trace, so that it equals all others that compute the same."""
    jaxpr, numbers = _lifted(closed.jaxpr, closed.consts)
    evaluate = jax.core.eval_jaxpr
    result = jax.tree.structure(program.outputs)

    def run(numbers: Any, *arguments: Any) -> Any:
        leaves = evaluate(jaxpr, numbers, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(result, leaves)

    found = outline(jaxpr)
    rules = _derivative(run, numbers, program.inputs) if gradient and found.has_rules else None
    found = Outline((found, result, rules), found.has_rules, found.footprint)
    return Staged(numbers, dataclasses.replace(program, outline=found, run=run))


def _lifted(jaxpr: Any, constants: Any) -> tuple[Any, tuple[Any, ...]]:
    """A jaxpr with its literals as further constants, so that new values compile nothing."""
    names, values = list(jaxpr.constvars), list(constants)

    def lift(v: Any) -> Any:
        if not isinstance(v, core.Literal):
            return v
        kind: Any = v.aval
        names.append(core.Var(kind))
        values.append(np.asarray(v.val, kind.dtype))
        return names[-1]

    equations = [e.replace(invars=[lift(v) for v in e.invars]) for e in jaxpr.eqns]
    outvars = [lift(v) for v in jaxpr.outvars]
    return jaxpr.replace(constvars=names, eqns=equations, outvars=outvars), tuple(values)


def _derivative(run: Any, numbers: Any, shapes: Any) -> Any:
    """What custom derivative rules compute, which shows only in a trace of the derivative."""

    def pulled(*arguments: Any) -> Any:
        result, pull = jax.vjp(run, *arguments)
        return pull(result)

    try:
        with plain_settings():
            closed = jax.make_jaxpr(pulled)(numbers, *shapes)
    except (TypeError, ValueError):  # It has no reverse mode, so it shares no program.
        return object()
    return outline(closed.jaxpr, closed.consts)


def _kept(dtype: Any) -> Any:
    return dtype if jnp.issubdtype(dtype, jax.dtypes.prng_key) else inputs.kept_dtype(dtype)
