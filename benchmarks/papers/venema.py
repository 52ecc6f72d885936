"""Table 1 of Venema et al. (2006): the accuracy Δ of each iterative method, in float64."""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run

# IAAFT, then SIAAFT: deterministic 10⁴, partial 10², partial 10⁴, full 10⁴.
PUBLISHED = {
    "fractal 8192": (1.5e-5, 4.3e-6, 7.8e-6, 2.3e-6, 1.4e-6),
    "fractal 1024": (2.7e-4, 1.7e-4, 1.3e-4, 5.1e-5, 5.9e-5),
    "discrete Gaussian": (3.1e-3, 1.5e-3, 1.6e-3, 1.3e-3, 1.3e-3),
    "positive Gaussian": (5.2e-4, 1.7e-4, 3.0e-4, 1.4e-4, 1.5e-4),
    "cumulus": (5.8e-4, None, None, 1.2e-4, None),
    "rain": (3.9e-4, 1.4e-4, 2.6e-4, 1.4e-4, 1.4e-4),
    "discharge": (1.0e-5, 3.1e-6, 4.2e-6, 3.4e-6, 3.0e-6),
    "EEG zone": (2.1e-3, 1.1e-3, 1.1e-3, 7.3e-4, 7.3e-4),
    "EEG seizure": (7.7e-5, 3.5e-5, 3.8e-5, 2.9e-5, 2.8e-5),
    "Hénon": (1.5e-4, 6.0e-5, 6.4e-5, 4.2e-5, 3.6e-5),
    "step": (4.2e-3, 0, 0, 0, 0),
    "binary": (1.0e-2, 5.1e-3, 7.0e-3, 5.9e-3, 5.1e-3),
    "sine": (1.6e-3, 9.9e-4, 1.5e-3, 1.3e-3, 1.1e-3),
}
MEASURED = {
    "rain": ("rain_potsdam_daily.csv", "precip_mm", 32768),
    "discharge": ("discharge_tippecanoe_daily.csv", "discharge_cfs", 27000),
    "EEG zone": ("bonn_eeg.csv", "F001", 256),
    "EEG seizure": ("bonn_eeg.csv", "S001", 4096),
}


def case(name: str, folder: Path | None) -> tuple[Any, dict[str, Any]]:
    """The data of a row, or None, and the options that it needs."""
    rng = np.random.default_rng(0)
    if name in MEASURED:
        file, column, length = MEASURED[name]
        x = common.load(folder, file, column)
        return None if x is None else x[:length], {}
    if name == "cumulus":
        x = common.load(folder, "cloud_rico_cumulus_lwc.npy")
        return None if x is None else x.astype(float), {"axis": (0, 1, 2), "layer_axis": 2}
    if name == "Hénon":
        return jsurr.processes.henon(jax.random.key(0), 1024), {}
    if name == "step":
        return np.repeat([1.0, 0.0], 512), {}
    if name in ("binary", "sine"):
        x = np.zeros(1024)
        for first, last in [(10, 25), (100, 225), (300, 625)]:
            arch = np.sin(np.linspace(0, np.pi, last - first + 1))
            x[first : last + 1] = arch if name == "sine" else 1
        return x, {}
    n = 8192 if name == "fractal 8192" else 1024
    values = {
        "discrete Gaussian": np.round(3 * rng.normal(size=n)),
        "positive Gaussian": np.maximum(rng.normal(size=n), 0),
    }.get(name, rng.exponential(size=n))
    return values, {"amplitudes": np.r_[0, np.arange(1, n // 2 + 1) ** (-5 / 6)]}


def search(x: Any, method: Callable[..., Any], n: int) -> jsurr.Info:
    key, method = jax.random.key(0), functools.partial(method, return_info=True)
    if n >= 8:
        return jsurr.ensemble(key, x, method, n)[1]
    # An ensemble would pad these few members to a block of eight.
    with ThreadPoolExecutor() as pool:
        infos = pool.map(
            lambda i: jax.device_get(method(jax.random.fold_in(key, i), x)[1]), range(n)
        )
    return jax.tree.map(lambda *leaves: np.stack(leaves), *infos)


def cell(info: jsurr.Info, published: float | None = None) -> str:
    exact = int((info.error < 1e-10).sum())
    text = "0" if exact == len(info.error) else f"{info.error.mean():.1e}"
    text += f" [{exact}]" * (exact > 0)
    return text + ("" if published is None else f" ({published:.1e})" if published else " (0)")


def rows(names: list[str], folder: Path | None, patience: int) -> Iterator[list[Any]]:
    for name in names:
        x, options = case(name, folder)
        if x is None:
            continue
        cheap, costly = (48, 16) if x.size <= 1024 else (8, 2) if x.size <= 8192 else (2, 1)
        if name == "cumulus":  # Its Δ varies tenfold from one member to the next.
            cheap, costly = 32, 4
        stochastic = functools.partial(jsurr.siaaft, **options)
        patient = functools.partial(stochastic, patience=patience)
        infos = [
            search(x, functools.partial(jsurr.iaaft, max_iter=10_000, **options), cheap),
            search(x, functools.partial(patient, selection="deterministic"), costly),
            search(x, stochastic, cheap),
            reference := search(x, patient, costly),
            search(x, functools.partial(patient, selection="full"), costly),
        ]
        budget = int(reference.iterations.mean()) // 20
        relaxed = functools.partial(jsurr.relaxed_iaaft, **options)
        yield [
            name,
            f"{cheap}, {costly}",
            *map(cell, infos, PUBLISHED[name]),
            cell(search(x, relaxed, cheap)),
            cell(search(x, functools.partial(relaxed, steps=budget, max_iter=budget), cheap)),
            budget,
        ]


def accuracy(run: Run) -> None:
    jax.config.update("jax_enable_x64", True)
    common.heading("Mean Δ [members with Δ < 1e-10] (published)")
    patient = f"siaaft {{}}, {run.options.patience}"
    header = ["signal", "members (quick, patient)", "iaaft", patient.format("deterministic")]
    header += ["siaaft partial, 100", patient.format("partial"), patient.format("full")]
    header += ["relaxed, default", "relaxed, 1/20 of patient partial", "its iterations"]
    common.table(header, rows(run.options.rows, run.data, run.options.patience))


if __name__ == "__main__":
    flags = {
        "--rows": {"nargs": "+", "choices": PUBLISHED, "default": list(PUBLISHED)},
        "--patience": {"type": int, "default": 10_000, "help": "of the patient columns"},
    }
    common.main(__doc__, accuracy, options=flags)
