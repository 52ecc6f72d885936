"""The level, power and cost of tests on records with gaps."""

import functools
import time

import jax
import jax.numpy as jnp
import numpy as np

import jsurr
from benchmarks import common, nulls
from benchmarks.common import Run
from benchmarks.simulation import KEY, N, percent
from jsurr import stats

# A calibrated test draws 400 surrogates, so the study caps their iterations.
CAPPED = functools.partial(jsurr.iaaft, max_iter=30)
METHOD = functools.partial(jsurr.with_gaps, inner=CAPPED)
STATISTICS = {
    "mean step": stats.mean_step,
    "autocorrelation": stats.autocorrelation,
    "time asymmetry": stats.time_asymmetry,
    "product moment": stats.product_moment,
}
# The models that obey the null hypothesis, with the number of tests of each.
NULLS = {"exp of AR(1)": 400}
# The nonlinear series, with the statistic that finds each.
NONLINEAR = {"bilinear": "product moment", "noisy Hénon": "time asymmetry"}
MODELS = {name: (nulls.HELD_OUT | nulls.ALTERNATIVES)[name] for name in [*NULLS, *NONLINEAR]}
PATTERNS = ["30 % at random", "20 % in blocks"]


def missing(key: jax.Array, n: int) -> jax.Array:
    """A mask for each pattern. The blocks are 26 samples long, one in every 128."""
    scattered, blocks = jax.random.split(key)
    starts = jax.random.randint(blocks, (n // 128, 1), 0, 128 - 26)
    inside = jnp.arange(128)[None] - starts
    in_block = ((inside >= 0) & (inside < 26)).reshape(n)
    return jnp.stack([jax.random.uniform(scattered, (n,)) < 0.3, in_block])


@jax.jit
def simulate(key: jax.Array, model: jax.Array, pattern: jax.Array) -> jax.Array:
    own, other = jax.random.split(key)
    x = jax.lax.switch(model, list(MODELS.values()), own)
    return jnp.where(missing(other, N)[pattern], jnp.nan, x)


def statistics(x: jax.Array) -> jax.Array:
    """Row 1 negates the statistics, to test the lower tail."""
    values = jnp.stack([f(x, nan_policy="omit") for f in STATISTICS.values()])
    return jnp.stack([values, -values])


def rates(run: Run, model: str, pattern: str, tests: int, calibrate: bool) -> np.ndarray:
    """The share of one-sided tests that reject at 5 %, by tail and statistic."""
    i, j, tests = list(MODELS).index(model), PATTERNS.index(pattern), run.tests(tests)

    def pvalues() -> np.ndarray:
        return jsurr.rejection_rate(
            jax.random.fold_in(KEY, 100 + i),
            functools.partial(simulate, model=jnp.int32(i), pattern=jnp.int32(j)),
            METHOD,
            statistics,
            n_tests=tests,
            n=19,
            alternative="greater",
            calibrate=calibrate,
        ).pvalues

    return (run.cached(f"gaps-{model}-{j}-{tests}-{calibrate}", pvalues) <= 0.05).mean(0)


def level(run: Run) -> None:
    common.heading(f"`with_gaps`: level in % of one-sided tests at 5 %, N = {N}, n = m = 19")
    print("Each cell is the upper tail / the lower tail.\n")

    def row(model: str, pattern: str, calibrate: bool) -> list[object]:
        found = 100 * rates(run, model, pattern, NULLS[model], calibrate)
        cells = (f"{upper:.1f} / {lower:.1f}" for upper, lower in found.T)
        kind = "calibrated" if calibrate else "plain"
        return [model, pattern, kind, run.tests(NULLS[model]), *cells]

    rows = (row(m, p, c) for m in NULLS for p in PATTERNS for c in (False, True))
    common.table(["series", "missing", "test", "tests", *STATISTICS], rows)


def power(run: Run) -> None:
    common.heading(f"Calibrated `with_gaps`: power in % of {run.tests(50)} tests, better tail")

    def row(model: str, statistic: str) -> list[str]:
        column = list(STATISTICS).index(statistic)
        found = [rates(run, model, pattern, 50, True)[:, column].max() for pattern in PATTERNS]
        return [model, statistic, *percent(found)]

    common.table(["series", "statistic", *PATTERNS], (row(*case) for case in NONLINEAR.items()))


def growth(run: Run) -> None:
    common.heading("Processor time of one call of `with_gaps`, fit included; 30 % missing")

    def row(n: int) -> list[object]:
        x = np.where(missing(KEY, n)[0], np.nan, MODELS["exp of AR(1)"](jax.random.key(1), n))
        seconds = []
        for _ in range(4):
            began = time.process_time()
            METHOD(KEY, x).block_until_ready()
            seconds.append(time.process_time() - began)
        return [n, 1e3 * min(seconds), 1e6 * min(seconds) / n]

    lengths = (512,) if run.quick else (512, 4096, 32768)
    common.table(["N", "milliseconds", "microseconds per sample"], map(row, lengths))


if __name__ == "__main__":
    common.main(__doc__, level, power, growth)
