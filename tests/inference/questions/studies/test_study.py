"""Running a study: keys, rising n, bad records, warnings, threads and the result."""

import dataclasses
import functools
import hashlib
import json
import pickle
import threading
import warnings
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jsurr
from jsurr._core.checks import machine

N = 64
KEY = jax.random.key(0)
NOISE = np.random.default_rng(0).normal(size=(12, N)).astype(np.float32)
WALK = NOISE[0].cumsum()
MEMORY = functools.partial(
    jsurr.surrogate_test, method=jsurr.shuffle, statistic=jsurr.stats.autocorrelation
)
FIXED = functools.partial(MEMORY, n=199, alternative="greater")


@pytest.fixture(autouse=True)
def several_cores(monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 3)


def ranked(key, x, *, n=19, alternative="greater"):
    """A test whose p-value is the record's first sample, as far as n can resolve it."""
    tails = 1 + (alternative == "two-sided")
    pvalue = tails * np.ceil(x[0] * (n + 1) / tails) / (n + 1)
    return SimpleNamespace(pvalue=pvalue, alternative=alternative)


def with_pvalues(*pvalues):
    return [[p, 2] for p in pvalues]


@pytest.fixture(scope="module")
def mixed():
    records = {"walk": WALK, "noise": NOISE[1], "flat": np.ones(N), "other": NOISE[2]}
    with pytest.warns(UserWarning, match="1 of 4 records could not be tested"):
        return jsurr.study(KEY, records, FIXED), records


def test_each_result_is_that_of_the_bare_call(mixed):
    result, records = mixed
    for i in (0, 1, 3):
        bare = FIXED(jax.random.fold_in(KEY, i), records[result.names[i]])
        np.testing.assert_array_equal(result.results[i].null_distribution, bare.null_distribution)
        assert result.pvalue[i] == bare.pvalue
    assert result.adjusted()[0] == 3 / 200


def test_n_rises_for_a_real_test_and_the_result_is_still_the_bare_one():
    result = jsurr.study(KEY, [*NOISE, WALK, -WALK], MEMORY)
    assert result.n[-2:].tolist() == [14 * 80 - 1] * 2
    assert result.adjusted()[-2:].tolist() == [0.025, 0.025]
    bare = MEMORY(jax.random.fold_in(KEY, 13), -WALK, n=int(result.n[-1]))
    np.testing.assert_array_equal(result.results[-1].null_distribution, bare.null_distribution)
    assert "Besag and Clifford (1991)" in result.describe()
    assert "12 most significant" in str(result)


@pytest.mark.parametrize(("alternative", "last"), [("greater", 1599), ("two-sided", 3199)])
def test_n_rises_only_near_the_floor(alternative, last):
    test = functools.partial(ranked, alternative=alternative)
    result = jsurr.study(KEY, with_pvalues(1e-9, 0.1, *[0.9] * 38), test)
    assert result.n.tolist() == [last, (last + 1) // 10 - 1, *[19] * 38]
    assert result.adjusted()[0] == 0.025


def test_a_bound_n_is_left_alone_and_each_remedy_works():
    records = with_pvalues(1e-9, *[0.9] * 11)
    with pytest.warns(UserWarning, match=r"no record among 12 .* Use n=239 or more"):
        result = jsurr.study(KEY, records, functools.partial(ranked, n=199))
    assert set(result.n) == {199}
    assert jsurr.study(KEY, records, functools.partial(ranked, n=239)).adjusted()[0] == 0.05
    with pytest.warns(UserWarning, match='correction="fdr_by"'):
        assert jsurr.study(KEY, records, ranked).adjusted("fdr_by")[0] > 0.05
    assert jsurr.study(KEY, records, ranked, correction="fdr_by").adjusted()[0] <= 0.05


def test_a_wrapper_that_borrows_a_signature_gets_no_n():
    wrapper = functools.wraps(ranked)(lambda key, x: ranked(key, x, n=99))
    assert jsurr.study(KEY, with_pvalues(1e-9, 0.9), wrapper).pvalue.tolist() == [0.01, 0.9]


def test_a_record_keeps_its_first_result_if_n_cannot_rise():
    def limited(key, x, n=19):
        if n > 19:
            raise ValueError("Too many.")
        return ranked(key, x)

    with pytest.warns(UserWarning, match="could not be raised to 79. Too many"):
        assert jsurr.study(KEY, with_pvalues(1e-9, 0.9), limited).pvalue.tolist() == [0.05, 0.9]


def test_shift_test_needs_no_key_and_names_its_own_remedy():
    pairs = [(x, x + y) for x, y in zip(NOISE[:2], NOISE[2:4], strict=True)]
    with pytest.warns(UserWarning, match="radius=39 or more"):
        result = jsurr.study(KEY, pairs, functools.partial(jsurr.shift_test, radius=19))
    assert result.pvalue[1] == jsurr.shift_test(*pairs[1], radius=19).pvalue


def test_many_elements_count_by_the_least_familywise_pvalue():
    test = functools.partial(jsurr.correlation_test, lag=range(-2, 3), n=99)
    result = jsurr.study(KEY, [(NOISE[0], np.roll(NOISE[0], 2)), (NOISE[1], NOISE[2])], test)
    assert result.pvalue.tolist() == [one.familywise_pvalue.min() for one in result.results]
    row = result.to_frame().iloc[0]
    assert abs(row["lag"]) == 2
    assert row["statistic"] == result.results[0].statistic.max()
    assert result.critical_values()[1].shape == (2, 5)


def test_a_users_result_may_have_many_pvalues_or_a_verdict_of_its_own():
    def test(key, x):
        if x[0]:
            return SimpleNamespace(pvalue=[0.01, 0.5], overall_pvalue=0.3, verdict="linear")
        return SimpleNamespace(pvalue=[0.01, np.nan, 0.5], verdict="odd", warnings=["Mind."])

    result = jsurr.study(KEY, [[0, 1], [1, 2]], test)
    assert result.pvalue.tolist() == [0.02, 0.3]
    assert result.to_frame()["verdict"].tolist() == ["odd", "linear"]
    assert result.warnings == ("0: Mind.",)
    assert "linear" in str(result)


def test_bad_records_cost_their_own_rows_and_one_warning():
    bad = {
        "short": ([1.0], "too short"),
        "empty": ([], "empty"),
        "constant": (np.ones(N), "constant"),
        "gaps": (np.full(N, np.nan), "all gaps"),
        "text": (["a"] * N, "real numbers"),
        "infinite": (np.r_[np.inf, WALK[1:]], "infinity"),
    }
    records = {name: x for name, (x, _) in bad.items()} | {"good": WALK}
    with pytest.warns(UserWarning, match="6 of 7 records") as issued:
        result = jsurr.study(KEY, records, FIXED)
    assert [one.filename for one in issued] == [__file__]
    table = result.to_frame()
    for name, (_, reason) in bad.items():
        assert reason in table.loc[name, "warnings"]
        assert table.loc[name, ["statistic", "pvalue", "adjusted_pvalue"]].isna().all()
    assert table.loc["good", "adjusted_pvalue"] == 1 / 200


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (functools.partial(FIXED, alternatve="less"), "alternatve"),
        (functools.partial(FIXED, alternative="les"), "'les' is unknown"),
        (functools.partial(FIXED, n=10**9), "GB"),
        (lambda key, x: 0.5, "result with a pvalue"),
        (lambda key, x: SimpleNamespace(pvalue=5.0), "must lie in"),
        (lambda key, x: SimpleNamespace(pvalue=np.nan), "no p-value"),
        ("nonlinearity", "must be a function"),
    ],
)
def test_a_mistake_common_to_all_is_raised(test, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jsurr.study(KEY, [np.ones(N), *NOISE[:3]], test)


def test_a_study_cannot_be_traced():
    with pytest.raises(TypeError, match="vmap"):
        jax.eval_shape(lambda x: jsurr.study(KEY, x, FIXED, axis=1), NOISE)


def test_results_too_large_to_keep_are_refused_after_the_first():
    calls = []

    def bulky(key, x):
        calls.append(x)
        return dataclasses.replace(FIXED(key, x), _rounding=np.broadcast_to(0.0, 10**7))

    with pytest.raises(ValueError, match=r"100,000 records.*GB"):
        jsurr.study(KEY, np.broadcast_to(WALK, (10**5, N)), bulky, axis=1)
    assert len(calls) < 100


def test_warnings_go_to_the_table_and_the_filters_stay():
    records = np.where(np.arange(N) == 9, -9999, NOISE[:8])
    with pytest.warns(UserWarning, match="8 of 8 records drew warnings") as issued:  # noqa: PT031
        before = list(warnings.filters)
        result = jsurr.study(KEY, records, FIXED, axis=1)
        assert warnings.filters == before
    assert len(issued) == 1
    assert not any("warnings" in vars(one) for one in result.results)  # No audit has run yet.
    assert result.to_frame()["warnings"].str.count("-9999|−9999").min() >= 1


def test_an_interrupt_stops_the_study():
    calls = []

    def interrupted(key, x):
        calls.append(x)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jsurr.study(KEY, [WALK] * 1000, interrupted)
    assert len(calls) < 100


def test_workers_see_x64(x64):
    def width(key, x):
        return SimpleNamespace(pvalue=0.5, wide=jax.enable_x64.value)

    assert all(one.wide for one in jsurr.study(KEY, list(NOISE), width).results)


def test_no_program_is_compiled_twice(compilations):
    def lagged(x):
        return (x[3:] * x[:-3]).sum()

    jsurr.study(KEY, list(NOISE[:2]), FIXED)
    compilations.clear()
    jsurr.study(KEY, list(NOISE[:6]), functools.partial(FIXED, statistic=lagged))
    names = [details["fun_name"] for details in compilations]
    assert names
    assert len(set(names)) == len(names)


def test_a_test_with_a_mesh_is_called_in_order_from_the_callers_thread():
    calls = []

    def test(key, x, mesh):
        calls.append((threading.current_thread(), x[0]))
        return FIXED(key, x, mesh=mesh)

    mesh = jax.make_mesh((4,), ("members",))
    spread = jsurr.study(KEY, list(NOISE[:4]), functools.partial(test, mesh=mesh))
    assert calls == [(threading.current_thread(), x[0]) for x in NOISE[:4]]
    np.testing.assert_array_equal(spread.pvalue, jsurr.study(KEY, list(NOISE[:4]), FIXED).pvalue)


def test_one_bar_counts_the_records(capsys):
    jsurr.study(KEY, list(NOISE[:5]), FIXED, progress=True)
    shown = capsys.readouterr().err
    assert "5/5" in shown
    assert "surrogates" not in shown


def test_the_table_has_each_records_numbers(mixed):
    result, _ = mixed
    table = result.to_frame()
    columns = ["length", "statistic", "score", "pvalue", "adjusted_pvalue", "n", "warnings"]
    assert list(table) == columns
    own = result.results[1]
    null = np.asarray(own.null_distribution, np.float64)
    score = (float(own.statistic) - null.mean()) / null.std(ddof=1)
    expected = [N, own.statistic, score, own.pvalue, result.adjusted()[1], 199]
    np.testing.assert_allclose(table.loc["noise", columns[:-1]].astype(float), expected, rtol=1e-5)
    assert result.to_xarray()["score"].sel(name="noise") == table.loc["noise", "score"]
    low, high = result.critical_values(0.1)
    assert (low[1], high[1]) == own.critical_values(0.1)
    assert np.isnan(high[2])


def test_the_result_is_a_frozen_pytree_that_pickles_and_prints(mixed):
    result, _ = mixed
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = None
    for copy in (pickle.loads(pickle.dumps(result)), jax.tree.map(lambda a: a, result)):
        assert copy.to_dict() == result.to_dict()
    assert "rejected in 1 of 3 records" in result.describe()
    assert "Record flat: The record is constant." in " ".join(str(result).split())
    assert max(map(len, str(result).splitlines())) <= 80


def test_the_provenance_gives_the_same_pvalues_again(mixed):
    result, records = mixed
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    origin = stored["provenance"]

    def revived(option):
        if not isinstance(option, dict):
            return option
        function = functools.reduce(getattr, option["function"].split(".")[1:], jsurr)
        return functools.partial(function, **{k: revived(v) for k, v in option["options"].items()})

    key = jax.random.wrap_key_data(np.uint32(origin["key"]["data"]), impl=origin["key"]["kind"])
    given = {name: revived(option) for name, option in origin["options"].items()}
    with pytest.warns(UserWarning, match="could not be tested"):
        again = getattr(jsurr, origin["test"])(key, records, **given)
    np.testing.assert_array_equal(again.pvalue, result.pvalue)
    assert origin["data"][0][0]["sha256"] == hashlib.sha256(WALK.tobytes()).hexdigest()
    assert stored["records"][2]["pvalue"] is None
