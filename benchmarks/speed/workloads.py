"""The work that `lengths` times, as a script that runs with any checkout of jsurr on its path.

Each workload imports only what a user's script would, since whole processes are timed.
"""

import functools
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

SURROGATES = 199


def record(length: int, seed: int = 0) -> np.ndarray:
    """Skewed red noise, like intervals between heart beats in seconds."""
    noise = np.random.default_rng(seed).normal(size=length + 49)
    return 0.8 * np.exp(0.1 * np.convolve(noise, 0.6 * 0.8 ** np.arange(50), "valid"))


def records(count: int) -> list[np.ndarray]:
    """Records of 250 to 400 samples. No length comes twice until all have come."""
    lengths = np.resize(np.random.default_rng(0).permutation(np.arange(250, 401)), count)
    return [record(length, seed) for seed, length in enumerate(lengths)]


def _test(name: str) -> Callable[..., Any]:
    import jsurr

    if name == "nonlinearity":
        return functools.partial(jsurr.nonlinearity_test, n=SURROGATES)
    statistic = jsurr.stats.time_asymmetry
    return functools.partial(
        jsurr.surrogate_test, method=jsurr.iaaft, statistic=statistic, n=SURROGATES
    )


def _seconds(call: Callable[..., Any], *arguments: Any) -> float:
    began = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - began


def loop(name: str, count: int) -> list[float]:
    """The seconds of each test in a plain loop."""
    import jax

    test = _test(name)

    def pvalue(i: int, x: np.ndarray) -> np.ndarray:
        return np.asarray(test(jax.random.key(i), x).pvalue)

    return [_seconds(pvalue, i, x) for i, x in enumerate(records(count))]


def study(name: str, count: int) -> list[float]:
    import jax

    import jsurr

    return [_seconds(jsurr.study, jax.random.key(0), records(count), _test(name))]


def neurokit(name: str, count: int) -> list[float]:
    import neurokit2

    def pvalue(x: np.ndarray) -> float:
        drawn = [neurokit2.signal_surrogate(x, "IAAFT", seed) for seed in range(SURROGATES)]
        steps = np.diff([x, *drawn])
        asymmetry = (steps**3).mean(1) / (steps**2).mean(1) ** 1.5
        return 2 * min((asymmetry >= asymmetry[0]).mean(), (asymmetry <= asymmetry[0]).mean())

    return [_seconds(pvalue, x) for x in records(count)]


def serve() -> None:
    """For each line of the standard input, which names a call and a length, print its seconds."""
    import jax

    import jsurr

    key = jax.random.key(0)
    asymmetry = jsurr.stats.time_asymmetry
    calls = {
        "199 `iaaft`": lambda x: jsurr.surrogate_test(key, x, jsurr.iaaft, asymmetry, n=199),
        "999 `ft`": lambda x: jsurr.surrogate_test(key, x, jsurr.ft, asymmetry),
        "`correlation_test`": lambda x: jsurr.correlation_test(key, x, x[::-1]),
        "a bare `iaaft`": lambda x: jsurr.iaaft(key, x).block_until_ready(),
    }
    for line in sys.stdin:
        name, length = json.loads(line)
        print(_seconds(calls[name], record(length)), flush=True)


if __name__ == "__main__":
    workload, *arguments = json.loads(sys.argv[1])
    by_name = {f.__name__: f for f in (loop, study, neurokit, serve)}
    print(json.dumps(by_name[workload](*arguments)))
