"""Figures of data against its surrogates, and of tests. They need matplotlib, the `plot` extra.

Each function draws on the axes it is given, or on new ones, and returns them. `surrogates` is one
surrogate of the series `x` or an ensemble stacked along the first axis. An ensemble is drawn as
its median and the band that holds 95 % of it.
"""

from jsurr.plot._diagnosis import diagnosis
from jsurr.plot._methods import convergence, fields
from jsurr.plot._results import null_distribution, significance
from jsurr.plot._series import autocorrelation, histogram, overview, series, spectrum
from jsurr.plot._spectra import coherence, periodogram
from jsurr.plot._studies import study
from jsurr.plot._synthesis import synthesis
from jsurr.plot._trends import trend
from jsurr.plot._wavelets import wavelet

__all__ = [
    "autocorrelation",
    "coherence",
    "convergence",
    "diagnosis",
    "fields",
    "histogram",
    "null_distribution",
    "overview",
    "periodogram",
    "series",
    "significance",
    "spectrum",
    "study",
    "synthesis",
    "trend",
    "wavelet",
]
