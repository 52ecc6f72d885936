"""Series whose true explanation is known, in NumPy, as functions of a generator and a length."""

from collections.abc import Callable

import numpy as np
import scipy.signal

Rng = np.random.Generator
Model = Callable[[Rng, int], np.ndarray]

PERIOD = 12
_BURN = 300


def gaussian(rng: Rng, n: int) -> np.ndarray:
    return rng.normal(size=n)


def exponential(rng: Rng, n: int) -> np.ndarray:
    return rng.exponential(size=n) - 1


def student(rng: Rng, n: int) -> np.ndarray:
    return rng.standard_t(4, n) / np.sqrt(2)


def uniform(rng: Rng, n: int) -> np.ndarray:
    return np.sqrt(3) * rng.uniform(-1, 1, n)


def kicks(rng: Rng, n: int) -> np.ndarray:
    return rng.exponential(size=n) * (rng.random(n) < 0.1)


def arma(ar: tuple = (), ma: tuple = (), shocks: Model = gaussian, scale: float = 1) -> Model:
    def model(rng: Rng, n: int) -> np.ndarray:
        filtered = scipy.signal.lfilter([1, *ma], [1, *-np.array(ar)], shocks(rng, n + _BURN))
        return scale * filtered[_BURN:]

    return model


def ar1(coefficient: float, shocks: Model = gaussian) -> Model:
    """An AR(1) that has the variance of its shocks."""
    return arma((coefficient,), shocks=shocks, scale=np.sqrt(1 - coefficient**2))


def through(function: Callable[[np.ndarray], np.ndarray], model: Model) -> Model:
    return lambda rng, n: function(model(rng, n))


def cubed(model: Model) -> Model:
    return through(lambda x: x**3, model)


def noisy(model: Model, level: float) -> Model:
    """A model scaled to variance 1, plus white noise of standard deviation `level`."""

    def observed(rng: Rng, n: int) -> np.ndarray:
        x = model(rng, n)
        return (x - x.mean()) / x.std() + level * rng.normal(size=n)

    return observed


def circular(decay: float | None) -> Model:
    """Maiwald's periodic Gaussian process, as in `processes.circular_gaussian`."""

    def model(rng: Rng, n: int) -> np.ndarray:
        j = np.arange(n // 2 + 1)
        deviation = np.exp(-j / (decay or (n - 1) // 2) / 2) * (j > 0) * (2 * j < n)
        spectrum = deviation * (rng.normal(size=len(j)) + 1j * rng.normal(size=len(j)))
        return rng.normal() + np.fft.irfft(spectrum, n) * np.sqrt(np.pi * n / 2)

    return model


def long_memory(rng: Rng, n: int) -> np.ndarray:
    """Fractional Gaussian noise with a Hurst exponent of 0.9, by circulant embedding."""
    k = np.arange(n + 1.0)
    covariance = (np.abs(k - 1) ** 1.8 - 2 * k**1.8 + (k + 1) ** 1.8) / 2
    gain = np.sqrt(np.fft.hfft(covariance)[: n + 1])
    return np.fft.irfft(gain * np.fft.rfft(rng.normal(size=2 * n)))[:n]


def smooth(rng: Rng, n: int) -> np.ndarray:
    kernel = np.exp(-0.5 * (np.arange(-24, 25) / 4) ** 2)
    return np.convolve(rng.normal(size=n + 48), kernel / np.linalg.norm(kernel), "valid")


def garch(alpha: float, beta: float, leverage: float = 0, shocks: Model = gaussian) -> Model:
    """GARCH(1, 1). After a fall, `leverage` is added to `alpha`."""

    def model(rng: Rng, n: int) -> np.ndarray:
        variance = 1.0
        series = []
        for shock in shocks(rng, n + _BURN).tolist():
            x = variance**0.5 * shock
            variance = 0.05 + (alpha + leverage * (x < 0)) * x * x + beta * variance
            series.append(x)
        return np.array(series[_BURN:])

    return model


def stochastic_volatility(rng: Rng, n: int) -> np.ndarray:
    return np.exp(0.5 * ar1(0.95)(rng, n)) * rng.normal(size=n)


def recursion(step: Callable[[float, float, float, float], float]) -> Model:
    """x[t] = step(x[t − 1], x[t − 2], ε[t − 1], ε[t − 2]) + ε[t]."""

    def model(rng: Rng, n: int) -> np.ndarray:
        shocks = rng.normal(size=n + _BURN).tolist()
        x = [0.0, 0.0]
        for t in range(2, len(shocks)):
            x.append(step(x[-1], x[-2], shocks[t - 1], shocks[t - 2]) + shocks[t])
        return np.array(x[_BURN:])

    return model


def egarch(rng: Rng, n: int) -> np.ndarray:
    shocks = rng.normal(size=n + _BURN)
    news = 0.25 * (np.abs(shocks) - 0.8) - 0.1 * shocks
    log_variance = scipy.signal.lfilter([0, 1], [1, -0.9], news)
    return (np.exp(log_variance / 2) * shocks)[_BURN:]


def two_regimes(rng: Rng, n: int) -> np.ndarray:
    """White noise whose deviation switches between 1 and 3, every 30 samples on average."""
    return (1 + 2 * (np.cumsum(rng.random(n) < 1 / 30) % 2)) * rng.normal(size=n)


def logistic(rng: Rng, n: int) -> np.ndarray:
    x = [rng.uniform(0.1, 0.9)]
    while len(x) < n + _BURN:
        x.append(3.9 * x[-1] * (1 - x[-1]))
    return np.array(x[_BURN:])


def henon(rng: Rng, n: int) -> np.ndarray:
    x = rng.uniform(0, 0.1, 2).tolist()
    while len(x) < n + _BURN:
        x.append(1 - 1.4 * x[-1] ** 2 + 0.3 * x[-2])
    return np.array(x[_BURN:])


def lorenz(rng: Rng, n: int) -> np.ndarray:
    """The coordinate z at steps of 0.1, by the midpoint rule at steps of 0.01."""
    x, y, z = (rng.normal(size=3) + np.array([0, 0, 25])).tolist()
    series = []
    for _ in range(10 * (n + _BURN)):
        u = x + 0.05 * (y - x)
        v = y + 0.005 * (x * (28 - z) - y)
        w = z + 0.005 * (x * y - 8 / 3 * z)
        x += 0.1 * (v - u)
        y += 0.01 * (u * (28 - w) - v)
        z += 0.01 * (u * v - 8 / 3 * w)
        series.append(z)
    return np.array(series[10 * _BURN :: 10])


def seasonal(model: Model, mean: float = 0, spread: float = 0) -> Model:
    """A sawtooth from −`mean` to `mean` is added, after the log of the spread has swung."""

    def observed(rng: Rng, n: int) -> np.ndarray:
        phase = np.arange(n) % PERIOD
        scale = np.exp(spread * np.sin(2 * np.pi * phase / PERIOD))
        return scale * model(rng, n) + mean * (2 * phase / (PERIOD - 1) - 1)

    return observed


def with_gaps(model: Model) -> Model:
    """A tenth of the samples is missing: half of them in one run, and half at random."""

    def observed(rng: Rng, n: int) -> np.ndarray:
        x = model(rng, n)
        start = rng.integers(n - n // 20)
        x[start : start + n // 20] = np.nan
        x[rng.choice(np.flatnonzero(~np.isnan(x)), n // 10 - n // 20, replace=False)] = np.nan
        return x

    return observed


def spiked(rng: Rng, n: int) -> np.ndarray:
    x = ar1(0.8)(rng, n)
    x[rng.choice(n, 3, replace=False)] += 8
    return x


def _ramp(x: np.ndarray) -> np.ndarray:
    return np.linspace(0, 1, len(x))


narrow_band = arma((1.7025, -0.9409), scale=0.163)

INDEPENDENT: dict[str, Model] = {
    "M1, squared white noise": through(np.square, gaussian),
    "M2, uniform white noise": uniform,
}
# With the two above, the 21 models of the study of levels.
LINEAR: dict[str, Model] = {
    "M3": cubed(circular(None)),
    "M4": circular(8),
    "M5": cubed(circular(8)),
    "M6": cubed(arma((1.4, -0.48))),
    "M7": cubed(arma((1.8, -0.81))),
    "AR(1)": ar1(0.4),
    "AR(1)³": cubed(ar1(0.4)),
    "exp of AR(1)": through(np.exp, ar1(0.8)),
    "tanh of AR(1)": through(lambda x: np.tanh(2 * x), ar1(0.9)),
    "sinh of negative AR(1)": through(lambda x: np.sinh(1.5 * x), ar1(-0.7)),
    "exp of MA(2)": through(np.exp, arma(ma=(1.2, 0.6), scale=0.5)),
    "narrow band": narrow_band,
    "exp of narrow band": through(lambda x: np.exp(0.7 * x), narrow_band),
    "exp of long memory": through(np.exp, long_memory),
    "softplus of smooth": through(lambda x: np.logaddexp(0, 2 * x), smooth),
    "rounded ARMA": through(np.round, arma((0.8,), (0.4,), scale=0.7)),
    "counts": through(lambda x: np.floor(np.exp(0.5 + 0.8 * x)), ar1(0.6)),
    "rain": through(lambda x: np.maximum(x - 0.4, 0) ** 1.5, ar1(0.6)),
    "clipped narrow band": through(lambda x: np.clip(x, -1.2, 1.2), narrow_band),
}
NON_GAUSSIAN: dict[str, Model] = {
    "AR(1), exponential shocks": ar1(0.6, exponential),
    "ARMA, t₄ shocks": arma((0.6,), (0.4,), student),
    "AR(2), uniform shocks": arma((1.0, -0.5), shocks=uniform),
    "MA(1), exponential shocks": arma(ma=(0.6,), shocks=exponential),
    "AR(1), rare kicks": ar1(0.8, kicks),
}
VOLATILITY: dict[str, Model] = {
    "GARCH(1,1)": garch(0.12, 0.85),
    "GARCH behind an AR(1)": ar1(0.6, garch(0.12, 0.85)),
    "ARCH(1)": garch(0.5, 0),
    "ARCH behind an AR(2)": arma((1.0, -0.5), shocks=garch(0.5, 0)),
    "asymmetric GARCH, t₄ shocks": garch(0.02, 0.85, 0.2, student),
    "asymmetric GARCH behind an AR(1)": ar1(0.6, garch(0.02, 0.85, 0.2)),
    "stochastic volatility": stochastic_volatility,
    "stochastic volatility behind an AR(1)": ar1(0.6, stochastic_volatility),
}
NONLINEAR: dict[str, Model] = {
    "threshold AR": recursion(lambda x, y, e, f: (0.6 if x > 0 else 0.1) * x),
    "threshold AR, strong": recursion(lambda x, y, e, f: (0.6 if x > 0 else -0.4) * x),
    "bilinear": recursion(lambda x, y, e, f: 0.4 * x + 0.4 * x * e),
    "nonlinear MA, product": recursion(lambda x, y, e, f: 0.8 * e * f),
    "nonlinear MA, square": recursion(lambda x, y, e, f: 0.3 * e + 0.3 * f * f),
    "Hénon in 50 % noise": noisy(henon, 0.5),
    "Hénon in as much noise": noisy(henon, 1.0),
    "Lorenz in 70 % noise": noisy(lorenz, 0.7),
}
# Each with its truth. These were written after `diagnose`, and played no part in its design.
UNTUNED: dict[str, tuple[str, Model]] = {
    "Cauchy noise": ("independent", lambda rng, n: rng.standard_cauchy(n)),
    "cube root of an ARMA(2,1)": ("linear", through(np.cbrt, arma((0.5, -0.6), (0.5,)))),
    "AR(3), log-normal shocks": (
        "non-gaussian",
        arma((0.5, -0.3, 0.3), shocks=through(np.exp, gaussian)),
    ),
    "negative AR(1), shocks of ±1": ("non-gaussian", ar1(-0.6, through(np.sign, gaussian))),
    "EGARCH behind an MA(1)": ("volatility", arma(ma=(0.5,), shocks=egarch)),
    "two regimes of variance behind an AR(1)": ("volatility", ar1(0.4, two_regimes)),
    "threshold at lag 2": (
        "nonlinear",
        recursion(lambda x, y, e, f: (0.5 if y > 0 else -0.5) * x),
    ),
    "exponential AR": ("nonlinear", recursion(lambda x, y, e, f: (0.8 - 2.5 / (1 + x * x)) * x)),
    "logistic map in 80 % noise": ("nonlinear", noisy(logistic, 0.8)),
}
# Each with its truth once the season is declared.
SEASONAL: dict[str, tuple[str, Model]] = {
    "white noise on a sawtooth": ("independent", seasonal(gaussian, mean=1.5)),
    "white noise, seasonal variance": ("independent", seasonal(gaussian, spread=0.7)),
    "AR(1) on a sawtooth": ("linear", seasonal(ar1(0.6), mean=1.5)),
    "AR(1), seasonal variance": ("linear", seasonal(ar1(0.6), spread=0.7)),
    "exponential shocks, both seasons": ("non-gaussian", seasonal(ar1(0.6, exponential), 1.5, 0.7)),
    "GARCH on a sawtooth": ("volatility", seasonal(garch(0.12, 0.85), mean=1.5)),
}
# No dynamics here is nonlinear, but none of the four explanations is true.
HARD: dict[str, Model] = {
    "noise added after an exp": noisy(through(np.exp, ar1(0.8)), 0.3),
    "non-invertible MA(1), exponential shocks": arma(ma=(2.0,), shocks=exponential),
    "AR(1)²": through(np.square, ar1(0.4)),
    "AR(1) whose mean steps by 3": through(lambda x: x + 3 * (_ramp(x) > 0.7), ar1(0.4)),
    "AR(1) whose deviation triples": through(lambda x: x * (1 + 2 * _ramp(x)), ar1(0.4)),
    "AR(1) with three spikes": spiked,
}
