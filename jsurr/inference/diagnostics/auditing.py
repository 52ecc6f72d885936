"""Whether an ensemble is fit for a test, and if not, what to try."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jsurr._core.checks import copies, inputs, options
from jsurr._core.checks.inputs import Array, ArrayLike
from jsurr._core.checks.layout import Axis, Layout
from jsurr._core.checks.record import Record
from jsurr._core.runtime.declarations import LINEAR
from jsurr.inference.diagnostics import measures
from jsurr.inference.diagnostics.measures import Measures
from jsurr.inference.diagnostics.text import paragraph

CHECKS = (*LINEAR, "duplicates", "variance")
_MOST_CHANNELS = 128  # The cross-correlations of more would take long.
_TOO_MANY = 0.1  # The share of copies or duplicates that draws a warning.

_KEEP_VALUES = 'Try iaaft with match="values" or aaft, which keep the values'
_SERIES_REMEDIES = {
    "autocorrelation": "Pass calibrate=True to surrogate_test, which allows for this bias.",
    "distribution": f"{_KEEP_VALUES}, or pass calibrate=True to surrogate_test.",
    "ends": (
        "Cut the record with match_ends, pass calibrate=True to surrogate_test, or use "
        "tftd_iaaft if it has a trend."
    ),
    "copies": (
        "Use a longer record, a method that keeps less, or for a periodic signal cycle_shuffle "
        "or pseudo_periodic."
    ),
}
_UNCALIBRATED_REMEDIES = {
    "autocorrelation": "Leave out method=, since the default has no such bias.",
    "distribution": f"{_KEEP_VALUES}.",
    "ends": "Leave out method=, since the default needs no matching ends.",
}
_FIELD_REMEDIES = {
    "autocorrelation": (
        "A longer search gets closer, such as siaaft with more patience or relaxed_iaaft with "
        "more steps; audit that too, since it may end at a copy."
    ),
    "distribution": f"{_KEEP_VALUES}.",
    "ends": "Remove any slope, or mirror the field along each axis to make it periodic.",
    "copies": copies.FIELD_REMEDY,
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Audit:
    """What `audit` found. For several series, each field has their axes after the surrogates'.

    Attributes:
        spectral_error: The accuracy Δ of each surrogate.
        autocorrelation_bias: The mean autocorrelation of the surrogates less that of the data,
            at lags 1 to `max_lag` along the last axis. For a field, the axis before that says
            along which of its axes.
        autocorrelation_sigmas: That bias in standard deviations of the ensemble.
        distribution_distance: The Wasserstein distance from the values of the data to the mean
            quantiles of the surrogates, in standard deviations of the data.
        end_mismatch: What joining the two ends of the data adds to the energy of its first or
            second differences, as a share. For a field, along its worst axis.
        resemblance: The highest correlation of each surrogate with any circular shift of the
            data or of its mirror image.
        near_copies: How many surrogates have a resemblance of 0.98 or more.
        duplicates: How many surrogates repeat an earlier one.
        findings: Pairs of the name of a failed check and its warning.
        cross_correlation_bias: With `joint`, the mean correlation of channel a with channel b at
            the lag k, less that of the data, at [a, b, k] for k = 0 to `max_lag`; else None. Of
            more than 128 channels, an evenly spaced 128 are taken.
        cross_correlation_sigmas: That bias in standard deviations of the ensemble.
    """

    spectral_error: np.ndarray
    autocorrelation_bias: np.ndarray
    autocorrelation_sigmas: np.ndarray
    distribution_distance: np.ndarray
    end_mismatch: np.ndarray
    resemblance: np.ndarray
    near_copies: np.ndarray
    duplicates: np.integer
    findings: tuple[tuple[str, str], ...] = field(metadata={"static": True})
    # Pickles hold the fields by name, so a new one needs a plain default.
    cross_correlation_bias: np.ndarray | None = None
    cross_correlation_sigmas: np.ndarray | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong and what to try, in plain words."""
        return tuple(message for _, message in self.findings)

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.findings

    def __repr__(self) -> str:
        def worst(bias: np.ndarray, sigmas: np.ndarray, first_lag: int) -> str:
            at = np.unravel_index(np.abs(bias).argmax(), bias.shape)
            return f"{abs(bias[at]):.2g} at lag {at[-1] + first_lag} ({abs(sigmas[at]):.1f} σ)"

        rows = {
            "spectral error Δ": f"{np.mean(self.spectral_error):.2g}",
            "autocorrelation bias": worst(
                self.autocorrelation_bias, self.autocorrelation_sigmas, 1
            ),
            "distribution distance": f"{np.max(self.distribution_distance):.2g} σ",
            "end mismatch": f"{np.max(self.end_mismatch):.2g}",
            "near-copies of the data": f"{np.max(self.near_copies)}",
            "duplicates": f"{self.duplicates}",
        }
        bias, sigmas = self.cross_correlation_bias, self.cross_correlation_sigmas
        if bias is not None and sigmas is not None:
            rows["cross-correlation bias"] = worst(bias, sigmas, 0)
        verdict = "no fault found" if self.ok else "use with care"
        lines = [f"Audit of {len(self.spectral_error)} surrogates: {verdict}"]
        lines += [f"  {name:<25}{value}" for name, value in rows.items()]
        return "\n".join([*lines, *map(paragraph, self.warnings)])


def audit(
    x: ArrayLike,
    surrogates: ArrayLike,
    *,
    max_lag: int | None = None,
    axis: Axis = None,
    joint: bool = False,
    checks: Collection[str] | None = None,
) -> Audit:
    """Check that surrogates are fit to test `x` against a linear process with its values.

    A test can reject because the surrogates are flawed and not because the data is nonlinear
    (Kugiumtzis 1999). A method with another null hypothesis fails some checks by design, as
    `shuffle` does that of the autocorrelation. The audit runs in NumPy and cannot be traced.

    Args:
        x: The data.
        surrogates: An ensemble, stacked along the first axis. Twenty or more give a steady result.
        max_lag: The last lag of the autocorrelation to check. By default 10, or a quarter of
            the length if that is less.
        axis: The time axis of `x`, or the axes of a field. Needed if it has several; each series
            or field is audited on its own.
        joint: The other axes hold channels of one process, so check their cross-correlations too.
        checks: The names of the checks that may warn. By default "autocorrelation",
            "cross-correlation", "distribution", "ends", "copies" and "duplicates". One more is
            "variance": whether the surrogates follow changes in the variance of a series.

    Returns:
        A report whose `ok` says whether all checks passed, and whose `findings` say why not.

    >>> import jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> report = jsurr.audit(x, jsurr.ensemble(jax.random.key(0), x, jsurr.ft, 99))
    >>> report.ok, [check for check, warning in report.findings]
    (False, ['distribution'])
    """
    if options.is_traced((x, surrogates)):
        raise TypeError("audit cannot be traced. Call it on the results of jax.jit instead.")
    record = Record.of(x, axis, joint=joint, fields=True, min_length=1, width="given")
    stack = np.asarray(load_surrogates(record, surrogates))
    return examine(np.asarray(record.x), stack, record.layout, _checks(checks), max_lag=max_lag)


def examine(
    x: np.ndarray,
    surrogates: np.ndarray,
    layout: Layout,
    checks: Collection[str],
    *,
    max_lag: int | None = None,
    calibrates: bool = True,
) -> Audit:
    """`audit` of data that has been read. Only a test that `calibrates` is advised to."""
    remedies = _remedies(layout, calibrates)
    count = len(surrogates)
    n = min(layout.samples)
    inputs.require_length(n, 4)
    lags = options.size("max_lag", min(10, n // 4) if max_lag is None else max_lag, 1, n - 1)

    series = layout.pack(x).reshape(-1, *layout.samples)
    members = np.moveaxis(surrogates, [1 + a for a in layout.axes], range(-len(layout.axes), 0))
    members = members.reshape(count, *series.shape)
    each = [measures.measure(row, members[:, i], lags) for i, row in enumerate(series)]
    findings: dict[str, list[tuple[int, str]]] = {}
    for i, measured in enumerate(each):
        variance = _variance_faults(series[i], members[:, i]) if "variance" in checks else ()
        for check, message in (*_faults(measured, layout, remedies), *variance):
            findings.setdefault(check, []).append((i, message))
    noun = "Series" if len(layout.axes) == 1 else "Field"
    messages = {check: _about(noun, listed, len(series)) for check, listed in findings.items()}
    cross: dict[str, np.ndarray] = {}
    if layout.joint and len(series) > 1:
        cross, warning = _cross_correlations(series, members, lags, remedies["autocorrelation"])
        messages |= {"cross-correlation": warning} if warning else {}
    if (duplicates := measures.count_duplicates(surrogates)) > _TOO_MANY * count:
        messages["duplicates"] = (
            f"{duplicates} of {count} surrogates repeat an earlier one, so there are few different "
            "ones, and a p-value below one over their number means nothing. Use a longer record "
            "or a method that randomises more, and check that each surrogate has its own key."
        )

    shape = layout.others if len(series) > 1 else ()
    all_ = Measures(*(np.stack(f).reshape(shape + f[0].shape) for f in zip(*each, strict=True)))
    bias, sigmas = all_.bias, _in_sigmas(all_.bias, all_.scatter)
    if len(layout.axes) == 1:
        bias, sigmas = bias[..., 0, :], sigmas[..., 0, :]
    return Audit(
        spectral_error=np.moveaxis(all_.spectral_error, -1, 0),
        autocorrelation_bias=bias,
        autocorrelation_sigmas=sigmas,
        distribution_distance=all_.distance[()],
        end_mismatch=all_.end_mismatch[()],
        resemblance=np.moveaxis(all_.resemblance, -1, 0),
        near_copies=(all_.resemblance >= copies.COPY).sum(-1),
        duplicates=np.int64(duplicates),
        findings=tuple(pair for pair in messages.items() if pair[0] in checks),
        **cross,
    )


def load_surrogates(record: Record, surrogates: ArrayLike, *, gaps: bool = False) -> Array:
    """Checked surrogates of the record, stacked along the first axis."""
    x = record.x
    stack = inputs.load(surrogates, "surrogates", gaps=gaps)
    if stack.shape[1:] != x.shape or not stack.ndim:
        raise ValueError(
            f"surrogates has shape {stack.shape}, but x has {x.shape}. "
            "Stack the surrogates along a new first axis, as jsurr.ensemble does."
        )
    return stack


def _in_sigmas(bias: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    # The floor is the rounding of float32, below which neither number means anything.
    return bias / np.maximum(scatter, 1e-6)


def _checks(checks: Any) -> Collection[str]:
    if checks is None:
        return (*LINEAR, "duplicates")
    if isinstance(checks, str) or not isinstance(checks, Collection):
        raise TypeError(f"checks must be a list of names such as ['copies'], not {checks!r}.")
    return [options.choice("checks", check, CHECKS) for check in checks]


def _significance(bias: np.ndarray, circular: np.ndarray, scatter: np.ndarray, n: int) -> Any:
    """How far correlations are off, in standard deviations of the ensemble.

    A bias counts only if it also shows with the ends joined (else the ends are at fault), and if
    it is a tenth or more of the correlation's own sampling error, 1/√N.
    """
    size = np.minimum(np.abs(bias), np.abs(circular))
    return _in_sigmas(np.where(size > 0.1 / n**0.5, size, 0), scatter)


def _remedies(layout: Layout, calibrates: bool) -> dict[str, str]:
    """What to do about each failed check."""
    if len(layout.axes) > 1:
        return _FIELD_REMEDIES
    return _SERIES_REMEDIES if calibrates else _SERIES_REMEDIES | _UNCALIBRATED_REMEDIES


def _off_by(bias: Any, scatter: Any, remedy: str) -> str:
    return (
        f"is off by {bias:+.2g}, or {abs(_in_sigmas(np.asarray(bias), scatter)):.3g} of their "
        "standard deviations, so a statistic that feels linear correlations may reject for that "
        f"alone. {remedy}"
    )


def _cross_correlations(
    series: np.ndarray, members: np.ndarray, lags: int, remedy: str
) -> tuple[dict[str, np.ndarray], str | None]:
    """The fields of the audit for joint channels, and a warning if one is due."""
    taken = np.linspace(0, len(series) - 1, min(len(series), _MOST_CHANNELS)).round().astype(int)
    tables = measures.cross_correlations(series[taken], members[:, taken], lags)
    bias, circular, scatter = (t * (1 - np.eye(len(taken)))[..., None] for t in tables)
    excess = _significance(bias, circular, scatter, series[0].size)
    a, b, k = at = np.unravel_index(excess.argmax(), excess.shape)
    warning = None
    # The more pairs and lags there are, the further the worst of them strays by chance.
    if excess[at] > math.sqrt(2 * math.log(20 * excess.size)) and len(members) > 1:
        warning = (
            f"The surrogates' correlation between channels {taken[a]} and {taken[b]} at lag {k} "
            + _off_by(bias[at], scatter[at], remedy)
        )
    sigmas = _in_sigmas(bias, scatter)
    return {"cross_correlation_bias": bias, "cross_correlation_sigmas": sigmas}, warning


def _variance_faults(x: np.ndarray, surrogates: np.ndarray) -> Iterator[tuple[str, str]]:
    if (factor := measures.lost_variance(x, surrogates)) > 1.5:
        yield (
            "variance",
            f"The variance of the data's steps changes along the record, by {factor:.2g} times "
            "more than the surrogates' does. A local statistic such as the Hurst exponent may "
            "reject for that alone. Use iaawt, which keeps the local variance, or test stretches "
            "of steady variance apart.",
        )


def _faults(m: Measures, layout: Layout, remedies: dict[str, str]) -> Iterator[tuple[str, str]]:
    n, shortest, field = math.prod(layout.samples), min(layout.samples), len(layout.axes) > 1
    # Lag 1 matters most. The others get a wider limit because there are many of them.
    limits = np.where(np.arange(m.bias.shape[1]) == 0, 1.5, 3)
    excess = _significance(m.bias, m.circular_bias, m.scatter, n) / limits
    if excess.max() > 1 and len(m.resemblance) > 1:
        a, k = at = np.unravel_index(excess.argmax(), excess.shape)
        where = f"at lag {k + 1}" + f" along axis {layout.axes[a]}" * field
        off = _off_by(m.bias[at], m.scatter[at], remedies["autocorrelation"])
        yield "autocorrelation", f"The surrogates' autocorrelation {where} {off}"
    if m.distance > max(0.05, m.usual_distance):
        yield (
            "distribution",
            f"The surrogates' values are distributed unlike the data's ({m.distance:.2g} standard "
            "deviations apart), so a rejection may only show that the data is not Gaussian. "
            + remedies["distribution"],
        )
    # White noise has a mismatch of 2 / length. The rows of a field average out some of its scatter.
    if m.end_mismatch > max(0.1, (6 if field else 12) / shortest):
        yield (
            "ends",
            f"The {'opposite edges' if field else 'two ends'} of the data do not meet. Joining "
            f"them adds {m.end_mismatch:.0%} to its roughness, and Fourier methods spread that "
            f"over every surrogate. {remedies['ends']}",
        )
    if (near := int((m.resemblance >= copies.COPY).sum())) > _TOO_MANY * len(m.resemblance):
        yield (
            "copies",
            f"{near} of {len(m.resemblance)} surrogates are near-copies of the data, shifted or "
            f"mirrored, so a test has little power. {remedies['copies']}",
        )


def _about(noun: str, found: list[tuple[int, str]], total: int) -> str:
    index, message = found[0]
    others = f" and {len(found) - 1} more" if len(found) > 1 else ""
    return message if total == 1 else f"{noun} {index}{others}: {message}"
