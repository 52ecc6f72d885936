"""The level and power of a learned statistic, beside those of the fixed statistics.

The network is that of notebooks/learned_statistic.ipynb. It, the system, the noise and the fixed
statistics' options were chosen on other keys than the one used here.
"""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import binomtest

import jsurr
from benchmarks import common
from benchmarks.common import Run
from jsurr import processes, stats

Statistic = Callable[[jax.Array], jax.Array]

NOTEBOOK = common.ROOT / "notebooks" / "learned_statistic.ipynb"
LENGTH, NOISE, SURROGATES, ALPHA = 512, 0.95, 39, 0.05


def nonlinear_gain(x: jax.Array) -> jax.Array:
    fits = stats.volterra(x, memory=2, degree=3)
    return fits[-1] - fits[2]


def fixed(f: Callable[..., jax.Array], tail: str, **options: Any) -> tuple[str, Statistic, str]:
    listed = ", ".join(f"{name}={value}" for name, value in options.items())
    return f"`{f.__name__}({listed})`", partial(f, **options), tail


def spread(f: Callable[..., jax.Array]) -> tuple[str, Statistic, str]:
    return f"`{f.__name__}(n_blocks=8)`, spread", lambda x: f(x, n_blocks=8).std(), "two-sided"


# `iaaft` preserves skewness and kurtosis, and the other two of `jsurr.stats` need two channels.
# The Lorenz system is symmetric in the sign of x, so the polynomials must reach the third degree.
FIXED = [
    fixed(stats.correlation_sum, "less", radius=2.0, dimension=4),
    fixed(stats.correlation_dimension, "less", min_radius=1.0, max_radius=2.0, dimension=4),
    fixed(stats.prediction_error, "less", radius=1.0, dimension=4),
    fixed(stats.local_average_fit, "greater", neighbors=20, dimension=4),
    ("`volterra(memory=2, degree=3)`, nonlinear gain", nonlinear_gain, "greater"),
    fixed(stats.volterra_gain, "greater", term=7, memory=2, degree=3),
    fixed(stats.product_moment, "less", order=4),
    fixed(stats.time_asymmetry, "two-sided"),
    fixed(stats.max_fall_asymmetry, "greater"),
    fixed(stats.cubic_asymmetry, "two-sided"),
    fixed(stats.fall_count, "two-sided"),
    fixed(stats.rise_fall_imbalance, "greater"),
    fixed(stats.time_invariance, "greater"),
    fixed(stats.mean_step, "two-sided"),
    fixed(stats.biggest_jump, "two-sided"),
    fixed(stats.smoothness, "two-sided"),
    fixed(stats.end_to_end_distance, "two-sided"),
    fixed(stats.phase_nonuniformity, "greater"),
    fixed(stats.autocorrelation, "two-sided"),
    fixed(stats.ar_fit, "two-sided"),
    fixed(stats.hurst_exponent, "two-sided"),
    spread(stats.local_hurst_exponent),
    spread(stats.local_mean),
    spread(stats.local_variance),
]


def network() -> dict[str, Any]:
    """What the notebook's cell tagged "network" defines, so that there is one copy of it."""
    cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    (cell,) = (c for c in cells if "network" in c["metadata"].get("tags", ()))
    names: dict[str, Any] = {}
    exec("".join(cell["source"]), names)
    return names


@jax.jit
def records(key: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A linear Gaussian record with the spectrum of the noisy Lorenz system, and one of that."""
    orbit_key, noise_key, linear_key = jax.random.split(key, 3)
    orbit = processes.lorenz(orbit_key, 4 * LENGTH, dt=0.15, substeps=10, transient=200)
    x = orbit / orbit.std() + NOISE * jax.random.normal(noise_key, orbit.shape)
    # A whole `ft` surrogate is periodic, which would flatter the test. A part of one is not.
    return jsurr.ft(linear_key, x)[:LENGTH], x[:LENGTH]


def learned_pvalue(net: dict[str, Any], key: jax.Array, x: jax.Array) -> jax.Array:
    (train_key, test_key), (first, second) = jax.random.split(key), jnp.split(x, 2)
    params, _ = net["train"](train_key, first)
    return net["test"](test_key, params, second, SURROGATES).pvalue


@jax.jit
def fixed_pvalues(key: jax.Array, x: jax.Array) -> jax.Array:
    """Each statistic's p-value in its own tail, from one ensemble."""

    def both_signs(s: jax.Array) -> jax.Array:
        values = jnp.stack([statistic(s) for _, statistic, _ in FIXED])
        return jnp.stack([values, -values])

    greater, less = jsurr.surrogate_test(
        key, x, jsurr.iaaft, both_signs, n=SURROGATES, alternative="greater"
    ).pvalue
    tails = {"greater": greater, "less": less, "two-sided": 2 * jnp.minimum(greater, less)}
    return jnp.stack([tails[tail][i] for i, (_, _, tail) in enumerate(FIXED)])


def rejections(pvalue: Callable[..., jax.Array], keys: jax.Array, series: jax.Array) -> np.ndarray:
    found = np.array([np.asarray(pvalue(key, x)) for key, x in zip(keys, series, strict=True)])
    if np.isnan(found).any():
        raise RuntimeError("A p-value is NaN, and would pass for a test that did not reject.")
    return found <= ALPHA + 1e-6  # The p-values are rounded to float32.


def rate(rejected: np.ndarray) -> str:
    low, high = binomtest(int(rejected.sum()), len(rejected)).proportion_ci()
    return f"{rejected.mean():.3f} ({low:.2f}–{high:.2f})"


def learned(run: Run) -> None:
    record_keys, keys = jax.random.split(jax.random.key(run.options.seed), (2, run.tests(200)))
    linear, lorenz = jax.vmap(records)(record_keys)

    common.heading(f"Rejections of {len(keys)} records at {ALPHA:.0%}, with 95% intervals")
    by_network = jax.jit(partial(learned_pvalue, network()))
    level, power = (rejections(by_network, keys, x) for x in (linear, lorenz))
    whole, half = (rejections(fixed_pvalues, keys, x).T for x in (lorenz, lorenz[:, LENGTH // 2 :]))
    levels = ["–"] * len(FIXED)
    if run.options.all_levels:
        levels = [rate(rejected) for rejected in rejections(fixed_pvalues, keys, linear).T]
    rows = [["learned", "greater", rate(level), rate(power), "–"]]
    for i in np.argsort(-whole.sum(1), kind="stable"):
        name, _, tail = FIXED[i]
        rows.append([name, tail, levels[i], rate(whole[i]), rate(half[i])])
    common.table(["statistic", "tail", "linear", "Lorenz", "Lorenz, test half"], rows)

    for label, rejected in (("whole record", whole), ("test half", half)):
        best = int(rejected.sum(1).argmax())
        wins, losses = int((power & ~rejected[best]).sum()), int((~power & rejected[best]).sum())
        p = binomtest(wins, wins + losses).pvalue if wins + losses else 1
        print(
            f"Against the best on the {label}, {FIXED[best][0]}: {wins} records are detected only "
            f"by the network and {losses} only by that statistic (sign test, p = {p:.2g})."
        )


if __name__ == "__main__":
    flags = {
        "--seed": {"type": int, "default": 0},
        "--all-levels": {
            "action": "store_true",
            "help": "the level of the fixed statistics too",
        },
    }
    common.main(__doc__, learned, options=flags)
