"""Peak memory of large jobs, each in a fresh process, and how time grows with the ensemble."""

import functools

import jax
import numpy as np
import scipy.signal

import jsurr
from benchmarks import common
from benchmarks.common import Run

KEY = jax.random.key(0)


def record(length: int) -> np.ndarray:
    noise = np.random.default_rng(0).normal(size=length)
    return np.exp(scipy.signal.lfilter([0.3], [1, -0.7], noise)).astype("f4")


def test(n: int) -> jsurr.SurrogateTestResult:
    return jsurr.surrogate_test(KEY, record(4096), jsurr.ft, jsurr.stats.time_asymmetry, n=n)


JOBS = {
    "JAX and jsurr, idle": lambda: None,
    "a test with 100 000 ft surrogates of 4096 samples": functools.partial(test, 100_000),
    "one iaaft surrogate of 10⁶ samples": lambda: jsurr.iaaft(KEY, record(10**6)),
}


def seconds_and_megabytes(job: str) -> list[float]:
    return [common.timed(JOBS[job])[0], common.peak_megabytes()]


def memory(run: Run) -> None:
    common.heading("Large jobs, compilation included")
    rows = ([job, *common.fresh_process(seconds_and_megabytes, job)] for job in JOBS)
    common.table(["job", "seconds", "peak MB"], rows)


def growth(run: Run) -> None:
    common.heading("Ten times the surrogates")
    few, many = (common.warm(functools.partial(test, n))[0] for n in (10_000, 100_000))
    common.table(["10 000 surrogates (s)", "100 000 (s)", "ratio"], [[few, many, many / few]])


if __name__ == "__main__":
    common.main(__doc__, memory, growth)
