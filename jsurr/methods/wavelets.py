"""Surrogates that randomise the wavelet coefficients of each scale."""

from collections.abc import Callable
from typing import Any, Literal, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jsurr._core import loops
from jsurr._core.checks import options
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.options import Count
from jsurr._core.loops import Info
from jsurr._core.numerics import engine, noise, ranks, spectra, wavelets
from jsurr._core.numerics.units import standardized
from jsurr._core.runtime import staging
from jsurr._core.runtime.declarations import declare
from jsurr._core.runtime.frame import Data, prepare
from jsurr.methods.iterative import iaaft


class _WiaaftOptions(TypedDict, total=False):
    wavelet: str
    levels: int | None
    max_iter: Count
    axis: TimeAxis


@overload
def wiaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    return_info: Literal[False] = False,
    **rest: Unpack[_WiaaftOptions],
) -> jax.Array: ...
@overload
def wiaaft(
    key: jax.Array, x: ArrayLike, *, return_info: Literal[True], **rest: Unpack[_WiaaftOptions]
) -> tuple[jax.Array, Info]: ...
@overload
def wiaaft(
    key: jax.Array, x: ArrayLike, *, return_info: bool, **rest: Unpack[_WiaaftOptions]
) -> jax.Array | tuple[jax.Array, Info]: ...
@declare(
    "a linear process whose mean drifts",
    checks=("autocorrelation", "distribution", "variance"),
    calibrated_level=0.085,
)
def wiaaft(
    key: jax.Array,
    x: ArrayLike,
    *,
    wavelet: str = "db16",
    levels: int | None = None,
    max_iter: Count = 1000,
    return_info: bool = False,
    axis: TimeAxis = None,
) -> jax.Array | tuple[jax.Array, Info]:
    """The wavelet IAAFT surrogate, which follows the local mean of `x`.

    Each detail band of the undecimated wavelet transform gives way to its `iaaft` surrogate,
    rotated and perhaps mirrored to lie closest to the band. The inverse transform then starts a
    last `iaaft` of the whole series.

    The size of the fast fluctuations is spread over the whole record. So where it changes in `x`,
    a local statistic rejects for that alone: a drop in variance passes for a change of the Hurst
    exponent. The result of a test warns of such data, and `iaawt` keeps the local variance.

    Null hypothesis: that of `iaaft`, around a mean that changes as that of `x` does. The
    fluctuations about it have a steady variance.
    Keeps exactly: the values.
    Keeps roughly: the autocorrelation and the local mean. Most of a jump in variance is lost.
    Gradient: rearrangement.
    Cost: one `iaaft` per level, and one more.
    Paper: Keylock, Phys. Rev. E 73, 036707 (2006), steps (i) to (v).

    Args:
        key: A JAX PRNG key.
        x: The data, of any length. The transform takes it to be circular.
        wavelet: PyWavelets' name for an orthogonal wavelet: "haar", "dbN", "symN" or "coifN".
        levels: How many scales are randomised, from the finest up. Periods beyond about
            2 ** (`levels` + 1) samples stay. By default all ⌊log₂ N⌋.
        max_iter: The cap on the iterations of each `iaaft`.
        return_info: Return the pair of the surrogate and its `Info`. It counts the iterations of
            the last stage, and is converged if no stage reached the cap.
        axis: The time axis. Needed if `x` has several.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> bool((jsurr.wiaaft(jax.random.key(0), x).sort() == x.sort()).all())
    True
    """
    data = prepare(x, axis, min_length=4)
    return data.draw(
        _wiaaft,
        key,
        max_iter=options.count("max_iter", max_iter),
        return_info=options.flag("return_info", return_info),
        **_transform(data, wavelet, levels),
    )


@declare("independent scales", inner="inner", calibrated_level=0.075)
def wls(
    key: jax.Array,
    x: ArrayLike,
    *,
    inner: Callable[..., Any] = iaaft,
    align: bool = True,
    similarity: Callable[[jax.Array, jax.Array], Any] | None = None,
    rescale: bool = True,
    wavelet: str = "db16",
    levels: int | None = None,
    axis: TimeAxis = None,
) -> jax.Array:
    """`x` with each detail band of its undecimated wavelet transform randomised by `inner`.

    The defaults are `wiaaft` without its last stage. Breakspear's surrogates have `align=False`,
    `rescale=False` and `shuffle`, `circular_shift` or `block_shuffle` inside. Shuffling moves
    power out of a band, where the inverse transform drops it, so it lowers the variance.

    Null hypothesis: the scales are independent of one another, and each fits that of `inner`.
    Keeps exactly: the values, or with `rescale=False` the mean.
    Keeps roughly: what is slower than the last level; with `align`, the local mean.
    Gradient: rearrangement. With `rescale=False`, that of `inner` between two linear maps.
    Cost: `inner` and a few FFTs per level.
    Paper: Breakspear, Brammer and Robinson, Physica D 182, 1 (2003); Keylock (2006).

    Args:
        inner: The method for one band, which it gets in standard deviations of `x`.
        align: Rotate each new band, or its mirror image, to lie closest to the old one. That
            undoes a `circular_shift`, which therefore needs `align=False`.
        similarity: A function `similarity(new, old)` of two bands that returns the number for
            `align` to maximise. By default the least squared distance counts, which is the
            greatest correlation and takes a few FFTs. A function is called 2 N times per level.
        rescale: Give the result the values of `x`, by rank.

    The other arguments are those of `wiaaft`.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> s = jsurr.wls(jax.random.key(0), x, inner=jsurr.shuffle, align=False, rescale=False)
    >>> bool(abs(s.mean() - x.mean()) < 1e-3)
    True
    """
    data, align = prepare(x, axis, min_length=4), options.flag("align", align)
    if similarity is not None:
        options.function("similarity", similarity, "lambda new, old: -abs(new - old).mean()")
        if not align:
            raise ValueError("similarity has no effect with align=False. Pass only one of the two.")
        band = jax.ShapeDtypeStruct((data.length,), data.dtype)
        similarity = staging.stage(similarity, band, band)
    return data.draw(
        _wls,
        key,
        **_transform(data, wavelet, levels),
        align=align,
        similarity=similarity,
        rescale=options.flag("rescale", rescale),
        inner=staging.stage_method(inner, np.zeros(data.length, data.dtype), "inner"),
    )


@declare("a multiplicative cascade", calibrated_level=0.095)
def random_cascade(
    key: jax.Array,
    x: ArrayLike,
    *,
    wavelet: str = "db2",
    levels: int | None = None,
    padding: Literal["reflect", "wrap", "edge", "mean"] = "reflect",
    axis: TimeAxis = None,
) -> jax.Array:
    """A multifractal surrogate: the wavelet tree of `x`, grown again from shuffled multipliers.

    From coarse to fine, the ratios of a level's coefficients to their parents are shuffled and
    multiplied onto the new parents. The level's own coefficients then take that rank order.

    Null hypothesis: a multiplicative cascade whose multipliers are independent.
    Keeps exactly: the mean; if N is a power of two, the variance and each level's coefficients.
    Keeps roughly: the dependence between scales, and with it the excess kurtosis of bursts; of
    lone spikes only a part. White noise gains some kurtosis, about 0.6. The power in the strong
    octaves, which leaks into much weaker ones.
    Gradient: exact. The result is piecewise linear in `x`.
    Cost: a few FFTs and sorts.
    Paper: Paluš, Phys. Rev. Lett. 101, 134101 (2008).

    Args:
        wavelet: As in `wiaaft`. A long one such as "db16" leaks less power between octaves, but
            smears bursts out and loses most of the kurtosis.
        levels: How many scales are randomised, from the finest up. By default all but the two
            coarsest, which hold three coefficients.
        padding: How `x` is extended to a power of two, as in `numpy.pad`. The result is cut back.
            "edge" and "mean" add a stretch without variance, and so lower that of the result.

    The other arguments are those of `wiaaft`.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()[:256]
    >>> bool(abs(jsurr.random_cascade(jax.random.key(0), x).std() - x.std()) < 1e-3)
    True
    """
    data = prepare(x, axis, min_length=5)
    depth = (data.length - 1).bit_length()
    return data.draw(
        _random_cascade,
        key,
        wavelet=wavelets.check(wavelet),
        levels=options.size("levels", depth - 2 if levels is None else levels, 1, depth - 1),
        padding=options.choice("padding", padding, ("reflect", "wrap", "edge", "mean")),
    )


def _transform(data: Data, wavelet: str, levels: int | None) -> dict[str, Any]:
    most = data.length.bit_length() - 1
    levels = options.size("levels", most if levels is None else levels, 1, most)
    options.affordable(
        f"A transform of {data.length:,} samples into {levels} levels",
        6 * levels * data.length * data.dtype.itemsize,
        "Lower levels, or pass a shorter series.",
    )
    return {"wavelet": wavelets.check(wavelet), "levels": levels}


def _aligned(new: jax.Array, old: jax.Array) -> jax.Array:
    """The rotation of `new` or of its mirror image that has the least squared distance to `old`."""
    n, both = len(new), jnp.stack([new, new[::-1]])
    frozen, old = lax.stop_gradient((both, old))
    overlap = jnp.fft.irfft(jnp.fft.rfft(old)[None] * jnp.fft.rfft(frozen).conj(), n)
    shifts = lax.argmax(overlap, 1, jnp.int32)
    # A smooth band's peak is flat to rounding, so the last word goes to the distances themselves.
    candidates = jnp.stack([new, *(jnp.roll(both[i], shifts[i]) for i in range(2))])
    return candidates[jnp.argmin(jnp.square(lax.stop_gradient(candidates) - old[None]).sum(1))]


def _most_similar(new: jax.Array, old: jax.Array, similarity: Any) -> jax.Array:
    """The rotation of `new` or of its mirror image that scores highest. NaN if any score is."""
    n, index = len(new), ranks.positions(new)

    def candidate(band: jax.Array, k: jax.Array) -> jax.Array:
        return ranks.take(band, jnp.where(k < n, index - k, k - 1 - index) % n)

    def score(k: jax.Array) -> jax.Array:
        value = similarity(*lax.stop_gradient((candidate(new, k), old)))
        if getattr(value, "shape", None) != () or jnp.iscomplexobj(value):
            raise TypeError(
                "similarity must return one real number, such as -abs(new - old).mean()."
            )
        return value.astype(new.dtype)

    scores = loops.blockwise(score, jnp.arange(2 * n, dtype=jnp.int32), max(1, 2**16 // n))
    return options.spoil(candidate(new, lax.argmax(scores, 0, jnp.int32)), ~jnp.isnan(scores).any())


def _by_band(
    key: jax.Array, z: jax.Array, change: Callable[..., Any], wavelet: str, levels: int
) -> tuple[jax.Array, Any]:
    """`z` with `band, report = change(key, band)` for each detail band, and the reports."""
    details, approximation = wavelets.modwt(z, wavelet, levels)
    # One band at a time, since a batch would iterate for as long as its slowest band.
    details, reports = lax.map(lambda a: change(*a), (noise.split(key, levels), details))
    return wavelets.inverse_modwt(details, approximation, wavelet), reports


def _wiaaft(
    key: jax.Array, x: jax.Array, *, wavelet: str, levels: int, max_iter: Any, return_info: bool
) -> Any:
    def change(key: jax.Array, band: jax.Array) -> tuple[jax.Array, jax.Array]:
        y, _ = standardized(band[None])
        values, project = engine.Values.of(band[None], y), _projection(y)
        search = engine.descend(values, project, values.shuffled(key), max_iter)
        return _aligned(values.rearranged(search.order)[0], band), search.converged

    z, _ = standardized(lax.stop_gradient(x)[None])
    start, converged = _by_band(key, z[0], change, wavelet, levels)
    values = engine.Values.of(x[None], z)
    search = engine.descend(values, _projection(z), values.order(start[None]), max_iter)
    search = search._replace(converged=search.converged & converged.all())
    s = values.rearranged(search.order)
    return (s, search.info(spectra.centred(z), values.arrange(search.order))) if return_info else s


def _projection(z: jax.Array) -> engine.Projection:
    return engine.spectrum_projection(spectra.centred(z))


def _wls(
    key: jax.Array,
    x: jax.Array,
    *,
    inner: Any,
    align: bool,
    similarity: Any,
    rescale: bool,
    wavelet: str,
    levels: int,
) -> jax.Array:
    def change(key: jax.Array, band: jax.Array) -> tuple[jax.Array, jax.Array]:
        new = staging.surrogate_of(inner, key, band).astype(band.dtype)
        if align:
            new = (
                _aligned(new, band) if similarity is None else _most_similar(new, band, similarity)
            )
        return new, jnp.isfinite(new).all()

    z, units = standardized(lax.stop_gradient(x) if rescale else x)
    s, finite = _by_band(key, z, change, wavelet, levels)
    return options.spoil(ranks.remap(x, s) if rescale else units.restore(s), finite.all())


def _random_cascade(
    key: jax.Array, x: jax.Array, *, wavelet: str, levels: int, padding: str
) -> jax.Array:
    z, units = standardized(x)
    n = 1 << (len(x) - 1).bit_length()
    details, approximation = wavelets.dwt(jnp.pad(z, (0, n - len(x)), padding), wavelet, levels + 1)
    s = wavelets.inverse_dwt(_regrown(key, details), approximation, wavelet)[: len(x)]
    return units.restore(s - s.mean())


def _regrown(key: jax.Array, details: list[jax.Array]) -> list[jax.Array]:
    """Every level but the coarsest, in the rank order of its new parents times shuffled ratios."""
    sizes = [len(level) for level in details[:-1]]
    children = jnp.concatenate(details[:-1])
    # What is no more than rounding error counts as zero, and as a parent is raised to that size.
    floor = 32 * float(jnp.finfo(children.dtype).eps)

    def at_least(c: jax.Array, otherwise: float) -> jax.Array:
        return lax.stop_gradient(jnp.where(jnp.abs(c) > floor, c, otherwise))

    ratios = at_least(children, 0) / jnp.repeat(at_least(jnp.concatenate(details[1:]), floor), 2)
    depth = jnp.concatenate([jnp.full(size, i, jnp.int32) for i, size in enumerate(sizes)])

    def by_level(order: jax.Array) -> list[jax.Array]:
        """An order of all children as one of each level, which saves compiling a sort for each."""
        return jnp.split(ranks.take(order, ranks.argsort(depth[order])), np.cumsum(sizes)[:-1])

    shuffles, visits = (by_level(ranks.permutation(k, len(depth))) for k in noise.split(key))
    ascending, new = by_level(ranks.argsort(children)), [details[-1]]
    for i in reversed(range(len(sizes))):
        # Visiting the places in random order breaks ties, such as those of zeros, at random.
        places = visits[i] - sum(sizes[:i])
        products = ratios[shuffles[i]] * at_least(new[0], floor)[places // 2]
        new.insert(0, children[ranks.place(ascending[i], places[ranks.argsort(products)])])
    return new
