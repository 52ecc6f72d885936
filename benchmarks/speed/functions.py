"""What a function of the user's costs in a test: time, compilations and memory."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run

CALLS = 2000


def lambdas(run: Run) -> None:
    x = np.asarray(jsurr.datasets.sunspots(), float)
    test = functools.partial(jsurr.surrogate_test, jax.random.key(0), x, jsurr.ft, n=39)
    tasks = [lambda: test(jsurr.stats.mean_step), lambda: test(lambda s: (jnp.diff(s) ** 3).mean())]
    tasks[0]()
    events = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event)
    )
    tasks[1]()
    before = common.peak_megabytes()
    for _ in range(CALLS):
        tasks[1]()
    grown = common.peak_megabytes() - before
    compiled = events.count("/jax/core/compile/backend_compile_duration")
    common.heading(f"{CALLS} tests of the sunspots with 39 ft surrogates and a fresh lambda each")
    header = ["programs compiled", "MB grown", "ms with a statistic of jsurr", "ms with the lambda"]
    common.table(header, [[compiled, grown, *1e3 * np.median(common.in_turns(tasks, 100), 0)]])


if __name__ == "__main__":
    common.main(__doc__, lambdas)
