"""Putting the caller's labels back on arrays."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from jsurr._core.checks import continuing, labels
from jsurr._core.checks.inputs import ArrayLike
from jsurr._core.checks.layout import TimeAxis, resolve


def relabel(
    values: ArrayLike,
    like: Any,
    *,
    axis: TimeAxis = None,
    leading: Mapping[str, ArrayLike] | None = None,
) -> Any:
    """`values` in a pandas, xarray or polars container with the labels of the data `like`.

    The shape of `values` says what it is:

    - **A surrogate**, shaped like the data, gets all its labels.
    - **A longer record**, from `synthesize`, gets the data's dates, continued beyond their end.
      For a shorter one, pass as many of the data's first rows as it has.
    - **An ensemble** has one more axis in front. That becomes the dimension "surrogate" in xarray,
      the first level of the columns in pandas, and a column of one long table in polars.
    - **A map**, such as one of p-values, lacks the time axis, and gets the labels of the others.
    - **A map for each lag** has a short axis in front of those. That is called "lag", unless
      `leading` says otherwise.

    How a netCDF file packed the data, and the range that it gave, are not passed on.

    Args:
        values: The array to label.
        like: The data that it came from. A plain array has no labels, and gives a NumPy array.
        axis: The time axis of the data. A map needs it if its shape leaves that open, and so does
            a table whose times are in a column.
        leading: The name and the labels of each axis in front of a map, as in `{"lag": lags}`.

    Returns:
        A container of the same library as `like`.

    >>> import jax, jsurr, pandas as pd
    >>> x = pd.Series([3, 1, 2], pd.period_range("2020-01", periods=3, freq="M"))
    >>> jsurr.relabel(jsurr.shuffle(jax.random.key(0), x), x).index.equals(x.index)
    True
    """
    data, found = labels.read(like, axis)
    values = np.array(values)
    shape = tuple(np.shape(data))
    library = found.library
    if leading is None and values.shape == shape:
        return found.wrap(values)
    if leading is None and values.shape[1:] == shape:
        return _ensemble([found.wrap(member) for member in values], library, found)
    longer = None if leading else continuing.lengthened(found, shape, values.shape, axis)
    if longer is not None:
        return relabel(values, longer, axis=axis)

    front = _front(leading, values.shape, len(shape))
    sizes = tuple(map(len, front.values()))
    fits = [a for a in range(len(shape)) if sizes + shape[:a] + shape[a + 1 :] == values.shape]
    if leading is None and front:  # A surrogate of a trimmed record is no stack of maps.
        fits = [a for a in fits if 2 * len(values) <= shape[a]]
    if axis is not None:
        fits = [a for a in fits if (a,) == resolve(shape, found.axis(axis)).axes]
    elif len(fits) > 1:
        fits = [a for a in fits if labels.is_dates(found.index(a))] or fits
    if len(fits) > 1:
        raise ValueError(f"Any of the axes {fits} of the data could be time. Say which, as axis=.")
    if not fits:
        raise ValueError(
            f"values has shape {values.shape}, but the data has {shape}. Pass a surrogate, an "
            "ensemble, or a map shaped like the data without its time axis. Give the labels of "
            'any axes in front of a map, as in leading={"lag": lags}. For a shorter record, '
            "pass only the rows of the data that it stands for."
        )
    if library is None or not values.ndim:
        return values
    return _MAPS[library](values, fits[0], found, front)


def _front(
    leading: Mapping[str, ArrayLike] | None, shape: tuple[int, ...], data_ndim: int
) -> dict[str, Any]:
    """The labels of the axes in front of a map. A range stands for labels that are not known."""
    if leading is None:
        return {"lag": range(shape[0])} if len(shape) == data_ndim > 1 else {}
    if not isinstance(leading, Mapping):
        raise TypeError(f'leading must be a dict such as {{"lag": lags}}, not {leading!r}.')
    return {name: np.atleast_1d(np.asarray(along)) for name, along in leading.items()}


def _ensemble(members: list[Any], library: str | None, found: labels.Labels) -> Any:
    if library is None:
        return np.stack(members)
    if library == "xarray":
        return sys.modules[library].concat(members, "surrogate")
    if library == "polars":
        polars = sys.modules[library]
        tables = (polars.DataFrame(m).with_columns(surrogate=i) for i, m in enumerate(members))
        return polars.concat(tables)
    return sys.modules["pandas"].concat(dict(enumerate(members)), axis=1, names=["surrogate"])


def _xarray_map(values: np.ndarray, time: int, found: labels.Labels, front: dict[str, Any]) -> Any:
    frame = found.container.isel({found.names[time]: 0}, drop=True)
    known = {name: along for name, along in front.items() if not isinstance(along, range)}
    array = sys.modules["xarray"].DataArray(values, frame.coords, (*front, *frame.dims))
    return array.assign_coords(known)


def _pandas_map(values: np.ndarray, time: int, found: labels.Labels, front: dict[str, Any]) -> Any:
    pandas = sys.modules["pandas"]
    if not front:
        return pandas.Series(values, found.index(1 - time))
    rows = pandas.MultiIndex.from_product(list(front.values()), names=list(front))
    rows = rows.get_level_values(0) if len(front) == 1 else rows
    if len(found.names) == 1:
        return pandas.Series(values.ravel(), rows)
    return pandas.DataFrame(values.reshape(len(rows), -1), rows, found.index(1 - time))


def _polars_map(values: np.ndarray, time: int, found: labels.Labels, front: dict[str, Any]) -> Any:
    polars = sys.modules["polars"]
    if time and not front:
        return polars.DataFrame(values[:, None], orient="row")
    grids = np.meshgrid(*front.values(), indexing="ij")
    keys = [polars.Series(name, grid.ravel()) for name, grid in zip(front, grids, strict=True)]
    columns = found.index(1) if len(found.names) == 2 and not time else None
    rows = values.reshape(len(keys[0]) if keys else 1, -1)
    return polars.DataFrame([*keys, *polars.DataFrame(rows, columns, orient="row")])


_MAPS = {"xarray": _xarray_map, "pandas": _pandas_map, "polars": _polars_map}
