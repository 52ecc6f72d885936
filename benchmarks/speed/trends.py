"""The time and the memory that `trend_test` takes, each in a fresh process."""

import time

import jax
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.levels.trend_cases import autoregression


def measure(cells: int, length: int, gaps: float) -> list[float]:
    """Seconds on the clock and of CPU for a first call, and the peak of memory in MB."""
    rng = np.random.default_rng(0)
    x = autoregression(rng, (cells, length), 0.6).astype(np.float32)
    x[rng.random(x.shape) < gaps] = np.nan
    began = time.process_time()
    seconds, _ = common.timed(lambda: jsurr.trend_test(jax.random.key(0), x, axis=1, progress=True))
    return [seconds, time.process_time() - began, common.peak_megabytes()]


def _table(run: Run, sizes: list[tuple[int, int]], gaps: float) -> None:
    common.heading("trend_test with 999 simulations, compiling included")
    sizes = [(min(cells, run.tests(cells)), length) for cells, length in sizes]
    common.table(
        ["cells", "times", "gaps", "seconds", "CPU seconds", "peak MB"],
        ([*size, f"{gaps:.0%}", *common.fresh_process(measure, *size, gaps)] for size in sizes),
    )


def whole(run: Run) -> None:
    """One series, and a large map."""
    _table(run, [(1, 500), (10_000, 500)], gaps=0)


def gaps(run: Run) -> None:
    """A large map in which every cell has gaps of its own, and so its own modes."""
    _table(run, [(10_000, 500)], gaps=0.1)


if __name__ == "__main__":
    common.main(__doc__, whole, gaps)
