"""Time and working memory of every method at two lengths, beside a peer where there is one."""

import contextlib
import functools
import inspect
import io
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.signal

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.speed import peers

KEY = jax.random.key(0)
SHORT, LONG = 4096, 40_960


def summary(s: jax.Array) -> jax.Array:
    return jnp.stack([jnp.mean(s[k:] * s[:-k]) for k in range(1, 6)])


def method_at(name: str, length: int) -> Callable[..., Any]:
    """A method with its iterations fixed, so that times at two lengths can be compared."""
    function = getattr(jsurr, name)
    options: dict[str, Any] = {
        "shuffle_dimensions": {"axis": 1},
        "randomize_channels": {"axis": 1},
        "seasonal": {"period": 12},
        "shuffle_trials": {"trial_axis": 0, "channel_axis": 1},
        "with_gaps": {"inner": functools.partial(jsurr.iaaft, max_iter=20)},
        "wls": {"inner": functools.partial(jsurr.iaaft, max_iter=20)},
        "constrained": {"summary": summary, "steps": 20},
        "anneal": {"steps": 10 * length},
        "lomb_scargle": {"steps": 10 * length, "frequencies": np.arange(1, 257) / 1024},
    }.get(name, {})
    if "max_iter" in inspect.signature(function).parameters:
        options["max_iter"] = 20
    return functools.partial(function, **options)


def data(name: str, length: int) -> np.ndarray:
    noise = np.random.default_rng(0).normal(size=(2, length))
    x = peers.prepared(np.exp(scipy.signal.lfilter([0.1], [1, -1.6, 0.9], noise))).astype("f4")
    if name == "shuffle_trials":
        return x.reshape(16, 2, -1)
    if name == "with_gaps":
        return np.where(noise[1] > 1, np.nan, x[0])
    return x if name in ("shuffle_dimensions", "randomize_channels") else x[0]


def measure(name: str, length: int) -> tuple[float, float]:
    """Milliseconds for one surrogate, and the megabytes of working memory that XLA plans."""
    x = data(name, length)
    program = jax.jit(method_at(name, length)).lower(KEY, x).compile()
    first, _ = common.timed(lambda: program(KEY, x))
    seconds = first if first > 0.5 else common.warm(lambda: program(KEY, x))[0]
    return 1e3 * seconds, program.memory_analysis().temp_size_in_bytes / 1e6


def peer_time(name: str, length: int) -> Any:
    if name not in peers.CATALOGUE:
        return ""
    if name == "twin" and length == LONG:
        return "N×N table"
    options = {"max_iter": 20} if name == "iaaft" else {}
    draw = functools.partial(peers.CATALOGUE[name][1], data(name, length).astype(float), **options)
    with contextlib.redirect_stdout(io.StringIO()):  # pyunicorn reports its progress.
        return 1e3 * common.warm(lambda: draw(1), 2)[0]


def rows(names: list[str]) -> Iterator[list[Any]]:
    for name in names:
        (short, _), (long, memory) = measure(name, SHORT), measure(name, LONG)
        peer = [peers.CATALOGUE.get(name, ("",))[0], peer_time(name, SHORT), peer_time(name, LONG)]
        yield [f"`{name}`", short, long, long / short, memory, *peer]


def methods(run: Run) -> None:
    common.heading("One surrogate, warm, float32; 20 iterations, or 10 swaps per sample")
    header = ["method", f"ms at {SHORT}", f"ms at {LONG}", "growth", f"MB at {LONG}", "peer"]
    common.table([*header, f"its ms at {SHORT}", f"at {LONG}"], rows(run.options.methods))


if __name__ == "__main__":
    names = [n for n in jsurr.__all__ if "Null hypothesis:" in (getattr(jsurr, n).__doc__ or "")]
    choice = {"nargs": "+", "choices": names, "default": names, "metavar": "METHOD"}
    common.main(__doc__, methods, options={"--methods": choice})
