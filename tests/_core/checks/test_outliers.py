"""Codes for missing data are seen wherever they hide, and real extremes are left alone."""

import numpy as np
import pytest

from jsurr._core.checks import outliers

SOURCES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "normal, vast": lambda rng, shape: 1e20 * rng.normal(size=shape),
    "Student": lambda rng, shape: rng.standard_t(2, shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "Pareto, rounded": lambda rng, shape: np.round(10 * rng.pareto(1.5, shape)),
    "discharge": lambda rng, shape: np.round(np.exp(5 + 1.2 * rng.normal(size=shape))),
    "rain": lambda rng, shape: np.round(rng.gamma(0.6, 12, shape) * (rng.random(shape) < 0.3), 1),
    "desert rain": lambda rng, shape: np.round(
        rng.gamma(0.5, 9, shape) * (rng.random(shape) < 0.02), 1
    ),
    "counts near 99": lambda rng, shape: rng.poisson(70, shape),
    "bursts of counts": lambda rng, shape: rng.negative_binomial(0.03, 0.1, shape),
    "spike train": lambda rng, shape: (rng.random(shape) < 0.02).astype("i1"),
    "spikes in noise": lambda rng, shape: rng.normal(size=shape) + 40 * (rng.random(shape) < 0.01),
}


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
@pytest.mark.parametrize("length", [60, 500])
def test_real_extremes_are_seldom_taken_for_codes(source, length):
    rng = np.random.default_rng(0)
    rows = source(rng, (300, length))
    assert sum(outliers.fault(row, (0,)) is not None for row in rows) <= 3
    assert outliers.fault(source(rng, (length, 30, 40)), (0,)) is None


@pytest.mark.parametrize("source", ["normal", "Student", "discharge", "rain", "spike train"])
@pytest.mark.parametrize("code", [-9999, -999.9, 99999, 1e20, 9.96921e36, -32768, -3.4e38])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_one_bad_value_is_found_in_a_map(source, code, dtype):
    field = SOURCES[source](np.random.default_rng(1), (20, 120, 25)).astype(dtype)
    field[:3, :, :3] = np.nan
    field[7, 30, 11] = code
    message = outliers.fault(field, (1,), "b")
    assert message.startswith(f"b has 1 outlier of {code:g}, as at index (7, 30, 11)")
    assert "index 30" in outliers.fault(field[7, :, 11], (0,))


@pytest.mark.parametrize("code", [-99.99, -9.99, 99, 999, 7777])
def test_a_code_is_found_beside_channels_of_greater_size(code):
    table = np.random.default_rng(2).normal(size=(240, 200)) * np.geomspace(1, 1e6, 200)
    table[30:36, 0] = code
    assert f"6 outliers of {code:g}, as at index (30, 0)" in outliers.fault(table, (0,))


def test_a_negative_code_is_found_in_positive_data_of_any_range():
    flow = np.round(np.exp(8 + np.random.default_rng(3).normal(size=500))).astype("i4")
    flow[40] = -999
    assert "-999, as at index 40" in outliers.fault(flow, (0,))


def test_two_codes_at_once_and_a_field():
    field = np.random.default_rng(4).normal(size=(2, 16, 16))
    field[1, 2, 3] = -9999
    field[1, 5, 5] = 9999
    assert "index (1, 2, 3)" in outliers.fault(field, (2, 1))
