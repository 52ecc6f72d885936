"""Worker threads that outlive a call, since starting them costs as much as a short ensemble."""

import collections
import os
from collections.abc import Callable
from concurrent import futures
from typing import Any

import jax

# Pools that no call is using, by the workers and processors that they were started with.
_idle: dict[Any, list[futures.ThreadPoolExecutor]] = collections.defaultdict(list)


def cores() -> int:
    """How many workers keep the default device busy."""
    if jax.default_backend() != "cpu":
        return 2  # One thread feeds the device while the other fetches a result.
    return len(_processors())


def _processors() -> frozenset[int]:
    allowed = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    return frozenset(allowed(0))


class Queue:
    """Calls that run side by side and are collected in order. None runs on after the `with`.

    It has its pool to itself, so a call that opens another queue cannot wait for its own worker.
    """

    def __init__(self, workers: int) -> None:
        self._home = _idle[os.getpid(), workers, _processors()]
        self._pending: collections.deque[futures.Future] = collections.deque()
        try:
            self._pool = self._home.pop()
        except IndexError:
            self._pool = futures.ThreadPoolExecutor(workers, thread_name_prefix="jsurr")

    def __len__(self) -> int:
        return len(self._pending)

    def put(self, call: Callable[..., Any], *arguments: Any) -> None:
        self._pending.append(self._pool.submit(call, *arguments))

    def get(self) -> Any:
        """The result of the oldest call, once it has ended."""
        result = self._pending[0].result()
        self._pending.popleft()
        return result

    def __enter__(self) -> "Queue":
        return self

    def __exit__(self, *_: Any) -> None:
        for started in [future for future in self._pending if not future.cancel()]:
            started.exception()
        self._home.append(self._pool)
