"""The calibrated battery: a record against its surrogates, for the data and for linear references.

The ranking of the data among the references is valid with any score that treats both alike. So the
surrogates are rough: a few steps of `iaaft` on the whole bucket, padding included.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core import loops
from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array
from jsurr._core.numerics import noise, spectra
from jsurr.inference.questions.nonlinear import measures
from jsurr.inference.questions.nonlinear.references import References
from jsurr.inference.questions.nonlinear.scores import Scored

SURROGATES = 9
# Calibration allows for the bias that is left, and more iterations gain no power.
_ITERATIONS = 3
# So much of each record is kept, to check that the references resemble the data.
KEPT_SAMPLES = 2048


class Battery(NamedTuple):
    record: Scored
    references: References
    is_data: Array | np.bool_ = np.False_  # Then `draw` takes the record itself.


class Group(NamedTuple):
    statistics: Array  # A row for the record, and one for each of its surrogates.
    start: Array  # The first scores of the record.


def draw(battery: Battery, key: jax.Array) -> Group:
    """The statistics of a reference record, or of the data, and of its surrogates."""
    record = battery.record
    size = len(record.z)
    white = noise.uniform(key, (1 + SURROGATES) * size, record.z.dtype).reshape(-1, size) - 0.5
    z = record.arranged(jnp.where(battery.is_data, record.z, battery.references.draw(white[0])))
    amplitudes = spectra.amplitude(jnp.fft.rfft(z))

    def improve(series: jax.Array, _: jax.Array) -> jax.Array:
        spectrum = spectra.with_amplitude(jnp.fft.rfft(series), amplitudes[None])
        return jax.vmap(record.arranged)(jnp.fft.irfft(spectrum, size))

    surrogates = loops.repeat(improve, white[1:], _ITERATIONS)
    measure = functools.partial(measures.measure, record=record)
    return Group(jax.vmap(measure)(jnp.concatenate([z[None], surrogates])), z[:KEPT_SAMPLES])


def scores(statistics: Array) -> Array:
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
