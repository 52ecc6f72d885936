"""What a method says of itself, and what can be read from a function and its partials."""

import functools
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# The audit checks that bear on the null hypothesis of a stationary linear process.
LINEAR = ("autocorrelation", "distribution", "ends", "copies", "cross-correlation")


@dataclass(frozen=True)
class Declaration:
    """What the rest of the package may know about a method.

    Attributes:
        null: Its null hypothesis in a phrase, or None if it has none to test.
        checks: The audit checks that bear on that null hypothesis.
        inner: The option that holds an inner method, whose checks then apply too.
        gaps: Whether it takes NaN for gaps; "inner" if it does when its inner method does.
        reference: A method with the same options that draws the records for `calibrate=True`.
            By default that is `gaussian_copula` for a method with the `LINEAR` checks, and else
            the method itself, with the reference of its inner method inside.
        variants: An option, and the null hypotheses that some of its values put in place of `null`.
        calibrated_level: If it draws its own references, the greatest share of true null
            hypotheses that such a test rejected at 5 % in `benchmarks/levels/references.py`. It is
            0.05 for an exact permutation test, and None if it has not been measured.
    """

    null: str | None
    checks: tuple[str, ...] = ()
    inner: str | None = None
    gaps: bool | Literal["inner"] = False
    reference: Callable[..., Any] | None = None
    variants: tuple[str, Mapping[str, str]] | None = None
    calibrated_level: float | None = None


def declare(null: str | None, **fields: Any) -> Callable[[Function], Function]:
    """Mark a function of this package as a method. The arguments are those of `Declaration`."""

    def mark(function: Function) -> Function:
        vars(function)["declaration"] = Declaration(null, **fields)
        return function

    return mark


def takes_padding(statistic: Function) -> Function:
    """Mark a statistic of this package as one that also takes a `lengths.Padded` series."""
    vars(statistic)["takes_padding"] = True
    return statistic


def accepts_padding(statistic: Any) -> bool:
    """Whether a statistic is one of ours with that mark."""
    return is_own(statistic) and hasattr(root(statistic), "takes_padding")


def of(method: Any) -> Declaration | None:
    """What a method declares. A user's function declares nothing, even if it wraps one of ours."""
    return getattr(root(method), "declaration", None) if is_own(method) else None


def null_of(method: Any) -> str | None:
    """The null hypothesis of a method with the options that it is given, if it declares one."""
    declared = of(method)
    if declared is None:
        return None
    if declared.variants is None:
        return declared.null
    which, nulls = declared.variants
    return nulls.get(str(option(method, which)), declared.null)


def is_own(function: Any) -> bool:
    """Whether a function is this package's, and not a wrapper that borrows its name."""
    function = root(function)
    module = getattr(function, "__module__", None) or ""
    found = getattr(sys.modules.get(module), getattr(function, "__name__", ""), None)
    return module.partition(".")[0] == "jsurr" and found is function


def chain(method: Any) -> Iterator[Any]:
    """A method, its inner method, and so on inwards."""
    yield method
    if (declared := of(method)) is not None and declared.inner is not None:
        yield from chain(option(method, declared.inner))


def accepts_gaps(method: Any) -> bool:
    """Whether a method, with the inner methods it has, takes NaN for gaps."""
    answers = ((of(link) or Declaration(None)).gaps for link in chain(method))
    return next(answer for answer in answers if answer != "inner")


def root(function: Any) -> Any:
    """The function inside any number of partials."""
    while isinstance(function, functools.partial):
        function = function.func
    return function


def keywords(function: Any) -> dict[str, Any]:
    """The options that any number of partials give a function."""
    if not isinstance(function, functools.partial):
        return {}
    return keywords(function.func) | function.keywords


def option(function: Any, name: str) -> Any:
    """The value of an option, from a partial or else its default; None if there is neither."""
    defaults = getattr(root(function), "__kwdefaults__", None) or {}
    return (defaults | keywords(function)).get(name)


def name(function: Any) -> str:
    """A short label, with its inner method and those options that print in a few characters."""
    label = getattr(root(function), "__name__", type(root(function)).__name__)
    given = keywords(function).items()
    shown = [f"{k}={v!r}" for k, v in given if isinstance(v, str | int | tuple)]
    if (declared := of(function)) is not None and declared.inner is not None:
        shown.append(f"{declared.inner}={name(option(function, declared.inner))}")
    label = "a lambda" if label == "<lambda>" else label
    return f"{label}({', '.join(shown)})" if shown else label
