"""Reading a series and the series, table or map that it is to be compared with."""

from dataclasses import replace
from typing import Any

import numpy as np

from jsurr._core.checks import inputs, labels, spacing
from jsurr._core.checks.layout import TimeAxis
from jsurr._core.checks.record import Record, Width


def read_pair(
    a: object,
    b: object,
    axis: TimeAxis,
    *,
    min_length: int = 4,
    timed: bool = False,
    width: Width = "float",
) -> tuple[Record, Record]:
    """Two records that are paired by position and may have gaps. `axis` is the time axis of `b`.

    The first is one series. It gets the times of the second if only that has any.
    """
    several = "Pass the series first, and the table or map after it."
    demands: dict[str, Any] = {"gaps": True, "timed": timed, "width": width}
    column = axis if labels.has_column(a, axis) else None
    first = Record.series(a, column, name="a", several=several, min_length=min_length, **demands)
    second = Record.of(b, axis, name="b", guess=True, min_length=1, **demands)
    inputs.require_length(second.x.size, min_length, "b")
    if second.guessed:
        raise ValueError(
            f"b has shape {second.x.shape}, so axis= must say which of its axes is time, such as "
            'axis=0 or axis="time".'
        )
    if second.length != first.length:
        raise ValueError(
            f"a has {first.length} samples, but b has {second.length} along axis "
            f"{second.layout.axes[0]}. Put both on the same times, as align does in pandas and "
            "xarray; NaN may mark what is missing."
        )
    if inputs.is_visible(first.exact):
        values = np.asarray(first.exact)
        if not np.fmax.reduce(values) > np.fmin.reduce(values):
            raise ValueError("a is constant or all gaps, so it is related to nothing. Check it.")
    first = first.noting(spacing.misalignment(first.labels, 0, second.labels, *second.layout.axes))
    clock = max(first.time_labels, second.time_labels, key=_worth)
    return replace(first, labels=clock), second


def _worth(time: labels.Labels) -> tuple[bool, bool]:
    """Dates tell more than numbers, and numbers more than nothing."""
    return labels.is_dates(time.index(0)), time.times(0) is not None
