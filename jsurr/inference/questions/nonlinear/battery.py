"""The calibrated battery: a record against its surrogates, for the data and for linear references.

The ranking of the data among the references is valid with any score that treats both alike. So the
surrogates are rough: a few steps of `iaaft` on the whole bucket, padding included.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import loops
from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr._core.numerics import noise, spectra
from jsurr.inference.questions.nonlinear import measures, references
from jsurr.inference.questions.nonlinear.reading import Series
from jsurr.inference.questions.nonlinear.references import References
from jsurr.inference.questions.nonlinear.scores import Scored
from jsurr.inference.stages.plan import Plan
from jsurr.methods.copula import marginal

_SURROGATES = 9
# Calibration allows for the bias that is left, and more iterations gain no power.
_ITERATIONS = 3
# So much of each record is kept, to check that the references resemble the data.
_KEPT_SAMPLES = 2048


class Outcome(NamedTuple):
    scores: Array  # A row for the data and one for each reference, and a column for each name.
    names: tuple[str, ...]
    references: Array  # The first normal scores of each reference.


class _Battery(NamedTuple):
    record: Scored
    references: References
    data_key: Array  # The member with this key takes the data, so that one program serves both.


def elements(series: Series) -> int:
    """How much is kept of each reference, in the statistics of a `Plan`."""
    return (1 + _SURROGATES) * len(measures.SIDES) + min(len(series.values), _KEPT_SAMPLES) // 4


def run(plan: Plan, series: Series) -> Outcome:
    """Score the data and `plan.n` references against surrogates of their own."""
    assert plan.key is not None
    record = series.scored
    traced = options.is_traced(record)
    values = series.values
    if series.seasonal:
        values = (jnp if traced else np).where(record.present, record.z, np.nan)
    hides = traced or marginal.hides(np.asarray(values), series.record.length)
    with jax.numpy_dtype_promotion("standard"):
        fitted = references.fit(values, record.length, hides=hides)
    battery = _Battery(record, fitted, jax.random.key_data(jax.random.fold_in(plan.key, 0)))
    samples = (1 + _SURROGATES) * len(values)
    statistics, starts = replace(plan, n=plan.n + 1).simulate(_draw, battery, samples=samples)
    names = measures.names(None if traced else int(record.delay))
    return Outcome(series.spoiled(_scores(statistics)), names, starts[1:])


def _draw(battery: _Battery, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The statistics of a record and then of each of its surrogates, and its first scores."""
    record = battery.record
    size = len(record.z)
    white = white_noise(key, (1 + _SURROGATES) * size, record.z.dtype).reshape(-1, size)
    is_data = (jax.random.key_data(key) == battery.data_key).all()
    z = record.arranged(jnp.where(is_data, record.z, battery.references.draw(white[0])))
    amplitudes = spectra.amplitude(jnp.fft.rfft(z))

    def improve(series: jax.Array, _: jax.Array) -> jax.Array:
        spectrum = spectra.with_amplitude(jnp.fft.rfft(series), amplitudes[None])
        return jax.vmap(record.arranged)(jnp.fft.irfft(spectrum, size))

    surrogates = loops.repeat(improve, white[1:], _ITERATIONS)
    measure = functools.partial(measures.measure, record=record)
    return jax.vmap(measure)(jnp.concatenate([z[None], surrogates])), z[:_KEPT_SAMPLES]


def white_noise(key: jax.Array, count: int, dtype: np.dtype) -> jax.Array:
    """Gaussian noise. The phases of any other are not independent, and would keep its shape."""
    edge = 1 - jnp.finfo(dtype).eps
    return jax.lax.erf_inv(jnp.clip(2 * noise.uniform(key, count, dtype) - 1, -edge, edge))


def _scores(statistics: Array) -> Array:
    """Each record's evidence, shaped (records, statistics), from the stacked rows of its group.

    A record's surrogates are few, so their variance is half pooled with that of the others.
    """
    xp = jnp if options.is_traced(statistics) else np
    own = statistics[:, 0]
    surrogates = statistics[:, 1:]
    variance = surrogates.var(1, ddof=1)
    deviation = xp.sqrt((variance + variance.mean(0, keepdims=True)) / 2)
    signed = standard((own - surrogates.mean(1)) / xp.maximum(deviation, 1e-5))
    sides = measures.SIDES.astype(signed.dtype)[None]
    return standard(xp.where(sides != 0, sides * signed, xp.abs(signed)))


def standard(values: Array) -> Array:
    """Each column at mean 0 and variance 1. The data's row counts too, so all stay exchangeable."""
    xp = jnp if options.is_traced(values) else np
    centred = values - values.mean(0, keepdims=True)
    return centred / xp.maximum(centred.std(0, keepdims=True), 1e-6)
