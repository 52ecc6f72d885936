"""Maiwald et al. (2008), Tables 2.1 to 2.4 and Figures 2.1 to 2.3 and 2.8 to 2.14.

The chapter leaves open the AR(2), the lengths, the sampling of the flows and their noise.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.stats

import jsurr
from benchmarks import common, simulation
from benchmarks.common import Run
from benchmarks.simulation import KEY, N, percent
from jsurr import processes, stats

AR2 = (1.4, -0.48)
SURVEYED = {
    "skewness": stats.skewness,
    "kurtosis": stats.kurtosis,
    "prediction error": stats.prediction_error,
    "time invariance": stats.time_invariance,
    "mean distance": stats.mean_step,
    "end-to-end distance": stats.end_to_end_distance,
    "the same, normalised": functools.partial(stats.end_to_end_distance, normalize=True),
    "biggest jump": stats.biggest_jump,
    "smoothness": stats.smoothness,
    "phase distribution": stats.phase_nonuniformity,
    "that, normalised": functools.partial(stats.phase_nonuniformity, normalize=True),
}
TABLED = {
    "FT": jsurr.ft,
    "AAFT": jsurr.aaft,
    "DFS": jsurr.dfs,
    "NPS": jsurr.nps,
    "FPH": jsurr.fph,
    "AR fit": functools.partial(jsurr.autoregressive, order=80),
}
# Tables 2.1 to 2.4, a word for each statistic and a letter for each method: whether the surrogates
# reproduce the statistic's distribution (y), do not (n), or leave it in doubt (o).
PUBLISHED = {
    "circular, falling spectrum": "ynnyny ynnyny yyyyyy yyyyyy nnnonn yyyyny yyyyny yyyyyy nnnonn "
    "yyynny yyoony",
    "circular, AR(2) spectrum": "ynnyyy ynnyyy nnnnnn yyyyyy nnnnnn yyyynn yyyynn yyyyoy nnnnnn "
    "yyynnn yoyoon",
    "AR(2)": "ynnyyy ynnyny nnnnny yyyyyy onnnnn nnnnny nnynny yynyoy nnnonn nnnnny ooonoy",
    "AR(2) cubed": "nnnnnn nnnnnn nynnnn yyyyyy nonnnn nnnnny nonnno nnnnnn nnnnnn nnnnno ooonno",
}
SYMBOLS = {"y": "✓", "n": "×", "o": "○"}

CURVED = {
    "FT": jsurr.ft,
    "AAFT": jsurr.aaft,
    "DFS": jsurr.dfs,
    "NPS": jsurr.nps,
    "IAAFT": jsurr.iaaft,
    "iDFS": jsurr.idfs,
}
TRACKED = ["time invariance", "smoothness", "kurtosis", "biggest jump", "mean distance"]


def measured(x: jax.Array, names: tuple[str, ...]) -> jax.Array:
    return jnp.stack([SURVEYED[name](x) for name in names])


def sweep(run: Run) -> None:
    common.heading("Figures 2.1 and 2.2: the mean statistic as the phases are randomised")
    length, n = 2048, 4 if run.quick else 16
    alphas = [0.0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0]
    names = ("time invariance", "prediction error", "kurtosis")
    series = {
        "AR(2)": processes.ar(KEY, length, coefficients=AR2),
        "Van der Pol": processes.van_der_pol(KEY, length, mu=3, noise=0.5),
        "logistic": processes.logistic(KEY, length),
        "Lorenz": processes.lorenz(KEY, length, dt=0.1, substeps=20),
    }

    def statistics(x: jax.Array) -> jax.Array:
        slope = stats.correlation_dimension(x, min_radius=0.03, max_radius=0.1, theiler=20)
        return jnp.append(measured(x, names), slope)

    def values() -> list[list[jax.Array]]:
        each = jax.jit(functools.partial(jax.lax.map, statistics))
        methods = [functools.partial(jsurr.partial_ft, alpha=alpha) for alpha in alphas]
        return [[each(jsurr.ensemble(KEY, x, m, n)) for m in methods] for x in series.values()]

    found = run.cached(f"sweep-{length}-{n}", values)
    mean, deviation = np.nanmean(found, 2), np.nanstd(found, 2)
    labels = [*names, "correlation dimension"]
    print(f"N = {length}, {n} surrogates at each strength.\n")
    rows = (
        [f"{label}, {name}", *mean[i, :, j]]
        for j, label in enumerate(labels)
        for i, name in enumerate(series)
    )
    common.table(["strength", *map(str, alphas)], rows)

    def paint(axes: Any) -> None:
        for j, (ax, label) in enumerate(zip(axes, labels, strict=True)):
            for i, name in enumerate(series):
                ax.errorbar(alphas, mean[i, :, j], deviation[i, :, j], marker=".", label=name)
            ax.set(xlabel="strength (0: data, 1: random phases)", ylabel=label)
        ax.figure.suptitle("Four statistics of four series, as their Fourier phases are randomised")
        axes[3].set_xscale("symlog", linthresh=0.01)
        axes[3].set_xlim(left=-0.002)
        axes[0].legend()

    run.draw("maiwald-sweep", 1, 4, paint)


@jax.jit
def null_process(key: jax.Array, index: jax.Array) -> jax.Array:
    turn = np.exp(-2j * np.pi * np.arange(1, N // 2) / N)
    spectrum = np.abs(1 - AR2[0] * turn - AR2[1] * turn**2) ** -2
    models = [
        lambda k: processes.circular_gaussian(k, N),
        lambda k: processes.circular_gaussian(k, N, variances=spectrum),
        lambda k: processes.ar(k, N, coefficients=AR2),
        lambda k: processes.ar(k, N, coefficients=AR2) ** 3,
    ]
    return jax.lax.switch(index, models, key)


def rate(
    run: Run, label: str, process: Any, method: Callable[..., Any], names: Any, tests: int
) -> np.ndarray:
    """The rejection rates of two-sided tests at 5 % with 39 surrogates."""
    statistic, tests = functools.partial(measured, names=tuple(names)), run.tests(tests)
    study = functools.partial(jsurr.rejection_rate, KEY, process, method, statistic, n=39)
    return run.cached(f"{label}-{tests}", lambda: study(n_tests=tests).rate)


def tables(run: Run) -> None:
    common.heading("Tables 2.1 to 2.4: level in %, with the published mark")
    print(f"N = {N}, {run.tests(400)} two-sided tests at 5 % with 39 surrogates.\n")
    everything, letters = [], []
    for i, (title, words) in enumerate(PUBLISHED.items()):
        process = functools.partial(null_process, index=jnp.int32(i))
        columns = [rate(run, f"null{i}-{k}", process, m, SURVEYED, 400) for k, m in TABLED.items()]
        levels, marks = np.transpose(columns), [list(word) for word in words.split()]
        print(f"Table 2.{i + 1}: {title}.\n")
        rows = (
            [name, *(f"{p} {SYMBOLS[m]}" for p, m in zip(percent(row), word, strict=True))]
            for name, row, word in zip(SURVEYED, levels, marks, strict=True)
        )
        common.table(["", *TABLED], rows)
        everything.append(levels)
        letters.append(marks)
    cells = {symbol: np.array(everything)[np.array(letters) == m] for m, symbol in SYMBOLS.items()}
    rows = ([s, c.size, *np.histogram(c, [0, 0.0151, 0.1001, 1])[0]] for s, c in cells.items())
    common.table(["published mark", "cells", "up to 1.5 %", "between", "above 10 %"], rows)


@functools.partial(jax.jit, static_argnames="n")
def alternative(key: jax.Array, index: jax.Array, value: jax.Array, n: int) -> jax.Array:
    """The logistic map, a mixture with the share `value` of Rössler, or Van der Pol at that μ."""

    def mixture(key: jax.Array) -> jax.Array:
        first, second = jax.random.split(key)
        linear = jsurr.standardize(processes.ar(first, n, coefficients=AR2))
        chaos = jsurr.standardize(processes.rossler(second, n, noise=0.1, dt=0.5, transient=400))
        return (1 - value) * linear + value * chaos

    def oscillator(key: jax.Array) -> jax.Array:
        return processes.van_der_pol(key, n, mu=value, noise=0.5, transient=1000)

    logistic = functools.partial(processes.logistic, n=n)
    return jax.lax.switch(index, [logistic, mixture, oscillator], key) if n == N else logistic(key)


def curves(run: Run) -> None:
    common.heading("Figures 2.9 and 2.10: rejections in %")
    print(f"Each point is {run.tests(300)} two-sided tests at 5 % with 39 surrogates.\n")
    sweeps = {
        "length of a logistic map's series": ([N] if run.quick else [64, N, 2048], TRACKED[:2]),
        "share of Rössler chaos in linear noise": ([0, 0.4, 0.6, 0.8, 1], TRACKED[:2]),
        "nonlinearity μ of a Van der Pol oscillator": (
            [0.03, 0.3, 1, 3],
            [TRACKED[0], *TRACKED[2:]],
        ),
    }
    panels = []
    for i, (label, (points, names)) in enumerate(sweeps.items()):
        found = np.zeros((len(CURVED), len(points), len(TRACKED)))
        for j, point in enumerate(points):
            options = {"index": jnp.int32(i), "value": jnp.float32(point), "n": N if i else point}
            process = functools.partial(alternative, **options)
            for k, (name, method) in enumerate(CURVED.items()):
                found[k, j] = rate(run, f"curve{i}-{point}-{name}", process, method, TRACKED, 300)
        shown = {name: found[..., TRACKED.index(name)] for name in names}
        rows = (
            [f"{name}, {method}", *percent(row)]
            for name, rates in shown.items()
            for method, row in zip(CURVED, rates, strict=True)
        )
        common.table([label, *map(str, points)], rows)
        panels += [(label, points, name, rates) for name, rates in shown.items()]

    def paint(axes: Any) -> None:
        for ax, (label, points, name, rates) in zip(axes.flat, panels, strict=True):
            for method, marker, row in zip(CURVED, "osv^x+", rates, strict=True):
                ax.plot(points, 100 * row, marker=marker, fillstyle="none", lw=1, label=method)
            ax.axhline(5, color="gray", linewidth=0.8)
            ax.set(title=f"statistic: {name}", xlabel=label, ylim=(-4, 104))
            ax.set_xscale("log" if points[0] else "linear")
            ax.set_xticks(points, map(str, points))
            ax.minorticks_off()
        axes[0, 0].legend(title="surrogates", ncols=2)
        ax.figure.suptitle("How often tests at 5 % reject, as nonlinearity becomes easier to see")
        for ax in axes[:, 0]:
            ax.set_ylabel("rejections, %")

    run.draw("maiwald-curves", 2, 4, paint)


def phases(run: Run) -> None:
    common.heading("Figure 2.3: the distance of the Fourier phases from a uniform distribution")
    count, lengths = run.tests(400), [1024] if run.quick else [1024, 4096]
    sources = {
        "AR(2)": functools.partial(processes.ar, coefficients=AR2),
        "Van der Pol": functools.partial(processes.van_der_pol, mu=3, noise=0.5),
        "Lorenz": processes.lorenz,
    }

    def study(name: str) -> np.ndarray:
        """For each series, the distance between its ends in σ, and the statistic."""

        def one(key: jax.Array, n: int) -> jax.Array:
            x = sources[name](key, n)
            return jnp.stack([stats.end_to_end_distance(x) / x.std(), stats.phase_nonuniformity(x)])

        def each(n: int) -> jax.Array:
            keys = jax.random.split(jax.random.fold_in(KEY, n), count // len(lengths))
            return jax.lax.map(functools.partial(one, n=n), keys, batch_size=50)

        return run.cached(f"phases-{name}-{count}", lambda: np.vstack([*map(each, lengths)]))

    found = {name: study(name) for name in sources}
    print(f"{count} series of each process, shared between the lengths {lengths}.\n")
    rows = (
        [name, np.median(v[:, 1]), v[:, 1].min(), v[:, 1].max(), np.corrcoef(v.T)[0, 1]]
        for name, v in found.items()
    )
    common.table(
        ["process", "median", "least", "most", "correlation with the ends' distance"], rows
    )

    def paint(axes: Any) -> None:
        for ax, (name, v) in zip(axes, found.items(), strict=True):
            ax.plot(*v.T, ".", markersize=1.5)
            ax.set(title=name, xlabel="distance between the ends, in σ", ylim=(0, 0.7))
        axes[0].set_ylabel("non-uniformity of the phases")

    run.draw("maiwald-phases", 1, 3, paint)


def distributions(run: Run) -> None:
    common.heading("Figure 2.8: a statistic's distribution over surrogates and over the process")
    n = 8 if run.quick else 200
    pairs = [("FT", "time invariance"), ("AAFT", "prediction error")]

    def study(method: str, name: str) -> np.ndarray:
        """The statistic of n series of the process, and then of n surrogates of the first ten."""
        each = jax.jit(functools.partial(jax.lax.map, SURVEYED[name]))
        keys = jax.random.split(KEY, (2, max(n, 10)))
        series = jax.vmap(lambda key: processes.ar(key, N, coefficients=AR2))(keys[0])
        many = (
            jsurr.ensemble(keys[1, i], series[i], TABLED[method], len(series)) for i in range(10)
        )
        return np.stack([each(series), *map(each, many)])

    found = [run.cached(f"distribution-{p[0]}-{n}", lambda p=p: study(*p)) for p in pairs]

    def row(pair: tuple[str, str], v: np.ndarray) -> list[Any]:
        distances = [scipy.stats.ks_2samp(v[0], null, method="asymp").statistic for null in v[1:]]
        return [*pair, np.median(distances), np.corrcoef(v[0, :10], np.median(v[1:], 1))[0, 1]]

    header = ["method", "statistic", "Kolmogorov–Smirnov distance from the process's"]
    common.table([*header, "correlation of the median with the data's"], map(row, pairs, found))

    def paint(axes: Any) -> None:
        for ax, (method, name), v in zip(axes, pairs, found, strict=True):
            for i, null in enumerate(v[1:]):
                ax.ecdf(
                    null, color="C0", linewidth=0.6, label=None if i else "surrogates of one series"
                )
            ax.ecdf(v[0], color="black", label="the process")
            ax.set(title=f"{method} surrogates of an AR(2)", xlabel=name, ylabel="cumulative share")
        axes[0].legend(loc="lower right")

    run.draw("maiwald-distributions", 1, 2, paint)


def transformations(run: Run) -> None:
    common.heading("Figures 2.11 to 2.14: the static function, as AAFT estimates it")
    length, count = 256, run.tests(200)
    circular = functools.partial(processes.circular_gaussian, n=length)
    white = functools.partial(jax.random.normal, shape=(length,))

    def cube(z: np.ndarray) -> np.ndarray:
        return z**3

    # Each model as a Gaussian process, and the increasing function that is applied to it.
    models = {
        "M1": (white, lambda z: scipy.stats.chi2.ppf(scipy.stats.norm.cdf(z), 1)),
        "M2": (white, scipy.stats.norm.cdf),
        "M3": (circular, cube),
        "M4": (functools.partial(circular, decay=8), lambda z: z),
        "M5": (functools.partial(circular, decay=8), cube),
        "M6": (functools.partial(processes.ar, n=length, coefficients=AR2), cube),
        "M7": (functools.partial(processes.ar, n=length, coefficients=(1.8, -0.81)), cube),
    }
    scores = np.sort(np.random.default_rng(0).normal(size=(count, length)))
    estimates, errors = {}, {}
    for name, (process, h) in models.items():
        z = np.asarray(jax.vmap(process)(jax.random.split(KEY, count)), float)
        x = estimates[name] = np.sort(h(z / z.std()))
        errors[name] = np.median(np.sqrt(np.square(x - h(scores)).mean(1)) / x.std())
    print(f"Its root mean square error in σ of the process: the median of {count} series.\n")
    common.table(list(errors), [[f"{error:.2f}" for error in errors.values()]])

    def paint(axes: Any) -> None:
        grid = np.linspace(-3, 3, 61)
        for ax, (name, (_, h)) in zip(axes.flat, models.items(), strict=False):
            for i in range(3):
                label = None if i else "estimates from three series"
                ax.plot(scores[i], estimates[name][i], color="C0", linewidth=0.8, label=label)
            ax.plot(grid, h(grid), "k:", label="the true function")
            ax.set(
                title=simulation.in_words(name), xlabel="Gaussian value", ylabel="observed value"
            )
        ax.figure.suptitle("The function from Gaussian to observed values, as AAFT estimates it")
        axes[1, 3].legend(*axes[0, 0].get_legend_handles_labels(), loc="center")
        axes[1, 3].set_axis_off()

    run.draw("maiwald-transformations", 2, 4, paint)


if __name__ == "__main__":
    common.main(__doc__, sweep, phases, distributions, tables, curves, transformations)
