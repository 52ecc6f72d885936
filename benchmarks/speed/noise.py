"""Whether writing out JAX's random hash still pays: ensembles with it and without, in turns."""

import functools
from unittest import mock

import jax
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run
from jsurr._core.numerics import noise


def row(method: object) -> list[object]:
    key, x = jax.random.key(0), np.random.default_rng(0).gamma(2, size=4096).astype("f4")

    def program() -> functools.partial:
        jax.clear_caches()
        draw = jax.jit(lambda key, x: jsurr.ensemble(key, x, method, 128))
        return functools.partial(draw.lower(key, x).compile(), key, x)

    ours = program()
    with mock.patch.object(noise, "_is_threefry", return_value=False):
        plain = program()
    times = common.in_turns([ours, plain], 30)
    return [method.__name__, np.median(times[:, 1] / times[:, 0])]


def hashing(run: Run) -> None:
    common.heading("128 surrogates of 4096 samples")
    common.table(["method", "times as fast as with jax.random"], map(row, (jsurr.ft, jsurr.aaft)))


if __name__ == "__main__":
    common.main(__doc__, hashing)
