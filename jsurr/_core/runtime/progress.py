"""A progress bar that shows only where someone is watching."""

import contextlib
import contextvars
import itertools
import sys
from collections.abc import Iterator
from typing import Any

import jax
from tqdm import tqdm

from jsurr._core.checks import options

_DELAY_SECONDS = 2
_INSIDE = contextvars.ContextVar("inside", default=False)


def check(progress: Any) -> bool | None:
    return None if progress is None else options.flag("progress", progress)


@contextlib.contextmanager
def inside_a_bar() -> Iterator[None]:
    """The work in here is one step of a larger one, and shows no bar unless it is asked to."""
    token = _INSIDE.set(True)
    try:
        yield
    finally:
        _INSIDE.reset(token)


def tracked(pieces: Iterator[Any], total: int, progress: bool | None, unit: str) -> Iterator[Any]:
    """Pass on stacked `pieces`, counting their members. None shows a bar for long work only."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    watched = watched and not _INSIDE.get()
    if not (watched and jax.process_index() == 0 if progress is None else progress):
        yield from pieces
        return
    # The clock starts after the first piece, so that compiling does not make short work look long.
    first = list(itertools.islice(pieces, 1))
    delay = _DELAY_SECONDS if progress is None else 0
    with tqdm(total=total, unit=f" {unit}", delay=delay, leave=bool(progress)) as bar:
        for piece in itertools.chain(first, pieces):
            bar.update(len(jax.tree.leaves(piece)[0]))
            yield piece
