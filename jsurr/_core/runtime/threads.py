"""Worker threads that outlive a call, since starting them costs as much as a short ensemble."""

import collections
import contextlib
import contextvars
import math
import os
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from typing import Any, TypeVar

import jax

from jsurr._core.checks import machine
from jsurr._core.runtime import devices, turns

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_AHEAD = 16  # How many calls each worker may get ahead of a slow one.
# Pools that no call is using, by the workers and processors that they were started with.
_idle: dict[Any, list[futures.ThreadPoolExecutor]] = collections.defaultdict(list)
# JAX's settings that a `with` changes for one thread alone, such as `jax.enable_x64`.
_SETTINGS = [value for value in vars(jax).values() if isinstance(value, type(jax.enable_x64))]


def cores(device: jax.Device | None = None) -> int:
    """How many workers keep `device` busy, or else the default device."""
    allotted = turns.allotted_cores()
    if allotted is not None:
        return allotted
    if devices.platform(device) != "cpu":
        return 2  # One thread feeds the device while the other fetches a result.
    return machine.cores()


class Queue:
    """Calls that run side by side and are collected in order. None runs on after the `with`.

    It has its pool to itself, so a call that opens another queue cannot wait for its own worker.
    Calls see the settings of JAX and NumPy under which the queue was opened.
    """

    def __init__(self, workers: int) -> None:
        self._home = _idle[os.getpid(), workers, machine.processors()]
        self._pending: collections.deque[futures.Future] = collections.deque()
        self._settings = [setting.value for setting in _SETTINGS]
        self._context = contextvars.copy_context()
        try:
            self._pool = self._home.pop()
        except IndexError:
            self._pool = futures.ThreadPoolExecutor(workers, thread_name_prefix="jsurr")

    def __len__(self) -> int:
        return len(self._pending)

    def put(self, call: Callable[..., Any], *arguments: Any) -> None:
        self._pending.append(self._pool.submit(self._run, call, arguments))

    def _run(self, call: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        with contextlib.ExitStack() as stack:
            for setting, value in zip(_SETTINGS, self._settings, strict=True):
                if setting.value != value:
                    stack.enter_context(setting(value))
            return self._context.copy().run(call, *arguments)

    def get(self) -> Any:
        """The result of the oldest call, once it has ended."""
        with turns.waiting():
            result = self._pending[0].result()
        self._pending.popleft()
        return result

    def __enter__(self) -> "Queue":
        return self

    def __exit__(self, *_: Any) -> None:
        for started in [future for future in self._pending if not future.cancel()]:
            started.exception()
        self._home.append(self._pool)


def in_turns(
    call: Callable[[Item], Outcome], items: Sequence[Item]
) -> Generator[Outcome, None, None]:
    """`map`, for calls that run compiled programs: while one waits, the next one prepares.

    The calls share the cores among them. Close the iterator to stop them at their next wait.
    """
    total = cores()
    workers = min(total, len(items))
    if workers < 2:
        yield from map(call, items)
        return
    shared = turns.Turns()

    def work(item: Item, allotted: int) -> Outcome:
        with shared.taken(allotted):
            return call(item)

    # The last calls are too few for all the workers, and get the cores of the idle ones.
    stragglers = len(items) % workers
    with Queue(workers) as queue:
        try:
            for i, item in enumerate(items):
                side_by_side = workers if i < len(items) - stragglers else stragglers
                queue.put(work, item, math.ceil(total / side_by_side))
                if len(queue) > _AHEAD * workers:
                    yield queue.get()
            while queue:
                yield queue.get()
        finally:
            shared.abandoned = True
