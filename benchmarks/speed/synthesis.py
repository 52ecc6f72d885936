"""The time and the peak memory of a synthesis, at 1000 and at 10 000 years of daily values."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.levels.synthesis import YEAR, days, simulated_flow


def cpu_timed(f: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = jax.block_until_ready(f())
    return time.process_time() - began, result


def measure(years: int) -> list[float]:
    """CPU seconds for a first and a later call; megabytes that XLA plans, and that are held."""
    key = jax.random.key(0)
    x = simulated_flow(np.random.default_rng(0), days(75)).astype(np.float32)
    draw = jax.jit(lambda key, x: jsurr.synthesize(key, x, length=days(years), period=YEAR))
    compiling, program = cpu_timed(lambda: draw.lower(key, x).compile())
    first, _ = cpu_timed(lambda: program(key, x))
    later, _ = cpu_timed(lambda: program(key, x))
    plan = program.memory_analysis()
    planned = (plan.temp_size_in_bytes + plan.output_size_in_bytes) / 1e6
    return [compiling + first, later, planned, common.peak_megabytes()]


def growth(run: Run) -> None:
    common.heading("One synthesis from 75 years of daily flow, each in a new process; CPU time")
    header = ["years", "first call (s)", "later call (s)", "arrays (MB)", "whole process (MB)"]
    lengths = [10] if run.quick else [1000, 10_000]
    common.table(header, ([years, *common.fresh_process(measure, years)] for years in lengths))


if __name__ == "__main__":
    common.main(__doc__, growth)
