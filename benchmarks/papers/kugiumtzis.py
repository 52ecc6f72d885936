"""Kugiumtzis (1999), Figures 1, 2, 4, 7 and 8: how biased surrogates make a test reject."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jsurr
from benchmarks import common, simulation
from benchmarks.common import Run
from benchmarks.simulation import IAAFT2, KEY, percent
from jsurr import stats

POWERS = range(1, 11)
METHODS = {"AAFT": jsurr.aaft, "IAAFT-1": jsurr.iaaft, "IAAFT-2": IAAFT2}
Statistic = Callable[[jax.Array], jax.Array]


def linear(x: jax.Array) -> jax.Array:
    return jnp.stack([stats.autocorrelation(x), stats.ar_fit(x)])


def aaft_alone(key: jax.Array, x: np.ndarray, n: int) -> list[jax.Array]:
    return [jsurr.ensemble(key, x, jsurr.aaft, n)]


def both_endings(key: jax.Array, x: np.ndarray, n: int) -> list[jax.Array]:
    """IAAFT-1 and IAAFT-2 from one search: from the fixed point, only the ending is left to do."""
    first = jsurr.ensemble(key, x, jsurr.iaaft, n)
    return [first, IAAFT2(key, np.broadcast_to(x, first.shape), init=first, max_iter=1, axis=1)]


def realisation(i: int, length: int) -> tuple[jax.Array, np.ndarray]:
    """A key for surrogates, and the AR(1) series that all powers share."""
    process_key, key = jax.random.split(jax.random.fold_in(KEY, i))
    return key, np.asarray(simulation.ar1(process_key, length))


def study(
    run: Run, draw: Callable[..., Any], statistic: Statistic, length: int, tests: int, n: int
) -> np.ndarray:
    """The statistic of the data, the surrogates' mean and deviation, and S, along the first axis.

    The other axes are the ensembles of `draw`, the power, the realisation and the statistic's.
    """

    def one(power: int, i: int) -> list[list[Any]]:
        key, s = realisation(i, length)
        results = (jsurr.compare(s**power, many, statistic) for many in draw(key, s**power, n))
        nulls = ((r, np.asarray(r.null_distribution)) for r in results)
        return [[r.statistic, z.mean(0), z.std(0, ddof=1), r.significance] for r, z in nulls]

    def everything() -> np.ndarray:
        found = np.array([[one(power, i) for i in range(tests)] for power in POWERS])
        return np.moveaxis(found, (3, 2), (0, 1))

    return run.cached(f"{draw.__name__}-{statistic.__name__}-{length}-{tests}-{n}", everything)


def powers(run: Run) -> None:
    common.heading("Figures 1 and 2: powers of an AR(1)")
    tests, (long, short) = run.tests(100), (256, 256) if run.quick else (2048, 512)
    aaft = study(run, aaft_alone, linear, long, tests, 40)
    iaaft = study(run, both_endings, linear, long, tests, 40)
    each = {"AAFT": aaft[:, 0], "IAAFT-1": iaaft[:, 0], "IAAFT-2": iaaft[:, 1]}
    bias = {name: (v[1] - v[0])[..., 0].mean(1) for name, v in each.items()}
    spread = {name: v[2, ..., 0].mean(1) for name, v in each.items()}
    data = aaft[0, 0, ..., 0].mean(1)
    sources = [realisation(i, long) for i in range(tests)]
    reordered = [
        np.mean([stats.autocorrelation(simulation.gaussianized(k, s**a)) for k, s in sources])
        for a in POWERS
    ]
    header = ["power", *map(str, POWERS)]
    print(f"R(1), N = {long}, 40 surrogates of each of {tests} series.\n")
    rows = {"data": data, "reordered noise": reordered}
    for name in METHODS:
        rows |= {f"{name} bias": bias[name], f"{name} deviation": spread[name]}
    common.table(header, ([name, *(f"{v:.4f}" for v in row)] for name, row in rows.items()))

    fit = {name: (v[3, ..., 1] > 2).mean(1) for name, v in each.items()}
    print("Percentage of those series with S > 2 for the AR(1) fit.\n")
    common.table(header, ([name, *percent(rates)] for name, rates in fit.items()))

    draws = (aaft_alone, both_endings)
    found = np.concatenate(
        [study(run, d, stats.local_average_fit, short, tests, 40)[3] for d in draws]
    )
    local = dict(zip(METHODS, (found > 2).mean(2), strict=True))
    print(f"The same for the local average fit, N = {short}, {tests} series.\n")
    common.table(header, ([name, *percent(rates)] for name, rates in local.items()))

    def paint(axes: Any) -> None:
        across = "exponent on a linear series"
        for name in METHODS:
            axes[0].errorbar(POWERS, bias[name], spread[name], marker=".", capsize=2)
            axes[1].plot(POWERS, 100 * fit[name], marker=".")
            axes[2].plot(POWERS, 100 * local[name], marker=".", label=name)
        axes[0].set(title="Bias of the surrogates", xlabel=across)
        axes[0].set_ylabel("lag-1 autocorrelation,\nsurrogates less data")
        axes[2].legend(title="surrogates")
        titles = ["Tests with a linear fit", "Tests with a nonlinear fit"]
        for ax, title in zip(axes[1:], titles, strict=True):
            ax.axhline(5, color="gray", linewidth=0.8)
            ax.set(title=title, xlabel=across, ylabel="rejections at 5 %, in %", ylim=(-3, 103))

    run.draw("kugiumtzis-powers", 1, 3, paint)


def fits_and_gains(x: jax.Array) -> jax.Array:
    """ρ(1, i) for 1 to 66 terms, and then the gains from terms 12 and 13."""
    rho = stats.volterra(x)
    return jnp.concatenate([rho, jnp.diff(rho[10:13])])


def volterra(run: Run, label: str, x: np.ndarray, names: list[str], n: int) -> None:
    test = functools.partial(jsurr.surrogate_test, KEY, x, statistic=fits_and_gains, n=n)
    results = {name: test(METHODS[name]) for name in names}

    def row(name: str) -> list[Any]:
        r = results[name]
        s, ratio = r.significance, np.mean(r.null_distribution[:, 10]) / r.statistic[10]
        spans = [f"{part.min():.1f} to {part.max():.1f}" for part in (s[1:11], s[12:66])]
        report = jsurr.audit(x, jsurr.ensemble(KEY, x, METHODS[name], 40))
        faults = ", ".join(check for check, _ in report.findings) or "none"
        return [name, ratio, spans[0], s[10], s[11], s[12], spans[1], s[66], s[67], faults]

    print(f"N = {len(x)}, {n} surrogates. The columns between the ratio and the audit hold S.\n")
    header = ["method", "ρ(1,11), surrogates over data", "terms 2 to 11", "11", "12", "13"]
    common.table(
        [*header, "13 to 66", "gain of 12", "gain of 13", "audit's findings"], map(row, names)
    )
    first = results["IAAFT-1"]
    gaps = np.asarray(first.null_distribution - first.statistic)[: n // 40 * 40, 12:66]
    groups = gaps.reshape(n // 40, 40, -1)
    s = np.abs(groups.mean(1)) / groups.std(1, ddof=1)
    least = ", ".join(f"{v:.1f}" for v in np.sort(s.min(1)))
    print(f"The least S of terms 13 to 66 in IAAFT-1 ensembles of the paper's size: {least}.\n")

    def paint(axes: Any) -> None:
        terms = np.arange(2, 67)
        for name, r in results.items():
            (line,) = axes[1].plot(terms, r.significance[1:66])
            band = np.quantile(r.null_distribution[:, 1:66], [0.025, 0.975], axis=0)
            style = {"color": line.get_color(), "alpha": 0.4, "linewidth": 0}
            axes[0].fill_between(terms, *band, label=f"95 % of {name} surrogates", **style)
        axes[0].plot(terms, r.statistic[1:66], color="black", label="data")
        axes[0].set(title=f"{label.capitalize()}: a polynomial's fit", ylabel="fit ρ")
        axes[1].axhline(2, color="gray", linewidth=0.8)
        axes[1].set(title="The data's distance from its surrogates")
        axes[1].set_ylabel("S, in standard deviations")
        axes[0].legend(loc="lower right")
        for ax in axes:
            ax.axvline(11.5, color="gray", linewidth=0.8)
            ax.set_xlabel("terms (nonlinear from the 12th on)")
        ax.figure.set_size_inches(7, 2.6)

    run.draw(f"kugiumtzis-{label}", 1, 2, paint)


def sunspots(run: Run) -> None:
    common.heading("Figure 4: sunspots, 1700 to 1995")
    volterra(run, "sunspots", jsurr.datasets.sunspots()[:296], list(METHODS), 999)


def breath(run: Run) -> None:
    common.heading("Figure 7: breath")
    if (x := common.load(run.data, "santafe_b.csv", "chest_volume")) is not None:
        volterra(run, "breath", x, ["AAFT", "IAAFT-1"], 40 if run.quick else 999)


def eeg(run: Run) -> None:
    common.heading("Figure 8: three EEG segments of 4096 samples")
    if (segments := common.load(run.data, "bonn_eeg.csv", "Z001", "F001", "S001")) is None:
        return
    names, n = ["healthy", "epileptogenic zone", "seizure"], 8 if run.quick else 40

    def significances(x: np.ndarray) -> list[Any]:
        ensembles = [*aaft_alone(KEY, x, n), *both_endings(KEY, x, n)]
        return [jsurr.compare(x, many, fits_and_gains).significance for many in ensembles]

    found = run.cached(f"eeg-{n}", lambda: [significances(x) for x in segments[:4096].T])
    print(f"S, from {n} surrogates.\n")
    rows = (
        [name, method, *(f"{part.min():.1f} to {part.max():.1f}" for part in (s[1:11], s[11:66]))]
        for name, each in zip(names, found, strict=True)
        for method, s in zip(METHODS, each, strict=True)
    )
    common.table(["segment", "method", "linear terms", "nonlinear terms"], rows)

    def paint(axes: Any) -> None:
        for ax, name, each in zip(axes, names, found, strict=True):
            for method, s in zip(METHODS, each, strict=True):
                ax.plot(range(2, 67), s[1:66], label=method)
            ax.axhline(2, color="gray", linewidth=0.8)
            ax.axvline(11.5, color="gray", linewidth=0.8)
            ax.set(title=f"EEG, {name}", xlabel="terms of the Volterra fit", yscale="symlog")
            ax.set(ylabel="significance S", ylim=(0, 1.5 * found[..., :66].max()))
        axes[0].legend()

    run.draw("kugiumtzis-eeg", 1, 3, paint)


if __name__ == "__main__":
    common.main(__doc__, powers, sunspots, breath, eeg)
