"""`nonlinearity_test` and `diagnose`. All series share the bucket of the sunspots."""

import functools
import json
import pickle

import jax
import numpy as np
import pytest
import scipy.signal
import scipy.special

import jsurr

KEY = jax.random.key(0)
SPOTS = np.asarray(jsurr.datasets.sunspots())
BOTH = pytest.mark.parametrize("test", [jsurr.nonlinearity_test, jsurr.diagnose])


def ar1(shocks, coefficient=0.6):
    return scipy.signal.lfilter([1], [1, -coefficient], shocks)


def garch(rng, n):
    variance, x = 1.0, []
    for shock in rng.normal(size=n):
        x.append(np.sqrt(variance) * shock)
        variance = 0.05 + 0.25 * x[-1] ** 2 + 0.7 * variance
    return np.array(x)


def threshold(rng, n):
    x = rng.normal(size=n)
    for t in range(1, n):
        x[t] += (0.7 if x[t - 1] > 0 else -0.4) * x[t - 1]
    return x


def results(test, model, count, **options):
    """Tests of series whose lengths differ."""
    rng = np.random.default_rng(0)
    series = (model(rng, 384 - i) for i in range(count))
    return [test(jax.random.fold_in(KEY, i), x, n=19, **options) for i, x in enumerate(series)]


def words(result):
    return " ".join(str(result).split())


def test_the_sunspots_are_not_linear_noise_whatever_their_units():
    result = jsurr.nonlinearity_test(KEY, SPOTS)
    assert result.pvalue == result.parts.familywise_pvalue.min() <= 0.01
    carrier = result.parts.names[result.parts.statistic.argmax()]
    assert f"strongest evidence is the {carrier}" in words(result)
    assert "not rescaled linear Gaussian noise" in words(result)
    assert "jsurr.diagnose" in words(result)
    assert not result.warnings
    assert jsurr.nonlinearity_test(KEY, SPOTS * 2.0**-60).statistic == result.statistic


def test_a_diagnosis_of_the_sunspots_holds_the_battery():
    result = jsurr.diagnose(KEY, SPOTS, n=39)
    assert result.verdict == "nonlinear"
    assert result.pvalue == max(result.pvalues.values()) == 1 / 40
    battery = jsurr.nonlinearity_test(KEY, SPOTS, n=39).parts
    np.testing.assert_allclose(result.parts["linear"].statistic[:-1], battery.statistic, atol=1e-5)
    shocks = result.parts["non-gaussian"]
    assert shocks.statistic[-1] == pytest.approx(scipy.special.logsumexp(shocks.statistic[:-1]))
    assert shocks.names[-1] not in result.to_frame()["strongest"].tolist()
    assert max(map(len, str(result).splitlines())) <= 80
    assert result.to_frame()["pvalue"].to_dict() == result.pvalues
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (stored["verdict"], stored["pvalue"]) == ("nonlinear", 1 / 40)
    assert "0.025 for no memory" in result.describe()
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize(
    ("verdict", "model"),
    [
        ("independent", lambda rng, n: rng.exponential(size=n)),
        ("linear", lambda rng, n: np.exp(ar1(rng.normal(size=n)))),
        ("non-gaussian", lambda rng, n: ar1(rng.exponential(size=n))),
        ("volatility", lambda rng, n: ar1(garch(rng, n))),
        ("nonlinear", threshold),
    ],
)
def test_each_truth_gets_its_verdict_with_gaps_too(verdict, model):
    def gapped(rng, n):
        return np.where(rng.random(n) < 0.05, np.nan, model(rng, n))

    found = results(jsurr.diagnose, gapped, 50)
    right = [result for result in found if result.verdict == verdict]
    assert len(right) >= 35
    assert ("does not prove it" in words(right[0])) == (verdict != "nonlinear")


def test_the_level_holds_on_smooth_rounded_noise_and_no_length_compiles(compilations):
    def model(rng, n):
        return np.round(np.exp(ar1(ar1(rng.normal(size=n + 100), 0.8), 0.6)[100:] / 4), 1)

    results(jsurr.diagnose, model, 1)
    compilations.clear()
    results(jsurr.diagnose, model, 3)
    found = np.array([result.pvalue for result in results(jsurr.nonlinearity_test, model, 60)])
    assert not compilations
    assert (found <= 0.05).mean() <= 0.125
    assert 0.35 < found.mean() < 0.7


def test_a_season_draws_a_caution_whose_remedy_works():
    def model(rng, n):
        return np.round(rng.normal(size=n) + np.arange(n) % 12 / 3, 2)

    rejected = [one for one in results(jsurr.nonlinearity_test, model, 20) if one.pvalue <= 0.05]
    assert len(rejected) >= 10
    for result in rejected + results(jsurr.diagnose, model, 2):
        assert "cycle of about 12 samples" in result.warnings[0]
    declared = results(jsurr.diagnose, model, 10, period=12)
    assert sum(result.verdict == "independent" for result in declared) >= 8
    (labelled,) = results(jsurr.diagnose, model, 1, labels=np.arange(384) % 12)
    assert labelled.pvalues == declared[0].pvalues
    assert "each season to mean 0" in words(labelled)
    with pytest.warns(UserWarning, match="only about 4 samples"):
        results(jsurr.nonlinearity_test, model, 1, period=96)


def test_among_tied_explanations_the_statistic_is_that_of_the_weakest_evidence():
    result = jsurr.diagnose(KEY, SPOTS, n=39)
    assert len(set(map(float, result.pvalues.values()))) == 1

    def distance(part):
        null = part.null_distribution.max(1)
        return (part.statistic.max() - null.mean()) / null.std()

    weakest = min(result.parts.values(), key=distance)
    assert weakest is not result.parts["independent"]
    assert result.statistic == weakest.statistic.max()


def test_a_study_tabulates_the_verdicts():
    noise = np.random.default_rng(0).normal(size=300).round(1)
    test = functools.partial(jsurr.diagnose, n=39)
    table = jsurr.study(KEY, {"spots": SPOTS, "noise": noise}, test).to_frame()
    assert table["verdict"].tolist() == ["nonlinear", "independent"]


def test_the_figure_has_a_panel_for_each_explanation():
    plt = pytest.importorskip("matplotlib.pyplot")
    result = jsurr.diagnose(KEY, SPOTS, n=39)
    axes = jsurr.plot.diagnosis(result)
    for ax, (name, part) in zip(axes, result.parts.items(), strict=True):
        assert ax.get_title("left") == f"{name}: rejected (p = 0.025)"
        beyond = part.statistic > ax.lines[0].get_xdata()[0]
        plain, marked = (dots.get_offsets()[:, 0] for dots in ax.collections[-2:])
        np.testing.assert_allclose(plain, part.statistic[~beyond])
        np.testing.assert_allclose(marked, part.statistic[beyond])
        np.testing.assert_array_equal(beyond, part.familywise_pvalue <= 0.05)
    plt.close(axes[0].figure)
    with pytest.raises(TypeError, match="null_distribution"):
        jsurr.plot.diagnosis(result.parts["linear"])


@pytest.mark.slow
def test_a_traced_diagnosis_agrees_and_spoils_what_cannot_be_tested():
    rows = np.stack([SPOTS, np.ones_like(SPOTS), np.append(SPOTS[1:], np.float32(np.inf))])
    stack = jax.jit(jax.vmap(lambda x: jsurr.diagnose(KEY, x, n=19)))(rows)
    assert stack.verdict.tolist() == ["nonlinear", "undecided", "undecided"]
    assert "Diagnosis(" in repr(stack)
    first = jax.tree.map(lambda a: a[0], stack)
    assert "Verdict: nonlinear" in str(first)
    bare = jsurr.diagnose(KEY, SPOTS, n=19)
    for name in ("independent", "volatility"):
        np.testing.assert_allclose(
            first.parts[name].statistic, bare.parts[name].statistic, atol=0.05
        )


@BOTH
@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (SPOTS[:20], {}, "too short"),
        (np.ones(99), {}, "constant"),
        (np.arange(99) % 3, {"period": 3}, "constant within each season"),
        (SPOTS[:308].reshape(2, -1), {}, "jsurr.study"),
        (np.where(np.arange(309) % 3, SPOTS, np.nan), {}, "too many gaps"),
        (SPOTS, {"period": 11, "labels": np.arange(309) % 11}, "either period= or labels="),
        (SPOTS, {"n": 10**9}, "Lower n"),
    ],
)
def test_bad_input(test, x, options, message):
    with pytest.raises(ValueError, match=message):
        test(KEY, x, **options)


def test_too_few_simulations_give_no_verdict():
    with pytest.warns(UserWarning, match="can never reject"):
        result = jsurr.diagnose(KEY, SPOTS, n=9)
    assert result.verdict == "undecided"
    assert "Use n=19 or more" in words(result)


def test_float32_stays_as_it_is_under_strict_promotion(x64):
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        shapes = jax.eval_shape(lambda x: jsurr.diagnose(KEY, x, period=11), np.float32(SPOTS))
    assert (shapes.null_distribution.shape, shapes.statistic.dtype) == ((199,), np.float32)
