"""How well and how soon the search methods meet their constraints."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lombscargle

import jsurr
from benchmarks import common
from benchmarks.common import Run
from jsurr import processes

N, LAGS, SERIES = 512, 50, 9
GOAL = 0.1  # The share of the error of iaaft that a search has to reach.
# The settings among which the best for anneal is sought. None is its own first temperature.
TEMPERATURES, COOLINGS = (None, 3e-4, 3e-5, 0.0), (1e-2, 1e-3)


def ice_core(run: Run) -> None:
    record = common.load(run.data, "gisp2_d18o.csv", "age_yr_bp", "d18o_permil")
    if record is None:
        return
    t, x = record.T
    n = len(x)
    frequencies = np.arange(1, (n + 1) // 2) * (n - 1) / (n * np.ptp(t))

    def periodogram(y: Any) -> np.ndarray:
        y = np.asarray(y, np.float64)
        return lombscargle(t, y - y.mean(), 2 * np.pi * frequencies)

    goal = periodogram(x)

    def misfits(s: Any) -> np.ndarray:
        power = periodogram(s)
        gaps = np.sqrt(power) - np.sqrt(goal), power - goal
        return np.array([*map(np.linalg.norm, gaps), np.abs(gaps[1]).sum()])

    def row(seed: int) -> list[Any]:
        key = jax.random.key(seed)
        seconds, s = common.timed(lambda: jsurr.lomb_scargle(key, x, t=t))
        ratios = misfits(s) / misfits(jsurr.shuffle(key, x))
        return [seed, *ratios, np.corrcoef(s, x)[0, 1], seconds]

    common.heading("lomb_scargle on the GISP2 ice core: misfit over that of a shuffle")
    jsurr.lomb_scargle(jax.random.key(0), x, t=t, steps=1)
    header = ["key", "root of P, L2 (the cost)", "P, L2", "P, L1", "correlation with x", "seconds"]
    common.table(header, map(row, range(5)))


def autocorrelations(s: jax.Array) -> jax.Array:
    """The non-circular autocorrelations at lags 1 to LAGS."""
    spectrum = jnp.fft.rfft(s - s.mean(), N + 64)
    products = jnp.fft.irfft(spectrum.real**2 + spectrum.imag**2)
    return products[1 : LAGS + 1] / products[0]


def distance(s: jax.Array, x: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.square(autocorrelations(s) - autocorrelations(x)).mean())


def error(s: Any, x: Any) -> float:
    """The same distance, in NumPy and double precision."""
    pair = (np.asarray(a, np.float64) for a in (s, x))
    a, b = (
        np.correlate(z, z, "full")[N : N + LAGS] / (z @ z) for z in (y - y.mean() for y in pair)
    )
    return float(np.sqrt(np.mean((a - b) ** 2)))


def near_unit_root(run: Run) -> None:
    draw = functools.partial(processes.ar, n=N, coefficients=(1.8, -0.81))
    cases = [(jax.random.key(i), draw(jax.random.key(SERIES + i))) for i in range(SERIES)]
    baseline = np.array([error(jsurr.iaaft(key, x), x) for key, x in cases])
    constrained = functools.partial(jsurr.constrained, summary=autocorrelations)

    def shares(method: Callable[..., Any]) -> np.ndarray:
        return np.array([error(method(key, x), x) for key, x in cases]) / baseline

    def seconds(method: Callable[..., Any]) -> float:
        return float(np.median([common.warm(lambda c=c: method(*c))[0] for c in cases[:3]]))

    def at_defaults() -> Iterator[list[Any]]:
        methods = {"iaaft": jsurr.iaaft, "constrained": constrained, "anneal": jsurr.anneal}
        for name, method in methods.items():
            share = shares(method)
            like_x = np.median([abs(np.corrcoef(method(key, x), x)[0, 1]) for key, x in cases])
            yield [
                name,
                np.median(share * baseline),
                np.median(share),
                share.max(),
                like_x,
                seconds(method),
            ]

    common.heading(f"{LAGS} non-circular autocorrelations of {SERIES} AR(2) series, N = {N}")
    header = [
        "defaults",
        "rms error",
        "over iaaft's",
        "at worst",
        "abs. correlation with x",
        "seconds",
    ]
    common.table(header, at_defaults())

    def soonest(methods: list[Any], steps: float) -> Any:
        """The first of `methods` whose median reaches the goal, as the steps rise by tenths."""
        while True:
            for method in methods:
                trial = functools.partial(method, steps=round(steps))
                if np.median(shares(trial)) <= GOAL:
                    return trial
            steps *= 1.1

    grid = itertools.product(TEMPERATURES, COOLINGS)
    tuned = soonest(
        [functools.partial(jsurr.anneal, temperature=a, cooling=b) for a, b in grid], 8000
    )
    quick = soonest([constrained], 10)
    contenders = {
        "constrained, default optimiser": quick,
        "anneal, tuned, built-in cost that is updated per swap": tuned,
        "anneal, tuned, given the same summary in cost=": functools.partial(tuned, cost=distance),
    }
    times = {name: seconds(method) for name, method in contenders.items()}
    least = next(iter(times.values()))
    print(f"Time until the median error is {GOAL} of iaaft's. Best for anneal: {tuned.keywords}\n")
    common.table(
        ["method", "steps", "milliseconds", "over constrained's"],
        ([k, contenders[k].keywords["steps"], 1e3 * v, v / least] for k, v in times.items()),
    )


if __name__ == "__main__":
    common.main(__doc__, ice_core, near_unit_root)
