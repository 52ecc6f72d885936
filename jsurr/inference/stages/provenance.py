"""Where a result came from: enough to get it again, given the data."""

import dataclasses
import functools
import hashlib
import inspect
import json
import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jsurr._core.checks import inputs, options
from jsurr._core.checks.inputs import Array
from jsurr._core.checks.record import Record
from jsurr._core.runtime import declarations

MISSING = "This result was stored by a release of jsurr that kept no provenance."
_LONGEST_OPTION = 1000  # An array with more entries is known by its digest.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Provenance:
    """What differs from record to record is held in arrays, so that results can be stacked.

    Attributes:
        key: The data of the key, or None for a test that takes none.
        digests: The SHA-256 of each record's values as bytes, or None where they were traced.
        settings: All the rest, as JSON.
    """

    key: Array | None
    digests: tuple[Array | None, ...]
    settings: str = field(metadata={"static": True})

    @classmethod
    def of(
        cls,
        test: Callable[..., Any],
        key: jax.Array | None,
        records: Sequence[Record],
        arguments: Mapping[str, object],
        sources: Sequence[str] = (),
    ) -> "Provenance":
        """Of the `arguments`, only those that `test` takes are kept."""
        taken = {name: value for name, value in arguments.items() if name in signature_of(test)}
        settings = {
            "test": test.__name__,
            "options": {name: _option(value) for name, value in taken.items()},
            "key": None if key is None else {"kind": str(jax.random.key_impl(key))},
            "data": [{"shape": r.exact.shape, "dtype": str(r.exact.dtype)} for r in records],
            "precision": str(records[0].dtype if records else inputs.float_dtype(bool)),
            "x64": jax.enable_x64.value,
            "backend": _backend(records),
            "versions": {"jsurr": sys.modules["jsurr"].__version__, "jax": jax.__version__},
            "references": list(sources),
        }
        digests = tuple(_digest(record.exact) for record in records)
        return cls(_key_data(key), digests, json.dumps(settings))

    def has_option(self, name: str) -> bool:
        return name in json.loads(self.settings)["options"]

    def to_dict(self) -> dict[str, Any]:
        settings = json.loads(self.settings)
        if self.key is not None:
            settings["key"]["data"] = np.asarray(self.key).tolist()
        for data, digest in zip(settings["data"], self.digests, strict=True):
            data["sha256"] = None if digest is None else _hex(digest)
        return settings


@functools.cache
def signature_of(test: Callable[..., Any]) -> frozenset[str]:
    """The names of a test's arguments."""
    return frozenset(inspect.signature(test).parameters)


def papers_of(*methods: Any) -> tuple[str, ...]:
    """What the docstrings of our methods, and of those inside them, give as their papers."""
    links = (declarations.root(link) for method in methods for link in declarations.chain(method))
    papers = (_paper(link) for link in links if declarations.of(link) is not None)
    return tuple(paper for paper in dict.fromkeys(papers) if paper is not None)


def plain(value: Any) -> Any:
    """`value` in the types of JSON, with None for NaN and infinities."""
    if isinstance(value, Mapping):
        return {str(name): plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(part) for part in value]
    if dataclasses.is_dataclass(value):
        return value.to_dict() if hasattr(value, "to_dict") else plain(vars(value))
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return plain((array.astype(str) if array.dtype.kind in "mM" else array).tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def _option(value: Any) -> Any:
    """An option as `plain` gives it, but a function by name and a long array by its digest."""
    if callable(value):
        return _function(value)
    if isinstance(value, Mapping):
        return {str(name): _option(part) for name, part in value.items()}
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_OPTION:
        return [_option(part) for part in value]
    if isinstance(value, range) and value[_LONGEST_OPTION:]:
        return repr(value)
    if options.is_traced(value) or (isinstance(value, jax.Array) and not inputs.is_visible(value)):
        return "traced"
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return plain(jax.random.key_data(value))
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.size > _LONGEST_OPTION:
            values = array.astype(str) if array.dtype == object else array
            return {"shape": array.shape, "sha256": _hex(_digest(values))}
        return plain(array)
    return plain(value) if isinstance(value, str | int | float | range | None) else _name(value)


def _function(function: Any) -> dict[str, Any]:
    """The name of a function and the options bound to it; of one of ours, the defaults too."""
    root, given = declarations.root(function), declarations.keywords(function)
    if not declarations.is_own(root):
        return {"function": _name(root), "options": _option(given)}
    package = root.__module__.split(".")[1]
    public = f"jsurr.{package}" if package in ("stats", "processes") else "jsurr"
    given = (root.__kwdefaults__ or {}) | given
    return {"function": f"{public}.{root.__name__}", "options": _option(given)}


def _name(thing: object) -> str:
    named: Any = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{getattr(named, '__module__', None)}.{named.__qualname__}"


@functools.cache
def _paper(method: Any) -> str | None:
    found = re.search(r"^Paper: (.*?)(?:\n\n|\Z)", inspect.getdoc(method) or "", re.M | re.S)
    if found is None or not re.search(r"\d{4}\)", found[1]):
        return None
    return f"{method.__name__}: {' '.join(found[1].replace('`', '').split()).rstrip('.')}"


def _key_data(key: jax.Array | None) -> Array | None:
    if key is None:
        return None
    data = jax.random.key_data(key)
    return np.asarray(data) if inputs.is_visible(data) else data


def _digest(values: Array) -> np.ndarray | None:
    if not inputs.is_visible(values):
        return None
    raw = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
    return np.frombuffer(hashlib.sha256(raw.data).digest(), np.uint8)


def _hex(digest: Any) -> str:
    return np.asarray(digest, np.uint8).tobytes().hex()


def _backend(records: Sequence[Record]) -> str:
    device = records[0].device if records else None
    return jax.default_backend() if device is None else device.platform
