"""What `diagnose` costs beside `nonlinearity_test`, in fresh processes with no cache on disk."""

import functools

import jax
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.speed import workloads

TESTS = ("nonlinearity_test", "diagnose")
ROUNDS = 3


def seconds(test: str, length: int) -> tuple[float, float]:
    """The first call of the test of this name, and the quickest of three more."""
    jax.config.update("jax_enable_compilation_cache", False)
    key = jax.block_until_ready(jax.random.key(0))
    call = functools.partial(getattr(jsurr, test), key, workloads.record(length))
    first, *warm = common.in_turns([call], 4)[:, 0]
    return first, min(warm)


def cost(run: Run) -> None:
    common.heading("Seconds for one test with the default n")
    lengths = (100,) if run.quick else (300, 3000)
    warm = []

    def row(length: int) -> list[float]:
        rounds = [
            [common.fresh_process(seconds, test, length) for test in TESTS]
            for _ in range(1 if run.quick else ROUNDS)
        ]
        first, later = np.median(rounds, 0).T
        warm.append(later)
        return [length, *first, first[1] / first[0], *later, later[1] / later[0]]

    header = ["`nonlinearity_test`", "`diagnose`", "ratio"]
    common.table(
        ["N", *(f"{call}: {name}" for call in ("first", "warm") for name in header)],
        map(row, lengths),
    )
    growth = np.divide(warm[-1], warm[0])
    print(f"The longer record takes {growth[0]:.1f} and {growth[1]:.1f} times as long, warm.")


if __name__ == "__main__":
    common.main(__doc__, cost)
