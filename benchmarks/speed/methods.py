"""The speed of jsurr beside NumPy at its best, NeuroKit2, pyunicorn and the two FFTs alone."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.speed import peers

KEY = jax.random.key(0)
RELAXED = functools.partial(jsurr.relaxed_iaaft, steps=10)
STEPS = (3, 5, 7, 10, 11, 12, 15, 20, 30, 50, 200)
FIRST_TEST = """
import time, jax, jsurr
x, key = jsurr.datasets.sunspots(), jax.random.key(0)
began = time.perf_counter()
jsurr.{}
print(time.perf_counter() - began)
"""


def mean_error(x: np.ndarray, many: Any) -> float:
    gap = np.abs(np.fft.fft(np.asarray(many, float))) - np.abs(np.fft.fft(x.astype(float)))
    return np.sqrt(np.mean(gap**2, -1)).mean() / len(x) / x.std()


def peer_rows(x: np.ndarray) -> Iterator[list[Any]]:
    """The peers use one core, and NeuroKit2 and pyunicorn float64. They draw fewer surrogates."""
    doubles = x.astype(float)
    cases = [
        ("iaaft", jsurr.iaaft, 32, "NumPy", peers.numpy_iaaft, x, 16, 3),
        ("iaaft", jsurr.iaaft, 32, "NeuroKit2", peers.neurokit, doubles, 8, 3),
        ("relaxed_iaaft, 10 steps", RELAXED, 128, "NumPy", peers.numpy_iaaft, x, 16, 3),
        ("relaxed_iaaft, 10 steps", RELAXED, 128, "pyunicorn", peers.unicorn_iaaft, doubles, 8, 3),
        ("ft", jsurr.ft, 256, "NumPy", peers.numpy_ft, x, 256, 40),
        ("aaft", jsurr.aaft, 256, "NumPy", peers.numpy_aaft, x, 256, 10),
    ]
    for name, method, n, rival, f, data, few, rounds in cases:
        tasks = (
            functools.partial(jsurr.ensemble, KEY, x, method, n),
            functools.partial(f, data, few),
        )
        errors = [mean_error(x, task()) for task in tasks]
        each = 1e3 * common.in_turns(tasks, rounds) / [n, few]
        yield [name, rival, *errors, *np.median(each, 0), np.median(each[:, 1] / each[:, 0])]


def transforms(key: jax.Array, x: jax.Array) -> jax.Array:
    start = x * jax.random.uniform(key)
    return jax.lax.fori_loop(0, 50, lambda _, s: jnp.fft.irfft(jnp.fft.rfft(s), len(x)), start)


def floor_rows(records: dict[str, np.ndarray]) -> Iterator[list[Any]]:
    """At most 200 iterations."""
    method = functools.partial(jsurr.iaaft, max_iter=200, return_info=True)
    for name, x in records.items():
        n = max(8, 2**16 // len(x))
        tasks = [functools.partial(jsurr.ensemble, KEY, x, f, n) for f in (method, transforms)]
        steps, _ = float(tasks[0]()[1].iterations.mean()), tasks[1]()
        tasks.append(functools.partial(peers.numpy_iaaft, x, n, 200))
        ours, floor, plain = 1e9 * np.median(common.in_turns(tasks, 2), 0) / n / len(x)
        yield [name, len(x), ours / steps, floor / 50, ours / steps / (floor / 50), plain / ours]


def step_rows(records: dict[str, np.ndarray]) -> Iterator[list[Any]]:
    for name, x in records.items():
        methods = [jsurr.iaaft, *(functools.partial(jsurr.relaxed_iaaft, steps=s) for s in STEPS)]
        n = max(16, 2**18 // len(x))
        plain, *errors = (mean_error(x, jsurr.ensemble(KEY, x, f, n)) for f in methods)
        yield [name, *(f"{error / plain:.2f}" for error in errors)]


def cache_rows() -> Iterator[list[Any]]:
    calls = ["surrogate_test(key, x, jsurr.iaaft, jsurr.stats.time_asymmetry)"]
    for call in [*calls, "nonlinearity_test(key, x)"]:
        with tempfile.TemporaryDirectory() as folder:
            settings = (
                f"import jax; jax.config.update('jax_compilation_cache_dir', {folder!r});"
                "jax.config.update('jax_persistent_cache_min_compile_time_secs', 0)"
            )
            command = [sys.executable, "-c", settings + FIRST_TEST.format(call)]
            yield [call.partition("(")[0], *(float(subprocess.check_output(command)) for _ in "12")]


def cubed_ar1(key: jax.Array) -> jax.Array:
    return jsurr.processes.ar(key, 512, coefficients=[0.4]) ** 3


def study_rows() -> Iterator[list[Any]]:
    arguments = (KEY, cubed_ar1, jsurr.aaft, jsurr.stats.time_asymmetry)
    study = functools.partial(jsurr.rejection_rate, *arguments, alternative="greater")
    plain = functools.partial(peers.numpy_level_study, 400, 99, 512, True)
    first, _ = common.timed(study)
    ours, theirs = np.median(common.in_turns([study, plain], 2), 0)
    yield [first, ours, theirs, theirs / ours]


def peer_table(folder: str | None) -> None:
    records = common.speed_records(folder and Path(folder))
    name, x = next(pair for pair in records.items() if len(pair[1]) == 4096)
    common.heading(f"Beside the peers, on 4096 samples: {name}")
    header = ["method", "peer", "Δ", "its Δ", "ms each", "its ms", "times as fast"]
    common.table(header, peer_rows(peers.prepared(x)))


def floor_table(folder: str | None) -> None:
    common.heading("iaaft in ns per sample and iteration")
    header = ["record", "N", "iaaft", "two FFTs", "times that floor", "times as fast as NumPy"]
    common.table(header, floor_rows(common.speed_records(folder and Path(folder))))


def beside_peers(run: Run) -> None:
    """On one core, and then on all."""
    folder = run.data and str(run.data.resolve())
    common.fresh_process(peer_table, folder, cores=1)
    peer_table(folder)


def floor(run: Run) -> None:
    common.fresh_process(floor_table, run.data and str(run.data.resolve()), cores=1)


def steps(run: Run) -> None:
    common.heading("The mean Δ of relaxed_iaaft over that of iaaft")
    common.table(["steps", *map(str, STEPS)], step_rows(common.speed_records(run.data)))


def study(run: Run) -> None:
    common.heading("A level study: 400 tests with 99 AAFT surrogates of 512 samples, seconds")
    common.table(["first call", "warm", "NumPy", "times as fast"], study_rows())


def cache(run: Run) -> None:
    common.heading("Seconds for the first test of the sunspots in a process")
    common.table(["call", "empty cache", "filled cache"], cache_rows())


if __name__ == "__main__":
    common.main(__doc__, beside_peers, floor, steps, study, cache)
