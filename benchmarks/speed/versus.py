"""First and warm calls of this checkout, timed in turns with those of another.

Make the other with `git worktree add DIR COMMIT`. Each row starts a process for each checkout,
with no compilation cache on disk.
"""

import contextlib
import functools
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.signal

import jsurr
from benchmarks import common
from benchmarks.common import Run

WARM_SECONDS = 1.0  # How long the warm calls of one row go on, for both checkouts together.
LEAST_ROUNDS = 3
# The worker takes jsurr from the checkout that it is given, and the calls from this one.
WORKER = """
import sys
sys.path.insert(0, sys.argv[1])
import jsurr
sys.path[0] = sys.argv[2]
from benchmarks.speed.versus import serve
serve(sys.argv[3])
"""


def record(*shape: int, seed: int = 0) -> np.ndarray:
    """Skewed red noise, with time along the first axis."""
    noise = np.random.default_rng(seed).normal(size=shape)
    return np.exp(scipy.signal.lfilter([0.7], [1, -0.7], noise, axis=0)).astype(np.float32)


def calls() -> dict[str, dict[str, Callable[[jax.Array], Any]]]:
    """The calls of each part, as functions of a key."""
    short = record(300)
    other = record(300, seed=1)
    long = record(4096)
    cells = record(256, 2000, seed=2)
    asymmetry = jsurr.stats.time_asymmetry
    return {
        "methods": {
            "`ft`, N = 4096": lambda key: jsurr.ft(key, long),
            "`iaaft`, N = 300": lambda key: jsurr.iaaft(key, short),
        },
        "ensembles": {
            "256 `ft`, N = 4096": lambda key: jsurr.ensemble(key, long, jsurr.ft, 256),
            "32 `iaaft`, N = 4096": lambda key: jsurr.ensemble(key, long, jsurr.iaaft, 32),
        },
        "tests": {
            "`surrogate_test`, 39 `ft`, N = 4096": lambda key: jsurr.surrogate_test(
                key, long, jsurr.ft, asymmetry, n=39
            ),
            "`surrogate_test`, 199 `iaaft`, N = 300": lambda key: jsurr.surrogate_test(
                key, short, jsurr.iaaft, asymmetry, n=199
            ),
            "`correlation_test`, N = 300": lambda key: jsurr.correlation_test(key, short, other),
            "`correlation_test`, 256 × 2000": lambda key: jsurr.correlation_test(
                key, short[:256], cells, axis=0
            ),
            "`shift_test`, N = 300": lambda key: jsurr.shift_test(short, other, radius=39),
        },
    }


def serve(name: str) -> None:
    """Make the named call for each line of the standard input, and print its seconds."""
    call = next(part[name] for part in calls().values() if name in part)
    task = functools.partial(call, jax.block_until_ready(jax.random.key(0)))
    print("ready", flush=True)
    for _ in sys.stdin:
        print(common.timed(task)[0], flush=True)


@contextlib.contextmanager
def worker(checkout: Path, name: str) -> Iterator[subprocess.Popen[str]]:
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-c", WORKER, str(checkout), str(common.ROOT), name]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        yield process


def seconds(process: subprocess.Popen[str]) -> float:
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def row(name: str, other: Path) -> list[Any]:
    with worker(other, name) as theirs, worker(common.ROOT, name) as ours:
        both = (theirs, ours)
        for process in both:
            if not process.stdout.readline():
                raise RuntimeError(f"A worker for {name} did not start; see its error above.")
        first = [seconds(process) for process in both]
        warm = []
        deadline = time.perf_counter() + WARM_SECONDS
        while len(warm) < LEAST_ROUNDS or time.perf_counter() < deadline:
            warm.append([seconds(process) for process in both])
    ratio = np.median([there / here for there, here in warm])
    return [name, *first, first[0] / first[1], *1e3 * np.median(warm, axis=0), ratio]


def compare(run: Run, part: str) -> None:
    other = run.options.other.resolve()
    if not (other / "jsurr").is_dir():
        sys.exit(f"{other} is no checkout of jsurr. Make one with: git worktree add DIR COMMIT")
    common.heading(f"{part.capitalize()}, in the other checkout and here")
    first = ["first call there, s", "here", "times as fast"]
    warm = ["warm there, ms", "here", "times as fast"]
    common.table(["call", *first, *warm], (row(name, other) for name in calls()[part]))


def methods(run: Run) -> None:
    compare(run, "methods")


def ensembles(run: Run) -> None:
    compare(run, "ensembles")


def tests(run: Run) -> None:
    compare(run, "tests")


if __name__ == "__main__":
    checkout = {"type": Path, "required": True, "metavar": "DIR", "help": "the other checkout"}
    common.main(__doc__, methods, ensembles, tests, options={"--other": checkout})
