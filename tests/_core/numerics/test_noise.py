import jax
import numpy as np
import pytest

from jsurr._core.numerics import noise


@pytest.mark.parametrize(
    "key", [jax.random.key(7), jax.random.PRNGKey(8), jax.random.key(9, impl="rbg")]
)
def test_the_numbers_are_those_of_jax(key, either_width):
    same, data = np.testing.assert_array_equal, jax.random.key_data
    same(noise.bits(key, (2, 50)), jax.random.bits(key, (2, 50), "uint32"))
    same(noise.uniform(key, 10, np.float32), jax.random.uniform(key, (10,), "float32"))
    same(data(noise.split(key, 3)), data(jax.random.split(key, 3)))
    same(data(noise.fold_in(key, 2**31 - 1)), data(jax.random.fold_in(key, 2**31 - 1)))
