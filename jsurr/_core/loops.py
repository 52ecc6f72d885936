"""The convergence loop, its result type, and loops that also work under `vmap` and `shard_map`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap

State = TypeVar("State")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Info:
    """How an iterative method ended. Methods return it when called with `return_info=True`.

    Attributes:
        error: What is left of the misfit, one value per series. It is the accuracy Δ of
            `spectral_error`, unless the method names another measure.
        iterations: Steps taken, one count per process (joint channels share theirs).
        converged: False where the method stopped at its cap instead of by its own criterion.
    """

    error: jax.Array
    iterations: jax.Array
    converged: jax.Array


def converge(
    step: Callable[[State, jax.Array], tuple[State, jax.Array]], state: State, max_iter: Any
) -> tuple[State, jax.Array, jax.Array]:
    """Repeat `state, done = step(state, i)` until done, or `max_iter` times.

    Returns the last state, the number of steps and the last `done`.
    """

    def body(carry: Any) -> Any:
        state, i, _ = carry
        state, done = step(state, i)
        return state, i + 1, done

    start = (state, jnp.int32(0), jnp.asarray(False))
    return while_loop(lambda carry: (carry[1] < max_iter) & ~carry[2], body, start)


def repeat(step: Callable[[State, jax.Array], State], state: State, times: Any) -> State:
    """Repeat `state = step(state, i)`. Under `vmap` the counter stays one shared scalar."""
    return while_loop(
        lambda carry: carry[1] < times,
        lambda carry: (step(*carry), carry[1] + 1),
        (state, jnp.int32(0)),
    )[0]


def when(needed: jax.Array, compute: Callable[[], State], otherwise: State) -> State:
    """`compute()` if `needed`, and else `otherwise`.

    Under `vmap`, `lax.cond` always runs both branches. This skips `compute` when no member of the
    batch needs it.
    """

    def merged(otherwise: State) -> State:
        return jax.tree.map(lambda a, b: jnp.where(needed, a, b), compute(), otherwise)

    return lax.cond(anywhere(needed), merged, lambda same: same, _settled(merged, otherwise))


def singly(step: Callable[..., State], needed: Any, state: State, *operands: Any) -> State:
    """`step(state, *operands)` if `needed`, and else `state`. `step` must close over no array.

    Under `vmap` the members that need it take turns. So each follows its own branches, loops for
    as long as it has to and stays in the cache, and the others cost nothing.
    """
    step = jax.jit(step)  # Traced once, however many vmaps there are.

    @custom_vmap
    def in_turns(needed: jax.Array, state: State, operands: Any) -> State:
        members = jnp.arange(len(needed), dtype=jnp.int32)
        waiting = jnp.where(needed, members, len(needed))

        def turn(carry: tuple[State, jax.Array]) -> tuple[State, jax.Array]:
            state, i = carry
            # The index is clamped, so an operand that all members share needs only one row.
            own, given = jax.tree.map(lambda a: _item(a, i), (state, operands))
            state = jax.tree.map(lambda a, new: _put(a, new, i, 0), state, step(own, *given))
            return state, jnp.where(members > i, waiting, len(needed)).min()

        return while_loop(lambda carry: carry[1] < len(needed), turn, (state, waiting.min()))[0]

    @in_turns.def_vmap
    def on_more_members(size: int, batched: Any, needed: Any, state: Any, operands: Any) -> Any:
        inner = needed.shape[-1]

        def joined(a: jax.Array, has_axis: bool) -> jax.Array:
            shape = a.shape[1 + has_axis :]
            return jnp.broadcast_to(a, (size, inner, *shape)).reshape(size * inner, *shape)

        def shared(a: jax.Array, has_axis: bool) -> jax.Array:
            return joined(a, has_axis) if has_axis or len(a) > 1 else a

        out = in_turns(
            *jax.tree.map(joined, (needed, state), tuple(batched[:2])),
            jax.tree.map(shared, operands, batched[2]),
        )
        out = jax.tree.map(lambda a: a.reshape(size, inner, *a.shape[1:]), out)
        return out, jax.tree.map(lambda _: True, out)

    one = jax.tree.map(lambda a: jnp.asarray(a)[None], (needed, state, operands))
    return jax.tree.map(lambda a: a[0], in_turns(*one))


_item = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_put = functools.partial(lax.dynamic_update_index_in_dim, allow_negative_indices=False)


def apart(compute: Callable[[], State], data: jax.Array) -> State:
    """`compute()` in a kernel of its own on a CPU, where fusing it would repeat or slow it.

    XLA fuses nothing across a branch, and cannot tell that this test of `data` always passes.
    """

    def branch() -> State:
        always = anywhere((data.reshape(-1)[0] > 0).astype(jnp.int32) | 2 > 1)
        return lax.cond(always, compute, lambda: jax.tree.map(jnp.zeros_like, compute()))

    return lax.platform_dependent(cpu=branch, default=compute)


@custom_vmap
def anywhere(flags: jax.Array) -> jax.Array:
    """Whether any flag is set, in any member of any enclosing `vmap`."""
    return flags.any()


@anywhere.def_vmap
def _anywhere_in_batch(size: int, batched: Any, flags: jax.Array) -> tuple[jax.Array, bool]:
    return anywhere(flags), False


def while_loop(cond: Callable[[State], Any], body: Callable[[State], State], start: State) -> State:
    """`lax.while_loop`, whose carry may start from literals under `shard_map`."""
    return lax.while_loop(cond, body, _settled(body, start))


def scan(body: Callable[[State, Any], tuple[State, Any]], start: State, xs: Any) -> Any:
    """`lax.scan`, whose carry may start from literals under `shard_map`."""

    def one_step(carry: State) -> State:
        first = jax.tree.map(lambda leaf: jnp.asarray(leaf).at[:1].get(mode="fill"), xs)
        return body(carry, jax.tree.map(lambda leaf: leaf.reshape(leaf.shape[1:]), first))[0]

    empty = len(jax.tree.leaves(xs)[0]) == 0
    return lax.scan(body, start if empty else _settled(one_step, start), xs)


def vectorize(f: Callable[[Any], Any], xs: Any) -> Any:
    """`jax.vmap(f)(xs)`, leaving a batch of one unbatched so that its branches stay lazy."""
    if len(jax.tree.leaves(xs)[0]) > 1:
        return jax.vmap(f)(xs)
    return jax.tree.map(lambda leaf: leaf[None], f(jax.tree.map(lambda leaf: leaf[0], xs)))


def blockwise(f: Callable[[Any], Any], xs: Any, most: int, needed: Any = None) -> Any:
    """`jax.vmap(f)(xs)`, computed in equal blocks of at most `most` members.

    Given a number `needed`, which may be traced, blocks past that many members are left as zeros.
    """
    n = len(jax.tree.leaves(xs)[0])
    if n <= most:
        return vectorize(f, xs)
    count = -(-n // most)
    width = -(-n // count)
    if n % width:
        xs = jax.tree.map(lambda a: a[jnp.minimum(jnp.arange(count * width), n - 1)], xs)
    xs = jax.tree.map(lambda a: a.reshape(count, width, *a.shape[1:]), xs)
    if needed is None:
        out = lax.map(lambda block: vectorize(f, block), xs)
        return jax.tree.map(lambda a: a.reshape(count * width, *a.shape[2:])[:n], out)
    blocks = (needed + width - 1) // width
    out = fill(lambda i: vectorize(f, jax.tree.map(lambda a: a[i], xs)), blocks, count)
    return jax.tree.map(lambda a: a[:n], out)


def fill(block: Callable[[jax.Array], Any], count: Any, room: int) -> Any:
    """The first `count` results of `block(i)` end to end, in arrays with `room` for that many."""
    compute = jax.jit(block)  # Traced once, used twice.
    shapes = compute.eval_shape(jnp.int32(0))
    empty = jax.tree.map(lambda a: jnp.zeros((room * a.shape[0], *a.shape[1:]), a.dtype), shapes)

    def store(buffers: Any, i: jax.Array) -> Any:
        def put(buffer: jax.Array, new: jax.Array) -> jax.Array:
            return lax.dynamic_update_slice_in_dim(buffer, new, i * len(new), 0)

        return jax.tree.map(put, buffers, compute(i))

    return repeat(store, empty, count)


def frozen(search: Callable[[], State]) -> State:
    """`search()` with no gradient from anything that it, or a function it calls, closes over."""
    converted, captured = jax.closure_convert(search)
    return converted(*lax.stop_gradient(captured))


def _settled(body: Callable[[State], State], carry: State) -> State:
    """Mark each part of a carry as varying over the mesh axes that the body makes it vary over."""

    def varying(leaf: Any) -> frozenset:
        return jax.typeof(leaf).manual_axis_type.varying

    while jax.sharding.get_abstract_mesh().manual_axes:
        leaves, structure = jax.tree.flatten(carry)
        # Only the types of this pass are used, so the compiler drops it.
        after = jax.tree.leaves(body(carry))
        gained = [tuple(varying(b) - varying(a)) for a, b in zip(leaves, after, strict=True)]
        if not any(gained):
            break
        carry = jax.tree.unflatten(
            structure,
            [lax.pcast(a, axes, to="varying") for a, axes in zip(leaves, gained, strict=True)],
        )
    return carry
