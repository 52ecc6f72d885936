"""What the benchmarks share: the command line, the data folder, timing, memory and tables."""

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.signal

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Run:
    """The options of one run of a script."""

    data: Path | None
    figures: Path | None
    cache: Path | None
    quick: bool
    scale: float
    options: argparse.Namespace  # Holds the flags that the script has added.

    def tests(self, full: int) -> int:
        """How many series to simulate where the default is `full`."""
        return 4 if self.quick else max(2, round(self.scale * full))

    def cached(self, name: str, compute: Callable[[], Any]) -> np.ndarray:
        """The array that `compute` returns. Its `name` must hold every size that can vary."""
        if self.cache is None:
            return np.asarray(compute())
        path = self.cache / f"{name}.npy"
        if not path.exists():
            self.cache.mkdir(parents=True, exist_ok=True)
            np.save(path, np.asarray(compute()))
        return np.load(path)

    def draw(self, name: str, rows: int, columns: int, paint: Callable[[Any], None]) -> None:
        """Write the figure that `paint` draws on a grid of axes, if figures are wanted."""
        if self.figures is None:
            return
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        with rc_context({"font.size": 8, "axes.titlesize": 9, "legend.frameon": False}):
            figure = Figure((2.7 * columns, 2.3 * rows), layout="constrained")
            paint(figure.subplots(rows, columns))
            self.figures.mkdir(parents=True, exist_ok=True)
            figure.savefig(self.figures / f"{name}.png", dpi=150)


def main(
    description: str | None,
    *parts: Callable[[Run], None],
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> None:
    """Run the parts that the command line names, or all. A part goes by its function's name.

    `options` maps each flag of the script's own to the keywords of `add_argument`.
    """
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(
        prog=f"python -m {_module_name('__main__')}", description=description
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(by_name)} (default: all)")
    add("--data", type=Path, metavar="DIR", help="the folder of measured series")
    add("--figures", type=Path, metavar="DIR", help="write figures to this folder")
    add("--cache", type=Path, metavar="DIR", help="keep simulations here, and reuse those found")
    add("--scale", type=float, default=1.0, help="multiply the number of simulated series")
    add("--quick", action="store_true", help="simulate 4 series: the numbers mean nothing")
    for flag, keywords in (options or {}).items():
        add(flag, **keywords)
    given = parser.parse_intermixed_args()
    for name in given.parts:
        if name not in by_name:
            parser.error(f"there is no part {name!r}; choose from {', '.join(by_name)}")
    run = Run(given.data, given.figures, given.cache, given.quick, given.scale, given)
    for name in given.parts or by_name:
        by_name[name](run)


def _module_name(name: str) -> str:
    """The name by which a module is imported, also while it runs as `__main__`."""
    spec = sys.modules[name].__spec__
    return name if spec is None else spec.name


def load(folder: Path | None, name: str, *columns: str) -> np.ndarray | None:
    """A `.npy` file, or columns of a `.csv` file with time first. None, with a word, if absent."""
    if folder is None or not (folder / name).exists():
        print(f"Left out: {name} was not found. Pass its folder as --data DIR.")
        return None
    if name.endswith(".npy"):
        return np.load(folder / name)
    with (folder / name).open() as file:
        header = file.readline().strip().split(",")
        return np.loadtxt(file, delimiter=",", usecols=[header.index(c) for c in columns])


def timed(f: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    began = time.perf_counter()
    result = jax.block_until_ready(f())
    return time.perf_counter() - began, result


def warm(f: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The shortest of several calls after a first one that compiles, and the result."""
    _, result = timed(f)
    return min(timed(f)[0] for _ in range(repeats)), result


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux lets getrusage inherit the peak of the parent.
        line = next(s for s in status.read_text().splitlines() if s.startswith("VmHWM"))
        return int(line.split()[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def fresh_process(function: Callable[..., Any], *arguments: Any, cores: int | None = None) -> Any:
    """What `function(*arguments)` returns in a new process, on at most `cores` cores (Linux only).

    The arguments and the result travel as JSON.
    """
    program = (
        f"import json, sys; from {_module_name(function.__module__)} import {function.__name__};"
        f"print(json.dumps({function.__name__}(*json.loads(sys.argv[1])), default=float))"
    )
    pin = []
    if cores is not None:
        pin = ["taskset", "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))]
    command = [*pin, sys.executable, "-c", program, json.dumps(arguments)]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=ROOT)
    *printed, answer = done.stdout.splitlines()
    for line in printed:
        print(line, flush=True)
    return json.loads(answer)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def processor() -> str:
    """The processor's name and its widest vector instructions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    fields = {a.strip(): b.strip() for a, _, b in (line.partition(":") for line in lines)}
    flags = (fields.get("flags") or fields.get("Features") or "").split()
    known = {
        "avx512f": "AVX-512",
        "avx2": "AVX2",
        "sse4_2": "SSE4.2",
        "sve": "SVE",
        "asimd": "NEON",
    }
    vectors = next((name for flag, name in known.items() if flag in flags), "unknown vectors")
    return f"{fields.get('model name') or platform.processor() or platform.machine()}, {vectors}"


def heading(title: str) -> None:
    print(f"\n## {title}\n")


def in_turns(tasks: Sequence[Callable[[], Any]], rounds: int) -> np.ndarray:
    """Seconds by round and task. The tasks take turns, so that all feel the same load."""
    return np.array([[timed(task)[0] for task in tasks] for _ in range(rounds)])


def speed_records(folder: Path | None) -> dict[str, np.ndarray]:
    """Five records in float32. A measured one that is absent gives way to a simulated one."""
    files = {
        "breath": ("santafe_b.csv", "chest_volume", 4096),
        "EEG": ("bonn_eeg.csv", "S001", 4096),
        "rain": ("rain_potsdam_daily.csv", "precip_mm", 32768),
        "discharge": ("discharge_tippecanoe_daily.csv", "discharge_cfs", 27000),
    }

    def skewed(n: int) -> np.ndarray:
        noise = np.random.default_rng(0).normal(size=n)
        return np.exp(scipy.signal.lfilter([0.7], [1, -0.7], noise))

    records = {"simulated, 512": skewed(512)}
    for name, (file, column, n) in files.items():
        x = load(folder, file, column)
        records |= {f"simulated, {n}": skewed(n)} if x is None else {name: x[:n]}
    return {name: x.astype(np.float32) for name, x in records.items()}


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is known, under the name of the machine."""
    print(
        f"{processor()}, {cores()} core(s); jax {jax.__version__} on {jax.default_backend()}, "
        f"NumPy {np.__version__}, Python {platform.python_version()}\n"
    )
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)
    print()


def _cell(value: Any) -> str:
    if not isinstance(value, float | np.floating | jax.Array):
        return str(value)
    number = float(value)
    if 0 < abs(number) < 0.01:
        return f"{number:.1e}"
    return f"{number:.3g}" if abs(number) < 999 else f"{number:.0f}"
