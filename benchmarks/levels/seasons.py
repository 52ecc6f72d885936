"""What `seasonal` keeps of a river and of rain, and how often it rejects a true null hypothesis."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jsurr
from benchmarks import common, simulation
from benchmarks.common import Run
from benchmarks.simulation import KEY

SURROGATES = 8


def daily(run: Run, name: str, column: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The values of a record, and the month of each."""
    if run.data is None or (x := common.load(run.data, name, column)) is None:
        return None
    dates = np.loadtxt(run.data / name, "M8[D]", delimiter=",", skiprows=1, usecols=0)
    return x.astype("f4"), dates.astype("M8[M]").astype(int) % 12


def rows(x: np.ndarray, month: np.ndarray, measure: Any) -> Iterator[list[Any]]:
    def kept(s: np.ndarray) -> bool:
        return all((np.sort(s[month == m]) == np.sort(x[month == m])).all() for m in range(12))

    yield ["the record", True, *measure(x)]
    methods = {
        "seasonal": functools.partial(jsurr.seasonal, labels=month),
        "seasonal(inner=iaaft)": functools.partial(jsurr.seasonal, labels=month, inner=jsurr.iaaft),
        "iaaft": jsurr.iaaft,
    }
    for name, method in methods.items():
        many = np.asarray(jsurr.ensemble(KEY, x, method, SURROGATES))
        yield [name, all(map(kept, many)), *np.mean([measure(s) for s in many], 0)]


def river(run: Run) -> None:
    def measure(s: np.ndarray) -> list[float]:
        logs = np.log(s.astype(float))
        memory = [np.corrcoef(logs[lag:], logs[:-lag])[0, 1] for lag in (1, 30, 365)]
        return [*memory, np.mean(np.diff(s) > 0)]

    if (record := daily(run, "discharge_tippecanoe_daily.csv", "discharge_cfs")) is not None:
        common.heading(f"The Tippecanoe's daily discharge, the mean of {SURROGATES} surrogates")
        header = ["series", "each month's values kept", "log discharge: correlation at 1 day"]
        common.table(
            [*header, "30 days", "365 days", "share of rising days"], rows(*record, measure)
        )


def rain(run: Run) -> None:
    def measure(s: np.ndarray) -> list[float]:
        starts = np.flatnonzero(np.diff(s > 0, prepend=s[0] == 0))
        lengths, wet = np.diff(starts, append=len(s)), s[starts] > 0
        return [
            f(lengths[w]) for w in (~wet, wet) for f in (np.mean, lambda a: np.quantile(a, 0.99))
        ]

    if (record := daily(run, "rain_potsdam_daily.csv", "precip_mm")) is not None:
        common.heading(f"Potsdam's daily rain, the mean of {SURROGATES} surrogates")
        spells = [f"{kind} spell, {what}" for kind in ("dry", "wet") for what in ("mean", "99 %")]
        common.table(["series", "each month's values kept", *spells], rows(*record, measure))


def levels(run: Run) -> None:
    tests = run.tests(200)
    common.heading(f"245 months of a seasonal lognormal AR(1) at 0.7: % of {tests} tests reject")
    wave = np.sin(2 * np.pi * np.arange(245) / 12)

    def process(key: jax.Array) -> jax.Array:
        z = jsurr.processes.ar(key, len(wave), coefficients=(0.7,), scale=0.51**0.5)
        return jnp.exp(wave + (0.4 + 0.15 * wave) * z)

    names = ("time_asymmetry", "autocorrelation", "mean_step")

    def statistics(x: jax.Array) -> jax.Array:
        values = jnp.stack([getattr(jsurr.stats, name)(x) for name in names])
        return jnp.stack([values, -values], 1)

    def cells(calibrate: bool) -> list[str]:
        options: Any = {"n": 19, "m": 8, "alternative": "greater", "calibrate": calibrate}
        method = functools.partial(jsurr.seasonal, period=12)
        study = functools.partial(jsurr.rejection_rate, KEY, process, method, statistics)
        pvalues = run.cached(
            f"seasonal-{calibrate}-{tests}", lambda: study(n_tests=tests, **options).pvalues
        )
        return [" / ".join(simulation.percent(pair)) for pair in (pvalues <= 0.05).mean(0)]

    header = ["calibrate", *(f"{name}, greater / less" for name in names)]
    common.table(header, ([calibrate, *cells(calibrate)] for calibrate in (False, True)))


if __name__ == "__main__":
    common.main(__doc__, river, rain, levels)
