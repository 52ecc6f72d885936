"""What the reproductions and the level study share: Maiwald's models and statistics."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jsurr
from benchmarks.common import Run
from jsurr import processes, stats

KEY = jax.random.key(0)
N = 512
IAAFT2 = functools.partial(jsurr.iaaft, match="spectrum")


def percent(rates: Any) -> list[str]:
    return [f"{100 * rate:.0f}" for rate in np.ravel(rates)]


def ar1(key: jax.Array, n: int = N) -> jax.Array:
    """Kugiumtzis's AR(1), which has unit variance."""
    return processes.ar(key, n, coefficients=(0.4,), scale=0.84**0.5)


# Each model, with the radius of T8 for the series itself and for its Gaussianised form.
MODELS: dict[str, tuple[Callable[[jax.Array], jax.Array], float, float]] = {
    "M1": (lambda k: jax.random.normal(k, (N,)) ** 2, 0.1, 0.1),
    "M2": (lambda k: jax.random.uniform(k, (N,)), 0.2, 0.2),
    "M3": (lambda k: processes.circular_gaussian(k, N) ** 3, 0.2, 0.2),
    "M4": (lambda k: processes.circular_gaussian(k, N, decay=8), 0.1, 0.1),
    "M5": (lambda k: processes.circular_gaussian(k, N, decay=8) ** 3, 0.1, 0.2),
    "M6": (lambda k: processes.ar(k, N, coefficients=(1.4, -0.48)) ** 3, 2.0, 0.5),
    "M7": (lambda k: processes.ar(k, N, coefficients=(1.8, -0.81)) ** 3, 0.5, 0.2),
    "A1": (lambda k: processes.logistic(k, N), 0.1, 0.1),
    "A2": (lambda k: processes.reversed_logistic(k, N), 0.1, 0.1),
    "A3": (lambda k: processes.tent(k, N), 0.1, 0.1),
    "A4": (lambda k: processes.reversed_tent(k, N), 0.1, 0.1),
    "AR(1)": (ar1, 0.5, 0.5),
    "AR(1)²": (lambda k: ar1(k) ** 2, 0.5, 0.5),
    "AR(1)³": (lambda k: ar1(k) ** 3, 0.5, 0.5),
    "bilinear": (lambda k: processes.bilinear(k, N), 0.5, 0.5),
}
NULLS = [f"M{i}" for i in range(1, 8)]
STATISTICS = [*(f"T{i}" for i in range(1, 9)), "R(1)", "step"]
# What figures call the papers' models and statistics.
_WORDS = {
    "M1": "white noise, squared",
    "M2": "uniform white noise",
    "M3": "nearly white noise, cubed",
    "M4": "very smooth noise",
    "M5": "very smooth noise, cubed",
    "M6": "AR(2), cubed",
    "M7": "slower AR(2), cubed",
    "T1": "cubic asymmetry",
    "T2": "count of falls",
    "T3": "rises less falls",
    "T4": "fall asymmetry",
    "T5": "product of three",
    "T6": "product of five",
    "T7": "time invariance",
    "T8": "correlation sum",
    "R(1)": "autocorrelation",
}


def in_words(name: str) -> str:
    return f"{_WORDS[name]}: {name}" if name in _WORDS else name.replace("step", "mean step")


# Each method, with its default numbers of tests and of surrogates in a test.
METHODS: dict[str, tuple[Callable[..., Any], int, int]] = {
    "aaft": (jsurr.aaft, 400, 39),
    "AAFT II": (jsurr.ft, 400, 39),
    "iaaft": (jsurr.iaaft, 400, 19),
    "IAAFT-2": (IAAFT2, 400, 19),
    "siaaft": (jsurr.siaaft, 200, 19),
    "relaxed_iaaft": (jsurr.relaxed_iaaft, 400, 19),
}


@jax.jit
def simulate(key: jax.Array, index: jax.Array) -> jax.Array:
    """A series of one of the models. The index is traced so that all share a compiled study."""
    return jax.lax.switch(index, [model for model, _, _ in MODELS.values()], key)


def statistics(x: jax.Array, radius: float) -> jax.Array:
    """Maiwald's T1 to T8 and two linear statistics. Row 1 negates them, to test the lower tail."""
    values = jnp.stack(
        [
            stats.cubic_asymmetry(x),
            stats.fall_count(x),
            stats.rise_fall_imbalance(x),
            stats.max_fall_asymmetry(x),
            stats.product_moment(x, order=3),
            stats.product_moment(x, order=5),
            stats.time_invariance(x),
            stats.correlation_sum(x, radius=radius, units="data", dimension=4, delay=2),
            stats.autocorrelation(x),
            stats.mean_step(x),
        ]
    )
    return jnp.stack([values, -values])


def rejections(run: Run, name: str, model: str) -> np.ndarray:
    """Whether each one-sided test at 5 % rejects, by test, tail (upper, lower) and statistic."""
    method, tests, n = METHODS[name]
    tests, index, gaussianize = run.tests(tests), list(MODELS).index(model), name == "AAFT II"

    def pvalues() -> np.ndarray:
        return jsurr.rejection_rate(
            jax.random.fold_in(KEY, index),
            functools.partial(simulate, index=jnp.int32(index)),
            method,
            functools.partial(statistics, radius=MODELS[model][2 if gaussianize else 1]),
            n_tests=tests,
            n=n,
            alternative="greater",
            gaussianize=gaussianize,
        ).pvalues

    return run.cached(f"study-{name}-{index}-{tests}", pvalues) <= 0.05


def gaussianized(key: jax.Array, x: Any) -> np.ndarray:
    """Gaussian noise in the rank order of `x`: the first step of AAFT."""
    noise = np.sort(np.asarray(jax.random.normal(key, (len(x),))))
    return noise[np.argsort(np.argsort(np.asarray(x)))]
