from functools import partial

import numpy as np
import pytest
import scipy.signal
import xarray as xr

import jsurr
from jsurr._core.checks import labels
from jsurr.inference.diagnostics.confounds import cautions

N = 245
T = np.arange(N)
CYCLE = 1.5 * np.sin(2 * np.pi * T / 12)
WITH_FT = partial(jsurr.randomize_channels, inner=jsurr.ft, axis=1)


def noise(seed, *shape, phi=0.6):
    white = np.random.default_rng(seed).normal(size=(*shape, N))
    return scipy.signal.lfilter([(1 - phi**2) ** 0.5], [1, -phi], white)


def said(*arguments):
    return " ".join(cautions(*arguments))


def test_unrelated_or_truly_coupled_series_seldom_draw_a_warning():
    pairs = [noise(seed, 2, phi=phi) for seed in range(30) for phi in (0, 0.6, 0.9)]
    assert np.mean([bool(cautions(x, WITH_FT)) for x in pairs]) < 0.04
    assert np.mean([bool(cautions(x.cumsum(0), WITH_FT)) for x in pairs]) < 0.1


@pytest.mark.parametrize(("part", "words"), [(CYCLE, "cycle of about 12"), (T / 50, "a trend")])
def test_only_what_both_have_counts(part, words):
    x = noise(0, 2)
    assert words in said(1e-20 * (x + np.array([part, -part]) + 100), WITH_FT)
    assert words in said(np.where(noise(1, 2) > 1, np.nan, x + part), WITH_FT)
    assert not said(x + np.array([part, 0 * part]), WITH_FT)
    assert not said(x + np.array([CYCLE, np.sin(T)]), WITH_FT)
    assert not said(x + part, partial(jsurr.ft, axis=1))


def test_what_the_surrogates_keep_draws_no_warning():
    x = noise(0, 3) + np.array([CYCLE, 0 * T, CYCLE])

    def surrogates(kept):
        return np.stack([[*x[:2], noise(seed) + kept] for seed in range(1, 20)])

    assert not said(x, WITH_FT, surrogates(CYCLE))
    assert "share a cycle" in said(x, WITH_FT, surrogates(0))


def test_strict_periods_against_shifts():
    shifting = partial(jsurr.randomize_channels, axis=1)
    x = np.array([2 * CYCLE, (2 + CYCLE) * np.sin(2.1 * T)])[::-1] + 0.2 * noise(0, 2, phi=0)
    assert "cannot uncouple" in said(x, shifting)
    assert "cannot uncouple" in said(x[1], jsurr.circular_shift)
    assert "cannot uncouple" not in said(x, WITH_FT)
    drifting = np.sin(np.cumsum(0.5 + 0.4 * noise(0, 2, phi=0), 1))
    assert "cannot uncouple" not in said(drifting, shifting)


def test_a_response_in_every_trial():
    x = xr.DataArray(noise(0, 20, 3), dims=("trial", "channel", "time"))
    method = partial(WITH_FT, axis="time", channel_axis="channel")
    found, bump = labels.read(x)[1], 3 * np.exp(-np.square((T - 80) / 15))
    assert not said(x.values, method, None, found)
    assert "shuffle_trials" in said(x.values + bump, method, None, found)


def test_shuffle_is_no_shuffle_of_trials():
    x = noise(0, 20, 3)
    assert "no shuffle of trials" in said(x, partial(jsurr.shuffle, axis=0))
    for options in ({"axis": 2}, {"axis": 0, "joint": True}, {"axis": (0, 2)}):
        assert not said(x, partial(jsurr.shuffle, **options))
    assert not said(noise(0, 20, 3, phi=0), partial(jsurr.shuffle, axis=0))
