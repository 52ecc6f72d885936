"""What the figures have in common. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jsurr.inference.stages.result import SurrogateTestResult

DATA, SURROGATE, MARK = "black", "#1f77b4", "#d62728"


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "jsurr.plot needs matplotlib. Install it with: pip install matplotlib"
        ) from error
    return plt


def axes_or_new(ax: "Axes | None") -> "Axes":
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def exactly(axes: Any, count: int) -> list["Axes"]:
    if np.size(axes) != count:
        raise ValueError(f"axes holds {np.size(axes)} axes, but there are {count} panels to draw.")
    return list(np.ravel(axes))


def band(
    ax: "Axes", at: np.ndarray, many: np.ndarray, color: Any = SURROGATE, label: Any = "95 % band"
) -> None:
    if len(many) > 1:
        low, high = np.quantile(many, [0.025, 0.975], axis=0)
        ax.fill_between(at, low, high, color=color, alpha=0.2, linewidth=0, label=label)


def against(ax: "Axes", at: np.ndarray, own: np.ndarray, many: np.ndarray) -> None:
    band(ax, at, many, label=None)
    # The wider line lies beneath, so that it still shows where it matches the data exactly.
    label = "surrogates" if len(many) > 1 else "surrogate"
    ax.plot(at, np.median(many, 0), color=SURROGATE, linewidth=2.2, alpha=0.8, label=label)
    ax.plot(at, own, color=DATA, linewidth=0.8, label="data")
    ax.legend(fontsize="small")


def quantity(x: Any, otherwise: str) -> str:
    """What a container calls its values, with their units if it knows them."""
    notes = getattr(x, "attrs", None) or {}
    name = notes.get("long_name") or getattr(x, "name", None)
    name = name if isinstance(name, str) and name else otherwise
    return f"{name} ({notes['units']})" if notes.get("units") else name


def cautioned(result: "SurrogateTestResult") -> str:
    """What to add to a verdict in a figure, so that it does not travel without its warnings."""
    return " (see the printed warnings)" if result.warnings else ""
