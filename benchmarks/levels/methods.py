"""How often tests reject a true null hypothesis, with and without calibration."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jsurr
from benchmarks import common, nulls, simulation
from benchmarks.common import Run
from benchmarks.simulation import KEY, METHODS, NULLS, STATISTICS, N, in_words, percent
from jsurr import processes
from jsurr.inference.diagnostics.adequacy import misfit

COMPARED = ["aaft", "iaaft", "IAAFT-2", "siaaft", "relaxed_iaaft"]
POWERS = ["AR(1)", "AR(1)²", "AR(1)³"]
GROUPS = {
    "time asymmetry": ["T1", "T2", "T3", "T4", "T7"],
    "product moments": ["T5", "T6"],
    "correlation sum": ["T8"],
    "linear": ["R(1)", "step"],
}
FAMILIES = {
    "short memory": ["M1", "M2", "M3", *POWERS],
    "long memory": ["M4", "M5", "M6", "M7"],
}

# A calibrated test draws 400 surrogates, so the study caps their iterations.
CAPPED = functools.partial(jsurr.iaaft, max_iter=30)
CLASSIC = [*NULLS, "AR(1)", "AR(1)³"]
# The held-out models, and the number of tests of each, at each length.
LENGTHS = {
    512: (list(nulls.HELD_OUT), 100),
    128: (list(nulls.HELD_OUT), 100),
    2048: (["exp of long memory", "softplus of smooth"], 50),
}
FRESH = nulls.HELD_OUT | nulls.ALTERNATIVES


@functools.partial(jax.jit, static_argnames="n")
def fresh(key: jax.Array, index: jax.Array, n: int) -> jax.Array:
    """A held-out or nonlinear series of variance 1. All of one length share a compiled study."""
    x = jax.lax.switch(index, [functools.partial(model, n=n) for model in FRESH.values()], key)
    return x / x.std()


def source(model: str, n: int) -> tuple[jax.Array, Any, float]:
    """The key of a model's study, its process, and the radius of T8."""
    if model in FRESH:
        index = list(FRESH).index(model)
        process = functools.partial(fresh, index=jnp.int32(index), n=n)
        return jax.random.fold_in(KEY, 1000 * n + index), process, 0.5
    index = list(simulation.MODELS).index(model)
    process = functools.partial(simulation.simulate, index=jnp.int32(index))
    return jax.random.fold_in(KEY, index), process, simulation.MODELS[model][1]


def rates(
    run: Run, model: str, tests: int, *, n: int = N, calibrate: bool = True, capped: bool = True
) -> np.ndarray:
    """The share of one-sided tests of `iaaft` that reject at 5 %, by tail and statistic."""
    (key, process, radius), tests = source(model, n), run.tests(tests)

    def pvalues() -> np.ndarray:
        return jsurr.rejection_rate(
            key,
            process,
            CAPPED if capped else jsurr.iaaft,
            functools.partial(simulation.statistics, radius=radius),
            n_tests=tests,
            n=19,
            alternative="greater",
            calibrate=calibrate,
            m=19,
        ).pvalues

    name = f"{'calibrated' if calibrate else 'plain'}{'' if capped else '-uncapped'}"
    return (run.cached(f"{name}-{model}-{n}-{tests}", pvalues) <= 0.05).mean(0)


def warned(run: Run, model: str, n: int = N) -> float:
    """The share of a model's first 50 series whose references draw the warning of a misfit."""
    (key, process, _), tests = source(model, n), run.tests(50)

    def one(i: int) -> bool:
        process_key, test_key = jax.random.split(jax.random.fold_in(key, i))
        x = np.asarray(process(process_key))
        return misfit(x, jsurr.ensemble(test_key, x, jsurr.gaussian_copula, 19), 0) is not None

    return run.cached(f"warned-{model}-{n}-{tests}", lambda: list(map(one, range(tests)))).mean()


def cell_by_cell(found: dict[str, np.ndarray]) -> None:
    rows = ([m, *("/".join(percent(cell)) for cell in r.T)] for m, r in found.items())
    common.table(["", *STATISTICS], rows)


def report(run: Run, models: list[str], tests: int, n: int = N) -> tuple[np.ndarray, np.ndarray]:
    """Print the levels of some models, and return them without and with calibration."""
    print(f"N = {n}, {run.tests(tests)} tests. Each cell is the upper tail / the lower tail.\n")
    after = {m: rates(run, m, tests, n=n) for m in models}
    before = {m: rates(run, m, tests, n=n, calibrate=False) for m in models}
    cell_by_cell(after)
    rows = ([m, 100 * before[m].max(), 100 * after[m].max()] for m in models)
    common.table(["worst level in %", "plain", "calibrated"], rows)
    both = np.array(list(before.values())), np.array(list(after.values()))
    rows = (
        [name, r.size, 100 * r.mean(), 100 * r.max(), (r > 0.075).sum(), (r > 0.125).sum()]
        for name, r in zip(("plain", "calibrated"), both, strict=True)
    )
    common.table(["", "cells", "mean", "worst", "above 7.5 %", "above 12.5 %"], rows)
    return both


def name_statistics(ax: Any) -> None:
    ax.set_xticks(range(len(STATISTICS)), map(in_words, STATISTICS), rotation=90)
    ax.set_xlabel("statistic")


def calibrated(run: Run) -> None:
    common.heading("Calibrated `iaaft`: rejections in % of one-sided tests at 5 %, n = m = 19")
    both = report(run, CLASSIC, 400)
    print("The square of an AR(1) lies outside the null hypothesis.\n")
    cell_by_cell({"AR(1)²": rates(run, "AR(1)²", 400)})

    def paint(axes: Any) -> None:
        for ax, found, title in zip(axes, both, ("Plain iaaft", "Calibrated iaaft"), strict=True):
            worse = 100 * found.max(1)
            image = ax.imshow(worse, cmap="Reds", vmin=5, vmax=60, aspect="auto")
            for (row, column), level in np.ndenumerate(worse):
                colour = "white" if level > 40 else "black"
                ax.text(column, row, f"{level:.0f}", ha="center", va="center", color=colour)
            name_statistics(ax)
            ax.set(title=title, yticks=[])
        axes[0].set_yticks(range(len(CLASSIC)), map(in_words, CLASSIC))
        axes[0].set_ylabel("model that obeys the null hypothesis")
        ax.figure.colorbar(image, label="tests at 5 % that reject, worse tail, %", extend="both")
        ax.figure.set_size_inches(9, 4)

    run.draw("calibration", 1, 2, paint)


def held_out(run: Run) -> None:
    common.heading("Calibrated `iaaft` on models that played no part in its design")
    for n, (models, tests) in LENGTHS.items():
        report(run, models, tests, n)


def power(run: Run) -> None:
    common.heading(f"Power in % of {run.tests(400)} one-sided tests, plain and calibrated")
    print("These are the cells of T1 to T8 whose plain power lies between 40 and 95 %.\n")
    rows = []
    for model in nulls.ALTERNATIVES:
        before, after = rates(run, model, 400, calibrate=False), rates(run, model, 400)
        for column, tail in np.argwhere(((before >= 0.4) & (before <= 0.95)).T[:8]):
            a, b = before[tail, column], after[tail, column]
            rows.append([model, STATISTICS[column], *percent([a, b, b / a])])
    common.table(["series", "statistic", "plain", "calibrated", "share kept"], rows)


def uncapped(run: Run) -> None:
    common.heading(f"Calibrated `iaaft` with its default options, {run.tests(50)} tests")
    cell_by_cell({m: rates(run, m, 50, capped=False) for m in ["M6"]})


def warnings(run: Run) -> None:
    common.heading(f"The warning of a misfit, in % of {run.tests(50)} series")
    models = [*CLASSIC, "AR(1)²", *FRESH]
    common.table(["series", "warned"], ([m, *percent(warned(run, m))] for m in models))


def exact(run: Run) -> None:
    tests = run.tests(2000)
    common.heading(f"Exact tests: level in % of {tests} one-sided tests with 39 surrogates")
    cases = {
        "`ft` on M4": (jsurr.ft, functools.partial(processes.circular_gaussian, n=N, decay=8)),
        "`shuffle` on M1": (jsurr.shuffle, simulation.MODELS["M1"][0]),
    }
    statistic = functools.partial(simulation.statistics, radius=0.1)

    def row(name: str) -> list[str]:
        def study() -> list[Any]:
            method, process = cases[name]
            r = jsurr.rejection_rate(
                KEY, process, method, statistic, n_tests=tests, n=39, alternative="greater"
            )
            return [r.rate[0], r.low[0], r.high[0]]

        found = 100 * run.cached(f"exact-{list(cases).index(name)}-{tests}", study)
        return [name, *(f"{r:.1f} ({low:.1f}–{high:.1f})" for r, low, high in found.T)]

    common.table(["with the 95 % interval", *STATISTICS], map(row, cases))


def methods(run: Run) -> None:
    common.heading(f"Rejections in % of one-sided tests at 5 %, N = {N}")
    print("Each cell is the upper tail / the lower tail. The bilinear process is nonlinear.\n")
    models, levels = [*NULLS, *POWERS, "bilinear"], {}
    for name in COMPARED:
        levels[name] = {m: simulation.rejections(run, name, m).mean(0) for m in models}
        print(f"{name}: {run.tests(METHODS[name][1])} tests of {METHODS[name][2]} surrogates.\n")
        cell_by_cell(levels[name])

    def cells(name: str, family: list[str], group: list[str]) -> np.ndarray:
        columns = [STATISTICS.index(statistic) for statistic in group]
        return np.array([levels[name][m][:, columns] for m in family])

    def summary(found: np.ndarray) -> str:
        return f"{100 * found.max():.0f} ({(found > 0.125).sum()}/{found.size})"

    print("The worst level in %, and in brackets how many of the cells exceed 12.5 %.\n")
    rows = (
        [family, group, *(summary(cells(name, members, columns)) for name in COMPARED)]
        for family, members in FAMILIES.items()
        for group, columns in GROUPS.items()
    )
    common.table(["models", "statistics", *COMPARED], rows)
    print("Power in % against the bilinear process, in the better tail.\n")
    rows = ([name, *percent(levels[name]["bilinear"].max(0)[:8])] for name in COMPARED)
    common.table(["", *STATISTICS[:8]], rows)

    def paint(axes: Any) -> None:
        for ax, name in zip(axes, COMPARED, strict=True):
            worse = np.array([100 * levels[name][m].max(0) for m in models[:-1]])
            image = ax.imshow(worse, cmap="Reds", vmin=5, vmax=60, aspect="auto")
            name_statistics(ax)
            ax.set(title=name, yticks=[])
        axes[0].set_yticks(range(len(worse)), map(in_words, models[:-1]))
        axes[0].set_ylabel("linear model")
        ax.figure.colorbar(image, label="tests that reject, worse tail, %", extend="both")
        ax.figure.suptitle(
            "Rejections of linear series by five methods, in uncalibrated tests at 5 %"
        )
        ax.figure.set_size_inches(11, 3.9)

    run.draw("levels", 1, len(COMPARED), paint)


def audits(run: Run) -> None:
    common.heading("The audit of 40 surrogates")
    tests = run.tests(100)

    def gaussian(coefficient: float) -> Any:
        return functools.partial(processes.ar, n=1024, coefficients=(coefficient,))

    def step(key: jax.Array) -> np.ndarray:
        return np.repeat(np.float32([1, 0]), 512)

    cases = [
        (f"AR(1) at {b}", gaussian(b), method, tests)
        for b in (0.4, 0.9)
        for method in (jsurr.ft, jsurr.iaaft)
    ]
    cases += [
        ("AR(1) at 0.4, squared", lambda k: gaussian(0.4)(k) ** 2, jsurr.aaft, tests),
        ("the same, N = 2048", lambda k: simulation.ar1(k, 2048) ** 2, jsurr.aaft, tests),
        ("step", step, jsurr.siaaft, 1),
    ]
    if (breath := common.load(run.data, "santafe_b.csv", "chest_volume")) is not None:
        cases += [("breath", lambda k: breath, method, 1) for method in (jsurr.aaft, jsurr.iaaft)]
    checks = ["autocorrelation", "distribution", "ends", "copies", "duplicates"]

    def row(label: str, process: Any, method: Any, count: int) -> list[Any]:
        def failed(i: int) -> list[bool]:
            process_key, key = jax.random.split(jax.random.fold_in(KEY, i))
            x = process(process_key)
            findings = dict(jsurr.audit(x, jsurr.ensemble(key, x, method, 40)).findings)
            return [check in findings for check in checks]

        name = f"audit-{label}-{method.__name__}-{count}"
        found = run.cached(name, lambda: [failed(i) for i in range(count)])
        faults = ", ".join(f"{c} {k}" for c, k in zip(checks, found.sum(0), strict=True) if k)
        return [label, f"`{method.__name__}`", f"{(~found.any(1)).sum()} of {count}", faults]

    common.table(["series, N = 1024", "method", "passed", "findings"], (row(*c) for c in cases))


if __name__ == "__main__":
    common.main(__doc__, methods, calibrated, power, held_out, uncapped, warnings, exact, audits)
