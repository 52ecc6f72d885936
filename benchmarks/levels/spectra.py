"""False peaks, patches and coherence in noise, beside pycwt; power; and three measured records."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
import pywt
from scipy import signal, stats

import jsurr
from benchmarks import common
from benchmarks.common import Run

with warnings.catch_warnings(action="ignore"):  # It warns of its own source.
    import pycwt

Rng = np.random.Generator
FINE = 8  # Uneven times are picked from a grid with this many points to the mean step.


class Series(NamedTuple):
    x: np.ndarray
    t: np.ndarray | None = None


def autoregression(rng: Rng, n: int, *coefficients: float, skewed: bool = False) -> np.ndarray:
    """With unit shocks, after a run-in."""
    shocks = rng.exponential(size=n + 1000) if skewed else rng.normal(size=n + 1000)
    return signal.lfilter([1], np.append(1, np.negative(coefficients)), shocks)[1000:]


def power_law(rng: Rng, n: int, exponent: float) -> np.ndarray:
    """A piece of a record eight times as long."""
    gain = np.append(0, np.arange(1, 4 * n + 1) ** (-exponent / 2))
    return np.fft.irfft(np.fft.rfft(rng.normal(size=8 * n)) * gain)[:n]


def red(rng: Rng, n: int, coefficient: float = 0.7) -> np.ndarray:
    """AR(1) noise of variance 1."""
    return autoregression(rng, n, coefficient) * (1 - coefficient**2) ** 0.5


def with_gaps(rng: Rng, x: np.ndarray) -> np.ndarray:
    """A tenth is missing in one piece, and a tenth at random."""
    missing = rng.random(len(x)) < 0.1
    start = rng.integers(len(x) * 9 // 10)
    missing[start : start + len(x) // 10] = True
    return np.where(missing, np.nan, x)


def sampled(rng: Rng, steps: np.ndarray, coefficient: float) -> Series:
    """Red noise that has this coefficient over the mean step."""
    t = np.cumsum(steps / steps.mean())
    fine = autoregression(rng, FINE * len(t) + 1, coefficient ** (1 / FINE))
    return Series(fine[np.round(FINE * t).astype(int)], t)


EVEN: dict[str, Callable[[Rng, int], Series]] = {
    "white": lambda rng, n: Series(rng.normal(size=n)),
    "AR(1) at 0.7": lambda rng, n: Series(red(rng, n)),
    "AR(1) at 0.95": lambda rng, n: Series(red(rng, n, 0.95)),
    "AR(1) at 0.9 in white noise": lambda rng, n: Series(red(rng, n, 0.9) + rng.normal(size=n)),
    "1/f": lambda rng, n: Series(power_law(rng, n, 1)),
    "f^−2.5": lambda rng, n: Series(power_law(rng, n, 2.5)),
    "exponential shocks": lambda rng, n: Series(autoregression(rng, n, 0.7, skewed=True)),
    "log-normal": lambda rng, n: Series(np.exp(red(rng, n))),
    "AR(1) at 0.9, a fifth in gaps": lambda rng, n: Series(with_gaps(rng, red(rng, n, 0.9))),
}
UNEVEN: dict[str, Callable[[Rng, int], Series]] = {
    "AR(1) at 0.7, random steps": lambda rng, n: sampled(rng, rng.gamma(2, size=n), 0.7),
    "AR(1) at 0.9, steps that grow tenfold": lambda rng, n: sampled(
        rng, np.geomspace(1, 10, n) * rng.gamma(8, size=n), 0.9
    ),
}


def trials(run: Run, name: str, length: int) -> Iterator[tuple[jax.Array, Rng]]:
    """The keys and generators of one cell. They are the same for every test of it."""
    for i in range(run.tests(400)):
        yield jax.random.key(i), np.random.default_rng([i, length, *name.encode()])


def percent(flags: list) -> list[str]:
    return [f"{100 * share:.1f}" for share in np.atleast_1d(np.mean(flags, 0))]


def lag_one(x: np.ndarray) -> float:
    return float(np.corrcoef(x[1:], x[:-1])[0, 1])


def customary_peak(x: np.ndarray) -> bool:
    """Whether the periodogram crosses the pointwise 95 % line of pycwt's AR(1) spectrum."""
    frequency, density = signal.periodogram(x)
    continuum = 2 * x.var() * pycwt.ar1_spectrum(frequency, lag_one(x))
    return bool((density > continuum * stats.chi2.ppf(0.95, 2) / 2)[1:-1].any())


def pycwt_patch(x: np.ndarray) -> bool:
    """Whether pycwt marks anything outside the cone of influence, at two periods to an octave."""
    z = (x - x.mean()) / x.std()
    coefficients, scales, frequency, cone, *_ = pycwt.cwt(z, 1, dj=0.5)
    level = pycwt.significance(1.0, 1, scales, alpha=lag_one(z))[0]
    marked = np.abs(coefficients) ** 2 > level[:, None]
    return bool((marked & (1 / frequency[:, None] <= cone)).any())


def false_findings(run: Run, kind: str, cases: dict, peer: Callable, n: int) -> None:
    def row(name: str, length: int) -> list:
        ours = []
        theirs = []
        for key, rng in trials(run, name, length):
            x, t = cases[name](rng, length)
            ours.append(jsurr.spectrum_test(key, x, t=t, kind=kind, n=n).overall_pvalue <= 0.05)
            if t is None and not np.isnan(x).any():
                theirs.append(peer(x))
        return [name, length, *percent(ours), *(percent(theirs) if theirs else ["–"])]

    common.heading(f"Noise with a significant finding in %, {kind}: {run.tests(400)} series, n={n}")
    rows = (row(name, length) for length in run.options.lengths for name in cases)
    common.table(["noise", "N", "spectrum_test", "pointwise 95 % (pycwt)"], rows)


def peaks(run: Run) -> None:
    false_findings(run, "fourier", EVEN | UNEVEN, customary_peak, run.options.n or 39)


def patches(run: Run) -> None:
    false_findings(run, "wavelet", EVEN, pycwt_patch, run.options.n or 19)


def sine(run: Run) -> None:
    """The power for a unit sine of period 11 in AR(1) noise at 0.7 with unit shocks."""
    n = run.options.n or 199

    def found(key: jax.Array, rng: Rng) -> bool:
        x = autoregression(rng, 256, 0.7) + np.sin(2 * np.pi * (np.arange(256) / 11 + rng.random()))
        result = jsurr.spectrum_test(key, x, n=n)
        return (result.familywise_pvalue[np.abs(result.period - 11) < 0.6] <= 0.05).any()

    common.heading(f"The sine is found at its period in %: {run.tests(400)} series, n={n}")
    common.table(["N", "found"], [[256, *percent([found(*t) for t in trials(run, "sine", 256)])]])


def cycle(rng: Rng, n: int) -> np.ndarray:
    """A noisy cycle of period 16, whose phase wanders within a few turns."""
    return autoregression(rng, n, 2 * 0.97 * np.cos(2 * np.pi / 16), -(0.97**2))


def seasonal(rng: Rng, n: int) -> np.ndarray:
    """Red noise whose mean and variance both follow a year of 12 samples."""
    season = np.sin(2 * np.pi * np.arange(n) / 12)
    return 3 * season + season**2 + (1 + season / 2) * red(rng, n)


PAIRS: dict[str, tuple[Callable[[Rng, int], np.ndarray], int | None]] = {
    "AR(1) at 0.9": (functools.partial(red, coefficient=0.9), None),
    "cycles of period 16": (cycle, None),
    "a declared season": (seasonal, 12),
    "AR(1) at 0.7, a fifth in gaps": (lambda rng, n: with_gaps(rng, red(rng, n)), None),
}
PAIR_LENGTH = 384


def coherence(run: Run) -> None:
    n = run.options.n or 19

    def row(name: str) -> list:
        make, period = PAIRS[name]
        rejected = []
        for key, rng in trials(run, name, PAIR_LENGTH):
            pair = [make(rng, PAIR_LENGTH) for _ in "ab"]
            test = functools.partial(jsurr.coherence_test, key, *pair, period=period, n=n)
            rejected.append([test(kind=k).overall_pvalue <= 0.05 for k in ("fourier", "wavelet")])
        return [name, *percent(rejected)]

    common.heading(
        f"Independent pairs called coherent in %: {run.tests(400)} of N={PAIR_LENGTH}, n={n}"
    )
    common.table(["both series", "fourier", "wavelet"], map(row, PAIRS))


def coupling(run: Run) -> None:
    """Two red noises of variance 1 share a sine of period 12 in their middle third, 90° apart."""
    n = run.options.n or 19
    t = np.arange(PAIR_LENGTH)
    during = np.abs(t - PAIR_LENGTH / 2) < PAIR_LENGTH / 6

    def outcome(key: jax.Array, rng: Rng, amplitude: float) -> list[bool]:
        angle = 2 * np.pi * (t / 12 + rng.random())
        a = red(rng, len(t)) + amplitude * during * np.cos(angle)
        b = red(rng, len(t)) + amplitude * during * np.sin(angle)
        result = jsurr.coherence_test(key, a, b, kind="wavelet", n=n)
        if result.overall_pvalue > 0.05:
            return [False, False]
        rows, times = np.nonzero(result.clusters().labels == 0)
        octaves = np.log2(result.period[rows] / 12).mean()
        lead = np.angle(np.exp(1j * result.phase[rows, times]).mean(), deg=True)
        return [True, abs(octaves) < 0.5 and during[round(times.mean())] and abs(lead - 90) < 20]

    def row(amplitude: float) -> list:
        cell = trials(run, "coupling", PAIR_LENGTH)
        return [amplitude, *percent([outcome(*trial, amplitude) for trial in cell])]

    common.heading(f"A passing coupling in %: {run.tests(400)} pairs of N={PAIR_LENGTH}, n={n}")
    common.table(["amplitude", "found", "and at its period, time and phase"], map(row, (1.5, 3)))


def records(run: Run) -> None:
    key = jax.random.key(0)
    test = functools.partial(jsurr.spectrum_test, key, time_unit="years")
    sunspots = functools.partial(test, jsurr.datasets.sunspots(), t=range(1700, 2009))
    time, temperature = pywt.data.nino()
    nino = functools.partial(test, temperature, t=time, period=4)
    calls = {
        "Sunspots": sunspots,
        "Sunspots, wavelet": functools.partial(sunspots, kind="wavelet"),
        "El Niño": nino,
        "El Niño, 7 tapers": functools.partial(nino, tapers=7),
        "El Niño, 7 tapers, AR(1)": functools.partial(nino, tapers=7, noise="ar1"),
        "El Niño, wavelet": functools.partial(nino, kind="wavelet"),
    }
    core = common.load(run.data, "gisp2_d18o.csv", "age_yr_bp", "d18o_permil")
    if core is not None:
        age, oxygen = core.T
        glacial = (age > 15_000) & (age < 60_000)
        calls["GISP2"] = functools.partial(test, oxygen, t=age)
        calls["GISP2, 15 000 to 60 000 years ago"] = functools.partial(
            test, oxygen[glacial], t=age[glacial]
        )
    for name, call in calls.items():
        common.heading(name)
        print(call(), flush=True)


if __name__ == "__main__":
    flags = {
        "--n": {"type": int, "help": "surrogates in each test (default: as each table says)"},
        "--lengths": {"type": int, "nargs": "+", "default": [128, 4096], "metavar": "N"},
    }
    common.main(__doc__, peaks, patches, sine, coherence, coupling, records, options=flags)
