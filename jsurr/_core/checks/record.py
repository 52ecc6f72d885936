"""The data of a call, read and checked once for methods, ensembles, statistics and tests."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jsurr._core.checks import inputs, labels, options, outliers, spacing
from jsurr._core.checks.inputs import Array
from jsurr._core.checks.labels import Labels
from jsurr._core.checks.layout import Axis, Layout, TimeAxis, resolve

# The type of `Record.x`: the one that JAX holds the data in, its floats, or the caller's own.
Width: TypeAlias = Literal["jax", "float", "given"]


class PerSeries(NamedTuple):
    """An option that has a part for each series of x, laid out like x."""

    array: Any


@dataclass(frozen=True, eq=False)
class Record:
    """Checked data, with the roles of its axes. NaN marks a sample that does not exist.

    Attributes:
        exact: The values in the caller's width: in NumPy, unless they were in JAX already.
        x: The values in the width that the work is done in.
        layout: Which axes hold samples, channels and independent series.
        labels: The names and indexes of the caller's container.
        notes: What is odd about the data. Each was issued as a warning when it was read.
        gaps: Whether it may have gaps.
        guessed: Whether the time axis is only taken to be the longest, since nobody named it.
        given: The values as they came, which a refusal of gaps describes.
    """

    exact: Array
    x: Array
    layout: Layout
    labels: Labels = field(default_factory=Labels)
    notes: tuple[str, ...] = ()
    gaps: bool = False
    guessed: bool = False
    given: object = None

    @classmethod
    def of(
        cls,
        x: object,
        axis: Axis,
        *,
        name: str = "x",
        joint: bool = False,
        fields: bool = False,
        layer_axis: TimeAxis = None,
        min_length: int = 3,
        gaps: bool = False,
        remedy: str | None = None,
        timed: bool = False,
        ordered: bool = True,
        guess: bool = False,
        width: Width = "jax",
    ) -> Self:
        """Read the data, refuse what is wrong with it, and warn of what is odd.

        A `Record` is not read again and draws no second warning, but must meet the demands.

        Args:
            x: The data, in any form that users pass.
            axis: Its time axis, by position or name. With `fields` it may be a tuple.
            name: What messages call it.
            gaps: Allow NaN, and masked entries as NaN. Else `remedy` says what to do about them.
            timed: The caller reads `times`, so the index may be uneven.
            ordered: Whether the order of the samples, and so the index, matters to the caller.
            guess: Without `axis`, take the longest of several axes for time and do not refuse.
        """
        given, found = (x.given, x.labels) if isinstance(x, Record) else labels.read(x, axis)
        remedy = remedy or _gap_remedy(axis, timed)
        axis = found.axis(axis)
        layer_axis = found.axis(layer_axis, "layer_axis")
        if isinstance(x, Record) and (gaps or not x.has_gaps):
            exact = x.exact
        else:
            exact = inputs.load(given, name, gaps=gaps, remedy=remedy)

        guessed = guess and axis is None and sum(n > 1 for n in exact.shape) > 1
        if guessed:
            axis = int(np.argmax(exact.shape))
        layout = resolve(exact.shape, axis, joint=joint, fields=fields, layer_axis=layer_axis)
        inputs.require_length(math.prod(layout.samples), min_length, name)
        if isinstance(x, Record):
            return cls(exact, x.x, layout, found, x.notes, gaps, guessed, given)

        if width == "float" and exact.dtype.kind != "f":
            exact = exact.astype(float)
        values, harm = exact, None
        if width != "given":
            values, harm = inputs.narrowed(exact, name, layout.axes)
        faults = [harm]
        if ordered and len(layout.axes) == 1 and not guessed:
            faults.append(spacing.fault(found, layout.axes[0], name, uneven=timed))
        if inputs.is_visible(values):
            faults.append(outliers.fault(values, layout.axes, name))
        record = cls(exact, values, layout, found, (), gaps, guessed, given)
        return record.noting(*faults)

    @classmethod
    def series(cls, x: object, axis: TimeAxis = None, *, several: str, **demands: Any) -> Self:
        """`of` for one series, without any axes of length 1. `several` is the remedy for more."""
        record = cls.of(x, axis, guess=True, **demands)
        if record.x.size > record.length:
            name = demands.get("name", "x")
            raise ValueError(
                f"{name} must be a single series, but has shape {record.x.shape}. {several}"
            )
        if record.x.ndim == 1:
            return record
        return replace(
            record,
            exact=record.exact.reshape(-1),
            x=record.x.reshape(-1),
            layout=Layout((record.length,), (0,)),
            labels=record.time_labels,
        )

    @classmethod
    def derived(cls, x: Array, time: Labels | None = None) -> Self:
        """Series along the last axis that were made from a record, and so need no checks."""
        layout = Layout(x.shape, (x.ndim - 1,))
        return cls(x, x, layout, time or Labels(), gaps=True, given=x)

    def noting(self, *faults: str | None) -> Self:
        """The record with these further notes, of which the user is warned."""
        new = [fault for fault in faults if fault is not None and fault not in self.notes]
        for fault in new:
            inputs.warn(fault)
        return replace(self, notes=(*self.notes, *new)) if new else self

    @property
    def has_gaps(self) -> bool:
        """Whether a gap can be seen, which under tracing none can."""
        if not self.gaps or not inputs.is_visible(self.exact):
            return False
        return bool(np.isnan(np.asarray(self.exact)).any())

    @property
    def index(self) -> Any:
        """The labels along the time axis, or None."""
        return self.labels.index(self.layout.axes[0])

    @property
    def time_labels(self) -> Labels:
        """The labels of one of the record's series."""
        time = slice(self.layout.axes[0], self.layout.axes[0] + 1)
        return Labels(None, self.labels.names[time], self.labels.indexes[time])

    @property
    def device(self) -> Any:
        """The one device that the caller put the data on, or None if JAX may choose."""
        if not isinstance(self.x, jax.Array) or options.is_traced(self.x):
            return None
        devices = self.x.devices()
        chosen = self.x.committed or devices != {jax.local_devices()[0]}
        return next(iter(devices)) if len(devices) == 1 and chosen else None

    @property
    def sharded(self) -> bool:
        """Whether several devices each hold a part of the data."""
        if not isinstance(self.x, jax.Array) or options.is_traced(self.x):
            return False
        return len(self.x.devices()) > 1 and not self.x.is_fully_replicated

    @property
    def length(self) -> int:
        """The number of samples in one series or field."""
        return math.prod(self.layout.samples)

    @property
    def dtype(self) -> np.dtype:
        """The float type that the work is done in."""
        return inputs.float_dtype(self.x.dtype)

    def times(self, t: Any = None) -> Any:
        """The time of each sample as checked numbers: `t`, or the index of x, or 0, 1, 2, …

        Dates and durations count in seconds from the first. Nothing is narrowed.
        """
        t = self.labels.times(self.layout.axes[0]) if t is None else t
        if t is None:
            return np.arange(self.length)
        if not options.is_traced(t) and (dates := labels.as_times(t)).dtype.kind in "mM":
            dates = dates + np.timedelta64(0, "s")  # Months and years have no length in seconds.
            origin = dates.flat[np.argmin(np.isnat(dates))] if dates.size else dates
            t = (dates - origin) / np.timedelta64(1, "s")
        t = inputs.load(t, "t", remedy="Drop that sample from both x and t.")
        if t.shape != (self.length,):
            raise ValueError(
                f"t has shape {t.shape}, but needs {(self.length,)}: one time for each sample. "
                "For series with different times, use jax.vmap."
            )
        return t

    def per_series(self, name: str, value: Any, samples: tuple[int, ...]) -> PerSeries:
        """An array option shaped like x but with `samples` along its axes, or one for all."""
        array = inputs.as_array(value, name)
        layout = self.layout
        lengths = dict(zip(layout.axes, samples, strict=True))
        whole = tuple(lengths.get(a, n) for a, n in enumerate(layout.shape))
        if array.shape != whole:
            shared = tuple(lengths[a] for a in sorted(lengths))
            if array.shape != shared:
                either = "" if shared == whole else f", or {shared} to serve every series"
                raise ValueError(f"{name} has shape {array.shape}, but needs {whole}{either}.")
            array = array.reshape([lengths.get(a, 1) for a in range(len(whole))])
            array = (jnp if options.is_traced(array) else np).broadcast_to(array, whole)
        return PerSeries(array)

    def amplitudes(self, value: Any, name: str = "amplitudes") -> PerSeries | None:
        """An option that holds one non-negative number per bin of the real DFT, and any at DC."""
        if value is None:
            return None
        *leading, last = self.layout.samples
        traced, axes = options.is_traced(value), self.layout.axes
        array = jnp.asarray(value) if traced else np.asanyarray(value)
        if array.dtype.kind == "f" and array.ndim in (len(axes), self.x.ndim):
            every = array.ndim == len(axes)
            dc = np.zeros(array.shape, bool)
            dc[tuple(slice(1 if every or a in axes else None) for a in range(dc.ndim))] = True
            value = (
                jnp.where(dc, 0, array) if traced else np.ma.where(dc, array.dtype.type(0), array)
            )
        given = self.per_series(name, value, (*leading, last // 2 + 1))
        if not options.is_traced(given):
            array = np.asarray(given.array)
            if (array < 0).any():
                index = inputs.first_index(array < 0)
                raise ValueError(f"{name} is negative at index {index}. Pass absolute values.")
            packed = self.layout.pack(array)
            if not packed.reshape(*packed.shape[:2], -1)[..., 1:].any(-1).all():
                raise ValueError(
                    f"{name} is zero at every frequency but DC, so there is no spectrum to match. "
                    "Make at least one other entry positive."
                )
        return given


def as_series(x: object, min_length: int = 2, **demands: Any) -> Array:
    """The values of the one series that a statistic takes. The `demands` are `Record.of`'s."""
    several = (
        "Pick one, or measure each column with jax.vmap(statistic, in_axes=1) or each row with "
        "jax.vmap(statistic)."
    )
    demands.setdefault("remedy", "Fill or cut out the gaps first.")
    return Record.series(x, several=several, min_length=min_length, **demands).x


def _gap_remedy(axis: Axis, timed: bool) -> str | None:
    if timed:
        return "Drop those samples, and pass the times of the others as t= or as the index."
    if isinstance(axis, tuple | list) and len(axis) > 1:
        return "Fill the holes of the field first, or cut out a part that has none."
    return None
