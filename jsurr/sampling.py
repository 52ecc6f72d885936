"""Drawing ensembles of surrogates, whole or piece by piece."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.record import Record, Width
from jsurr._core.runtime import (
    blocks,
    buckets,
    declarations,
    devices,
    dispatch,
    nesting,
    programs,
    staging,
)
from jsurr._core.runtime import progress as bars
from jsurr._core.runtime.recipes import Recipe

Method = Callable[..., Any]
# What a method returns: an array, or with `return_info` a pair of one and its `Info`.
Surrogates = TypeVar("Surrogates")

_BATCH_SAMPLES = 2**22


def ensemble(
    key: jax.Array,
    x: ArrayLike,
    method: Callable[..., Surrogates],
    n: int,
    *,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    block_size: int | None = None,
) -> Surrogates:
    """`n` surrogates of `x`, stacked along a new first axis.

    Member `i` is drawn from `jax.random.fold_in(key, i)`. On one platform and JAX version it is
    the same array whatever `n` is and however many threads, devices or processes share the work.
    Called bare, this uses every core; inside `jax.jit` it is one sequential program. The result
    lies where `x` does, on one device or sharded.

    Args:
        key: A JAX PRNG key.
        x: The data.
        method: Any pure JAX function `(key, x) -> surrogate`. Give it options, `axis` included,
            with `functools.partial`. With `return_info=True` the `Info` is stacked too.
        n: The number of surrogates.
        mesh: Spread the work over the devices of this mesh. Every process gets the whole result.
        progress: Whether to show a progress bar. By default one appears on long work in a
            terminal or notebook. There is none under a JAX transformation.
        block_size: How many surrogates are computed side by side. By default up to 32 on a CPU and
            64 elsewhere, and fewer if they are large. Lower it if memory runs out. Another size
            can change the last bits, and with them the outcome of a search.

    Returns:
        An array of shape (n, *x.shape). If the method returns several arrays, as with
        `return_info`, each of them is stacked.

    >>> import functools, jax, jsurr
    >>> exact = functools.partial(jsurr.iaaft, match="spectrum")
    >>> jsurr.ensemble(jax.random.key(0), jsurr.datasets.sunspots(), exact, 19).shape
    (19, 309)
    """
    n, progress = options.size("n", n), bars.check(progress)
    record = read_for(method, x)
    sampler = Sampler(key, record, method, mesh=mesh, block_size=block_size)
    sampler.require_key(n)
    options.affordable(
        f"An ensemble of {n:,} surrogates of {sampler.size:,} samples",
        n * sampler.size * record.dtype.itemsize,
        "Lower n, or use jsurr.batches or jsurr.surrogate_test, which do not keep them all.",
    )
    if dispatch.tracing():
        return sampler.job().traced(n)[0]
    if mesh is None and record.sharded:
        whole, intact = sampler.job().traced(n)
        sampler.require_intact(intact, 0)
        return whole
    pieces = bars.tracked(sampler.pieces(0, n), n, progress, "surrogates")
    (whole,) = _regrouped(pieces, n, n, sampler.device)
    return whole


def batches(
    key: jax.Array,
    x: ArrayLike,
    method: Callable[..., Surrogates],
    n: int,
    *,
    start: int = 0,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    block_size: int | None = None,
) -> Iterator[Surrogates]:
    """Members `start` to `n` − 1 of an ensemble, piece by piece, in bounded memory.

    Joined, the pieces equal `ensemble(key, x, method, n)[start:]`. So a job that stopped after
    `k` members resumes with `start=k`, and jobs that share a key can each take their own range.

    Args:
        start: The index of the first member.
        batch_size: The members in each piece but the last. By default about four million samples.

    The other arguments are those of `ensemble`.

    Returns:
        An iterator over consecutive pieces of the ensemble, each with its members along the first
        axis.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> [len(b) for b in jsurr.batches(jax.random.key(0), x, jsurr.ft, 25, start=3, batch_size=10)]
    [10, 10, 2]
    """
    if dispatch.tracing():
        raise TypeError("batches cannot be traced. Inside jax.jit, use jsurr.ensemble.")
    n, progress = options.size("n", n), bars.check(progress)
    start = options.size("start", start, 0, n)
    record = read_for(method, x)
    sampler = Sampler(key, record, method, mesh=mesh, block_size=block_size)
    sampler.require_key(n)
    size = max(1, _BATCH_SAMPLES // sampler.size) if batch_size is None else batch_size
    size = options.size("batch_size", size)
    options.affordable(
        f"A batch of {size:,} surrogates",
        min(size, n - start) * sampler.size * record.dtype.itemsize,
        "Lower batch_size.",
    )
    pieces = bars.tracked(sampler.pieces(start, n), n - start, progress, "surrogates")
    return _regrouped(pieces, n - start, size, sampler.device)


def read_for(method: Method, x: object, width: Width = "jax") -> Record:
    """The data as `method` is to get it. The method's own demands come when it is staged."""
    axis = declarations.keywords(method).get("axis")
    timed = nesting.reads_times(method)
    return Record.of(
        x, axis, fields=True, min_length=1, gaps=True, timed=timed, guess=True, width=width
    )


class Sampler:
    """A method that is staged for one record, and draws its members from one key.

    Attributes:
        padding: How the record lies in its bucket, or None if it is not padded.
        x: The record's values, with that padding.
        staged: The method for `x`.
    """

    def __init__(
        self,
        key: jax.Array,
        record: Record,
        method: Method,
        *,
        mesh: Mesh | None = None,
        block_size: int | None = None,
        pads: bool = True,
    ) -> None:
        self.key = options.key(key)
        self.record = record
        self.method = method
        self.mesh = options.mesh(mesh)
        self.device = record.device if mesh is None else None
        if declarations.of(method) is not None:
            self.staged = staging.stage_method(method, record)
        else:
            self.staged = staging.stage_method(method, record.x, key=self.key)
            if record.has_gaps and not self._keeps_gaps():
                inputs.load(record.given)  # This refuses them.
        self.size = record.x.size  # The samples in one member, or in the data if that has more.
        if isinstance(self.staged, Recipe):
            self.size = max(self.size, math.prod(self.staged.result_layout.shape))
        self.x = record.x
        self.padding = buckets.padding_for(self.staged, record.x) if pads else None
        if self.padding is not None:
            self.x = self.padding.pad(record.x)
            self.staged = self.padding.recipe(self.staged, record.x.dtype)
        self._room = max(self.size, self.x.size)
        usual = 1
        if blocks.batches_well(self.key):
            usual = blocks.width(self._room, self.staged, devices.holding(record.x))
        self.width = usual if block_size is None else options.size("block_size", block_size)

    def _keeps_gaps(self) -> bool:
        """Whether a user's method leaves the gaps where they are."""
        return np.array_equal(np.isnan(self.redraw(0)), np.isnan(np.asarray(self.record.x)))

    def require_key(self, n: int) -> None:
        """Refuse to draw `n` members that would all be the same."""
        heard = [p.listens[0] for p in programs.within(self.staged) if _takes_key(p)]
        if n > 1 and not all(heard):
            raise ValueError(
                f"The method {declarations.name(self.method)} ignores its key, so all surrogates "
                "would be equal. Draw with jax.random from the key, as in "
                "jax.random.permutation(key, x); np.random runs only once, when JAX traces it."
            )

    @functools.cached_property
    def fitted(self) -> Any:
        """The staged method, with whatever it fits to the data."""
        return fitted_to(self.staged, self.x)

    def job(self, measures: tuple[Any, ...] = ()) -> dispatch.Job:
        """The job whose members are pairs of the method's result and whether it is intact."""
        member = jax.tree_util.Partial(draw, self.fitted, self.x)
        place = (self.mesh, self.device)
        return dispatch.Job(
            self.key, member, self._room, self.width, *place, measures, self.padding
        )

    def pieces(self, start: int, stop: int) -> Iterator[Any]:
        """The method's results in order, stacked."""
        for (piece, intact), _ in self.job().pieces(start, stop):
            self.require_intact(intact, start)
            start += len(intact)
            yield piece

    def require_intact(self, intact: Any, start: int) -> None:
        """Raise if one of the members from `start` on is spoiled."""
        if not (intact := np.asarray(intact)).all():
            self.redraw(i := start + int(np.argmin(intact)))
            raise ValueError(f"Surrogate {i} is not finite. Check the method and its options.")

    def redraw(self, i: int) -> Any:
        """Member `i` without tracing, so that a method can raise what it could only spoil."""
        x = self.record if declarations.of(self.method) else jax.device_put(self.record.x)
        with inputs.said_already():
            return self.method(jax.random.fold_in(self.key, i), x)


def fitted_to(staged: Any, x: Any) -> Any:
    """A staged method for `x` alone, with the work that takes no key done."""
    return staged if isinstance(staged, programs.Staged) else staged.fitted_to(x)


def _takes_key(program: programs.Program) -> bool:
    """Whether a staged function is a method, and not a cost or a summary."""
    kind = getattr(program.inputs[0], "dtype", bool)
    return kind == np.uint32 or jnp.issubdtype(kind, jax.dtypes.prng_key)


def draw(method: Method, x: jax.Array, key: jax.Array) -> Any:
    """A method's result, and whether it is intact."""
    result = method(key, x)
    first = jax.tree.leaves(result)[0]
    if isinstance(method, Recipe) and method.new_length is not None:
        return result, jnp.isfinite(first).all()
    return result, options.intact(first[None], x)[0] if first.shape == x.shape else jnp.bool(True)


def _regrouped(pieces: Iterator[Any], total: int, size: int, device: Any) -> Iterator[Any]:
    """The `total` members of `pieces` as JAX arrays on `device`, `size` at a time."""
    parts: list[Any] = []
    filled = 0
    for piece in pieces:
        leaves, structure = jax.tree.flatten(piece)
        viewed = isinstance(leaves[0], np.ndarray)  # A CPU's arrays are written in place.
        while len(leaves[0]):
            room = min(size, total)
            parts = parts or [
                _aligned((room, *a.shape[1:]), a.dtype) if viewed else [] for a in leaves
            ]
            count = min(room - filled, len(leaves[0]))
            for part, leaf in zip(parts, leaves, strict=True):
                part[filled : filled + count] = leaf[:count] if viewed else [leaf[:count]]
            leaves, filled = [leaf[count:] for leaf in leaves], filled + count
            if filled == room:
                whole = parts if viewed else [jnp.concatenate(part) for part in parts]
                yield jax.tree.unflatten(structure, jax.device_put(whole, device, may_alias=True))
                parts, filled, total = [], 0, total - room


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array on a 64-byte boundary, which JAX can adopt without a copy."""
    n_bytes = math.prod(shape) * dtype.itemsize
    raw = np.empty(n_bytes + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + n_bytes].view(dtype).reshape(shape)
