"""The settings of one test, checked in one place, and the report that ends it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks import inputs, options
from jsurr._core.checks.record import Record
from jsurr._core.runtime import blocks, dispatch
from jsurr._core.runtime import progress as bars
from jsurr.inference.diagnostics.joins import Sides
from jsurr.inference.stages import pvalues
from jsurr.inference.stages.calibration import data_key
from jsurr.inference.stages.provenance import Provenance, signature_of
from jsurr.inference.stages.pvalues import Alternative, Comparison, Resolution
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.inference.stages.scores import Scores

Result = TypeVar("Result", bound=SurrogateTestResult)

# Judging holds a few doubles for each value of the null distribution.
_BYTES_PER_VALUE = 32


@dataclass(frozen=True)
class Wording:
    """What a test says of itself, in its printout and in `describe`.

    Attributes:
        subject: What is tested, to follow "Test of".
        null: The null hypothesis, to follow "Null hypothesis:", or None if it is unknown.
        against: The name of the method, if the user chose one.
        details: Further sentences for under the title.
        sources: The papers to cite.
    """

    subject: str
    null: str | None
    against: str | None = None
    details: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        if self.against is None:
            return f"Test of {self.subject}"
        return f"Test of {self.subject} against {self.against}"

    @property
    def setting(self) -> tuple[str, ...]:
        if self.null is None:
            return self.details
        return (f"Null hypothesis: {self.null}.", *self.details)


@dataclass(frozen=True)
class Plan:
    """One test of one record or pair, with its options checked and its size approved."""

    key: jax.Array | None
    records: tuple[Record, ...]
    wording: Wording
    n: int
    alternative: Alternative
    mesh: Mesh | None
    progress: bool | None
    provenance: Provenance
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        test: Callable[..., Any],
        key: jax.Array | None,
        records: Record | Sequence[Record],
        wording: Wording,
        *,
        n: int,
        alternative: Alternative = "greater",
        elements: int = 1,
        smaller: str = "Lower n.",
        resolution: Resolution | None = None,
        mesh: Mesh | None = None,
        progress: bool | None = None,
        arguments: Mapping[str, object] | None = None,
    ) -> "Plan":
        """Check what all tests have in common. Call it before any costly work.

        Args:
            test: The public function.
            key: Its key, or None if it takes none.
            n: The number of null values of each element.
            elements: How many numbers are kept of each surrogate. If they would not fit in memory
                the test is refused, with the remedy `smaller`.
            resolution: What sets the least p-value, if not the option `n`.
            arguments: The call's other arguments by name, for the provenance.
        """
        records = (records,) if isinstance(records, Record) else tuple(records)
        key = options.key(key) if "key" in signature_of(test) else None
        n = options.size("n", n)
        options.choice("alternative", alternative, pvalues.ALTERNATIVES)
        require_room(n, elements, smaller)
        floor = (resolution or Resolution.of(n, alternative)).warning()
        if floor is not None:
            inputs.warn(floor)
        notes = [note for record in records for note in record.notes] + [floor]
        arguments = {"n": n, "alternative": alternative, **(arguments or {})}
        return cls(
            key=key,
            records=records,
            wording=wording,
            n=n,
            alternative=alternative,
            mesh=options.mesh(mesh),
            progress=bars.check(progress),
            provenance=Provenance.of(test, key, records, arguments, wording.sources),
            notes=tuple(note for note in dict.fromkeys(notes) if note is not None),
        )

    def for_data(self) -> "Plan":
        """The plan of a single draw with a key of its own, for a data's score that is random.

        It runs the program of the null values, which is then compiled only once.
        """
        assert self.key is not None
        return replace(self, key=data_key(self.key), n=1, progress=False)

    def simulate(
        self, draw: Callable[..., Any], *arguments: Any, samples: int, **static: Any
    ) -> Any:
        """`draw(*arguments, fold_in(key, i), **static)` for each i below `n`, stacked.

        It runs on all cores or on the mesh, with a progress bar, or else inside the caller's trace.

        Args:
            draw: A function at the top level of a module, which returns a pytree of arrays.
            arguments: Pytrees of arrays. Only their shapes and types decide what is compiled.
            samples: About how many numbers the largest array of one draw holds.
            static: Options that hash, and fix shapes.
        """
        if dispatch.tracing():
            return self._job(draw, arguments, samples, static).traced(self.n)[0]
        pieces = self.stream(draw, *arguments, samples=samples, **static)
        return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)

    def stream(
        self, draw: Callable[..., Any], *arguments: Any, samples: int, **static: Any
    ) -> Iterator[Any]:
        """`simulate` piece by piece, for draws too large to keep. It cannot be traced."""
        job = self._job(draw, arguments, samples, static)
        pieces = (drawn for (drawn,), _ in job.pieces(0, self.n))
        return bars.tracked(pieces, self.n, self.progress, "surrogates")

    def report(
        self,
        scores: Scores,
        comparison: Comparison,
        kind: type[Result],
        *,
        cautions: Callable[[], Iterable[str]] = tuple,
        details: Callable[[], Iterable[str]] = tuple,
        **fields: Any,
    ) -> Result:
        """The result, of the given `kind` and with its own `fields`.

        `cautions` gives the test's own warnings, and `details` further sentences for under the
        title. They are called only where the values can be seen, so they may use NumPy.
        """
        notes = self.notes
        setting = self.wording.setting
        evidence = sides = None
        if not options.is_traced((scores.observed, scores.null, comparison)):
            notes += (*_idle(scores, comparison), *cautions())
            setting += tuple(details())
            evidence = scores.evidence
            sides = Sides.of(*self.records) if len(self.records) == 2 else None
        return kind(
            statistic=scores.observed[()],
            pvalue=comparison.pvalue,
            familywise_pvalue=comparison.familywise_pvalue,
            significance=comparison.significance,
            null_distribution=scores.null,
            alternative=self.alternative,
            names=scores.names,
            calibrated=scores.calibrated,
            _title=self.wording.title,
            _setting=setting,
            _notes=notes,
            _evidence=evidence,
            _sides=sides,
            _rounding=scores.rounding,
            _coordinates=scores.coordinates,
            _provenance=self.provenance,
            **fields,
        )

    def _job(
        self, draw: Callable[..., Any], arguments: Any, samples: int, static: dict[str, Any]
    ) -> dispatch.Job:
        assert self.key is not None
        member = _Draw(arguments, draw, tuple(sorted(static.items())))
        device = self.records[0].device if self.mesh is None else None
        width = blocks.width(samples, device=device) if blocks.batches_well(self.key) else 1
        return dispatch.Job(self.key, member, samples, width, mesh=self.mesh, device=device)


def require_room(n: int, elements: int, remedy: str) -> None:
    """Refuse a test that keeps more null values than memory holds."""
    what = f"Keeping {elements:,} value{'s' * (elements > 1)} of each of {n:,} surrogates"
    options.affordable(what, _BYTES_PER_VALUE * n * elements, remedy)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Draw:
    """The member of a job that `Plan.simulate` runs."""

    arguments: Any
    draw: Callable[..., Any] = field(metadata={"static": True})
    static: tuple[tuple[str, Any], ...] = field(metadata={"static": True})

    def __call__(self, key: jax.Array) -> tuple[Any]:
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return (self.draw(*self.arguments, key, **dict(self.static)),)


def _idle(scores: Scores, comparison: Comparison) -> Iterator[str]:
    """A warning, which is issued too, if the surrogates all have the same statistic."""
    if len(scores.null) < 2 or comparison.varies.any():
        return
    message = (
        "The statistic does not vary among the surrogates beyond rounding, so the test tells "
        "nothing. Choose a statistic that the method does not preserve."
    )
    if not np.any(scores.observed):
        message += " If it is 0 by underflow, rescale the data."
    inputs.warn(message)
    yield message
