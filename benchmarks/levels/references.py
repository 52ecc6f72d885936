"""The level of `calibrate=True` for the methods that draw their own reference records.

Each method meets two processes that obey its own null hypothesis. The worst rate of its row is the
`calibrated_level` of its declaration.
"""

import functools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
import pywt

import jsurr
from benchmarks import common
from benchmarks.common import Run

N = 192
TIME = np.arange(N, dtype=np.float32)
LINE = 4 * TIME / N
WAVE = 2 * np.sin(3 * np.pi * TIME / N)
STATISTICS = ("time_asymmetry", "autocorrelation", "mean_step")

Process = Callable[[jax.Array, float], jax.Array]


def red(key: jax.Array, memory: float) -> jax.Array:
    return jsurr.processes.ar(key, N, coefficients=(memory,), scale=(1 - memory**2) ** 0.5)


def skewed(key: jax.Array, memory: float) -> jax.Array:
    return jnp.exp(red(key, memory))


def independent(key: jax.Array, skew: float) -> jax.Array:
    return jnp.exp(skew * jax.random.normal(key, (N,)))


def on_a_wave(key: jax.Array, memory: float) -> jax.Array:
    return WAVE + red(key, memory)


def on_a_line(key: jax.Array, memory: float) -> jax.Array:
    return LINE + red(key, memory)


def skewed_on_a_line(key: jax.Array, memory: float) -> jax.Array:
    return jnp.exp(on_a_line(key, memory) / 2)


def white_on_a_wave(key: jax.Array, noise: float) -> jax.Array:
    return WAVE + noise * jax.random.normal(key, (N,))


def swelling(key: jax.Array, memory: float) -> jax.Array:
    return np.exp(WAVE / 3) * red(key, memory)


def cycles(key: jax.Array, noise: float) -> jax.Array:
    return jsurr.processes.random_cycles(key, N, min_period=12, max_period=20, noise=noise)


def orbit(key: jax.Array, noise: float) -> jax.Array:
    phase_key, noise_key = jax.random.split(key)
    phase = TIME / 16.3 + jax.random.uniform(phase_key)
    return jnp.sin(2 * np.pi * phase) + noise * jax.random.normal(noise_key, (N,))


def moving_average(key: jax.Array, weight: float) -> jax.Array:
    white = jax.random.normal(key, (N + 2,))
    return white[2:] + weight * (white[1:-1] + white[:-2])


def cascade(key: jax.Array, spread: float) -> jax.Array:
    """Each db2 coefficient is its parent times a lognormal factor of random sign."""

    def column(unit: np.ndarray) -> np.ndarray:
        bands = np.split(unit, 3 * 2 ** np.arange(6))
        return pywt.waverec(bands, "db2", mode="periodization")

    size_key, sign_key = jax.random.split(key)
    factors = 0.5 * jnp.exp(spread * jax.random.normal(size_key, (N,)))
    factors *= jax.random.rademacher(sign_key, (N,), factors.dtype)
    bands = [jnp.zeros(3), factors[3:6]]
    for size in 6 * 2 ** np.arange(5):
        bands.append(jnp.repeat(bands[-1], 2) * factors[size : 2 * size])
    return jnp.concatenate(bands) @ np.float32([column(unit) for unit in np.eye(N)])


MEMORIES = (0.3, 0.8)
NULLS: dict[str, tuple[Process, tuple[float, float]]] = {
    "tfts": (on_a_wave, MEMORIES),
    "taaft": (on_a_wave, MEMORIES),
    "tftd": (on_a_line, MEMORIES),
    "tftd_aaft": (on_a_line, MEMORIES),
    "tftd_iaaft": (skewed_on_a_line, MEMORIES),
    "small_shuffle": (white_on_a_wave, (0.3, 1.0)),
    "cycle_shuffle": (cycles, (0.02, 0.2)),
    "block_shuffle": (moving_average, (0.3, 1.0)),
    "red_noise": (red, MEMORIES),
    "autoregressive": (red, MEMORIES),
    "gaussian_copula": (skewed, MEMORIES),
    "pseudo_periodic": (orbit, (0.1, 0.4)),
    "pseudo_periodic_twin": (orbit, (0.1, 0.4)),
    "twin": (red, MEMORIES),
    "circular_shift": (red, MEMORIES),
    "bootstrap": (moving_average, (0.3, 1.0)),
    "random_cascade": (cascade, (0.2, 0.5)),
    "iaawt": (swelling, MEMORIES),
    "wiaaft": (on_a_wave, MEMORIES),
    "wls": (red, MEMORIES),
}
# Their null hypothesis is independence from another series, so they are tested against that.
OF_INDEPENDENCE = ("twin", "circular_shift")
OTHER = np.convolve(np.random.default_rng(0).normal(size=N + 7), np.ones(8), "valid").astype("f4")


def own_statistics(x: jax.Array) -> jax.Array:
    values = jnp.stack([getattr(jsurr.stats, name)(x) for name in STATISTICS])
    return jnp.stack([values, -values])


def correlation(x: jax.Array) -> jax.Array:
    value = jnp.corrcoef(x, OTHER)[0, 1]
    return jnp.stack([value, -value])[:, None]


def levels(run: Run) -> None:
    tests = run.tests(200)
    common.heading(f"% of {tests} calibrated tests that reject a true null hypothesis at 5 %")

    def rows() -> Iterator[list[str]]:
        for name in run.options.methods or NULLS:
            process, settings = NULLS[name]
            statistic = correlation if name in OF_INDEPENDENCE else own_statistics
            study = functools.partial(
                jsurr.rejection_rate,
                method=getattr(jsurr, name),
                statistic=statistic,
                n_tests=tests,
                n=19,
                m=run.options.m,
                alternative="greater",
                calibrate=True,
            )
            rates = np.stack(
                [
                    study(jax.random.key(i), lambda key, s=setting, p=process: p(key, s)).rate
                    for i, setting in enumerate(settings)
                ]
            )
            worst = [f"{100 * rate:g}" for rate in rates.max((0, 1))]
            cells = ["", "", "", *worst] if name in OF_INDEPENDENCE else [*worst, ""]
            yield [
                f"`{name}`",
                f"{process.__name__} {settings}",
                *cells,
                f"{100 * rates.mean():.1f}",
            ]

    worst_of = [f"{name}, worst" for name in (*STATISTICS, "correlation")]
    common.table(["method", "process", *worst_of, "mean of all"], rows())


if __name__ == "__main__":
    flags = {
        "--m": {"type": int, "default": 5},
        "--methods": {"nargs": "+", "choices": list(NULLS)},
    }
    common.main(__doc__, levels, options=flags)
