"""`spectrum_test` and `coherence_test`, and their figures.

All records fall in the bucket of the contract tests, so that each kind of test compiles once.
"""

import functools
import json
import pickle

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jsurr

N = 96
KEY = jax.random.key(0)
T = np.arange(N)
MONTHS = pd.date_range("2001", periods=N, freq="MS")
spectrum = functools.partial(jsurr.spectrum_test, KEY, n=199)
coherence = functools.partial(jsurr.coherence_test, KEY, n=199)


def red(seed, coefficient=0.5, n=N):
    shocks = np.random.default_rng(seed).normal(size=n + 100)
    return signal.lfilter([1], [1, -coefficient], shocks)[100:]


def wave(period, turns=0.0, t=T):
    return np.cos(2 * np.pi * (t / period - turns))


CYCLE = red(0) + 2 * wave(8)
DURING = (T >= 30) & (T < 70)
BURST = red(1) + 5 * DURING * wave(5)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_spectrum_is_scipys_in_the_units_of_the_dates():
    result = spectrum(pd.Series(1e20 * CYCLE[:90], MONTHS[:90]))
    frequency, density = signal.periodogram(CYCLE[:90], 12, ("tukey", 0.2), detrend="linear")
    np.testing.assert_allclose(result.frequency, frequency[1:-1], rtol=1e-3)
    np.testing.assert_allclose(result.power, 1e40 * density[1:-1], rtol=2e-3)
    np.testing.assert_allclose(result.statistic, result.power / result.continuum, rtol=1e-5)
    assert result.time_unit == "years"


def test_a_peak_is_found_and_named():
    result = spectrum(CYCLE, t=T / 4, time_unit="s")
    assert result.period[result.familywise_pvalue <= 0.05].tolist() == [2]
    lines = repr(result).splitlines()
    assert lines[1].startswith("  p = 0.005, corrected for 47 frequencies: 1 peak is")
    assert lines[2].split()[:2] == ["period", "(s)"]
    assert lines[3].split()[0] == "2"


def test_a_declared_season_and_a_trend_do_not_count():
    plain = spectrum(red(2), period=8)
    mixed = spectrum(red(2) + 9 * (T % 8) ** 2 + T, period=8)
    np.testing.assert_allclose(mixed.statistic, plain.statistic, atol=0.02)
    assert mixed.overall_pvalue > 0.05


def test_a_peak_survives_gaps():
    gappy = np.where((T % 13 == 5) | (abs(T - 40) < 4) | (T < 2), np.nan, CYCLE)
    result = spectrum(gappy)
    assert result.period[result.statistic.argmax()] == 8
    assert result.overall_pvalue <= 0.05


@pytest.mark.parametrize("coefficient", [-0.6, 0.9])
def test_noise_has_few_peaks(coefficient):
    pvalues = [spectrum(red(seed, coefficient), n=39).overall_pvalue for seed in range(100)]
    # At a true level of 5 %, over 12 of 100 has a chance of 1 in 700.
    assert np.less_equal(pvalues, 0.05).sum() <= 12
    assert 0.4 < np.mean(pvalues) < 0.65


@pytest.mark.parametrize("alpha", [0.05, 0.5])
def test_the_familywise_level_parts_the_significant_from_the_rest(alpha):
    for seed in range(10):
        x = red(seed) + 0.9 * wave(6)
        for result in spectrum(x), coherence(x, x + 2 * red(seed + 10)):
            beyond = result.statistic > result.familywise_level(alpha)
            np.testing.assert_array_equal(beyond, result.familywise_pvalue <= alpha)
            assert result.adjusted().min() == result.overall_pvalue


def test_ar1_warns_of_noise_that_it_does_not_fit_and_the_remedy_works():
    smooth = signal.lfilter([1], np.poly([0.8, 0.8]), red(3, 0, 300))[-N:]
    assert 'Use noise="bending"' in spectrum(smooth, noise="ar1").warnings[0]
    assert not spectrum(smooth).warnings
    assert not spectrum(red(3), noise="ar1").warnings


def test_noise_with_a_band_cut_out_draws_a_warning():
    notch = signal.butter(4, (0.3, 0.6), "bandstop", output="sos")
    assert "after a filter" in spectrum(signal.sosfilt(notch, red(4, 0, 300))[-N:]).warnings[0]


def test_a_new_length_in_the_bucket_compiles_nothing(compilations):
    def both(n):
        return repr(spectrum(CYCLE[:n])), repr(coherence(CYCLE[:n], BURST[:n]))

    both(N)
    compilations.clear()
    both(71)
    assert not compilations


def test_coherence_is_scipys_and_the_phase_is_the_lead_of_a():
    a = red(5)
    b = np.roll(a, 1) + 0.3 * red(6)
    result = coherence(a, b)
    frequency, expected = signal.coherence(signal.detrend(a), signal.detrend(b), nperseg=16)
    np.testing.assert_allclose(result.frequency, frequency[1:-1])
    np.testing.assert_allclose(result.statistic, expected[1:-1], atol=1e-4)
    np.testing.assert_allclose(result.phase, 2 * np.pi * result.frequency, atol=0.35)
    assert result.overall_pvalue == 0.005


def test_a_shared_season_draws_a_warning_and_does_not_count_once_declared():
    a = pd.Series(red(7) + 4 * wave(12), MONTHS)
    b = red(8) + 4 * wave(12, 0.3)
    assert "share a cycle of about 12" in coherence(a, b).warnings[0]
    declared = coherence(a, b, labels="month")
    assert declared.overall_pvalue > 0.05
    assert not declared.warnings


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: spectrum(CYCLE[:31]), "too short"),
        (lambda: spectrum(np.where(T < 20, CYCLE, np.nan)), "only 20 samples that are not gaps"),
        (lambda: spectrum(3.0 * T), "no more than a straight line"),
        (lambda: spectrum(np.stack([CYCLE, BURST])), "jsurr.study"),
        (lambda: spectrum(CYCLE, t=T // 2), "repeat at index 1"),
        (lambda: spectrum(CYCLE, t=T[1:]), "one time for each sample"),
        (lambda: spectrum(CYCLE, t=T**2, kind="wavelet"), "needs even times"),
        (lambda: spectrum(CYCLE, t=T**2, period=12), "labels="),
        (lambda: spectrum(CYCLE, voices=8), 'voices is an option of kind="wavelet"'),
        (lambda: spectrum(CYCLE, tapers=13), "tapers=13 is out of range"),
        (lambda: spectrum(CYCLE, noise="red"), "noise='red' is unknown"),
        (lambda: spectrum(np.resize(CYCLE, 10**6), kind="wavelet"), "GB of memory. Lower voices"),
        (lambda: coherence(CYCLE, BURST, segment=49), "segment=49 is out of range"),
        (lambda: coherence(CYCLE, np.stack([CYCLE, BURST]), axis=1), "b must be a single series"),
        (lambda: coherence(*np.where([T < 50, T > 40], CYCLE, np.nan)), "at only 9 times"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_curves_are_drawn_with_both_levels():
    result = spectrum(pd.Series(CYCLE, MONTHS))
    ax = jsurr.plot.periodogram(result)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlabel()) == ("log", "log", "period (years)")
    assert (lines["family-wise 5 %"] > lines["pointwise 5 %"]).all()
    assert (lines["data"] > lines["family-wise 5 %"]).sum() == 1
    assert [text.get_text() for text in ax.texts] == ["0.667 years"]

    ax = jsurr.plot.coherence(coherence(red(5), np.roll(red(5), -1)))
    assert ax.texts[0].get_text().startswith("b leads")
    with pytest.raises(TypeError, match=r"Use jsurr\.plot\.periodogram"):
        jsurr.plot.wavelet(result)


@pytest.mark.slow
def test_uneven_times_with_tapers_find_the_period():
    t = np.cumsum(np.random.default_rng(9).gamma(2, size=N))
    x = red(9, 0) + 2 * wave(15, t=t)
    result = spectrum(x, t=t, tapers=2)
    assert result.period[result.statistic.argmax()] == pytest.approx(15, rel=0.1)
    assert result.overall_pvalue <= 0.05
    expected = jsurr.stats.periodogram(x - np.polyval(np.polyfit(t, x, 1), t), t=t, tapers=2)
    np.testing.assert_allclose(result.power, np.diff(t).mean() * np.asarray(expected)[1:-1], 2e-3)


@pytest.mark.slow
def test_a_burst_is_a_patch_at_its_period_and_dates():
    result = spectrum(pd.Series(BURST, MONTHS), kind="wavelet")
    rows, times = np.nonzero(result.clusters().significant)
    assert np.median(result.period[rows]) == pytest.approx(5 / 12, rel=0.2)
    assert DURING[times].mean() > 0.8
    assert result.overall_pvalue == result.clusters().pvalue[0] <= 0.05
    assert f"{MONTHS[times.min()]:%Y-%m-%d}  {MONTHS[times.max()]:%Y-%m-%d}" in repr(result)
    studied = jsurr.study(
        KEY, [BURST], functools.partial(jsurr.spectrum_test, kind="wavelet", n=199)
    )
    assert studied.pvalue[0] == studied.results[0].clusters().pvalue[0]

    # Torrence and Compo's cone: the wavelet's e-folding time is √2 scales.
    scale = 12 * result.period[:, None] / 1.033
    outside = np.minimum(T, N - 1 - T) + 0.5 >= 2**0.5 * scale
    np.testing.assert_array_equal(np.isfinite(result.statistic), outside)
    # Far from the ends it does not matter how they are continued.
    power = np.asarray(jsurr.stats.wavelet_power(signal.detrend(BURST)))
    np.testing.assert_allclose(result.power[6:10, 30:66], power[6:10, 30:66], 1e-2, 1e-2)


@pytest.mark.slow
def test_a_spike_is_no_patch_and_a_gap_is_not_tested():
    x = red(10)
    x[30] += 12
    x[60:70] = np.nan
    result = spectrum(x, kind="wavelet")
    assert result.overall_pvalue > 0.05
    assert np.isnan(result.pvalue[0, 60:70]).all()
    assert np.isfinite(result.pvalue[0, 10:59]).all()


@pytest.mark.slow
def test_a_passing_coupling_is_found_at_its_period_time_and_phase():
    other = red(11) + 5 * DURING * wave(5, 0.25)
    result = coherence(BURST, other, t=MONTHS, kind="wavelet")
    rows, times = np.nonzero(result.clusters().significant)
    assert np.median(result.period[rows]) == pytest.approx(5 / 12, rel=0.25)
    assert np.median(times) == pytest.approx(50, abs=8)
    assert np.median(result.phase[rows, times]) == pytest.approx(np.pi / 2, abs=0.2)

    ax = jsurr.plot.wavelet(result)
    _, outline, arrows = ax.collections
    assert outline.levels.tolist() == [0.5]
    assert np.median(arrows.V) > 0.9
    assert ax.yaxis_inverted()

    assert result.to_xarray().cluster.dims == ("period", "date")
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["overall_pvalue"] <= 0.05
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert max(map(len, repr(result).splitlines())) <= 80
    beyond = result.statistic > result.critical_values()[1]
    np.testing.assert_array_equal(beyond, result.pvalue <= 0.05)
    with pytest.raises(ValueError, match="without one"):
        result.clusters(threshold=2)


@pytest.mark.slow
@pytest.mark.parametrize("test", [spectrum, functools.partial(coherence, CYCLE)])
def test_a_wavelet_test_traces_in_either_width_under_strict_promotion(test, either_width):
    def total(x):
        return jax.numpy.nansum(test(x, kind="wavelet", period=12).statistic)

    x = BURST.astype("f8" if either_width else "f4")
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert jax.eval_shape(total, x).dtype == x.dtype
