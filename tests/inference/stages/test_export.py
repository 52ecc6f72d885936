"""Results as tables under the user's labels, as plain values and as a paragraph."""

import json
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jsurr

VALUES = np.random.default_rng(0).normal(size=(96, 2, 3))
TABLE = pd.DataFrame(VALUES[:, 0], columns=["Fz", "Cz", "Pz"])


def test_a_map_keeps_its_lags_and_coordinates(key):
    field = xr.DataArray(VALUES, {"time": range(96), "lat": [10.0, 20.0], "lon": [0, 5, 10]})
    field = field.where((field.lat != 10) | (field.lon != 0))
    result = jsurr.correlation_test(key, VALUES[:, 1, 2], field, axis="time", lag=[0, 4], n=39)
    cell = {"lag": 0, "lat": 20.0, "lon": 10}
    assert result.to_xarray().statistic.sel(cell) == pytest.approx(1)
    frame = result.to_frame()
    assert frame.index.names == list(cell)
    assert frame.statistic.idxmax() == tuple(cell.values())
    assert "lag, lat, lon" in str(result)
    assert " 0,20,10 " in str(result)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["coordinates"]["lon"] == [0, 5, 10]
    assert plain["pvalue"][0][0][0] is None


def test_a_statistic_of_each_channel_is_printed_under_its_name(key):
    method = partial(jsurr.shuffle, axis=0)
    result = jsurr.surrogate_test(key, TABLE, method, lambda s: s[0], n=39)
    np.testing.assert_allclose(result.to_frame().statistic["Cz"], TABLE.Cz[0], 1e-6)
    assert " Cz " in str(result)


def test_the_paragraph_has_the_test_the_outcome_and_the_papers(key):
    result = jsurr.surrogate_test(key, TABLE.Fz, jsurr.shuffle, jsurr.stats.mean_step, n=39)
    for part in ("mean_step against shuffle", "39 surrogates", f"p = {result.pvalue:.3g}"):
        assert part in result.describe()
    assert "Theiler et al., Physica D 58, 77 (1992)" in result.describe()


def test_a_missing_library_is_named(monkeypatch):
    result = jsurr.shift_test(TABLE.Fz, TABLE.Cz, radius=19)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        result.to_xarray()
