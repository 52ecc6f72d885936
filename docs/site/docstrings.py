"""Docstrings are written for `help`. This sets them as Markdown, with their types spelled out."""

import importlib
import inspect
import re
from collections.abc import Callable
from typing import Any

import griffe

import jsurr
from jsurr._core.runtime import declarations

LABEL = re.compile(r"^(Null hypothesis|Keeps exactly|Keeps roughly|Gradient|Cost|Paper):", re.M)
EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.M)
MODULES = (jsurr, jsurr.stats, jsurr.processes, jsurr.plot, jsurr.datasets)
PUBLIC = {name for module in MODULES for name in module.__all__}

# What the source leaves as `Any`, since it spans optional packages or depends on a flag.
PARAMETERS = {
    "axes": "Sequence[Axes] | None",
    "coordinates": "DataArray | DataFrame | Series | dict | None",
    "groups": "Sequence | Mapping | None",
    "labels": "str | tuple[str, ...] | ArrayLike | None",
    "like": "Series | DataFrame | DataArray",
    "optimizer": "optax.GradientTransformation | None",
    "records": "list | dict | GroupBy | ArrayLike",
    "t": "ArrayLike | None",
}
RETURNS = {
    "fields": "Sequence[Axes]",
    "match_ends": "jax.Array | tuple[jax.Array, slice]",
    "noise_radius": "jax.Array | tuple[jax.Array, RadiusCurve]",
    "overview": "Sequence[Axes]",
    "relabel": "Series | DataFrame | DataArray",
}
# What all functions of a package return, so that no docstring need repeat it.
FAMILIES = {
    "stats": "The statistic: a number, or an array as described above.",
    "processes": "The `n` samples.",
    "plot": "The axes that were drawn on.",
}


class AsMarkdown(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        text = obj.docstring.value
        if isinstance(obj, griffe.Function) and (function := _public(obj)):
            _spell_types(obj, function)
            text = _with_returns(text, function)
        text = LABEL.sub(r"- **\1:**", text)
        obj.docstring.value = EXAMPLE.sub(r"```pycon\n\g<0>\n```", text)


def _public(obj: griffe.Function) -> Callable[..., Any] | None:
    if obj.name not in PUBLIC or not obj.parent.is_module:
        return None
    function = getattr(importlib.import_module(obj.module.path), obj.name)
    is_exported = any(getattr(module, obj.name, None) is function for module in MODULES)
    return function if is_exported else None


def _spell_types(obj: griffe.Function, function: Callable[..., Any]) -> None:
    """Put what they stand for in place of private aliases, and of `Any`."""
    signature = inspect.signature(function)
    for name, parameter in signature.parameters.items():
        spelled = _spelled(parameter.annotation)
        if spelled == "Any":
            spelled = PARAMETERS.get(name, spelled)
        obj.parameters[name].annotation = spelled
    obj.returns = RETURNS.get(obj.name, _spelled(signature.return_annotation))
    if "return_info" in signature.parameters:
        obj.returns = "jax.Array | tuple[jax.Array, Info]"


def _spelled(annotation: object) -> str:
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(r"\b(?:typing|collections|jsurr|jax|matplotlib)(?:\.\w+)*\.", "", text)
    text = re.sub(r"\bArray\b|~Surrogates", "jax.Array", text)
    text = re.sub(r"Callable\[(?:\.\.\.|\[.*?\]), Any\]", "Callable", text)
    return text.replace("Mapping[Any,", "Mapping[str,").replace("NoneType", "None")


def _with_returns(text: str, function: Callable[..., Any]) -> str:
    """The docstring with a `Returns` section before its example, if its kind implies one."""
    returns = FAMILIES.get(function.__module__.split(".")[1])
    if declarations.of(function):
        returns = "A surrogate, shaped like `x`."
        if "return_info" in inspect.signature(function).parameters:
            returns += " With `return_info`, that and its `Info`."
    if returns is None or "\nReturns:" in text:
        return text
    prose, mark, example = text.partition("\n\n>>> ")
    return f"{prose}\n\nReturns:\n    {returns}{mark}{example}"
