import jax.numpy as jnp
import numpy as np
import pytest

from jsurr._core.numerics import spectra


@pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 6e-7), ("f8", 2e-15)])
def test_waves_are_exact_to_rounding(x64, dtype, tolerance):
    cycles = np.linspace(-1.2, 1.2, 10_001, dtype=dtype)
    cos, sin = spectra.waves(jnp.asarray(cycles))
    expected = np.exp(2j * np.pi * cycles.astype(float))
    np.testing.assert_allclose(np.asarray(cos) + 1j * np.asarray(sin), expected, 0, tolerance)


@pytest.mark.parametrize(("n", "max_lag"), [(12, 4), (12, 5), (16, 1), (9, 8)])
def test_lagged_sums_do_not_wrap_at_any_padding(n, max_lag):
    z = np.random.default_rng(0).normal(size=n).astype("f4")
    expected = np.correlate(z, z, "full")[n - 1 : n + max_lag]
    np.testing.assert_allclose(spectra.lagged_sums(z, max_lag), expected, atol=1e-5)
