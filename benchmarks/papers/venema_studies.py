"""Venema et al. (2006), Figures 3, 5 and 6, and the nonlinearity tests of section 4.3."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.simulation import KEY
from jsurr import processes, stats

PATIENT = functools.partial(jsurr.siaaft, patience=1000)
UNCAPPED = functools.partial(jsurr.iaaft, max_iter=10_000)


def searches(run: Run, label: str, method: Callable[..., Any], n: int) -> np.ndarray:
    """Δ and the iterations of `n` searches for exponential values with a −5/3 spectrum."""
    length, n = 512 if run.quick else 8192, run.tests(n)
    amplitudes = np.r_[0, np.arange(1, length // 2 + 1) ** (-5 / 6)]

    def compute() -> np.ndarray:
        # A start from AAFT needs the values in an order that has the spectrum.
        values = np.random.default_rng(0).exponential(size=length)
        x = jsurr.iaaft(jax.random.key(1), values, amplitudes=amplitudes)
        search = functools.partial(method, x=x, amplitudes=amplitudes, return_info=True)
        infos = (search(jax.random.fold_in(KEY, i))[1] for i in range(n))
        return np.transpose([[info.error, info.iterations] for info in infos])

    return run.cached(f"fractal-{label}-{length}-{n}", compute)


def fractal(run: Run) -> None:
    common.heading("Figures 3, 5 and 6: the fractal series of 8192 samples")
    starts = {
        "IAAFT from a shuffle": UNCAPPED,
        "IAAFT from AAFT": functools.partial(UNCAPPED, init="aaft"),
        "SIAAFT": PATIENT,
    }
    caps, fractions = [1, 3, 10, 30, 100, 300, 1000], [0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0]
    ends = {name: searches(run, name, method, 12) for name, method in starts.items()}
    curves = {
        name: [
            np.median(searches(run, f"{name}-{cap}", functools.partial(m, max_iter=cap), 3)[0])
            for cap in caps
        ]
        for name, m in starts.items()
    }
    print("Figure 3: the median Δ of searches that are stopped after so many iterations.\n")
    rows = ([name, *curve, np.median(ends[name][0])] for name, curve in curves.items())
    common.table(["search", *map(str, caps), "at its end"], rows)

    shares = np.array(
        [searches(run, f"{f}", functools.partial(PATIENT, fraction=f), 3) for f in fractions]
    )
    print("Figure 5: means by the fraction of the values that is adjusted.\n")
    rows = (
        [name, *means] for name, means in zip(["Δ", "iterations"], shares.mean(2).T, strict=True)
    )
    common.table(["fraction", *map(str, fractions)], rows)

    print("Figure 6: the distribution of Δ.\n")
    rows = (
        [name, *np.quantile(v[0], [0, 0.5, 1]), v[0].std() / v[0].mean()]
        for name, v in ends.items()
    )
    common.table(["search", "least", "median", "most", "deviation over mean"], rows)

    def paint(axes: Any) -> None:
        for name, curve in curves.items():
            axes[0].loglog(caps, curve, ".-", label=name)
            axes[2].ecdf(ends[name][0])
        axes[1].loglog(fractions, shares[:, 0], ".", color="C2", markersize=3)
        axes[1].loglog(fractions, shares[:, 0].mean(1), color="C2")
        axes[0].set(title="Convergence", xlabel="iterations", ylabel="spectral error Δ")
        axes[1].set(title="Final error of SIAAFT", ylabel="spectral error Δ")
        axes[1].set_xlabel("share of values adjusted in a step")
        axes[2].set(title="Scatter between searches", xlabel="spectral error Δ", xscale="log")
        axes[2].set_ylabel("cumulative share")
        axes[2].tick_params(which="minor", labelbottom=False)
        axes[2].set_xlim(1e-6, 1e-4)
        axes[0].figure.legend(loc="outside lower center", ncols=3)

    run.draw("venema-fractal", 1, 3, paint)


def nonlinearity(run: Run) -> None:
    common.heading("Section 4.3: tests with the nonlinear prediction error")
    length, tests = 512, run.tests(10)

    def sines(i: int) -> np.ndarray:
        rng, t = np.random.default_rng(i), np.arange(length) / length
        cycles, phases = rng.choice(np.arange(8, 48), 3, replace=False), rng.random(3)
        return np.sin(2 * np.pi * (np.outer(t, cycles) + phases)).sum(1)

    def orbit(process: Callable[..., Any], i: int, **options: Any) -> np.ndarray:
        return np.asarray(process(jax.random.key(i), length, **options))

    cases = {
        "three sines, rounded": lambda i: np.round(2 * sines(i)),
        "three sines, cubed": lambda i: sines(i) ** 3,
        "three sines, absolute value": lambda i: np.abs(sines(i)),
        "three sines, sign only": lambda i: np.sign(sines(i)),
        "Hénon, cubed": lambda i: orbit(processes.henon, i) ** 3,
        "Lorenz, cubed": lambda i: orbit(processes.lorenz, i, dt=0.1, substeps=20) ** 3,
    }

    def rejects(case: str, method: Callable[..., Any], i: int) -> list[bool]:
        """With the prediction error, and with the lag-1 autocorrelation that should warn of it."""
        x = cases[case](i).astype(np.float32)
        series = np.array([x, *(method(k, x) for k in jax.random.split(jax.random.key(i), 19))])
        z = series - x.mean()
        delay = 1 + int(np.argmax(np.correlate(z[0], z[0], "full")[length:] < z[0] @ z[0] / np.e))
        error = functools.partial(stats.prediction_error, dimension=6, delay=delay, radius=0.5)
        errors, lagged = np.array([*map(error, series)]), (z * np.roll(z, 1, 1)).sum(1)
        return [
            errors[0] < errors[1:].min() * (1 - 1e-5),
            lagged[0] > lagged[1:].max() * (1 + 1e-5),
        ]

    def cell(case: str, method: Callable[..., Any]) -> str:
        name = f"nonlinearity-{case}-{method.__name__}-{tests}"
        found = run.cached(name, lambda: [rejects(case, method, i) for i in range(tests)]).sum(0)
        return f"{found[0]} ({found[1]})"

    print(f"Of {tests} series, those rejected at 5 % (and those more correlated than all 19).\n")
    rows = ([case, cell(case, jsurr.iaaft), cell(case, jsurr.siaaft)] for case in cases)
    common.table(["series", "IAAFT", "SIAAFT"], rows)


if __name__ == "__main__":
    common.main(__doc__, fractal, nonlinearity)
