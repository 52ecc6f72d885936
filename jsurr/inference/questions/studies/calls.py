"""Calling the test on each record, so that a bad record costs its own row and nothing else."""

import contextlib
import inspect
import math
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jsurr._core.checks import inputs
from jsurr._core.runtime import declarations, threads, turns
from jsurr._core.runtime import progress as bars
from jsurr.inference.questions.studies import rows
from jsurr.inference.questions.studies.records import Records

Test = Callable[..., Any]


class Outcome(NamedTuple):
    """What one call of the test gave."""

    length: int = 0
    result: Any = None
    pvalue: float = math.nan
    n: int = 0
    said: tuple[str, ...] = ()  # The warnings that the call would have issued.
    failure: str | None = None  # Why there is no p-value.
    error: Exception | None = None


@dataclass(frozen=True)
class Caller:
    """A test, and the records that it is to be called on."""

    key: jax.Array
    records: Records
    test: Test
    free_n: int | None  # The default of the test's `n`, if the study may pass another.

    @classmethod
    def of(cls, key: jax.Array, records: Records, test: Test) -> "Caller":
        bound = "n" in declarations.keywords(test)
        return cls(key, records, test, None if bound else _given_n(test))

    def each(
        self, sizes: Mapping[int, int | None], progress: bool | None
    ) -> Generator[tuple[int, Outcome], None, None]:
        """The outcome of each record in `sizes`, with that n, or with None the test's own."""

        def call(i: int) -> tuple[int, Outcome]:
            return i, self._outcome(i, sizes[i])

        outcomes = (call(i) for i in sizes)
        if not self._spreads():
            outcomes = threads.in_turns(call, list(sizes))
        with contextlib.closing(outcomes):
            yield from _counted(outcomes, len(sizes), progress)

    def _spreads(self) -> bool:
        """Whether each call is spread over devices, which must all get the calls in one order."""
        bound = declarations.keywords(self.test).get("mesh") is not None
        return bound or jax.process_count() > 1 or not jax.sharding.get_abstract_mesh().empty

    def _outcome(self, i: int, n: int | None) -> Outcome:
        length = 0
        try:
            with inputs.collected() as said, bars.inside_a_bar():
                arguments = _arguments(self.records.get(i))
                length = _length(arguments[0])
                _require_variation(arguments[0])
                result = self._call(i, arguments, {} if n is None else {"n": n})
        except Exception as error:  # A user's test may refuse a record with any exception.
            return Outcome(length, failure=_reason(error), error=error)
        if not hasattr(result, "pvalue"):
            raise TypeError(
                f"test must return a result with a pvalue, but returned a {type(result).__name__}. "
                "Wrap a bare p-value, as in types.SimpleNamespace(pvalue=p)."
            )
        pvalue = rows.pvalue(result)
        if pvalue < 0 or pvalue > 1:
            raise ValueError(f"test returned the pvalue {pvalue:g}, which must lie in [0, 1].")
        return Outcome(
            length=length,
            result=result,
            pvalue=pvalue,
            n=rows.surrogates(result) or n or _given_n(self.test) or 0,
            said=tuple(said),
            failure="The test gave no p-value." if math.isnan(pvalue) else None,
        )

    def _call(self, i: int, arguments: tuple[Any, ...], keywords: dict[str, int]) -> Any:
        if _takes_key(self.test):
            arguments = (jax.random.fold_in(self.key, i), *arguments)
        result = self.test(*arguments, **keywords)
        with turns.waiting():  # A jitted test returns before its work is done.
            return jax.block_until_ready(result)


def _counted(
    outcomes: Iterator[tuple[int, Outcome]], total: int, progress: bool | None
) -> Iterator[tuple[int, Outcome]]:
    # The bar counts the rows of the first array in each piece.
    pieces = ((np.empty(1), [outcome]) for outcome in outcomes)
    for _, (outcome,) in bars.tracked(pieces, total, progress, "records"):
        yield outcome


def _given_n(test: Test) -> int | None:
    """The n that a call gets unless it passes its own: the one that is bound, or the default."""
    try:
        # A wrapper may have bound the n of the function whose signature it borrows.
        parameter = inspect.signature(test, follow_wrapped=False).parameters.get("n")
    except (TypeError, ValueError):
        return None
    default = getattr(parameter, "default", None)
    return default if type(default) is int else None


def _takes_key(test: Test) -> bool:
    """All tests do, but for those of ours that draw nothing, such as `shift_test`."""
    if not declarations.is_own(test):
        return True
    return "key" in inspect.signature(declarations.root(test)).parameters


def _arguments(record: Any) -> tuple[Any, ...]:
    """The parts of a record. A lazy array is computed here, once."""
    parts = record if isinstance(record, tuple) else (record,)
    return tuple(part.compute() if hasattr(part, "__dask_graph__") else part for part in parts)


def _length(x: Any) -> int:
    """The samples of a series; of an array with several axes, the longest of them."""
    if hasattr(x, "shape"):
        return max(x.shape, default=0)
    return len(x) if hasattr(x, "__len__") else 0


def _require_variation(x: Any) -> None:
    """Some tests answer p = 1 for a constant, which would count against the other records."""
    try:
        values = inputs.load(x, gaps=True)
    except (TypeError, ValueError):
        return  # The test knows better what it can read, and what to advise.
    if not inputs.is_visible(values):
        return
    values = np.asarray(values)
    values = values[~np.isnan(values)]
    if not values.size:
        raise ValueError("The record is all gaps.")
    if values.size > 1 and values.min() == values.max():
        raise ValueError("The record is constant.")


def _reason(error: Exception) -> str:
    if type(error) in (ValueError, TypeError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}"
