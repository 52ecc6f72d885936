"""What the methods keep of measured channels and of a record with many equal values."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import scipy.stats

import jsurr
from benchmarks import common
from benchmarks.common import Run

KEY = jax.random.key(0)


def channel_rows(x: np.ndarray) -> Iterator[list[Any]]:
    def correlations(s: Any) -> np.ndarray:
        spectra = np.fft.rfft(scipy.stats.zscore(np.asarray(s, float)), axis=0)
        return np.fft.irfft(spectra[:, :, None] * spectra[:, None].conj(), axis=0) / len(s)

    for method in (jsurr.ft, jsurr.aaft, jsurr.iaaft, jsurr.relaxed_iaaft):
        many = jsurr.ensemble(KEY, x, functools.partial(method, axis=0, joint=True), 8)
        worst = max(np.abs(correlations(s) - correlations(x)).max() for s in many)
        yield [method.__name__, worst, bool((np.sort(many, 1) == np.sort(x, 0)).all())]


def rain_rows(x: np.ndarray) -> Iterator[list[Any]]:
    dry = np.asarray(jsurr.ensemble(KEY, x, jsurr.aaft, 32)) == 0
    for name, days in (("data", (x == 0)[None]), ("aaft", dry)):
        trends = [np.corrcoef(np.arange(len(x)), d)[0, 1] for d in days]
        yield [name, np.sqrt(np.mean(np.square(trends)))]


def channels(run: Run) -> None:
    x = common.load(run.data, "santafe_b.csv", "heart_rate", "chest_volume", "blood_oxygen")
    if x is not None:
        common.heading("Three Santa Fe channels, joint=True, the worst of 8 surrogates")
        header = ["method", "largest change of a correlation, at any lag", "values kept"]
        common.table(header, channel_rows(x.astype("f4")))


def rain(run: Run) -> None:
    x = common.load(run.data, "rain_potsdam_daily.csv", "precip_mm")
    if x is not None:
        common.heading("Potsdam rain")
        common.table(["series", "rms correlation of dry days with time"], rain_rows(x))


if __name__ == "__main__":
    common.main(__doc__, channels, rain)
