"""Computing many keyed members in blocks: on threads, over a mesh, or inside a trace.

Member `i` is `member(fold_in(key, i))`. Blocks have one width and start at multiples of it, so a
member is always computed by the same program in the same lane, however the work is shared out.
Statistics are programs of their own, so that a new one does not compile the method again.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jsurr._core import bounded, loops
from jsurr._core.numerics import noise
from jsurr._core.runtime import blocks, devices, programs, threads, turns
from jsurr._core.runtime.buckets import Padding
from jsurr._core.runtime.programs import tracing as tracing

# One call of a compiled program computes up to this many samples, for about this long. That
# hides the cost of dispatch, bounds memory, and lets an interrupt through.
_TASK_SAMPLES = 2**18
_TASK_SECONDS = 0.03


@dataclass
class _Pace:
    """The seconds that a block takes. An earlier call had other data, so it is trusted little."""

    remembered: float | None
    measured: float | None = None

    def blocks_in(self, seconds: float) -> int:
        """How many blocks fit into `seconds`; at least one."""
        known = self.measured or self.remembered
        return math.ceil(seconds / known) if known else 1

    def task(self) -> int:
        """The most blocks that one task may have."""
        return self.blocks_in(_TASK_SECONDS if self.measured else _TASK_SECONDS / 16)

    def tasks_per_worker(self) -> int:
        return 3 if self.measured or self.remembered else 1


@dataclass(frozen=True)
class Job:
    """Members to compute. `member` is a pytree that maps a key to a pytree of arrays.

    Each of the `measures` is applied to every series in the first of those arrays. With
    `padding`, those series are padded. The measures get them so, and the caller gets them cropped.
    """

    key: jax.Array
    member: Callable[[jax.Array], Any]
    samples: int  # How many samples one member holds.
    width: int
    mesh: Mesh | None = None
    device: Any = None
    measures: tuple[programs.Staged, ...] = ()
    padding: Padding | None = None

    def traced(self, n: int) -> Any:
        """Members 0 to `n` − 1, or just their measures, as one differentiable computation."""
        arguments = (self.key, self.member, self.measures, n, self.width, self.mesh)
        members = bounded.Jitted(_all_members, (3, 4, 5))(*arguments)
        return members if self.measures else self._cropped(members)

    def pieces(self, start: int, stop: int) -> Iterator[Any]:
        """Members `start` to `stop` − 1 in order, stacked, in pairs with their measures."""
        if start == stop:
            return
        first, last = start // self.width, -(-stop // self.width)
        tasks = self._on_threads if self.mesh is None else self._on_mesh
        for block, count, out in tasks(first, last, _capacity(self.width, self.samples)):
            offset = block * self.width
            part = slice(max(start - offset, 0), min(stop - offset, count * self.width))
            yield self._cropped(
                jax.tree.map(lambda a, part=part: _sliceable(a, self.device)[part], out)
            )

    def _cropped(self, members: Any) -> Any:
        return members if self.padding is None else self.padding.crop_first(members)

    def _on_threads(self, block: int, last: int, capacity: int) -> Iterator[tuple[int, int, Any]]:
        """XLA runs one program mostly on one core, so each core gets programs of its own."""
        key, member, measures = _placed((self.key, self.member, self.measures), self.device)
        draw, steps = self._compiled(key, member, measures, capacity)
        # Numeric options compile nothing anew, but may change the pace beyond all measure.
        work = (*map(id, steps), *_scalars((self.member, self.measures)))
        pace = _Pace(draw.pace.get(work))

        def run(first: int, count: int) -> Any:
            began = time.perf_counter()
            out = draw(key, member, np.int32(first), np.int32(count))
            members = np.int32(count * self.width)
            pairs = zip(steps, measures, strict=True)
            # XLA gives a program whose input is not ready to a thread of its own, where a user's
            # callback would miss the caller's settings.
            records = jax.tree.leaves(jax.block_until_ready(out))[0]
            values = tuple(jax.block_until_ready(step(m, records, members)) for step, m in pairs)
            pace.measured = (time.perf_counter() - began) / count
            draw.pace = {work: pace.measured}
            return first, count, (out, values)

        if last - block <= min(pace.task(), capacity):  # Threads would not pay.
            with turns.waiting():
                done = run(block, last - block)
            yield done
            return
        cores = threads.cores(self.device)
        with threads.Queue(cores) as queue:
            while queue or block < last:
                while block < last and len(queue) < cores * pace.tasks_per_worker():
                    # Towards the end tasks shrink, so that the workers finish together, unless
                    # they are short anyway.
                    even = max((last - block) // (2 * cores), pace.blocks_in(_TASK_SECONDS / 8))
                    count = min(even, pace.task(), capacity, last - block)
                    queue.put(run, block, count)
                    block += count
                yield queue.get()

    def _compiled(
        self, key: jax.Array, member: Any, measures: Any, capacity: int
    ) -> tuple[programs.Compiled, list[programs.Compiled]]:
        """The program that draws up to `capacity` blocks, and those that measure them."""
        zero = np.int32(0)
        arguments = (key, member, zero, zero, self.width, capacity)
        with devices.tuned_for(self.device):
            # A member that fills a block alone may be the only one, and then needs XLA's threads.
            draw = programs.compiled(_blocks, (4, 5), *arguments, one_core=self.width > 1)
            drawn = jax.tree.leaves(draw.program.out_info)[0]
            place = self.device and key.sharding
            shape = jax.ShapeDtypeStruct(drawn.shape, drawn.dtype, sharding=place)
            steps = [_compiled_measure(measure, shape, zero) for measure in measures]
        return draw, steps

    def _on_mesh(self, block: int, last: int, capacity: int) -> Iterator[tuple[int, int, Any]]:
        assert self.mesh is not None
        mesh, batch, zero = _flat(self.mesh), 1, np.int32(0)
        given = jax.tree.map(lambda a: _replicate(mesh, a), (self.key, self.member, self.measures))
        with devices.tuned_for(mesh.local_devices[0]):
            task = programs.compiled(
                _mesh_task, (5, 6, 7), *given, zero, zero, self.width, capacity, mesh
            )
        while block < last:
            count = max(1, min(batch, -(-(last - block) // mesh.size)))
            began = time.perf_counter()
            out = jax.tree.map(np.asarray, task(*given, np.int32(block), np.int32(count)))
            batch = int(_TASK_SECONDS * count / max(time.perf_counter() - began, 1e-9))
            # Processes must agree on every count, so they cannot go by their clocks.
            batch = capacity if mesh.is_multi_process else min(capacity, batch)
            for device in range(mesh.size):
                if block < last:
                    yield block, count, jax.tree.map(lambda a, d=device: a[d], out)
                block += count


def each(measure: programs.Staged, series: Any, device: Any = None) -> Any:
    """`measure` of each of the stacked `series`, by the program that a job would use."""
    size = series[0].size
    if tracing():
        return bounded.Jitted(_each)(measure, series)
    width, measure = blocks.width(size, device=device), _placed(measure, device)
    room, parts = width * _capacity(width, size), []
    for start in range(0, len(series), room):
        part = np.asarray(series[start : start + room])
        buffer = np.zeros((room, *part.shape[1:]), part.dtype)
        buffer[: len(part)] = part
        arguments = (measure, _placed(buffer, device), np.int32(len(part)))
        with devices.tuned_for(device):
            program = _compiled_measure(*arguments)
        parts.append(np.asarray(program(*arguments))[: len(part)])
    return np.concatenate(parts)


def _compiled_measure(measure: programs.Staged, *arguments: Any) -> programs.Compiled:
    # Spread over cores, a program may go on in a thread of XLA's, without the caller's settings.
    calls_back = any("callback" in step for step in measure.program.steps)
    return programs.compiled(_each, (), measure, *arguments, one_core=calls_back)


def _capacity(width: int, samples: int) -> int:
    return max(1, _TASK_SAMPLES // (width * samples))


def _scalars(tree: Any) -> list[bytes]:
    """The single numbers in a pytree, in a form that hashes."""
    single = (leaf for leaf in jax.tree.leaves(tree) if not getattr(leaf, "ndim", 0))
    return [np.asarray(leaf).tobytes() for leaf in single if not _is_key(leaf)]


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _sliceable(a: Any, device: Any) -> Any:
    """A CPU's arrays as NumPy views, which cost nothing; any others where they are."""
    return np.asarray(a) if devices.platform(device) == "cpu" else a


def _placed(tree: Any, device: Any) -> Any:
    """Arrays on `device`, or else on the default one, whatever mesh they were made under."""

    def alone(a: Any) -> Any:
        if not isinstance(getattr(a, "sharding", None), jax.NamedSharding):
            return a
        if _is_key(a):
            return jax.random.wrap_key_data(
                alone(jax.random.key_data(a)), impl=jax.random.key_impl(a)
            )
        return np.asarray(a)

    with programs.plain_settings():
        tree = jax.tree.map(alone, tree)
        # Small NumPy arrays are quicker passed as they are.
        small = all(a.size < 2**16 for a in jax.tree.leaves(tree) if isinstance(a, np.ndarray))
        stays = small and device is None
        return tree if stays else jax.device_put(tree, device, may_alias=True)


def _replicate(mesh: Mesh, leaf: Any) -> jax.Array:
    """A value that every process holds, on every device of the mesh."""
    copies = [_placed(leaf, device) for device in mesh.local_devices]
    sharding = jax.NamedSharding(mesh, PartitionSpec())
    return jax.make_array_from_single_device_arrays(copies[0].shape, sharding, copies)


def _flat(mesh: Mesh) -> Mesh:
    return Mesh(mesh.devices.reshape(-1), ("members",))


def _block(key: jax.Array, member: Callable[[jax.Array], Any], block: Any, width: int) -> Any:
    indices = block * width + jnp.arange(width, dtype=jnp.int32)
    keys = loops.apart(lambda: jax.vmap(noise.fold_in, (None, 0))(key, indices), indices)
    return loops.vectorize(member, keys)


def _blocks(key: jax.Array, member: Any, first: Any, count: Any, width: int, capacity: int) -> Any:
    """`count` blocks, at the start of buffers with room for `capacity`."""
    return loops.fill(lambda i: _block(key, member, first + i, width), count, capacity)


def _each(measure: programs.Staged, records: jax.Array, members: Any = None) -> jax.Array:
    """`measure` of every series in `records`, or in the first few along its first axis."""
    (shape,) = measure.program.inputs
    lead, series = records.shape[: -shape.ndim], records.reshape(-1, *shape.shape)
    count = None if members is None else members * (len(series) // len(records))
    width = blocks.width(shape.size, measure)
    values = loops.blockwise(lambda s: measure(s.astype(shape.dtype)), series, width, count)
    return values.reshape(*lead, *values.shape[1:])


def _over_devices(f: Callable[..., Any], mesh: Mesh, *arguments: Any) -> Any:
    """`f(device, *arguments)` on every device, stacked and known to all of them."""

    def local(*arguments: Any) -> Any:
        return lax.all_gather(f(lax.axis_index(mesh.axis_names), *arguments), mesh.axis_names)

    whole = PartitionSpec()
    return jax.shard_map(local, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)(
        *arguments
    )


def _mesh_task(
    key: Any, member: Any, measures: Any, first: Any, count: Any, width: int, room: int, mesh: Mesh
) -> Any:
    def share(device: Any, key: Any, member: Any, measures: Any, first: Any, count: Any) -> Any:
        out = _blocks(key, member, first + device * count, count, width, room)
        return out, tuple(_each(m, jax.tree.leaves(out)[0], count * width) for m in measures)

    return _over_devices(share, mesh, key, member, measures, first, count)


def _all_members(key: Any, member: Any, measures: Any, n: int, width: int, mesh: Any) -> Any:
    count = -(-n // (width * (1 if mesh is None else mesh.size)))

    def share(device: Any, key: jax.Array, member: Any, measures: Any) -> Any:
        def one(block: jax.Array) -> Any:
            records, *rest = out = _block(key, member, block, width)
            return (tuple(_each(m, records) for m in measures), *rest) if measures else out

        return lax.map(one, device * count + jnp.arange(count, dtype=jnp.int32))

    if mesh is None:
        out, lead = share(0, key, member, measures), 2
    else:  # Under a mesh of the caller's, shard_map accepts no other.
        mesh = _flat(mesh) if jax.sharding.get_abstract_mesh().empty else mesh
        out, lead = _over_devices(share, mesh, key, member, measures), 3
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[lead:])[:n], out)
