import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import pywt
import scipy.stats

import jsurr
from jsurr._core.numerics import wavelets as transforms

N = 128


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def levels_of(x, wavelet="db2", count=None):
    """PyWavelets' decimated transform, finest level first and the approximation last."""
    details = []
    for _ in range(count or len(x).bit_length() - 1):
        x, detail = pywt.dwt(np.array(x, float), wavelet, "periodization")
        details.append(detail)
    return [*details, x]


def unchanged(key, band):
    return band


def turned(key, band):
    return jnp.roll(band, 37)


def mirrored(key, band):
    return jnp.roll(band[::-1], 5)


@pytest.mark.parametrize("wavelet", ["db16", "sym5"])
def test_transforms_match_pywavelets_and_invert(wavelet, x64):
    @jax.jit
    def both(x):
        full, halved = transforms.modwt(x, wavelet, 4), transforms.dwt(x, wavelet, 4)
        back = transforms.inverse_modwt(*full, wavelet), transforms.inverse_dwt(*halved, wavelet)
        return full, halved, back

    x = noise(48)
    full, halved, back = both(x)
    expected = pywt.swt(x, wavelet, 4, trim_approx=True, norm=True)[::-1]
    np.testing.assert_allclose(np.vstack(full), expected, atol=1e-10)
    expected = np.concatenate(levels_of(x, wavelet, 4))
    np.testing.assert_allclose(np.concatenate([*halved[0], halved[1]]), expected, atol=1e-10)
    np.testing.assert_allclose(back, [x, x], atol=1e-10)


@pytest.mark.parametrize(("n", "inner"), [(256, unchanged), (300, unchanged), (101, turned)])
def test_wls_gives_x_if_inner_only_rotates(key, n, inner):
    x = noise(n) + 3
    np.testing.assert_allclose(jsurr.wls(key, x, inner=inner, rescale=False), x, atol=1e-4)


def test_wls_undoes_a_mirror_image_and_keeps_integers(key):
    x = np.random.default_rng(0).permutation(500).astype(np.int16)
    s = jsurr.wls(key, x, inner=mirrored, levels=6)
    assert s.dtype == x.dtype
    np.testing.assert_array_equal(s, x)


def test_wls_without_alignment_is_inner_between_the_transforms(key):
    x = noise(N).cumsum()
    approximation, *details = pywt.swt(x, "db4", 3, trim_approx=True, norm=True)
    expected = pywt.iswt([approximation, *np.roll(details, 37, 1)], "db4", norm=True)
    s = jsurr.wls(key, x, inner=turned, align=False, rescale=False, wavelet="db4", levels=3)
    np.testing.assert_allclose(s, expected, atol=1e-4)


def test_wls_does_not_hide_a_failed_inner_method(key):
    def draw(key):
        return jsurr.wls(key, noise(N), inner=lambda key, band: jnp.log(band))

    with pytest.raises(ValueError, match="inner function gave NaN"):
        draw(key)
    assert np.isnan(jax.jit(draw)(key)).all()


def test_wls_takes_the_rotation_or_mirror_image_that_a_similarity_prefers(key):
    def closeness(new, old):
        return new[:8] @ old[:8]

    x, expected = noise(32), []
    approximation, *details = pywt.swt(x, "db4", 2, trim_approx=True, norm=True)
    for band in details:
        candidates = [np.roll(way, k) for way in (band, band[::-1]) for k in range(32)]
        expected.append(max(candidates, key=lambda new, old=band: closeness(new, old)))
    assert not np.allclose(expected, details)
    options = {"inner": turned, "rescale": False, "wavelet": "db4", "levels": 2}
    np.testing.assert_allclose(
        jsurr.wls(key, x, similarity=closeness, **options),
        pywt.iswt([approximation, *expected], "db4", norm=True),
        atol=1e-4,
    )
    with pytest.raises(ValueError, match="similarity function gave NaN"):
        jsurr.wls(key, x, similarity=lambda new, old: jnp.log(new[0]), **options)


def draw_wiaaft(x, **options):
    pairs = [jsurr.wiaaft(jax.random.key(i), x, return_info=True, **options) for i in range(12)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *pairs)


@pytest.mark.slow
def test_wiaaft_follows_the_local_mean():
    x = noise(1024).cumsum().astype(np.float32)
    surrogates, _ = draw_wiaaft(x)
    for s in surrogates:
        np.testing.assert_array_equal(np.sort(s), np.sort(x))
        assert np.corrcoef(s.reshape(16, -1).mean(1), x.reshape(16, -1).mean(1))[0, 1] > 0.95
        assert np.corrcoef(np.diff(s), np.diff(x))[0, 1] < 0.5


def test_wiaaft_keeps_part_of_a_jump_in_variance():
    surrogates, _ = draw_wiaaft((noise(1024) * np.repeat([1, 2], 512)).astype(np.float32))
    ratios = surrogates[:, 512:].var(1) / surrogates[:, :512].var(1)
    assert 1 + 3 * ratios.std() / np.sqrt(len(ratios)) < ratios.mean() < 3


def test_wiaaft_ends_at_a_fixed_point_of_iaaft():
    x = np.exp(noise(1024)).astype(np.float32)
    surrogates, info = draw_wiaaft(x)
    assert info.converged.all()
    amplitudes = np.abs(np.fft.rfft(x.astype(float)))
    for s, error in zip(surrogates.astype(float), info.error, strict=True):
        spectrum = np.fft.rfft(s)
        projected = np.fft.irfft(amplitudes * spectrum / np.abs(spectrum))
        assert np.diff(projected[np.argsort(s)]).min() > -1e-5
        assert error == pytest.approx((projected - s).std() / x.std() / 32, rel=1e-2)
    _, capped = draw_wiaaft(x, max_iter=2)
    assert not capped.converged.any()
    assert (capped.iterations == 2).all()


def test_cascade_keeps_the_values_of_every_level(key):
    x = noise(N).cumsum()
    old, new = levels_of(x), levels_of(jsurr.random_cascade(key, x))
    for a, b in zip(old, new, strict=True):
        np.testing.assert_allclose(np.sort(b), np.sort(a), atol=1e-4)
    np.testing.assert_allclose(np.concatenate(new[-3:]), np.concatenate(old[-3:]), atol=1e-4)
    assert np.mean(np.abs(new[0] - old[0]) < 1e-4) < 0.2


def grown(children):
    """The series whose coarse levels are fixed, and each finer one is `children(parents)`."""
    x, detail = pywt.idwt([0.0], [1.0], "db2", "periodization"), np.array([1.0, -3.0])
    while len(x) < N:
        x, detail = pywt.idwt(x, detail, "db2", "periodization"), children(np.repeat(detail, 2))
    return x


def test_cascade_multiplies_onto_the_new_parents(key):
    # With positive ratios every coefficient has the sign of its parent, wherever that has moved.
    rng = np.random.default_rng(0)
    signs = iter([np.array([1, -1, -1, 1]), 1, 1, 1, 1, 1])
    x = grown(lambda parents: parents * rng.uniform(0.3, 1, len(parents)) * next(signs))
    moved = 0
    for member in jax.random.split(key, 8):
        new = levels_of(jsurr.random_cascade(member, x))
        if (np.sign(new[4]) != np.sign(levels_of(x)[4])).any():
            moved += 1
        np.testing.assert_array_equal(np.sign(new[0]), np.repeat(np.sign(new[4]), 16))
    assert moved


def test_cascade_spreads_the_children_of_zero_parents_evenly(key):
    # The finest level has a few large coefficients in a bed of zeros, under parents that are zero.
    finest = np.zeros(N // 2)
    finest[:8] = np.arange(1, 9)
    x = pywt.idwt(np.zeros(N // 2), finest, "db2", "periodization")
    drawn = [levels_of(jsurr.random_cascade(k, x))[0] for k in jax.random.split(key, 100)]
    np.testing.assert_allclose(np.sort(drawn), [np.sort(finest)] * 100, atol=1e-4)
    assert np.nonzero(np.array(drawn) > 0.5)[1].mean() == pytest.approx(31.5, abs=3)


def test_cascade_keeps_the_kurtosis_of_bursts_by_default():
    # Breaths of about six samples, which come in bursts.
    t = np.arange(1024)
    x = np.sin(t + 0.3 * noise(1024).cumsum()) * np.exp(3 * np.sin(t / 15)) + 0.1 * noise(1024, 1)
    drawn = [jsurr.random_cascade(jax.random.key(i), x) for i in range(20)]
    assert np.median(scipy.stats.kurtosis(drawn, 1)) > 0.7 * scipy.stats.kurtosis(x) > 1


def test_cascade_pads_as_numpy_does(key):
    x = noise(100) + 2
    cut = np.asarray(jsurr.random_cascade(key, np.pad(x, (0, N - 100), "wrap")))[:100]
    s = jsurr.random_cascade(key, x, padding="wrap")
    np.testing.assert_allclose(s, cut - cut.mean() + x.mean(), atol=1e-5)


@pytest.mark.parametrize(
    ("method", "options", "error", "message"),
    [
        (jsurr.wiaaft, {"wavelet": "bior2.2"}, ValueError, "not orthogonal"),
        (jsurr.wiaaft, {"wavelet": 4}, TypeError, "wavelet must be a name"),
        (jsurr.wiaaft, {"levels": 8}, ValueError, "1 to 7"),
        (jsurr.wiaaft, {"max_iter": 0}, ValueError, "max_iter"),
        (jsurr.wls, {"inner": "iaaft"}, TypeError, "inner must be a function"),
        (jsurr.wls, {"inner": lambda key, band: band[1:]}, TypeError, "one array of shape"),
        (jsurr.wls, {"inner": functools.partial(jsurr.tfts, keep=2)}, ValueError, "keep=2"),
        (jsurr.wls, {"align": "yes"}, TypeError, "align"),
        (jsurr.wls, {"similarity": "cor"}, TypeError, "similarity must be a function"),
        (jsurr.wls, {"similarity": jnp.subtract}, TypeError, "one real number"),
        (jsurr.wls, {"similarity": jnp.dot, "align": False}, ValueError, "no effect"),
        (jsurr.random_cascade, {"levels": 7}, ValueError, "1 to 6"),
        (jsurr.random_cascade, {"padding": "zeros"}, ValueError, "'mean'"),
        (jsurr.random_cascade, {"wavelet": "dmey"}, ValueError, "not orthogonal"),
    ],
)
def test_bad_options(key, method, options, error, message):
    with pytest.raises(error, match=message):
        method(key, noise(N), **options)
