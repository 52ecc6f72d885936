"""Surrogate time series in JAX.

A surrogate is a random series that keeps chosen properties of a measured one and destroys the
rest. Every method is a pure function `(key, x, *, options) -> array`; `ensemble` draws many, and
`surrogate_test` compares a statistic of the data with theirs.
"""

from jsurr import datasets, plot, processes, stats
from jsurr._core.loops import Info
from jsurr.inference import _released as _released
from jsurr.inference.diagnostics.auditing import Audit, audit
from jsurr.inference.questions.correlation import CorrelationTestResult, correlation_test
from jsurr.inference.questions.nonlinear.diagnosis import Diagnosis
from jsurr.inference.questions.nonlinear.explanations import diagnose
from jsurr.inference.questions.nonlinear.nonlinearity import (
    NonlinearityTestResult,
    nonlinearity_test,
)
from jsurr.inference.questions.rates import RejectionRate, rejection_rate
from jsurr.inference.questions.shifting import ShiftTestResult, shift_test
from jsurr.inference.questions.spectral.coherence import coherence_test
from jsurr.inference.questions.spectral.maps import WaveletTestResult
from jsurr.inference.questions.spectral.results import CoherenceTestResult, SpectrumTestResult
from jsurr.inference.questions.spectral.spectrum import spectrum_test
from jsurr.inference.questions.studies import StudyResult, study
from jsurr.inference.questions.surrogates import compare, surrogate_test
from jsurr.inference.questions.trend.front import trend_test
from jsurr.inference.questions.trend.result import TrendTestResult
from jsurr.inference.stages.corrections import Clusters
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.labelling import relabel
from jsurr.methods.annealing import anneal, lomb_scargle
from jsurr.methods.channels import randomize_channels, shuffle_trials
from jsurr.methods.constrained import constrained
from jsurr.methods.copula import GaussianCopulaFit, fit_gaussian_copula, gaussian_copula
from jsurr.methods.estimated import dfs, fph, idfs, nps
from jsurr.methods.fourier import aaft, ft, partial_aaft, partial_ft, random_amplitudes
from jsurr.methods.gaps import with_gaps
from jsurr.methods.iterative import iaaft, relaxed_iaaft, siaaft
from jsurr.methods.models import AutoregressiveFit, autoregressive, fit_autoregressive
from jsurr.methods.multifractal import iaawt
from jsurr.methods.recurrences import (
    RadiusCurve,
    noise_radius,
    pseudo_periodic,
    pseudo_periodic_twin,
    twin,
)
from jsurr.methods.red import red_noise
from jsurr.methods.resampling import bootstrap
from jsurr.methods.seasons import seasonal
from jsurr.methods.shuffles import (
    block_shuffle,
    circular_shift,
    cycle_shuffle,
    shuffle,
    shuffle_dimensions,
    small_shuffle,
)
from jsurr.methods.soft import soft_aaft, soft_iaaft
from jsurr.methods.synthesis import synthesize
from jsurr.methods.trends import taaft, tftd, tftd_aaft, tftd_iaaft, tfts
from jsurr.methods.wavelets import random_cascade, wiaaft, wls
from jsurr.sampling import batches, ensemble
from jsurr.series import match_ends, spectral_error, standardize

__version__ = "0.1.0"

__all__ = [
    "Audit",
    "AutoregressiveFit",
    "Clusters",
    "CoherenceTestResult",
    "CorrelationTestResult",
    "Diagnosis",
    "GaussianCopulaFit",
    "Info",
    "NonlinearityTestResult",
    "RadiusCurve",
    "RejectionRate",
    "ShiftTestResult",
    "SpectrumTestResult",
    "StudyResult",
    "SurrogateTestResult",
    "TrendTestResult",
    "WaveletTestResult",
    "aaft",
    "anneal",
    "audit",
    "autoregressive",
    "batches",
    "block_shuffle",
    "bootstrap",
    "circular_shift",
    "coherence_test",
    "compare",
    "constrained",
    "correlation_test",
    "cycle_shuffle",
    "datasets",
    "dfs",
    "diagnose",
    "ensemble",
    "fit_autoregressive",
    "fit_gaussian_copula",
    "fph",
    "ft",
    "gaussian_copula",
    "iaaft",
    "iaawt",
    "idfs",
    "lomb_scargle",
    "match_ends",
    "noise_radius",
    "nonlinearity_test",
    "nps",
    "partial_aaft",
    "partial_ft",
    "plot",
    "processes",
    "pseudo_periodic",
    "pseudo_periodic_twin",
    "random_amplitudes",
    "random_cascade",
    "randomize_channels",
    "red_noise",
    "rejection_rate",
    "relabel",
    "relaxed_iaaft",
    "seasonal",
    "shift_test",
    "shuffle",
    "shuffle_dimensions",
    "shuffle_trials",
    "siaaft",
    "small_shuffle",
    "soft_aaft",
    "soft_iaaft",
    "spectral_error",
    "spectrum_test",
    "standardize",
    "stats",
    "study",
    "surrogate_test",
    "synthesize",
    "taaft",
    "tftd",
    "tftd_aaft",
    "tftd_iaaft",
    "tfts",
    "trend_test",
    "twin",
    "wiaaft",
    "with_gaps",
    "wls",
]
