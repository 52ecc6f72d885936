"""Model processes: functions `f(key, n, *, options)` that draw a series of `n` samples."""

from jsurr.processes._autoregressive import ar, arma, bilinear, nonstationary_ar2, random_walk
from jsurr.processes._cycles import random_cycles
from jsurr.processes._flows import lorenz, rossler, van_der_pol
from jsurr.processes._maps import henon, logistic, reversed_logistic, reversed_tent, tent
from jsurr.processes._spectral import circular_gaussian, fractional_brownian_motion, power_law_noise
from jsurr.processes._volatility import garch

__all__ = [
    "ar",
    "arma",
    "bilinear",
    "circular_gaussian",
    "fractional_brownian_motion",
    "garch",
    "henon",
    "logistic",
    "lorenz",
    "nonstationary_ar2",
    "power_law_noise",
    "random_cycles",
    "random_walk",
    "reversed_logistic",
    "reversed_tent",
    "rossler",
    "tent",
    "van_der_pol",
]
