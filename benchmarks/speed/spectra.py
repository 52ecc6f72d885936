"""Wavelet coherence in a fresh process against pycwt, and the memory of a long wavelet test."""

import os
import time
import warnings

import numpy as np
from scipy import signal

from benchmarks import common
from benchmarks.common import Run

LENGTH = 504
SURROGATES = 300
VOICES = 12  # pycwt's default, and twice ours.


def red(length: int, seed: int) -> np.ndarray:
    return signal.lfilter([1], [1, -0.7], np.random.default_rng(seed).normal(size=length))


def our_coherence(voices: int, n: int) -> list[float]:
    """The seconds of a first and a second test, each up to its verdict."""
    import jax

    import jsurr

    def test() -> float:
        pair = red(LENGTH, 0), red(LENGTH, 1)
        result = jsurr.coherence_test(jax.random.key(0), *pair, kind="wavelet", voices=voices, n=n)
        return result.overall_pvalue

    return [common.timed(test)[0] for _ in range(2)]


def their_draw(draws: int) -> float:
    """The seconds that pycwt takes for each surrogate, with the scales that its `wct` chooses."""
    with warnings.catch_warnings(action="ignore"):  # It warns of its own source.
        import pycwt

    smallest = 2 / pycwt.Morlet().flambda()
    rows = round(np.log2(LENGTH / smallest) * VOICES)
    options = {"dt": 1, "dj": 1 / VOICES, "s0": smallest, "J": rows, "cache": False}
    options["wavelet"] = pycwt.Morlet()

    def seconds(count: int) -> float:
        began = time.perf_counter()
        pycwt.wct_significance(0.7, 0.7, mc_count=count, progress=False, **options)
        return time.perf_counter() - began

    return (seconds(1 + draws) - seconds(1)) / draws


def coherence(run: Run) -> None:
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    n = 19 if run.quick else SURROGATES
    theirs = n * their_draw(1 if run.quick else 5)

    def row(voices: int) -> list:
        whole, (first, second) = common.timed(
            lambda: common.fresh_process(our_coherence, voices, n)
        )
        return [voices, whole - second, first, second, theirs, theirs / (whole - second)]

    common.heading(f"Wavelet coherence of {LENGTH} samples with {n} surrogates, in seconds")
    header = ["voices", "fresh process", "first call", "second call", "pycwt, scaled", "ratio"]
    common.table(header, [row(VOICES)])


def long_test(name: str, length: int, n: int) -> list[float]:
    """The seconds and the peak megabytes of one test, with its printout and its clusters."""
    import jax

    import jsurr

    series = [red(length, seed) for seed in range(1 + (name == "coherence_test"))]

    def test() -> str:
        function = getattr(jsurr, name)
        return repr(function(jax.random.key(0), *series, kind="wavelet", n=n, progress=True))

    return [common.timed(test)[0], common.peak_megabytes()]


def memory(run: Run) -> None:
    length = 500 if run.quick else 50_000
    n = run.options.n
    common.heading(f"A wavelet test of {length} samples with {n} surrogates")
    names = ("spectrum_test", "coherence_test")
    rows = ([name, *common.fresh_process(long_test, name, length, n)] for name in names)
    common.table(["test", "seconds", "peak MB"], rows)


if __name__ == "__main__":
    common.main(__doc__, coherence, memory, options={"--n": {"type": int, "default": 199}})
