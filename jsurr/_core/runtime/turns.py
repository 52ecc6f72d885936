"""Threads that take turns at Python, and overlap only while they wait for XLA.

Python runs one thread at a time anyway. Fixing the places where they change over costs little, and
whatever the threads call need not be thread-safe: a user's function, a cache, or a library that
sets the warning filters for a moment.
"""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

_thread = threading.local()


class Abandoned(BaseException):
    """Ends a thread whose result nobody waits for. No `except Exception` holds it up."""


class Turns:
    """The right to run Python, which several threads pass among themselves."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.abandoned = False

    @contextlib.contextmanager
    def taken(self, cores: int) -> Iterator[None]:
        """Run the body in turns with the others. What it starts may keep `cores` cores busy."""
        with self.lock:
            if self.abandoned:
                raise Abandoned
            _thread.turns = self
            _thread.cores = cores
            try:
                yield
            finally:
                del _thread.turns, _thread.cores


def allotted_cores() -> int | None:
    """How many cores this thread may keep busy, if it takes turns."""
    return getattr(_thread, "cores", None)


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """Let the next thread have its turn while this one waits for a program or its compilation."""
    turns: Turns | None = getattr(_thread, "turns", None)
    if turns is None:
        yield
        return
    _thread.turns = None  # A wait inside this one has no turn to give away.
    turns.lock.release()
    try:
        yield
    finally:
        turns.lock.acquire()
        _thread.turns = turns
    if turns.abandoned:
        raise Abandoned


@contextlib.contextmanager
def holding(lock: Any) -> Iterator[None]:
    """`with lock`, for a lock whose holder may be `waiting`, and then needs a turn to let it go."""
    with contextlib.ExitStack() as stack:
        if lock.acquire(blocking=False):
            stack.callback(lock.release)
        else:
            with waiting():
                stack.enter_context(lock)
        yield
