import functools

import jax
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import jsurr


def many(method, x, n=2000, **options):
    drawn = jsurr.ensemble(jax.random.key(0), x, functools.partial(method, **options), n)
    return np.asarray(drawn, float)


def red_noise(*shape):
    return scipy.signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=shape))


def coupled(n):
    a, b = red_noise(2, n)
    return np.stack([a, np.roll(a, 3) + b / 2, -np.roll(a, -1) + np.roll(b, 2)])


@pytest.mark.parametrize("n", [7, 8])
@given(data=st.data())
def test_ft_keeps_every_amplitude_and_the_mean(n, data):
    x = np.array(data.draw(st.lists(st.integers(-99, 99), min_size=n, max_size=n)), float)
    s = np.asarray(jsurr.ft(jax.random.key(data.draw(st.integers(0, 99))), x), float)
    np.testing.assert_allclose(abs(np.fft.rfft(s)), abs(np.fft.rfft(x)), atol=3e-4)
    assert s.mean() == pytest.approx(x.mean(), abs=1e-4)


def test_ft_keeps_nyquist_power_and_a_negative_mean(key, either_width):
    assert jsurr.ft(key, [1, -1, 1, -1]).var() == pytest.approx(1)
    assert jsurr.ft(key, [-9, -11, -10, -12, -8, -10, -10]).mean() == pytest.approx(-10)


def test_phases_are_uniform_and_nyquist_flips():
    x = red_noise(8)
    turn = np.fft.rfft(many(jsurr.ft, x)) / np.fft.rfft(x)
    assert (
        scipy.stats.kstest(np.angle(turn[:, 1:4]).ravel() / (2 * np.pi) + 0.5, "uniform")[1] > 1e-3
    )
    assert scipy.stats.binomtest(int((turn[:, 4].real > 0).sum()), len(turn)).pvalue > 1e-3


@pytest.mark.parametrize("method", [jsurr.ft, jsurr.random_amplitudes, jsurr.tfts, jsurr.tftd])
def test_linear_methods_are_linear(key, method):
    a, b = red_noise(2, 64)
    np.testing.assert_allclose(
        method(key, 2 * a - b), 2 * method(key, a) - method(key, b), atol=2e-5
    )


@pytest.mark.parametrize(("shape", "axis"), [((6, 8), (0, 1)), ((4, 5, 6), (2, 0, 1))])
def test_ft_of_a_field(shape, axis):
    x = red_noise(*shape) + 3
    spectra = np.fft.fftn(many(jsurr.ft, x, 400, axis=axis), axes=range(1, x.ndim + 1))
    turn = (spectra / np.fft.fftn(x)).reshape(400, -1)
    np.testing.assert_allclose(abs(turn), 1, atol=1e-3)
    np.testing.assert_allclose(turn[:, 0], 1, atol=1e-5)
    assert abs(turn[:, 1:].mean(0)).max() < 0.2


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (jsurr.ft, {}),
        (jsurr.tfts, {}),
        *((jsurr.partial_ft, {"mode": mode}) for mode in ("relative", "absolute", "spectral")),
    ],
)
def test_joint_channels_keep_every_cross_spectrum(key, method, options):
    x = coupled(64) * [[1], [1e3], [1e-3]]
    before = np.fft.rfft(x) / x.std(1, keepdims=True)
    after = np.fft.rfft(np.asarray(method(key, x, axis=1, joint=True, **options), float))
    after /= x.std(1, keepdims=True)
    np.testing.assert_allclose(
        after[:, None] * after.conj(), before[:, None] * before.conj(), atol=2e-3
    )
    assert abs(after - before).max() > 1


def test_random_amplitudes_keep_the_mean_power():
    x = red_noise(8)
    power = (abs(np.fft.rfft(many(jsurr.random_amplitudes, x))) / abs(np.fft.rfft(x)))[:, 1:] ** 2
    np.testing.assert_allclose(power.mean(0), 1, atol=4 / 2000**0.5)
    assert power.std() > 0.5


def test_aaft_commutes_with_increasing_functions(key):
    x = np.round(3 * red_noise(64))
    np.testing.assert_array_equal(jsurr.aaft(key, x**3), jsurr.aaft(key, x) ** 3)


def test_aaft_is_distributed_like_a_plain_rendering():
    x, rng = red_noise(64) ** 2, np.random.default_rng(1)

    def plain():
        y = np.sort(rng.normal(size=64))[x.argsort().argsort()]
        turn = np.r_[1, np.exp(2j * np.pi * rng.random(31)), rng.choice([-1, 1])]
        return np.sort(x)[np.fft.irfft(np.fft.rfft(y) * turn).argsort().argsort()]

    steps = [abs(np.diff(s)).mean(1) for s in (many(jsurr.aaft, x), [plain() for _ in range(2000)])]
    assert scipy.stats.ks_2samp(*steps).pvalue > 1e-3


def test_dry_days_gain_neither_a_trend_nor_a_coupling():
    rain = np.maximum(np.random.default_rng(0).normal(size=(2, 2048)), 0)
    dry = many(jsurr.aaft, rain, 64, axis=1, joint=True) == 0
    assert abs(np.fft.rfft(dry)[..., 1]).mean() < 1.5 * (2048 / 4) ** 0.5
    coupling = np.mean([np.corrcoef(pair)[0, 1] for pair in dry])
    # Ties broken independently give the Gaussian stage this correlation; shared ones add 0.09.
    jitter = 1e-9 * np.random.default_rng(1).random((64, *rain.shape))
    scores = scipy.stats.norm.ppf(scipy.stats.rankdata(rain + jitter, axis=-1) / 2049)
    gaussian = np.mean([np.corrcoef(pair)[0, 1] for pair in scores])
    assert coupling == pytest.approx(2 / np.pi * np.arcsin(gaussian), abs=0.02)


@pytest.mark.parametrize("alpha", [0.2, 0.5, 1.0])
def test_relative_randomisation_leaves_a_known_correlation(alpha):
    x = red_noise(65)
    correlation = np.corrcoef(x, many(jsurr.partial_ft, x, alpha=alpha))[0, 1:]
    assert correlation.mean() == pytest.approx(np.sinc(alpha), abs=0.02)


def test_absolute_phases_lie_in_their_range():
    phases = np.angle(
        np.fft.rfft(many(jsurr.partial_ft, red_noise(65), alpha=0.25, mode="absolute"))
    )
    assert scipy.stats.kstest(phases[:, 1:].ravel() / (np.pi / 2), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("alpha", [0, 0.3, 1])
def test_spectral_mode_randomises_a_share_of_the_power(key, alpha):
    x = red_noise(65)
    spectrum = np.fft.rfft(x)[1:]
    share = np.cumsum(abs(spectrum[::-1]) ** 2)[::-1] / (abs(spectrum) ** 2).sum()
    s = jsurr.partial_ft(key, x, alpha=alpha, mode="spectral")
    np.testing.assert_array_equal(abs(np.fft.rfft(s)[1:] - spectrum) > 1e-4, share <= alpha + 1e-9)


@pytest.mark.parametrize(
    ("remapped", "smooth"),
    [
        (jsurr.partial_aaft, jsurr.partial_ft),
        (jsurr.taaft, jsurr.tfts),
        (jsurr.tftd_aaft, jsurr.tftd),
    ],
)
def test_remapped_variants_follow_their_smooth_twins(key, remapped, smooth):
    x = red_noise(64)
    np.testing.assert_array_equal(remapped(key, x).argsort(), smooth(key, x).argsort())


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["relative", "absolute"])
def test_gradient_in_alpha(key, x64, mode):
    def f(alpha):
        return jsurr.partial_ft(key, red_noise(37), alpha=alpha, mode=mode)[3]

    assert jax.grad(f)(0.4) == pytest.approx(float(f(0.4 + 1e-6) - f(0.4 - 1e-6)) / 2e-6, rel=1e-5)


def test_truncation_runs_from_ft_to_the_data(key):
    x = red_noise(64)
    np.testing.assert_allclose(jsurr.tfts(key, x, keep=1), x, atol=1e-5)
    np.testing.assert_allclose(jsurr.tfts(key, x, keep=0), jsurr.ft(key, x), atol=1e-5)
    for side, kept in (("low", range(9)), ("high", [0, *range(25, 33)])):
        same = abs(np.fft.rfft(jsurr.tfts(key, x, keep=0.25, side=side) - x)) < 1e-4
        assert set(np.flatnonzero(same)) - {32} == set(kept) - {32}


def test_tftd_carries_a_line_through(key):
    x, t = red_noise(64), np.arange(64)
    np.testing.assert_allclose(
        jsurr.tftd(key, x + 0.7 * t), jsurr.tftd(key, x) + 0.7 * t, atol=1e-4
    )
    line = np.polyval(np.polyfit(t, x, 1), t)
    np.testing.assert_allclose(jsurr.tftd(key, x), line + jsurr.tfts(key, x - line), atol=1e-5)


@pytest.mark.slow
def test_tftd_iaaft_beats_tftd_aaft_on_skewed_data():
    x = np.exp(red_noise(256) / 2) + np.arange(256) / 200
    iterated, once = many(jsurr.tftd_iaaft, x, 32), many(jsurr.tftd_aaft, x, 32)
    assert jsurr.spectral_error(x, iterated).mean() < jsurr.spectral_error(x, once).mean() / 2
    turn = np.fft.rfft(iterated)[:, 1:7] / np.fft.rfft(x)[1:7]
    assert abs(np.angle(turn)).mean() < 0.1


def estimate(x, kind, averages):
    """The documented estimates, by way of SciPy, scaled to the variance of x."""
    n, x = len(x), x - x.mean()
    if kind == "smoothed":
        weights = np.arange(n) > 0
        sums = [
            scipy.ndimage.uniform_filter1d(a * weights, averages, mode="wrap")
            for a in (abs(np.fft.fft(x)) ** 2, np.ones(n))
        ]
        power = (sums[0] / sums[1])[: n // 2 + 1]
    else:
        length = 2 * n // (averages + 1)
        f, power = scipy.signal.welch(x, nperseg=length, nfft=n, detrend=False)
        power = power / np.where((f == 0) | (f == 0.5), 1, 2)
    return power[1:] * n * (x @ x) / (2 * power[1:].sum() - power[-1])


@pytest.mark.parametrize(
    ("method", "kind", "tolerance"),
    [
        (jsurr.nps, "smoothed", 0.1),
        (jsurr.nps, "welch", 0.2),
        (jsurr.fph, "smoothed", 0.1),
        (jsurr.dfs, "welch", 0.4),
        (jsurr.idfs, "welch", 0.25),
    ],
)
@pytest.mark.slow
def test_periodograms_scatter_about_the_estimate(method, kind, tolerance):
    x = red_noise(256)
    power = abs(np.fft.rfft(many(method, x, spectrum=kind, averages=7))[:, 1:]) ** 2
    np.testing.assert_allclose(power.mean(0), estimate(x, kind, 7), rtol=tolerance)
    assert np.median(power.std(0) / power.mean(0)) == pytest.approx(1, abs=0.1)


def test_a_given_spectrum_sets_the_power():
    given = 1e-12 * np.arange(33.0) ** 2
    power = abs(np.fft.rfft(many(jsurr.nps, 1e-6 * red_noise(64), spectrum=given))) ** 2
    np.testing.assert_allclose(power.mean(0)[1:], given[1:], rtol=0.13)


@pytest.mark.parametrize("method", [jsurr.nps, jsurr.dfs, jsurr.aaft])
@pytest.mark.slow
def test_joint_channels_keep_their_lagged_correlations(method):
    def correlations(s):
        z = scipy.stats.zscore(s, -1)
        return [(z[..., 0, :] * np.roll(z[..., c, :], k, -1)).mean() for c, k in [(1, -3), (2, 1)]]

    x = coupled(1024)
    drawn = many(method, x, 32, axis=1, joint=True)
    np.testing.assert_allclose(correlations(drawn), correlations(x), atol=0.03)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (jsurr.partial_ft, {"alpha": 1.5}, r"\[0, 1\]"),
        (jsurr.tfts, {"keep": np.nan}, "out of range"),
        (jsurr.tfts, {"axis": (0, 1)}, "works on series"),
        (jsurr.nps, {"spectrum": np.ones(4)}, r"needs \(2, 5\), or \(5,\)"),
        (jsurr.nps, {"spectrum": np.ones(5), "joint": True}, "cross-spectra"),
        (jsurr.nps, {"spectrum": np.ones(5), "averages": 3}, "only one"),
        (jsurr.aaft, {"layer_axis": 0}, "axes of a field"),
    ],
)
def test_bad_options(key, method, options, message):
    with pytest.raises(ValueError, match=message):
        method(key, red_noise(2, 8), **{"axis": 1, **options})
