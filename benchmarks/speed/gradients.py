"""What gradients through surrogates cost in time and memory."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run
from jsurr import processes

TIMING = ["forward, ms", "gradient, ms", "ratio"]


def times(method: Callable[..., jax.Array], n: int, repeats: int) -> list[float]:
    """Milliseconds for a loss of one surrogate and for its gradient, and their ratio."""
    key, x = jax.random.key(0), processes.ar(jax.random.key(1), n) ** 3

    def loss(x: jax.Array) -> jax.Array:
        return jnp.square(jnp.diff(method(key, x))).mean()

    calls = [functools.partial(jax.jit(f), x) for f in (loss, jax.grad(loss))]
    _, gradient = (call().block_until_ready() for call in calls)
    # Taking turns exposes both to the same load on the machine.
    forward, reverse = np.min([[common.timed(c)[0] for c in calls] for _ in range(repeats)], 0)
    if not (jnp.isfinite(gradient).all() and gradient.any()):
        raise RuntimeError("The gradient is zero or not finite, so its cost means nothing.")
    return [1e3 * forward, 1e3 * reverse, reverse / forward]


def soft_row(n: int, steps: int) -> list[Any]:
    jnp.zeros(1).block_until_ready()
    idle = common.peak_megabytes()
    measured = times(functools.partial(jsurr.soft_iaaft, steps=steps), n, repeats=2)
    return [n, steps, *measured, common.peak_megabytes(), idle]


def iaaft(run: Run) -> None:
    common.heading("The gradient through iaaft")
    common.table(
        ["N", "match", *TIMING],
        (
            [n, match, *times(functools.partial(jsurr.iaaft, match=match), n, repeats=7)]
            for n in (1024, 4096)
            for match in ("values", "spectrum")
        ),
    )


def soft(run: Run) -> None:
    common.heading("The gradient through soft_iaaft, in a fresh process")
    common.table(
        ["N", "steps", *TIMING, "peak of the process, MB", "of which idle JAX, MB"],
        [common.fresh_process(soft_row, 16384, 50)],
    )


if __name__ == "__main__":
    common.main(__doc__, iaaft, soft)
