"""A calibrated test says so if its method is not known to hold the level on its own references."""

import re
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import jsurr
from jsurr._core.runtime import declarations
from jsurr.inference.stages import calibration

PAGE = Path(__file__).parents[3] / "docs/evidence/references.md"


def doubts(method, calibrate=True):
    return " ".join(calibration.doubts(method, calibration.reference_for(method, calibrate)))


@pytest.mark.parametrize(
    ("method", "finding"),
    [
        (jsurr.pseudo_periodic, "pseudo_periodic itself.*up to 33%"),
        (partial(jsurr.tftd, keep=0.1), "tftd itself.*up to 14%"),
        (partial(jsurr.randomize_channels, inner=jsurr.tftd), "tftd itself"),
        (partial(jsurr.seasonal, period=12, inner=jsurr.tftd), "tftd itself"),
        (jsurr.anneal, "anneal itself.*not been measured"),
    ],
)
def test_a_level_that_fails_or_is_unknown_draws_a_warning(method, finding):
    assert re.search(finding, doubts(method))
    assert not doubts(method, False)
    assert not doubts(method, jsurr.red_noise)


@pytest.mark.parametrize(
    "method",
    [jsurr.iaaft, jsurr.shuffle, jsurr.tftd_iaaft, jsurr.with_gaps, jax.random.permutation],
)
def test_other_methods_draw_none(method):
    assert not doubts(method)


def test_the_declared_levels_are_the_measured_ones():
    rows = re.findall(r"^\| `(\w+)` \|[^|]*\|(.*)\|[^|]*\|$", PAGE.read_text("utf-8"), re.M)
    measured = {name: max(map(float, re.findall(r"[\d.]+", rates))) / 100 for name, rates in rows}
    measured |= dict.fromkeys(["shuffle", "shuffle_dimensions", "shuffle_trials"], 0.05)
    methods = {name: declarations.of(getattr(jsurr, name)) for name in jsurr.__all__}
    levels = {name: one.calibrated_level for name, one in methods.items() if one is not None}
    assert {name: level for name, level in levels.items() if level} == pytest.approx(measured)


@pytest.mark.slow
def test_the_result_carries_the_warning_and_its_remedies_work(key):
    line = np.linspace(0, 4, 64, dtype="f4")

    def simulate(key, x=None):
        return line + jax.random.normal(key, line.shape)

    x = simulate(jax.random.key(1))
    options = {"method": jsurr.tftd, "statistic": jsurr.stats.mean_step, "n": 39, "m": 4}
    doubted = jsurr.surrogate_test(key, x, calibrate=True, **options)
    assert "tftd itself" in str(doubted.warnings)
    assert "itself" not in str(jsurr.surrogate_test(key, x, calibrate=simulate, **options).warnings)
    level = jsurr.rejection_rate(key, simulate, calibrate=simulate, n_tests=100, **options)
    assert level.rate <= 0.12
