"""Released names and signatures stay. After adding one, run `python tests/test_api.py`."""

import ast
import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import jsurr

SNAPSHOT = Path(__file__).with_name("api.json")
MODULES = [jsurr, jsurr.datasets, jsurr.plot, jsurr.processes, jsurr.stats]
# From the top down. A package imports only itself and those of a later group.
LAYERS = [
    {"demo"},
    {"plot", "datasets"},
    {"inference._released"},
    {"inference.questions"},
    {"inference.stages"},
    {"inference.diagnostics"},
    {"sampling", "series", "labelling"},
    {"methods", "stats", "processes"},
    {"_core.runtime"},
    {"_core.numerics"},
    {"_core.checks"},
    {"_core.loops", "_core.bounded"},
]


def describe(thing):
    """A function's parameters in order, or the public attributes of a class."""
    if inspect.isclass(thing):
        names = {*vars(thing), *(field.name for field in dataclasses.fields(thing))}
        return {name: "attribute" for name in sorted(names) if not name.startswith("_")}
    described = {}
    for i, (name, p) in enumerate(inspect.signature(thing).parameters.items()):
        place = "keyword" if p.kind is p.KEYWORD_ONLY else f"position {i}"
        default = getattr(p.default, "__name__", repr(p.default))
        described[name] = place + (", required" if p.default is p.empty else f" = {default}")
    return described


def current():
    things = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}
    return {name: describe(thing) for name, thing in things.items() if callable(thing)}


def breaks(released, now):
    found = [f"{name} is gone" for name in released if name not in now]
    for name in released.keys() & now.keys():
        before, after = released[name], now[name]
        found += [f"{name}: {part} changed" for part in before if after.get(part) != before[part]]
        found += [f"{name}: {p} is new" for p in after.keys() - before if "required" in after[p]]
    return found


def released():
    return json.loads(SNAPSHOT.read_text(encoding="utf-8"))


def test_nothing_released_is_broken():
    assert breaks(released(), current()) == []


def test_the_snapshot_holds_everything_public():
    assert released() == current()


@pytest.mark.parametrize(
    ("function", "compatible"),
    [
        (lambda a, b=1, *, c=2, d=3: None, True),
        (lambda a, b=1, *, c=2, d: None, False),
        (lambda a, b=1, *, c=3: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, b=1: None, False),
    ],
)
def test_what_counts_as_a_break(function, compatible):
    before = {"f": describe(lambda a, b=1, *, c=2: None)}
    assert (not breaks(before, {"f": describe(function)})) == compatible
    assert breaks(before, {})


def test_help_shows_short_type_names():
    for function in (getattr(m, name) for m in MODULES for name in m.__all__):
        if inspect.isfunction(function):
            for parameter in inspect.signature(function).parameters.values():
                assert len(inspect.formatannotation(parameter.annotation)) < 200, function


def floor(parts):
    """The layer that a dotted name belongs to."""
    return ".".join(parts[:2]) if parts[0] in ("_core", "inference") else parts[0]


def test_imports_point_one_way():
    depth = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    package = Path(jsurr.__file__).parent
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = floor(path.relative_to(package).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "jsurr":
                for other in (floor([*node.module.split(".")[1:], a.name]) for a in node.names):
                    assert other == own or depth[other] > depth[own], f"{path} imports {other}"


def test_no_init_holds_code():
    for path in Path(jsurr.__file__).parent.rglob("__init__.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body[1:]:
            exports = isinstance(node, ast.Assign) and node.targets[0].id.startswith("__")
            assert exports or isinstance(node, ast.ImportFrom), f"{path}:{node.lineno}"


if __name__ == "__main__":
    if SNAPSHOT.exists() and (found := breaks(released(), current())):
        raise SystemExit("\n".join(["These changes would break users' programs:", *found]))
    entries = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in current().items())
    SNAPSHOT.write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")
