"""The pages of the site that have no file in docs/: the README, the notebooks and the reference."""

import inspect
import json
from pathlib import Path
from typing import Any

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

import jsurr
from jsurr._core.runtime import declarations

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("notebooks/*.ipynb"))
MODULES = {
    "Statistics": jsurr.stats,
    "Processes": jsurr.processes,
    "Plots": jsurr.plot,
    "Data": jsurr.datasets,
}
# These open their pages, and the rest follow by name.
FIRST = (
    "diagnose",
    "nonlinearity_test",
    "trend_test",
    "spectrum_test",
    "correlation_test",
    "coherence_test",
    "shift_test",
    "surrogate_test",
    "study",
    "ensemble",
    "ft",
    "iaaft",
    "SurrogateTestResult",
)


def reference() -> dict[str, list[str]]:
    """The title of each page of the reference, and the public names on it."""
    pages: dict[str, list[str]] = {"Tests": [], "Methods": [], "Ensembles and helpers": []}
    classes = []
    for name in sorted(jsurr.__all__, key=_place):
        thing = getattr(jsurr, name)
        if inspect.isclass(thing):
            classes.append(f"jsurr.{name}")
        elif declarations.of(thing):
            pages["Methods"].append(f"jsurr.{name}")
        elif callable(thing):
            title = "Tests" if ".inference." in thing.__module__ else "Ensembles and helpers"
            pages[title].append(f"jsurr.{name}")
    for title, module in MODULES.items():
        pages[title] = [f"{module.__name__}.{name}" for name in module.__all__]
    return pages | {"Result types": classes}


def _place(name: str) -> tuple[int, str]:
    return (FIRST.index(name) if name in FIRST else len(FIRST)), name


def _path(title: str) -> str:
    return f"api/{title.split()[0].lower()}.md"


def _title(notebook: str) -> str:
    first = json.loads((ROOT / notebook).read_text(encoding="utf-8"))["cells"][0]["source"]
    return "".join(first).splitlines()[0].lstrip("# ")


def on_config(config: Any) -> None:
    sections = {k: v for entry in config.nav if isinstance(entry, dict) for k, v in entry.items()}
    sections["Guides"][-1]["Notebooks"] += [{_title(path): path} for path in NOTEBOOKS]
    sections["Reference"][:0] = [{title: _path(title)} for title in reference()]


@event_priority(50)  # Before the plugin that renders the notebooks.
def on_files(files: Any, config: Any) -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    readme = readme.replace("[MIT](LICENSE)", "MIT")
    files.append(File.generated(config, "index.md", content=readme))
    for title, names in reference().items():
        content = "\n\n".join([f"# {title}", *(f"::: {name}" for name in names)])
        files.append(File.generated(config, _path(title), content=content))
    for path in NOTEBOOKS:
        files.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("../notebooks/", "notebooks/")  # On the site they lie within docs/.
