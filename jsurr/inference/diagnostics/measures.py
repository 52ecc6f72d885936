"""What the audit measures on data and its surrogates, in NumPy and double precision.

A *stack* has its members along the first axis, and the samples of a series or field after it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from jsurr._core.checks import copies

_CHUNK_SAMPLES = 2**20
_BLOCKS = 8


class Measures(NamedTuple):
    spectral_error: np.ndarray  # Per surrogate.
    resemblance: np.ndarray  # Per surrogate.
    bias: np.ndarray  # Per axis and lag.
    circular_bias: np.ndarray  # The same with the ends joined.
    scatter: np.ndarray  # Per axis and lag: the standard deviation among the surrogates.
    distance: np.ndarray
    usual_distance: np.ndarray  # What a surrogate's own distance seldom exceeds.
    end_mismatch: np.ndarray


def measure(x: np.ndarray, surrogates: np.ndarray, max_lag: int) -> Measures:
    """The measures of one series or field."""
    x = x.astype(np.float64)
    mean, scale = x.mean(), x.std() or 1.0
    z = (x - mean) / scale

    def chunks() -> Iterator[np.ndarray]:
        return ((chunk - mean) / scale for chunk in _chunks(surrogates))

    def ascending() -> Iterator[np.ndarray]:
        return (np.sort(chunk.reshape(len(chunk), -1)) for chunk in chunks())

    parts = [(*_compare(z, c, mean / scale, max_lag), copies.resemblance(z, c)) for c in chunks()]
    error, linear, circular, resemblance = map(np.concatenate, zip(*parts, strict=True))
    _, own_linear, own_circular = _compare(z, z[None], 0, max_lag)

    quantiles = sum(chunk.sum(0) for chunk in ascending()) / len(surrogates)
    distances = np.concatenate([np.abs(chunk - quantiles).mean(1) for chunk in ascending()])
    return Measures(
        spectral_error=error,
        resemblance=resemblance,
        bias=linear.mean(0) - own_linear[0],
        circular_bias=circular.mean(0) - own_circular[0],
        scatter=linear.std(0, ddof=len(linear) > 1),
        distance=np.abs(np.sort(z, None) - quantiles).mean(),
        usual_distance=distances.mean() + 4 * distances.std(),
        end_mismatch=_end_mismatch(z),
    )


def cross_correlations(x: np.ndarray, surrogates: np.ndarray, max_lag: int) -> list[np.ndarray]:
    """The bias, circular bias and scatter of the correlations among the channels in `x`.

    Entry [a, b, k] pairs channel a with channel b, k samples later along the last axis.
    """

    def table(channels: np.ndarray) -> np.ndarray:
        z, n = copies.unit(channels), channels.shape[-1]

        def products(early: slice, late: slice) -> np.ndarray:
            return z[..., early].reshape(len(z), -1) @ z[..., late].reshape(len(z), -1).T

        lags = range(max_lag + 1)
        linear = np.stack([products(slice(n - k), slice(k, n)) for k in lags], -1)
        wrapped = np.stack([products(slice(n - k, n), slice(k)) for k in lags], -1)
        return np.stack([linear, linear + wrapped])

    own, count = table(x), len(surrogates)
    total, squares = np.zeros_like(own), np.zeros_like(own[0])
    for member in surrogates:
        gap = table(member) - own
        total, squares = total + gap, squares + np.square(gap[0])
    spread = np.maximum(squares - np.square(total[0]) / count, 0) / max(1, count - 1)
    return [*total / count, np.sqrt(spread)]


def lost_variance(x: np.ndarray, surrogates: np.ndarray) -> float:
    """By what factor the variance of the steps changes along `x`, beyond what it does in the stack.

    It is 1 unless the data's course stands out from those of the surrogates.
    """

    def course(stack: np.ndarray) -> np.ndarray:
        steps = np.diff(copies.unit(stack))[..., : (len(x) - 1) // _BLOCKS * _BLOCKS]
        variances = np.square(steps).reshape(len(stack), _BLOCKS, -1).mean(2)
        logs = np.log(variances + 1e-3 * variances.mean(1, keepdims=True) + 1e-300)
        return logs - logs.mean(1, keepdims=True)

    if x.ndim > 1 or len(x) <= 4 * _BLOCKS or len(surrogates) < 5:
        return 1.0
    theirs = np.concatenate([course(chunk) for chunk in _chunks(surrogates)])
    gap, usual = course(x[None])[0] - theirs.mean(0), (theirs - theirs.mean(0)).std(1)
    return float(np.exp(np.ptp(gap))) if gap.std() > usual.mean() + 4 * usual.std() else 1.0


def count_duplicates(surrogates: np.ndarray) -> int:
    """How many surrogates repeat an earlier one."""
    return len(surrogates) - len({hash(s.tobytes()) for s in surrogates})


def _chunks(stack: np.ndarray) -> Iterator[np.ndarray]:
    step = max(1, _CHUNK_SAMPLES // stack[0].size)
    return (stack[start : start + step].astype(np.float64) for start in range(0, len(stack), step))


def _compare(z: np.ndarray, s: np.ndarray, level: float, max_lag: int) -> tuple[np.ndarray, ...]:
    """Δ, and the plain and circular autocorrelations along each axis, of the stack `s`."""
    n, axes = z.size, tuple(range(1, s.ndim))
    means = s.mean(axes, keepdims=True)
    s = s - means
    amplitudes = np.abs(scipy.fft.rfftn(s, axes=axes))
    gaps = np.square(amplitudes - np.abs(scipy.fft.rfftn(z)))
    gaps[..., 1 : (z.shape[-1] + 1) // 2] *= 2
    gaps = gaps.reshape(len(s), -1)
    gaps[:, 0] = np.square(n * (np.abs(level + means.ravel()) - abs(level)))

    energy = np.square(s).sum(axes)[:, None, None]
    energy[energy == 0] = np.inf
    sums, lags = scipy.fft.irfftn(np.square(amplitudes), z.shape, axes), range(1, max_lag + 1)
    circular, wrapped = np.zeros((2, len(s), z.ndim, max_lag))
    for i, axis in enumerate(axes):
        along, lagged = (np.moveaxis(a, axis, -1) for a in (s, sums))
        circular[:, i] = lagged.reshape(len(s), -1, z.shape[i])[:, 0, 1 : max_lag + 1]
        wrapped[:, i] = np.stack([(along[..., :k] * along[..., -k:]).sum(axes) for k in lags], 1)
    return np.sqrt(gaps.sum(1) / n**3), (circular - wrapped) / energy, circular / energy


def _end_mismatch(z: np.ndarray) -> np.ndarray:
    """What joining the ends adds to the energy of the first or second differences, as a share."""
    shares = [0.0]
    for y in (np.moveaxis(z, axis, -1) for axis in range(z.ndim)):
        for order in (1, 2):
            seam = np.diff(np.concatenate([y[..., -order:], y[..., :order]], -1), order)
            if (energy := np.square(np.diff(y, order)).sum()) > 0:
                shares.append(np.square(seam).sum() / energy)
    return np.array(max(shares))
