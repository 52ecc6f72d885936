"""Diagnose the yearly sunspot numbers, print the verdict and draw a figure."""

import argparse
import importlib.util
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

import jsurr


def main(argv: Sequence[str] | None = None) -> None:
    """Run the demo with these command-line arguments."""
    parser = argparse.ArgumentParser(prog="python -m jsurr.demo", description=__doc__)
    parser.add_argument(
        "--output", type=Path, default=Path("jsurr-demo.png"), help="where to write the figure"
    )
    parser.add_argument("--seed", type=int, default=0, help="the seed of the random key")
    arguments = parser.parse_args(argv)
    if not arguments.output.parent.is_dir():
        parser.error(f"the folder {arguments.output.parent} does not exist")

    key, x = jax.random.key(arguments.seed), jsurr.datasets.sunspots()
    print(
        "Are the yearly sunspot numbers of 1700 to 2008 nonlinear, or does something\n"
        "simpler explain them? The first call compiles, which takes a little while.\n",
        flush=True,
    )
    result = jsurr.diagnose(key, x)
    print(f"{result}\n")

    if importlib.util.find_spec("matplotlib") is None:
        print("No figure was drawn, since that needs matplotlib: pip install matplotlib")
        return
    _draw(x, result, arguments.output)
    print(f"Figure written to {arguments.output}")


def _draw(x: jax.Array, result: jsurr.Diagnosis, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7.5), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=(1, 3.2))
    record = figure.add_subfigure(rows[0]).subplots()
    record.plot(1700 + np.arange(len(x)), x, color="black", linewidth=0.9)
    record.set(xlabel="year", ylabel="sunspot number")
    record.set_title(f"The sunspots. Verdict: {result.verdict}", loc="left")
    panels = figure.add_subfigure(rows[1]).subplots(2, 2)
    jsurr.plot.diagnosis(result, axes=list(panels.flat))
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
