"""What every method has in common, so that each is written for one finite process.

A method is a plain *front* that checks its options and a *body* `(key, x, **options)`:

    @declare("a linear Gaussian process", checks=LINEAR)
    def ft(key, x, *, axis=None, joint=False):
        return prepare(x, axis, joint=joint).draw(_ft, key)

`prepare` checks the data, and `draw` makes a `Recipe` of the body and its options, and runs it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jsurr._core.checks import options
from jsurr._core.checks.layout import Axis
from jsurr._core.checks.record import PerSeries, Record
from jsurr._core.runtime import buckets
from jsurr._core.runtime.recipes import Recipe

# Given this in place of a key, a front returns its `Recipe` instead of running it.
DEFERRED: Any = object()


@dataclass(frozen=True, eq=False)
class Data(Record):
    """A `Record` on which a body can be run.

    With `channels` the body gets its process as (channels, *samples), and else as one 1-D series.
    """

    channels: bool = False

    def draw(
        self,
        body: Callable[..., Any],
        key: Any,
        *,
        new_length: int | None = None,
        fit: Callable[..., Any] | None = None,
        pads: bool = False,
        **settings: Any,
    ) -> Any:
        """Run `body`, which returns a surrogate or a pair of one and its `Info`.

        Settings that are None, strings, Python integers, booleans or tuples are static. Floats,
        arrays and other pytrees are traced, and floats take the working type.

        With `new_length`, the body returns a record of that many samples, which has no gaps.

        `fit(x, **settings)` is work that takes no key, which an ensemble does only once. The body
        gets its result as `fitted`.

        With `pads`, a short series may come padded to its bucket, and `body` and `fit` then get its
        transform as `dft`. The padding of the result is dropped, but must be finite.
        """
        static, traced, per_series = [], {}, {}
        for name, value in sorted(settings.items()):
            if isinstance(value, PerSeries):
                per_series[name] = value.array
            elif value is None or isinstance(value, str | int | tuple):
                static.append((name, value))
            elif isinstance(value, float):
                traced[name] = self.dtype.type(value)
            else:
                traced[name] = value
        shape = (self.layout, self.channels, self.gaps)
        recipe = Recipe(
            traced, per_series, None, body, fit, tuple(static), *shape, new_length, pads
        )
        if key is DEFERRED:
            return recipe
        result = buckets.run(recipe, options.key(key), self.x)
        given = [name for name, value in traced.items() if callable(value)]
        if given and not options.is_traced(result):
            surrogate, x = np.asarray(jax.tree.leaves(result)[0]), np.asarray(self.x)
            if not options.intact(surrogate[None], x).all():
                raise ValueError(
                    f"The {' or '.join(given)} function gave NaN or an infinity, so there is no "
                    "surrogate. Call it on a rearranged series to see why."
                )
        return result


def prepare(x: object, axis: Axis, *, joint: bool | None = None, **demands: Any) -> Data:
    """`Record.of` for a method. The body of one that passes `joint` gets channels."""
    record = Record.of(x, axis, joint=False if joint is None else joint, **demands)
    fields: dict[str, Any] = {**vars(record), "channels": joint is not None}
    return Data(**fields)
