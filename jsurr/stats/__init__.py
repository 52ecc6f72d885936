"""Discriminating statistics: functions `f(x, *, options)` of one series or a pair of channels."""

from jsurr.stats._asymmetry import (
    cubic_asymmetry,
    fall_count,
    max_fall_asymmetry,
    rise_fall_imbalance,
    time_asymmetry,
    time_invariance,
)
from jsurr.stats._correlation_sum import correlation_dimension, correlation_sum
from jsurr.stats._entropy import sample_entropy
from jsurr.stats._local import (
    hurst_exponent,
    local_hurst_exponent,
    local_mean,
    local_variance,
    wavelet_variance,
)
from jsurr.stats._moments import autocorrelation, kurtosis, product_moment, skewness
from jsurr.stats._pairs import cross_correlation, mutual_information
from jsurr.stats._phases import phase_amplitude_coupling, phase_locking
from jsurr.stats._prediction import local_average_fit, prediction_error
from jsurr.stats._scattering import scattering
from jsurr.stats._spectra import coherence, periodogram, wavelet_power
from jsurr.stats._steps import (
    biggest_jump,
    end_to_end_distance,
    mean_step,
    phase_nonuniformity,
    smoothness,
)
from jsurr.stats._volterra import ar_fit, volterra, volterra_gain

__all__ = [
    "ar_fit",
    "autocorrelation",
    "biggest_jump",
    "coherence",
    "correlation_dimension",
    "correlation_sum",
    "cross_correlation",
    "cubic_asymmetry",
    "end_to_end_distance",
    "fall_count",
    "hurst_exponent",
    "kurtosis",
    "local_average_fit",
    "local_hurst_exponent",
    "local_mean",
    "local_variance",
    "max_fall_asymmetry",
    "mean_step",
    "mutual_information",
    "periodogram",
    "phase_amplitude_coupling",
    "phase_locking",
    "phase_nonuniformity",
    "prediction_error",
    "product_moment",
    "rise_fall_imbalance",
    "sample_entropy",
    "scattering",
    "skewness",
    "smoothness",
    "time_asymmetry",
    "time_invariance",
    "volterra",
    "volterra_gain",
    "wavelet_power",
    "wavelet_variance",
]
