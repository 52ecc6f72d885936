"""`jax.jit` with a bound on the programs that are kept.

JAX keeps every program for as long as its jitted function lives. Each holds a few megabytes and
hundreds of memory maps, and Linux aborts a process at 65 530 of those. So here each shape of the
arguments gets a jitted function of its own, and the least recently used of them are let go. The
programs of the user's own `jax.jit` are never touched.
"""

import collections
import functools
import gc
import inspect
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax

# Calls under a transformation mostly leave only a trace, and must not push programs out.
_PROGRAMS, _TRACES = 96, 256
_FEWEST = 8  # So many stay even in a process that is short of memory maps.
_SECONDS_BETWEEN_COUNTS = 0.25
_DROPS_BETWEEN_SWEEPS = 128


@dataclass
class Entry:
    """One function for one shape of its arguments, and whatever is compiled from it by hand."""

    jitted: Any
    compiled: dict[Hashable, Any] = field(default_factory=dict)
    lock: threading.RLock = field(default_factory=threading.RLock)


class _Store:
    """The entries in use, from the least to the most recent."""

    def __init__(self) -> None:
        self.programs: collections.OrderedDict[Hashable, Entry] = collections.OrderedDict()
        self.traces: collections.OrderedDict[Hashable, Entry] = collections.OrderedDict()
        self._lock = threading.RLock()
        self._counted = 0.0
        self._dropped = 0

    def get(self, name: Hashable, make: Callable[[], Entry], *, traced: bool) -> Entry:
        shelf = self.traces if traced else self.programs
        with self._lock:
            if name in shelf:
                shelf.move_to_end(name)
                return shelf[name]
            entry = shelf[name] = make()
            self._make_room()
            return entry

    def _make_room(self) -> None:
        crowded = False
        if time.monotonic() > self._counted + _SECONDS_BETWEEN_COUNTS:
            crowded = _share_of_maps_in_use() > 0.5
            self._counted = time.monotonic()
        for shelf, most in ((self.programs, _PROGRAMS), (self.traces, _TRACES)):
            room = max(3 * len(shelf) // 4, _FEWEST) if crowded else most
            while len(shelf) > room:
                shelf.popitem(last=False)
                self._dropped += 1
        if self._dropped >= _DROPS_BETWEEN_SWEEPS:
            self._dropped = 0
            _sweep()


_STORE = _Store()


class Jitted:
    """A function that is compiled as by `jax.jit`. `numbers` and `names` are its static arguments.

    It keeps nothing itself, so another one for the same function finds the same programs.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        numbers: tuple[int, ...] = (),
        names: tuple[str, ...] = (),
    ) -> None:
        self._function = function
        self._numbers = numbers
        self._names = names

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.entry(*arguments, **keywords).jitted(*arguments, **keywords)

    def eval_shape(self, *arguments: Any, **keywords: Any) -> Any:
        return self.entry(*arguments, **keywords).jitted.eval_shape(*arguments, **keywords)

    def entry(self, *arguments: Any, **keywords: Any) -> Entry:
        """What is kept for arguments of these shapes and static values."""
        static = [a for i, a in enumerate(arguments) if i in self._numbers]
        static += [(name, a) for name, a in keywords.items() if name in self._names]
        dynamic = [a for i, a in enumerate(arguments) if i not in self._numbers]
        dynamic += [a for name, a in keywords.items() if name not in self._names]
        leaves, structure = jax.tree.flatten(dynamic)
        kinds = [(getattr(a, "shape", ()), getattr(a, "dtype", None)) for a in leaves]
        traced = any(isinstance(a, jax.core.Tracer) for a in leaves)
        return _STORE.get((self._function, *static, structure, *kinds), self._new, traced=traced)

    def _new(self) -> Entry:
        # JAX files its caches under the function, so each entry needs one of its own.
        @functools.wraps(self._function)
        def own(*arguments: Any, **keywords: Any) -> Any:
            return self._function(*arguments, **keywords)

        return Entry(jax.jit(own, static_argnums=self._numbers, static_argnames=self._names))


def jit(
    function: Callable[..., Any],
    *,
    static_argnums: int | Sequence[int] = (),
    static_argnames: str | Sequence[str] = (),
) -> Jitted:
    """`jax.jit`, for a function of this package that lives as long as its module."""
    numbers = {static_argnums} if isinstance(static_argnums, int) else set(static_argnums)
    names = {static_argnames} if isinstance(static_argnames, str) else set(static_argnames)
    for i, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD and (i in numbers or name in names):
            numbers.add(i)
            names.add(name)
    jitted = Jitted(function, tuple(sorted(numbers)), tuple(sorted(names)))
    functools.update_wrapper(jitted, function)
    return jitted


def _sweep() -> None:
    """Empty the caches of JAX's own small functions, such as `jnp.where`.

    They are jitted too, and keep a trace for every shape that a dropped program ever gave them.
    """
    kind: type[Any] = type(jax.jit(lambda: None))
    for function in gc.get_referrers(kind):
        if type(function) is kind and str(getattr(function, "__module__", "")).startswith("jax."):
            function.clear_cache()


def _share_of_maps_in_use() -> float:
    """How near the process is to its limit on memory maps; 0 where the system has none."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_bytes())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    except (OSError, ValueError):
        return 0.0
