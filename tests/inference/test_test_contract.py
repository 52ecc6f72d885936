"""What every test promises, whatever form its data has and however odd that data is.

The tests are found in the package, and called by the names of their arguments. All cases share one
length, so that each test compiles once.
"""

import dataclasses
import functools
import hashlib
import inspect
import json
import pickle
import re
import typing
import warnings

import dask.array
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.signal
import xarray as xr

import jsurr

N = 96
KEY = jax.random.key(7)
SHOCKS = np.random.default_rng(1).normal(size=(41, N))
X, PARTNER, *OTHERS = scipy.signal.lfilter([1], [1, -0.3], SHOCKS).astype("f4").astype(float)
DAYS = pd.date_range("2001-03-01", periods=N)
REQUIRED = {
    "method": jsurr.ft,
    "statistic": jsurr.stats.time_asymmetry,
    "surrogates": np.array(OTHERS),
    "radius": 19,
}


def is_test(function):
    """A test takes a series or a pair, and returns a result with a p-value."""
    if not inspect.isfunction(function):
        return False
    signature = inspect.signature(function)
    # A test with several kinds returns a union of result types.
    returned, *_ = typing.get_args(signature.return_annotation) or [signature.return_annotation]
    fields = getattr(returned, "__dataclass_fields__", {})
    return "pvalue" in fields and bool({"x", "a"} & set(signature.parameters))


NAMES = [name for name in jsurr.__all__ if is_test(getattr(jsurr, name))]


@dataclasses.dataclass(frozen=True)
class Call:
    """A test, and the argument that is to get the data."""

    name: str
    slot: str

    @property
    def parameters(self):
        return inspect.signature(getattr(jsurr, self.name)).parameters

    def __call__(self, data, **options):
        given = {"key": KEY, "n": 39, "a": PARTNER, "b": PARTNER}
        given = {name: value for name, value in given.items() if name in self.parameters}
        for name, parameter in self.parameters.items():
            if parameter.default is parameter.empty and name in REQUIRED:
                given[name] = REQUIRED[name]
        return getattr(jsurr, self.name)(**given | options | {self.slot: data})

    def takes(self, name):
        if name not in self.parameters:
            pytest.skip(f"{self.name} has no {name}")


CALLS = [
    pytest.param(Call(name, slot), id=f"{name}-{slot}", marks=pytest.mark.xdist_group(name))
    for name in NAMES
    for slot in "xab"
    if slot in inspect.signature(getattr(jsurr, name)).parameters
]


@pytest.fixture(params=CALLS)
def call(request):
    return request.param


@functools.cache
def clean(call):
    return call(X)


def changed(value, where=slice(30, 36)):
    x = X.copy()
    x[where] = value
    return x


def heard(call, data):
    """The result, and the warnings that were issued on the way."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(data)
    assert {warning.filename for warning in caught} <= {__file__}
    return result, [str(warning.message) for warning in caught]


def of_x(message, slot):
    """A message as it would read if the argument were called x."""
    return re.sub(rf"(^|\bof |\b[Ss]ort |Narrowing |pass ){slot}\b", r"\1x", message)


def test_the_tests_are_found():
    assert {"compare", *(name for name in jsurr.__all__ if name.endswith("_test"))} <= set(NAMES)


FORMS = {
    "list": X.tolist,
    "float32": lambda: X.astype("f4"),
    "jax": lambda: jnp.asarray(X),
    "masked": lambda: np.ma.masked_invalid(X),
    "pandas": lambda: pd.Series(X),
    "nullable": lambda: pd.Series(X, dtype="Float64"),
    "dates": lambda: pd.Series(X, DAYS),
    "dates as text": lambda: pd.Series(X, DAYS.strftime("%Y-%m-%d")),
    "xarray": lambda: xr.DataArray(X, {"time": DAYS}),
    "model calendar": lambda: xr.DataArray(
        X, {"time": xr.date_range("2001", periods=N, calendar="360_day", use_cftime=True)}
    ),
    "polars": lambda: pl.Series("x", X),
    "dask": lambda: dask.array.from_array(X, 32),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(call, form):
    result = call(FORMS[form]())
    np.testing.assert_array_equal(result.pvalue, clean(call).pvalue)
    assert len(result.warnings) == len(clean(call).warnings)


ODD = {
    "-9999": lambda: changed(-9999),
    "-99.99": lambda: changed(-99.99),
    "1e20": lambda: changed(1e20, 5),
    "backwards": lambda: pd.Series(X, DAYS[::-1]),
    "backwards as text": lambda: pd.Series(X, DAYS[::-1].strftime("%Y-%m-%d")),
    "starts again": lambda: pd.Series(X, np.arange(N) % 24),
    "narrowed": lambda: X + 1e6,
}


@pytest.mark.parametrize("odd", ODD)
def test_odd_data_draws_the_same_warning_everywhere_and_the_result_keeps_it(call, odd):
    _, (expected,) = heard(functools.partial(jsurr.shuffle, KEY), ODD[odd]())
    try:
        result, said = heard(call, ODD[odd]())
    except ValueError as error:  # A test that reads the times cannot go on without their order.
        assert "t" in call.parameters
        assert re.search("[Ss]ort|order|repeat", str(error))  # noqa: PT017
        return
    assert [of_x(message, call.slot) for message in said].count(expected) == 1
    assert set(said) <= set(result.warnings)


def test_uneven_times_are_read_or_named(call):
    dates = pd.date_range("2001", periods=N + 9).delete(range(40, 49))
    if call.name == "coherence_test":  # Closing a gap would move every period that it reports.
        with pytest.raises(ValueError, match=r"needs even times.*back as NaN"):
            call(pd.Series(X, dates))
        return
    result, said = heard(call, pd.Series(X, dates))
    assert "t" in call.parameters or any("is uneven" in message for message in said)
    assert set(said) <= set(result.warnings)


BAD = {
    "infinity": lambda: changed(np.inf),
    "complex": lambda: X * 1j,
    "text": lambda: [*X[1:], None, "n/a"][1:],
    "empty": list,
    "overflow": lambda: X * 1e40,
    "key": lambda: KEY,
}


@pytest.mark.parametrize("bad", BAD)
def test_bad_data_gets_the_same_error_everywhere(call, bad):
    with pytest.raises((TypeError, ValueError)) as expected:
        jsurr.shuffle(KEY, BAD[bad]())
    with pytest.raises(expected.type) as found:
        call(BAD[bad]())
    assert of_x(str(found.value), call.slot) == str(expected.value)


def test_a_short_or_constant_series_is_named(call):
    short = {"surrogates": np.ones((39, 1))} if "surrogates" in call.parameters else {}
    with pytest.raises(ValueError, match="too short"):
        call(X[:1], **short)
    with pytest.raises((ValueError, UserWarning), match="constant"):
        call(np.ones(N))


@pytest.mark.slow
@pytest.mark.parametrize("gappy", [changed(np.nan), np.ma.masked_equal(changed(0), 0)])
def test_gaps_are_left_out_or_named(call, gappy):
    if {"method", "surrogates"} & set(call.parameters) and call.slot == "x":
        with pytest.raises(ValueError, match=r"x has (NaN|a masked entry) at index 30"):
            call(gappy)
    else:
        assert 0 < call(gappy).overall_pvalue <= 1


@pytest.mark.parametrize(
    ("option", "value", "error", "words"),
    [
        ("key", 3, TypeError, r"jax.random.key\(3\)"),
        ("n", 0, ValueError, "n=0 is out of range"),
        ("n", 10**9, ValueError, "GB of memory. Lower n"),
        ("alternative", "both", ValueError, "alternative='both' is unknown"),
        ("mesh", 2, TypeError, "mesh must be"),
        ("progress", "yes", TypeError, "progress must be True or False"),
    ],
)
def test_bad_options_get_the_same_error_everywhere(call, option, value, error, words):
    call.takes(option)
    with pytest.raises(error, match=words):
        call(X, **{option: value})


def test_too_few_surrogates_draw_a_remedy_that_works(call):
    call.takes("n")
    with pytest.raises(UserWarning, match="can never reject") as said:
        call(X, n=9)
    enough = int(re.search(r"Use n=(\d+) or more", str(said.value))[1])
    tails = 2 if clean(call).alternative == "two-sided" else 1
    assert tails / (enough + 1) == 0.05


def test_a_result_goes_into_tables_and_papers(call):
    result = clean(call)
    frame, dataset = result.to_frame(), result.to_xarray()
    assert len(frame) == dataset.pvalue.size >= np.size(result.pvalue)
    np.testing.assert_array_equal(frame.pvalue, dataset.pvalue.to_numpy().ravel())
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["overall_pvalue"] == result.overall_pvalue
    assert f"{result.overall_pvalue:.3g}" in result.describe()
    assert f"{call.name} of jsurr {jsurr.__version__}" in result.describe()
    assert max(map(len, repr(result).splitlines())) <= 80
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    low, high = result.critical_values(0.1)
    assert np.shape(low) == np.shape(high) == np.shape(result.statistic)


def rebuilt(option):
    """An option as the provenance records it."""
    if not isinstance(option, dict):
        return option
    function = functools.reduce(getattr, option["function"].split(".")[1:], jsurr)
    return functools.partial(function, **{k: rebuilt(v) for k, v in option["options"].items()})


def test_the_provenance_is_enough_to_get_the_result_again(call):
    origin = json.loads(json.dumps(clean(call).to_dict()))["provenance"]
    assert origin["test"] == call.name
    assert hashlib.sha256(X.tobytes()).hexdigest() in [data["sha256"] for data in origin["data"]]
    options = {name: rebuilt(value) for name, value in origin["options"].items()}
    if "key" in call.parameters:
        data = np.uint32(origin["key"]["data"])
        options["key"] = jax.random.wrap_key_data(data, impl=origin["key"]["kind"])
    unrecorded = set(call.parameters) - set(options) - {"mesh", "progress"}
    assert unrecorded <= {"x", "a", "b", "surrogates"}
    np.testing.assert_array_equal(
        call(X, **options).null_distribution, clean(call).null_distribution
    )


@pytest.mark.slow
def test_a_test_runs_under_vmap(call):
    if call.slot == "b":
        pytest.skip("the same program as for a")
    stacked = jax.jit(jax.vmap(call))(np.stack([X, OTHERS[0]]))
    assert repr(stacked).startswith(type(stacked).__name__)
    first = jax.tree.map(lambda leaf: leaf[0], stacked)
    # Rounding may move a surrogate or two past the data.
    assert first.overall_pvalue == pytest.approx(clean(call).overall_pvalue, abs=0.101)
    with pytest.raises(TypeError, match="holds several"):
        stacked.to_frame()


@pytest.mark.slow
def test_a_mesh_gives_the_same_null_distribution(call):
    call.takes("mesh")
    if call.slot == "b":
        pytest.skip("the same program as for a")
    spread = call(X, mesh=jax.make_mesh((4,), ("members",)))
    alone = clean(call)
    np.testing.assert_allclose(spread.null_distribution, alone.null_distribution, 1e-3, 1e-4)
    assert spread.overall_pvalue == alone.overall_pvalue
