"""Drawing ensembles of surrogates, whole or piece by piece."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks import inputs, labels, options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.runtime import blocks, declarations, dispatch, programs, staging
from jsurr._core.runtime import progress as bars
from jsurr._core.runtime.recipes import Recipe

Method = Callable[..., Any]

_BATCH_SAMPLES = 2**22


def ensemble(
    key: jax.Array,
    x: ArrayLike,
    method: Method,
    n: int,
    *,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    block_size: int | None = None,
) -> Any:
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

    >>> import functools, jax, jsurr
    >>> exact = functools.partial(jsurr.iaaft, match="spectrum")
    >>> jsurr.ensemble(jax.random.key(0), jsurr.datasets.sunspots(), exact, 19).shape
    (19, 309)
    """
    n, progress = options.size("n", n), bars.check(progress)
    source = Source(key, x, method, mesh, block_size)
    source.require_key(n)
    options.affordable(
        f"An ensemble of {n:,} surrogates of {source.size:,} samples",
        n * source.size * inputs.float_dtype(source.x.dtype).itemsize,
        "Lower n, or use jsurr.batches or jsurr.surrogate_test, which do not keep them all.",
    )
    if dispatch.tracing():
        return source.job().traced(n)[0]
    if mesh is None and source.sharded:
        whole, intact = source.job().traced(n)
        source.require_intact(intact, 0)
        return whole
    pieces = bars.tracked(source.pieces(0, n), n, progress, "surrogates")
    (whole,) = _regrouped(pieces, n, n, source.device)
    return whole


def batches(
    key: jax.Array,
    x: ArrayLike,
    method: Method,
    n: int,
    *,
    start: int = 0,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    block_size: int | None = None,
) -> Iterator[Any]:
    """Members `start` to `n` − 1 of an ensemble, piece by piece, in bounded memory.

    Joined, the pieces equal `ensemble(key, x, method, n)[start:]`. So a job that stopped after
    `k` members resumes with `start=k`, and jobs that share a key can each take their own range.

    Args:
        start: The index of the first member.
        batch_size: The members in each piece but the last. By default about four million samples.

    The other arguments are those of `ensemble`.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> [len(b) for b in jsurr.batches(jax.random.key(0), x, jsurr.ft, 25, start=3, batch_size=10)]
    [10, 10, 2]
    """
    if dispatch.tracing():
        raise TypeError("batches cannot be traced. Inside jax.jit, use jsurr.ensemble.")
    n, progress = options.size("n", n), bars.check(progress)
    start = options.size("start", start, 0, n)
    source = Source(key, x, method, mesh, block_size)
    source.require_key(n)
    size = max(1, _BATCH_SAMPLES // source.size) if batch_size is None else batch_size
    size = options.size("batch_size", size)
    options.affordable(
        f"A batch of {size:,} surrogates",
        min(size, n - start) * source.size * inputs.float_dtype(source.x.dtype).itemsize,
        "Lower batch_size.",
    )
    pieces = bars.tracked(source.pieces(start, n), n - start, progress, "surrogates")
    return _regrouped(pieces, n - start, size, source.device)


class Source:
    """A checked key, data and method, from which members are drawn.

    Attributes:
        given: The data as the caller passed it.
        exact: Its numbers in their own width.
        x: Its numbers in the width that JAX is set to.
        axis: The `axis` option of the method, by position.
        size: The samples in one member, or in the data if that has more.
    """

    def __init__(self, key: Any, x: Any, method: Method, mesh: Any, block_size: Any) -> None:
        self.key, self.method, self.mesh = options.key(key), method, options.mesh(mesh)
        self.given, axis = x, declarations.keywords(method).get("axis")
        values, self.labels = labels.read(x, axis)
        if declarations.of(method) is not None:
            # The method knows its axes, so it is the judge of gaps, the index and narrowing.
            self.staged = staging.stage_method(method, x)
            self.exact = inputs.load(values, gaps=True)
            self.x = self.exact.astype(inputs.kept_dtype(self.exact.dtype), copy=False)
            self.axis = self.labels.axis(axis)
        else:
            self.exact, self.axis = inputs.load(values, gaps=True), self.labels.axis(axis)
            self.x = inputs.narrow(self.exact)
            self.staged = staging.stage_method(method, self.x, key=self.key)
            if not (options.is_traced(self.x) or self._keeps_gaps()):
                inputs.load(values)
            if self.x.ndim == 1 or isinstance(self.axis, int):
                inputs.check_index(self.labels, self.axis or 0)
        self.size = self.x.size
        if isinstance(self.staged, Recipe):
            self.size = max(self.size, math.prod(self.staged.result_layout.shape))
        # Under vmap, the other kinds of key give every member the bits of the first one's key.
        batches_well = jax.random.key_impl(self.key) not in ("rbg", "unsafe_rbg")
        usual = blocks.width(self.size, self.staged) if batches_well else 1
        self.width = usual if block_size is None else options.size("block_size", block_size)
        placed = isinstance(self.x, jax.Array) and not options.is_traced(self.x)
        devices = self.x.devices() if placed else set()
        self.sharded = len(devices) > 1 and not self.x.is_fully_replicated
        chosen = len(devices) == 1 and (self.x.committed or devices != {jax.local_devices()[0]})
        self.device = devices.pop() if chosen and self.mesh is None else None

    def _keeps_gaps(self) -> bool:
        """Whether the data has no gaps, or a user's method leaves them where they are."""
        gaps = np.isnan(np.asarray(self.x))
        return not gaps.any() or np.array_equal(np.isnan(self.redraw(0)), gaps)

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
        return dispatch.Job(self.key, member, self.size, self.width, *place, measures)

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
        x = self.given if declarations.of(self.method) else jnp.asarray(self.x)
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
