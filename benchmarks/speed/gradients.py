"""What gradients through surrogates cost in time and memory.

python benchmarks/gradients.py
"""

import argparse
import functools
import json
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jsurr
from benchmarks import common
from jsurr import processes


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soft", type=int, nargs=2, help=argparse.SUPPRESS)
    if soft := parser.parse_args().soft:
        print(json.dumps(soft_row(*soft)))
        return

    common.heading("The gradient through iaaft")
    timing = ["forward, ms", "gradient, ms", "ratio"]
    common.table(
        ["N", "match", *timing],
        (
            [n, match, *times(functools.partial(jsurr.iaaft, match=match), n, repeats=7)]
            for n in (1024, 4096)
            for match in ("values", "spectrum")
        ),
    )
    common.heading("The gradient through soft_iaaft, in a fresh process")
    common.table(
        ["N", "steps", *timing, "peak of the process, MB", "of which idle JAX, MB"],
        [json.loads(common.fresh_process("--soft", "16384", "50"))],
    )


if __name__ == "__main__":
    main()
