"""Testing many records, and raising n for those that need it."""

import collections
import contextlib
from typing import Any

import jax
import numpy as np

from jsurr._core.checks import inputs, options
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.runtime import declarations, dispatch
from jsurr._core.runtime import progress as bars
from jsurr.inference.questions.studies import multiplicity, rows, wording
from jsurr.inference.questions.studies.calls import Caller, Outcome, Test
from jsurr.inference.questions.studies.multiplicity import Correction
from jsurr.inference.questions.studies.records import read, require_room
from jsurr.inference.questions.studies.result import StudyResult
from jsurr.inference.stages.provenance import Provenance


def study(
    key: jax.Array,
    records: Any,
    test: Test,
    *,
    axis: TimeAxis = None,
    correction: Correction = "holm",
    progress: bool | None = None,
) -> StudyResult:
    """Apply one test to many records of any lengths, and correct for their number.

    Record i gets the key `jax.random.fold_in(key, i)`, and its result is that of the bare call.

    With few surrogates no p-value is small enough to survive a correction. So if `test` has an
    option `n` that you have not bound, the records whose p-value is near the least possible are
    tested again with more, up to 40 for each record of the study, or 80 if the test is two-sided.
    The p-values stay valid (Besag and Clifford 1991). Bind `n` to fix the cost.

    A record that is too short, constant, all gaps or otherwise refused gets NaN and a reason, and
    does not count in the correction. If no record can be tested, the commonest error is raised.

    Args:
        key: A JAX PRNG key.
        records: A list or dict of series; a pandas, polars or xarray group-by; or an array, table
            or labelled map with `axis`. A record that is a tuple is unpacked, so `[(a, b), (c, d)]`
            suits `correlation_test`. A tuple of collections, such as `(groups["a"], groups["b"])`,
            is paired by name, and a single series in it joins every record.
        test: A function `(key, x) -> result` whose result has a `pvalue`, with its options in a
            partial; or `shift_test`, which takes no key. A result with many elements counts by its
            `overall_pvalue` if it has one, and else by its least family-wise p-value.
        axis: The time axis of an array, table or map, or the name of a table's column of times.
        correction: The one that is printed, and for which n rises; see `StudyResult.adjusted`.
        progress: Whether to show a progress bar; see `ensemble`.

    Returns:
        The `names`, `results` and `pvalue` of the records. `to_frame()` has a row for each.

    >>> import functools, jax, jsurr
    >>> x = jsurr.datasets.sunspots()
    >>> test = functools.partial(
    ...     jsurr.surrogate_test, method=jsurr.shuffle, statistic=jsurr.stats.autocorrelation
    ... )
    >>> result = jsurr.study(jax.random.key(0), {"early": x[:150], "late": x[150:300]}, test)
    >>> result.names, result.adjusted().tolist()
    (('early', 'late'), [0.004, 0.004])
    """
    if dispatch.tracing():
        raise TypeError(
            "study cannot be traced, since what it does next depends on the p-values. For records "
            "of one length, use jax.vmap on the test itself."
        )
    key = options.key(key)
    options.function("test", test, "jsurr.nonlinearity_test")
    options.choice("correction", correction, multiplicity.CORRECTIONS)
    progress = bars.check(progress)

    caller = Caller.of(key, read(records, axis), test)
    outcomes = _first_round(caller, progress)
    _raise_n(caller, outcomes, correction, progress)
    arguments = {"test": test, "axis": axis, "correction": correction}
    result = StudyResult(
        names=caller.records.names,
        results=tuple(outcome.result for outcome in outcomes),
        pvalue=np.array([outcome.pvalue for outcome in outcomes]),
        n=np.array([outcome.n for outcome in outcomes]),
        length=np.array([outcome.length for outcome in outcomes]),
        reasons=tuple(outcome.failure for outcome in outcomes),
        correction=correction,
        _levels=caller.records.levels,
        _said=tuple(outcome.said for outcome in outcomes),
        _test=declarations.name(test),
        _first_n=caller.free_n,
        _provenance=Provenance.of(study, key, (), arguments),
    )
    notes = wording.notes(result)
    if notes:
        inputs.warn("\n".join(notes))
    return result


def _first_round(caller: Caller, progress: bool | None) -> list[Outcome]:
    """Every record's outcome at the test's own n. Raises if the fault lies with the call."""
    count = len(caller.records.names)
    outcomes: list[Outcome] = []
    errors: dict[str | None, Exception | None] = {}
    tested = 0
    with contextlib.closing(caller.each(dict.fromkeys(range(count)), progress)) as calls:
        for _, outcome in calls:
            tested += outcome.failure is None
            if not tested:
                errors.setdefault(outcome.failure, outcome.error)
            elif tested == 1 and outcome.failure is None:
                require_room(count, _bytes_of(outcome.result))
            outcomes.append(outcome._replace(error=None))  # Its traceback holds on to arrays.
    if not tested:
        raise _commonest(outcomes, errors)
    return outcomes


def _raise_n(
    caller: Caller, outcomes: list[Outcome], correction: Correction, progress: bool | None
) -> None:
    """Replace the outcomes near the floor of p by ones from more surrogates, round by round."""
    if caller.free_n is None:
        return
    sizes = {i: caller.free_n for i, outcome in enumerate(outcomes) if outcome.failure is None}
    count = len(sizes)
    while sizes:
        wanted = {i: _next_n(outcomes[i], n, count, correction) for i, n in sizes.items()}
        sizes = {i: n for i, n in wanted.items() if n is not None}
        if not sizes:
            return
        with contextlib.closing(caller.each(dict(sizes), progress)) as calls:
            for i, outcome in calls:
                if outcome.failure is None:
                    outcomes[i] = outcome
                    continue
                note = f"n could not be raised to {sizes.pop(i)}. {outcome.failure}"
                outcomes[i] = outcomes[i]._replace(said=(*outcomes[i].said, note))


def _next_n(outcome: Outcome, n: int, count: int, correction: Correction) -> int | None:
    tails = rows.resolution(outcome.result, n).tails
    return multiplicity.next_n(outcome.pvalue, n, tails, count, correction)


def _commonest(outcomes: list[Outcome], errors: dict[str | None, Exception | None]) -> Exception:
    reasons = collections.Counter(outcome.failure for outcome in outcomes)
    ((reason, times),) = reasons.most_common(1)
    error = errors[reason] or ValueError(reason)
    error.add_note(f"No record could be tested; {times} of {len(outcomes)} failed in this way.")
    return error


def _bytes_of(result: Any) -> int:
    leaves = jax.tree.leaves(result)
    return sum(leaf.nbytes for leaf in leaves if isinstance(leaf, np.ndarray | jax.Array))
