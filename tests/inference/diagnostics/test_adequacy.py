"""The warning that the reference records do not resemble the data."""

import numpy as np
import pytest
import scipy.signal

from jsurr.inference.diagnostics.adequacy import misfit


def ar1(seed, coefficient, *shape):
    noise = np.random.default_rng(seed).normal(size=shape)
    return scipy.signal.lfilter([1], [1, -coefficient], noise)


@pytest.mark.parametrize("n", [32, 512])
def test_records_of_the_same_process_rarely_draw_it(n):
    sets = np.exp(ar1(0, 0.7, 100, 20, n) / 2)
    assert sum(misfit(records[0], records[1:], 0) is not None for records in sets) <= 5


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_it_names_the_correlations(scale):
    x, references = ar1(1, 0.9, 2048), ar1(2, 0.0, 19, 2048)
    message = misfit(scale * x, scale * references, -1)
    assert f"at lag 1 is {np.corrcoef(x[1:], x[:-1])[0, 1]:.2f} in the data" in message


def test_a_slight_misfit_is_left_alone_however_certain():
    assert misfit(ar1(3, 0.45, 20_000), ar1(4, 0.4, 19, 20_000), 0) is None


def test_gaps_channels_and_series_without_variation():
    x, references = ar1(5, 0.5, 4, 1024), ar1(6, 0.5, 19, 4, 1024)
    x[2], x[3], references[:, 2], references[:, 3] = 1, np.nan, 1, np.nan
    x[:, ::3] = references[..., ::3] = np.nan
    references = references.swapaxes(1, 2)
    assert misfit(x.T, references, 0) is None
    x[1] *= (-1) ** np.arange(1024)
    assert "in one series" in misfit(x.T, references, 0)
    assert misfit(x.T[:, 2:], references[..., 2:], 0) is None
