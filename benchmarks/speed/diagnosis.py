"""What `diagnose` costs beside `nonlinearity_test`, in fresh processes with no cache on disk."""

import functools

import jax
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.speed import workloads


def seconds(length: int) -> list[float]:
    """The first call of `nonlinearity_test`, the first of `diagnose` after it, and warm ones."""
    jax.config.update("jax_enable_compilation_cache", False)
    key = jax.block_until_ready(jax.random.key(0))
    x = workloads.record(length)
    calls = [functools.partial(test, key, x) for test in (jsurr.nonlinearity_test, jsurr.diagnose)]
    first = common.in_turns(calls, 1)[0]
    warm = np.min(common.in_turns(calls, 3 if length < 1000 else 1), 0)
    return [*first, *warm]


def cost(run: Run) -> None:
    """`diagnose` runs the battery's programs too, so its first call is charged for them."""
    common.heading("Seconds for one test with the default n")
    lengths = (100,) if run.quick else (300, 3000)
    warm = []

    def row(length: int) -> list[float]:
        first, further, battery, whole = common.fresh_process(seconds, length)
        alone = first - battery + further
        warm.append((battery, whole))
        return [length, first, alone, alone / first, battery, whole, whole / battery]

    header = ["`nonlinearity_test`", "`diagnose`", "ratio"]
    common.table(
        ["N", *(f"{call}: {name}" for call in ("first", "warm") for name in header)],
        map(row, lengths),
    )
    growth = np.divide(warm[-1], warm[0])
    print(f"The longer record takes {growth[0]:.1f} and {growth[1]:.1f} times as long, warm.")


if __name__ == "__main__":
    common.main(__doc__, cost)
