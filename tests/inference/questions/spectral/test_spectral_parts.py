"""The continuum, the thinned maps and their patches, against SciPy and pycwt."""

import warnings

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize

from jsurr._core.numerics import morlet, spectra
from jsurr.inference.questions.spectral import continuum, patches
from jsurr.inference.questions.spectral.pyramid import Pyramid

with warnings.catch_warnings(action="ignore"):  # It warns of its own source.
    import pycwt

N = 4096
FREQUENCY = np.maximum(np.arange(N // 2 + 1), 1) / N
fit = jax.jit(lambda family, power: family.fit(power)[1])


def ar1(coefficient):
    return np.abs(1 - coefficient * np.exp(2j * np.pi * FREQUENCY)) ** -2


def fitted(power, bending=True):
    family = continuum.family(N, np.dtype("f4"), bending=bending, floor=bending)
    return np.asarray(fit(family, power.astype("f4")))[1:-1]


@pytest.mark.parametrize(
    "power",
    [ar1(0), ar1(0.95), ar1(-0.6), ar1(0.9) + 3, 1 / FREQUENCY, 1e-6 * FREQUENCY**-2.5],
    ids=["white", "red", "blue", "floor", "pink", "steep"],
)
def test_the_continuum_recovers_a_spectrum(power):
    np.testing.assert_allclose(fitted(power), power[1:-1], rtol=0.1)


def test_a_line_of_300_times_the_noise_moves_the_continuum_little():
    power = ar1(0.7)
    power[300] *= 300
    np.testing.assert_allclose(fitted(power), ar1(0.7)[1:-1], rtol=0.1)


def test_the_ar1_fit_is_near_whittles():
    power = ar1(0.8) * np.random.default_rng(0).exponential(size=len(FREQUENCY))

    def cost(coefficient):
        return (
            np.log((power / ar1(coefficient))[1:-1].mean()) + np.log(ar1(coefficient)[1:-1]).mean()
        )

    best = ar1(optimize.minimize_scalar(cost, bounds=(0, 0.99)).x)
    expected = best * (power / best)[1:-1].mean()
    np.testing.assert_allclose(fitted(power, bending=False), expected[1:-1], rtol=0.06)


def areas(pyramid, whole):
    """The patches of a map that has every time, among three null maps that have none."""
    cells = [row[::stride] for row, stride in zip(whole, pyramid.strides, strict=True)]
    marked = np.packbits(np.concatenate(cells))
    ranking = patches.Ranking.of(pyramid, marked, np.zeros((3, len(marked)), np.uint8))
    assert (ranking.pvalue == 0.25).all()
    return ranking.area


def scipys_areas(pyramid, whole):
    each = np.broadcast_to(1.03304 / (pyramid.voices * pyramid.periods[:, None]), whole.shape)
    return np.sort(np.bincount(ndimage.label(whole)[0].ravel(), each.ravel())[1:])[::-1]


@given(st.integers(0, 2**32), st.sampled_from([32, 96]), st.integers(2, 7), st.floats(0, 0.7))
def test_the_patches_of_a_short_map_are_scipys(seed, size, voices, share):
    pyramid = Pyramid(size, voices)
    whole = np.random.default_rng(seed).random((len(pyramid.rows), size)) < share
    whole[:, 0] = False
    np.testing.assert_allclose(areas(pyramid, whole), scipys_areas(pyramid, whole), rtol=1e-4)


def test_patches_keep_their_area_and_hold_together_across_levels():
    pyramid = Pyramid(1024, 4)
    whole = np.zeros((len(pyramid.rows), 1024), bool)
    whole[3:20, 128:256] = whole[10:, 512:560] = True
    assert [level.stride for level in pyramid.levels] == [1, 4, 16]
    np.testing.assert_allclose(areas(pyramid, whole), scipys_areas(pyramid, whole), rtol=1e-4)


def test_wavelet_coherence_is_pycwts_and_thinning_keeps_it():
    a, b = np.random.default_rng(1).normal(size=(2, 512))
    b += np.roll(a, 3)
    rows = np.arange(12, 24)

    @jax.jit
    def squared(pair):
        def thinned(stride):
            periods = morlet.periods(morlet.widened(rows, 6), 6)
            ours, theirs = (morlet.transform(jax.numpy.fft.rfft(x), periods, stride) for x in pair)
            power = morlet.smoothed_power(theirs, rows, 6, stride)
            return spectra.power(morlet.coherency(ours, theirs, power, rows, 6, stride))

        return thinned(1), thinned(4)

    whole, thin = map(np.asarray, squared((a, b)))
    expected = pycwt.wct(a, b, 1, dj=1 / 6, sig=False)[0]
    np.testing.assert_allclose(whole, expected[rows], atol=1e-4)
    np.testing.assert_allclose(thin, whole[:, ::4], atol=0.03)
