"""The implementations that jsurr is timed against. Each draws `n` surrogates on one core.

NeuroKit2 and pyunicorn divide 0 by 0 on data with a zero sum, so give them `prepared` data.
"""

from collections.abc import Callable
from typing import Any

import neurokit2
import numpy as np
import scipy.fft
import scipy.signal
from pyunicorn.timeseries import Surrogates


def prepared(x: np.ndarray) -> np.ndarray:
    """Data of order one with a non-zero mean."""
    return (x - x.mean()) / x.std() + 1


def neurokit(x: np.ndarray, n: int, method: str = "IAAFT", **options: Any) -> np.ndarray:
    return np.stack([neurokit2.signal_surrogate(x, method, seed, **options) for seed in range(n)])


def unicorn(x: np.ndarray, n: int, name: str, *arguments: Any) -> np.ndarray:
    return getattr(Surrogates(np.tile(x, (n, 1)), silence_level=2), name)(*arguments)


def unicorn_iaaft(x: np.ndarray, n: int, iterations: int = 100) -> np.ndarray:
    return unicorn(x, n, "refined_AAFT_surrogates", iterations)


def numpy_iaaft(x: np.ndarray, n: int, max_iter: int = 1000, block: int = 8) -> np.ndarray:
    """IAAFT on float32 as fast as NumPy allows.

    The FFTs are SciPy's, in batches. A value and its index share one `uint64`, whose sort is
    vectorised. A member that has converged leaves its batch.
    """
    rng, ascending, amplitudes = np.random.default_rng(0), np.sort(x), np.abs(scipy.fft.rfft(x))
    out, index = np.stack([rng.permutation(x) for _ in range(n)]), np.arange(len(x), dtype="u4")
    block *= max(1, 4096 // len(x))
    for start in range(0, n, block):
        rows = np.arange(start, min(start + block, n))
        s, packed = out[rows], np.empty((len(rows), len(x), 2), "u4")
        for _ in range(max_iter):
            spectrum = scipy.fft.rfft(s)
            spectrum *= amplitudes / np.maximum(np.abs(spectrum), 1e-20)
            bits, pairs = scipy.fft.irfft(spectrum, len(x)).view("i4"), packed[: len(rows)]
            pairs[..., 0], pairs[..., 1] = index, (bits ^ (bits >> 31 | -(2**31))).view("u4")
            pairs.view("u8")[..., 0].sort()
            new = np.empty_like(s)
            for row, order in zip(new, pairs[..., 0].astype(np.intp), strict=True):
                row[order] = ascending
            moving = (new != s).any(1)
            out[rows] = new
            rows, s = rows[moving], new[moving]
            if not len(rows):
                break
    return out


def numpy_ft(x: np.ndarray, n: int, rng: np.random.Generator | None = None) -> np.ndarray:
    """For one series or `n` rows of them, of even length."""
    rng, spectrum = rng or np.random.default_rng(0), scipy.fft.rfft(x)
    angles = 2 * np.pi * rng.random((n, spectrum.shape[-1]), x.dtype)
    turns = np.empty(angles.shape, spectrum.dtype)
    turns.real, turns.imag = np.cos(angles), np.sin(angles)
    turns[:, 0], turns[:, -1] = 1, np.sign(turns[:, -1].real)
    return scipy.fft.irfft(spectrum * turns)


def numpy_aaft(x: np.ndarray, n: int, rng: np.random.Generator | None = None) -> np.ndarray:
    """All surrogates in one batch. Unlike jsurr, it leaves ties in the order that they come in."""
    rng, order = rng or np.random.default_rng(0), np.argsort(x)
    s = np.empty((n, len(x)), x.dtype)
    s[:, order] = np.sort(rng.standard_normal(s.shape, x.dtype))
    np.put_along_axis(s, np.argsort(numpy_ft(s, n, rng)), x[order], axis=1)
    return s


def numpy_level_study(n_tests: int, n: int, length: int, batched: bool) -> float:
    """The level of AAFT with the time asymmetry on a cubed AR(1), a surrogate or a test a call."""

    def asymmetry(s: np.ndarray) -> np.ndarray:
        steps = np.diff(s)
        squares = steps * steps
        return (squares * steps).mean(-1) / squares.mean(-1) ** 1.5

    rng, rejected = np.random.default_rng(0), 0
    for _ in range(n_tests):
        noise = rng.standard_normal(length + 100)
        x = scipy.signal.lfilter([1], [1, -0.4], noise)[100:] ** 3
        sizes = [n] if batched else [1] * n
        null = np.concatenate([asymmetry(numpy_aaft(x, size, rng)) for size in sizes])
        rejected += (1 + (null >= asymmetry(x)).sum()) / (n + 1) <= 0.05
    return rejected / n_tests


# The peers of the catalogue, by the name of the method.
CATALOGUE: dict[str, tuple[str, Callable[[np.ndarray, int], Any]]] = {
    "shuffle": ("NeuroKit2", lambda x, n: neurokit(x, n, "random")),
    "ft": ("pyunicorn", lambda x, n: unicorn(x, n, "correlated_noise_surrogates")),
    "aaft": ("pyunicorn", lambda x, n: unicorn(x, n, "AAFT_surrogates")),
    "iaaft": ("NeuroKit2", neurokit),
    "twin": ("pyunicorn", lambda x, n: unicorn(x, n, "twin_surrogates", 3, 1, 0.1)),
}
