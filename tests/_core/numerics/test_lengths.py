"""Buckets, and the transform whose length is a value, against NumPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jsurr._core.numerics import lengths


def test_an_octave_has_two_buckets_and_padding_is_under_a_half():
    buckets = {n: lengths.bucket(n) for n in range(1, 5000)}
    assert all(n <= size < 1.5 * n for n, size in buckets.items())
    assert all(lengths.bucket(size) == size for size in buckets.values())
    assert {size for size in buckets.values() if 256 <= size <= 1024} == {256, 384, 512, 768, 1024}


def test_padding_is_done_on_the_host_unless_traced():
    x = jnp.arange(6.0).reshape(2, 3)
    plain = lengths.padded(x, 4, np.nan, axis=0)
    assert isinstance(plain, np.ndarray)
    assert np.isnan(plain[2:]).all()
    np.testing.assert_array_equal(jax.jit(lambda x: lengths.padded(x, 4, np.nan, 0))(x), plain)


@jax.jit
def there_and_back(x, n):
    dft = lengths.Dft.of(x.shape[-1], n, x.dtype)
    return dft.forward(x), dft.inverse(dft.forward(x))


@pytest.mark.parametrize(("size", "ns"), [(96, range(1, 97)), (2**17, [98_305, 2**17 - 2])])
def test_the_transform_is_that_of_the_samples_that_exist(size, ns):
    x = np.random.default_rng(0).normal(size=(2, size)).astype(np.float32)
    for n in ns:
        spectrum, back = there_and_back(x, np.int32(n))
        expected = lengths.padded(np.fft.rfft(x[:, :n].astype(float)), size // 2 + 1)
        np.testing.assert_allclose(spectrum, expected, atol=3e-6 * np.sqrt(n))
        np.testing.assert_allclose(back, lengths.padded(x[:, :n], size), atol=5e-6)
