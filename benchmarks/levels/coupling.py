"""Level and power of the tests for a relation, and the cost of a correlation map."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
import scipy.signal
import scipy.stats

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.simulation import KEY

SURROGATES = 199
LINK = 0.4  # The correlation of the Gaussian processes behind a related pair.


def red(rng: np.random.Generator, phi: float, *shape: int) -> np.ndarray:
    """A stationary AR(1) process of variance 1 along the last axis."""
    shocks = rng.normal(size=shape)
    shocks[..., 1:] *= (1 - phi**2) ** 0.5
    return scipy.signal.lfilter([1], [1, -phi], shocks)


def wave(z: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * np.arange(z.shape[-1]) / 12)


def holed(z: np.ndarray) -> np.ndarray:
    """Each series loses a fifth of its samples, at places of its own."""
    places = np.broadcast_to(np.arange(z.shape[-1]), z.shape)
    return np.where(np.random.default_rng(1).permuted(places, axis=-1) % 5 == 0, np.nan, z)


# Each kind of pair: its length, its AR(1) coefficient, what is seen of it, and its period.
PAIRS: dict[str, tuple[int, float, Callable[[np.ndarray], np.ndarray], int | None]] = {
    **{f"AR(1) at {phi}": (100, phi, np.asarray, None) for phi in (0, 0.5, 0.8, 0.9, 0.95)},
    "lognormal, 0.8": (100, 0.8, np.exp, None),
    "half zeros, 0.8": (100, 0.8, lambda z: np.maximum(z - np.median(z, -1)[..., None], 0), None),
    "20 % missing, 0.8": (100, 0.8, holed, None),
    "cycle, 0.7": (245, 0.7, lambda z: z + 2 * wave(z), 12),
    "cycle, 0.9": (100, 0.9, lambda z: z + 2 * wave(z), 12),
    "cycle in a lognormal, 0.7": (245, 0.7, lambda z: np.exp(wave(z) + z / 2), 12),
}


def pairs(name: str, tests: int, link: float) -> np.ndarray:
    n, phi, seen, _ = PAIRS[name]
    z = red(np.random.default_rng([list(PAIRS).index(name), link > 0]), phi, tests, 2, n)
    z[:, 1] = link * z[:, 0] + (1 - link**2) ** 0.5 * z[:, 1]
    return seen(z)


def share(pvalues: Any) -> str:
    return f"{100 * np.mean(np.asarray(pvalues) <= 0.05):.1f}"


@functools.partial(jax.jit, static_argnums=0)
def each(test: Callable[..., Any], records: jax.Array) -> jax.Array:
    """`test(key, record)` for many records, as one program."""
    return jax.lax.map(lambda both: test(*both), (jax.random.split(KEY, len(records)), records))


@functools.cache
def correlation(period: int | None = None, method: Any = None) -> Callable[..., Any]:
    options = {"period": period, "method": method, "n": SURROGATES}
    return lambda key, x: jsurr.correlation_test(key, x[0], x[1], **options).pvalue


def shifts(key: jax.Array, x: Any) -> Any:
    return jsurr.shift_test(x[0], x[1], radius=19).pvalue


def t_test(x: np.ndarray) -> list[float]:
    return [scipy.stats.pearsonr(*pair[:, ~np.isnan(pair).any(0)]).pvalue for pair in x]


def correlations(run: Run) -> None:
    tests = run.tests(2000)
    common.heading(f"Rejections in % of {tests} tests: unrelated pairs / pairs linked at {LINK}")

    def cell(name: str, column: str, link: float) -> str:
        period = PAIRS[name][3]
        if column == "ft" and PAIRS[name][2] is holed:
            return "–"

        def pvalues() -> Any:
            x = pairs(name, tests, link)
            if column == "t-test":
                return t_test(x)
            if column == "shift_test":
                if period:  # As its warning advises.
                    for phase in range(period):
                        x[..., phase::period] = scipy.stats.zscore(x[..., phase::period], -1)
                return each(shifts, x)
            test = correlation(None, jsurr.ft) if column == "ft" else correlation(period)
            if not np.isnan(x).any():
                return each(test, x)
            # Gaps must be seen, so these tests are not traced. They are slower, and so fewer.
            x = x[: max(2, tests // 4)]
            return [test(jax.random.fold_in(KEY, i), pair) for i, pair in enumerate(x)]

        return share(
            run.cached(f"pairs-{list(PAIRS).index(name)}-{column}-{link}-{tests}", pvalues)
        )

    columns = ["correlation_test", "ft", "t-test", "shift_test"]
    rows = (
        [
            name,
            PAIRS[name][0],
            *(" / ".join(cell(name, c, link) for link in (0, LINK)) for c in columns),
        ]
        for name in PAIRS
    )
    common.table(["pair", "N", *columns], rows)


def least_pvalue(method: Any, statistic: Any, alternative: str, n: int = 39) -> Callable[..., Any]:
    """A test that gives its least family-wise p-value."""

    def test(key: jax.Array, x: jax.Array) -> jax.Array:
        result = jsurr.surrogate_test(key, x, method, statistic, n=n, alternative=alternative)
        return result.familywise_pvalue.min()

    return test


def study(
    run: Run, name: str, test: Any, records: Callable[[int, float], Any], effect: float
) -> Any:
    """The rejections without the effect and with it."""
    tests = run.tests(1000)
    return [
        share(run.cached(f"{name}-{size}-{tests}", lambda s=size: each(test, records(tests, s))))
        for size in (0, effect)
    ]


def cycles(run: Run) -> None:
    common.heading(f'The pairs "cycle, 0.7" in surrogate_test, % of {run.tests(1000)} tests')
    inners = {
        "seasonal": functools.partial(jsurr.seasonal, period=12),
        "ft": jsurr.ft,
        "block_shuffle": functools.partial(jsurr.block_shuffle, block_length=12),
    }
    statistic = functools.partial(jsurr.stats.cross_correlation, axis=1)

    def rows() -> Iterator[list[Any]]:
        for name, inner in inners.items():
            method = functools.partial(jsurr.randomize_channels, inner=inner, axis=1)
            test = least_pvalue(method, statistic, "two-sided")
            yield [
                name,
                *study(run, f"cycle-{name}", test, functools.partial(pairs, "cycle, 0.7"), LINK),
            ]

    common.table(["inner method", "unrelated", f"linked at {LINK}"], rows())


def trials(run: Run) -> None:
    common.heading(f"20 trials of 128 samples with a shared response, % of {run.tests(1000)} tests")

    def epochs(tests: int, link: float) -> np.ndarray:
        z = red(np.random.default_rng([20, link > 0]), 0.8, tests, 20, 2, 128)
        z[:, :, 1] = link * z[:, :, 0] + (1 - link**2) ** 0.5 * z[:, :, 1]
        t = np.arange(128) / 128
        return z + 2 * np.sin(2 * np.pi * 10 * t) * np.exp(-np.square((t - 0.4) / 0.1))

    axes = {"axis": 2, "channel_axis": 1}
    statistic = functools.partial(
        jsurr.stats.phase_locking, band=(8, 12), sampling_rate=128, **axes
    )
    methods = {
        "shuffle_trials": functools.partial(jsurr.shuffle_trials, trial_axis=0, channel_axis=1),
        "randomize_channels": functools.partial(jsurr.randomize_channels, **axes),
        "shuffle(axis=0)": functools.partial(jsurr.shuffle, axis=0),
    }
    rows = (
        [
            name,
            *study(
                run, f"trials-{i}", least_pvalue(method, statistic, "greater", 19), epochs, LINK
            ),
        ]
        for i, (name, method) in enumerate(methods.items())
    )
    common.table(["method", "unrelated", f"linked at {LINK}"], rows)


def uneven(run: Run) -> None:
    common.heading(f"Red noise at 200 random times, % of {run.tests(1000)} tests")
    t = np.cumsum(np.random.default_rng(0).exponential(size=200))
    waves = np.exp(-2j * np.pi * np.outer(t, np.linspace(0.01, 0.4, 80))).astype("c8")

    def amplitudes(x: jax.Array) -> jax.Array:
        return jnp.abs((x - x.mean()) @ waves)

    def records(memory: float, tests: int, amplitude: float) -> np.ndarray:
        z = np.random.default_rng([int(memory), amplitude > 0]).normal(size=(len(t), tests))
        for i, rho in enumerate(np.exp(-np.diff(t) / memory)):
            z[i + 1] = rho * z[i] + (1 - rho**2) ** 0.5 * z[i + 1]
        return z.T + amplitude * np.sin(2 * np.pi * t / 10)

    method = functools.partial(jsurr.red_noise, t=t)
    peak = least_pvalue(method, amplitudes, "greater", 99)
    skew = least_pvalue(method, jsurr.stats.time_asymmetry, "two-sided")

    def rows() -> Iterator[list[Any]]:
        for memory in (1, 5, 20):
            make = functools.partial(records, memory)
            other = study(run, f"skew-{memory}", skew, make, 0)[0]
            yield [memory, *study(run, f"peak-{memory}", peak, make, 0.7), other]

    header = ["memory, in mean steps", "a peak at any of 80 frequencies", "with a sine of 0.7 σ"]
    common.table([*header, "time asymmetry"], rows())


def by_hand(a: np.ndarray, b: np.ndarray, corrected: bool, n: int = 999) -> Any:
    """The same test around a NumPy matrix product, for a map whose only NaN are land."""
    signs = np.random.default_rng(0).choice(np.float32([-1, 1]), (n, len(a)))
    a = (a - a.mean()) / np.linalg.norm(a - a.mean())
    rows = np.vstack([a, scipy.fft.idct(signs * scipy.fft.dct(a, norm="ortho"), norm="ortho")])
    b = b.reshape(len(a), -1) - b.mean(0).ravel()
    r = rows @ (b / np.linalg.norm(b, axis=0))
    pvalue = np.minimum(2 * np.minimum((r <= r[0]).mean(0), (r >= r[0]).mean(0)), 1)
    if not corrected:
        return r[0], pvalue
    significance = np.abs(r[0] - r[1:].mean(0)) / r[1:].std(0, ddof=1)
    scores = np.abs(r - r.mean(0)) / r.std(0)
    return r[0], pvalue, (np.nanmax(scores, 1)[:, None] >= scores[0]).mean(0), significance


def one_map(way: str, rows: int) -> list[float]:
    """The seconds of a first and a warm call, the latter's CPU seconds, and peak memory."""
    rng = np.random.default_rng(0)
    a, b = red(rng, 0.8, 600).astype("f4"), rng.standard_normal((600, rows, 180), "f4")
    b[:, 20:50, 30:90] = np.nan
    ways = {
        "correlation_test": lambda: jsurr.correlation_test(KEY, a, b, axis=0).pvalue,
        "NumPy, the same results": lambda: by_hand(a, b, True),
        "NumPy, uncorrected p-values only": lambda: by_hand(a, b, False),
    }
    first, began = common.timed(ways[way])[0], time.process_time()
    warm = min(common.timed(ways[way])[0] for _ in range(5))
    return [first, warm, (time.process_time() - began) / 5, common.peak_megabytes()]


def maps(run: Run) -> None:
    rows = 2 if run.quick else 90
    common.heading(f"A 600 × {rows} × 180 map with 999 surrogates")
    ways = ["correlation_test", "NumPy, the same results", "NumPy, uncorrected p-values only"]
    cells = ([way, *common.fresh_process(one_map, way, rows)] for way in ways)
    common.table(["way", "first call, s", "warm, s", "warm, CPU s", "peak memory, MB"], cells)


if __name__ == "__main__":
    common.main(__doc__, correlations, cycles, trials, uneven, maps)
