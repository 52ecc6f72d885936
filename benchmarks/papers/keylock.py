"""Keylock (2006), Figures 1 to 4: what wavelet IAAFT surrogates keep, and what they detect."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.signal

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.simulation import KEY
from jsurr import processes, stats

METHODS = {
    "iaaft": jsurr.iaaft,
    "pseudo_periodic": functools.partial(jsurr.pseudo_periodic, dimension=3, delay=8, radius=0.005),
    "wiaaft": jsurr.wiaaft,
}
PROCESSES = {
    "AR(2)": functools.partial(processes.ar, coefficients=(0.8, -0.25), scale=0.2),
    "Rössler": functools.partial(processes.rossler, a=0.398, b=2, c=4, dt=1, coordinate="y"),
}
LOCAL = ["wiaaft", "iaaft"]
# Where each statistic lies in the result of `local`.
MEAN, VARIANCE, FINE, COARSE = slice(0, 16), slice(16, 32), slice(32, 48), slice(48, 56)
LEVELS, FINEST = slice(56, 64), slice(64, 80)
# The Hurst exponent of each half of a path, and whether each half is drawn on times from 0 to 1.
PATHS = {
    "equal steps": (0.4, 0.65, False),
    "unit time": (0.4, 0.65, True),
    "no change of H": (0.5, 0.5, True),
}


def keys(i: int) -> jax.Array:
    return jax.random.split(jax.random.fold_in(KEY, i))


def asymmetry(run: Run) -> None:
    common.heading("Figure 1: the time asymmetry A(3), two-sided with 39 surrogates")
    length, tests = 256 if run.quick else 1024, run.tests(10)
    statistic = functools.partial(stats.time_asymmetry, lag=3)

    def one(process: str, method: str, i: int) -> list[Any]:
        process_key, key = keys(i)
        x = PROCESSES[process](process_key, length)
        r = jsurr.surrogate_test(key, x, METHODS[method], statistic, n=39)
        return [r.statistic, r.null_distribution.min(), r.null_distribution.max(), r.pvalue]

    def row(process: str, method: str) -> list[Any]:
        name = f"asymmetry-{process}-{method}-{length}-{tests}"
        found = run.cached(name, lambda: [one(process, method, i) for i in range(tests)])
        value, low, high, p = found[0]
        rejected = f"{(found[:, 3] <= 0.05).sum()} of {tests}"
        return [process, method, f"{value:.3f}", f"{low:.3f} to {high:.3f}", p, rejected]

    header = [
        "process",
        "method",
        "A of the first series",
        "its surrogates",
        "p",
        "series rejected",
    ]
    common.table(header, (row(process, method) for process in PROCESSES for method in METHODS))


def spectra(run: Run) -> None:
    common.heading("Figure 2: spectra of the data and of 39 surrogates")
    length = 256 if run.quick else 1024
    rossler = PROCESSES["Rössler"]
    sources = {
        "AR(2)": PROCESSES["AR(2)"],
        "periodic Rössler": functools.partial(rossler, a=0.3909),
        "chaotic Rössler": rossler,
    }
    process_key, key = keys(0)

    def stacks(x: jax.Array) -> list[np.ndarray]:
        return [np.vstack([x, jsurr.ensemble(key, x, m, 39)]) for m in METHODS.values()]

    # By process, method, member (the data first) and sample.
    found = run.cached(
        f"spectra-{length}",
        lambda: [stacks(draw(process_key, length)) for draw in sources.values()],
    )
    frequency, power = scipy.signal.periodogram(found.astype(float))
    slow = power[..., (frequency > 0) & (frequency < 0.05)].sum(-1)

    def cell(i: int, j: int) -> str:
        error = np.mean(jsurr.spectral_error(found[i, j, 0], found[i, j, 1:]))
        return f"{error:.1e}, {slow[i, j, 1:].mean() / slow[i, j, 0]:.2f}"

    print("Δ, and the power below 0.05 cycles per sample over the data's.\n")
    rows = ([name, *(cell(i, j) for j in range(len(METHODS)))] for i, name in enumerate(sources))
    common.table(["process", *METHODS], rows)

    def paint(axes: Any) -> None:
        for ax, name, each in zip(axes, sources, power, strict=True):
            ax.loglog(frequency[1:], each[0, 0, 1:], color="black", linewidth=0.6, label="data")
            for j, method in enumerate(METHODS):
                ax.loglog(frequency[1:], each[j, 1, 1:] / 1e4 ** (j + 1), lw=0.6, label=method)
            ax.set(title=name, xlabel="cycles per sample", ylabel="power, offset by 10⁴")
        axes[0].figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4
        )

    run.draw("keylock-spectra", 1, 3, paint)


def joined_paths(key: jax.Array, length: int, kind: str) -> jax.Array:
    """Two fractional Brownian motions end to end."""
    (first, second), (before, after, unit_time) = jax.random.split(key), PATHS[kind]
    rough = processes.fractional_brownian_motion(first, length // 2, hurst=before)
    smooth = processes.fractional_brownian_motion(second, length // 2 + 1, hurst=after)
    # On times from 0 to 1, the steps at H = 0.65 are this much smaller than those at 0.4.
    scale = (length // 2) ** -0.25 if unit_time else 1
    return jnp.concatenate([rough, rough[-1] + scale * smooth[1:]])


def local(x: jax.Array) -> jax.Array:
    coarse = stats.local_hurst_exponent(x, n_blocks=8, order=1, max_lag=len(x) // 32)
    parts = [stats.local_mean(x), stats.local_variance(x), stats.local_hurst_exponent(x), coarse]
    by_level, finest = (
        stats.wavelet_variance(x, levels=8),
        stats.wavelet_variance(x, levels=1, n_blocks=16),
    )
    return jnp.concatenate([*parts, by_level, finest[0]])


def share_below(values: np.ndarray) -> np.ndarray:
    return (values[:, 1:] < values[:, :1]).mean(1)


def likeness(values: np.ndarray) -> float:
    return float(np.mean([np.corrcoef(members)[0, 1:] for members in values]))


def change(h: np.ndarray) -> list[str]:
    """How clearly the local exponents `h`, by series, member and block, show the change."""
    halves = np.stack([half.mean(2) for half in np.split(h, 2, axis=2)], axis=2)
    # The data should lie below the surrogates' median in the first half, and then above it.
    expected = (share_below(h) > 0.5) == (np.arange(h.shape[2]) >= h.shape[2] // 2)
    detected = share_below(halves[..., 1] - halves[..., 0]) == 1
    means = (halves[:, 0].mean(0), halves[:, 1:].mean((0, 1)))
    shown = [f"{first:.2f}, {second:.2f}" for first, second in means]
    return [*shown, f"{100 * expected.mean():.0f} %", f"{detected.sum()} of {len(h)}"]


def hurst(run: Run) -> None:
    common.heading("Figures 3 and 4: a change of Hurst exponent, with 39 surrogates")
    length, tests = 256 if run.quick else 2048, run.tests(10)

    def one(kind: str, method: str, i: int) -> np.ndarray:
        """By member (the data first) and statistic. The last column says if the test warned."""
        process_key, key = keys(i)
        x = joined_paths(process_key, length, kind)
        r = jsurr.surrogate_test(key, x, METHODS[method], local, n=39)
        warned = any("variance of the data's steps" in warning for warning in r.warnings)
        return np.column_stack([np.vstack([r.statistic, r.null_distribution]), [warned] * 40])

    def study(kind: str, method: str) -> np.ndarray:
        name = f"hurst-{kind}-{method}-{length}-{tests}"
        return run.cached(name, lambda: [one(kind, method, i) for i in range(tests)])

    every = {(kind, method): study(kind, method) for kind in PATHS for method in LOCAL}
    found = {method: every["unit time", method] for method in LOCAL}

    def kept(v: np.ndarray) -> list[Any]:
        ratios = np.median(v[:, 1:, LEVELS] / v[:, :1, LEVELS], (0, 1))
        span = f"{ratios.min():.2f} to {ratios.max():.2f}"
        warned = f"{v[:, 0, -1].sum():.0f} of {tests}"
        return [*(f"{likeness(v[..., p]):.2f}" for p in (MEAN, VARIANCE, FINEST)), span, warned]

    print(f"N = {length}, means over {tests} series. Three correlations with the data, a ratio.\n")
    header = ["block means", "block variances", "finest wavelet variance by block"]
    common.table(
        ["path", "method", *header, "wavelet variance by level", "warned of variance"],
        ([*names, *kept(v)] for names, v in every.items()),
    )
    header = ["estimate", "path", "method", "H by halves, data", "surrogates"]
    changes = (
        [name, *names, *change(values[..., part])]
        for name, part in [("Figure 3", FINE), ("Figure 4", COARSE)]
        for names, values in every.items()
    )
    common.table([*header, "blocks on the expected side", "rise above all surrogates'"], changes)

    def paint(axes: Any) -> None:
        process_key, key = keys(0)
        x = joined_paths(process_key, length, "unit time")
        titles = {"wavelet variance": LEVELS, "Hurst exponent H": FINE}
        for row, (method, values) in zip(axes, found.items(), strict=True):
            row[0].plot(METHODS[method](key, x), linewidth=0.7, label=method)
            row[0].plot(x, color="black", linewidth=0.7, label="data")
            row[0].set(title=f"the path and one {method} surrogate", xlabel="sample")
            row[0].legend()
            for ax, (title, part) in zip(row[1:3], titles.items(), strict=True):
                band = np.quantile(values[0, 1:, part], [0.025, 0.975], axis=0)
                places = range(1, band.shape[1] + 1)
                ax.fill_between(places, *band, alpha=0.3, linewidth=0, label="95 % of surrogates")
                ax.plot(places, values[0, 0, part], color="black", linewidth=0.8, label="data")
                ax.set(xlabel="stretch of the path, 1 to 16", ylabel=title)
            row[1].set(title="variance by scale", xlabel="level, fine to coarse", yscale="log")
            row[2].set_title("smoothness along the path")
            row[1].legend()
            shares = share_below(values[..., COARSE])
            row[3].plot(range(1, 9), shares[0], color="black", marker="o", label="this series")
            row[3].plot(range(1, 9), shares.mean(0), color="C1", label=f"mean of {tests}")
            row[3].set(title="the data's H among its surrogates", xlabel="stretch, 1 to 8")
            row[3].set_ylabel("share of surrogates below")
            row[3].set_ylim(-0.05, 1.05)
        axes[0, 3].legend()

    run.draw("keylock-hurst", 2, 4, paint)


if __name__ == "__main__":
    common.main(__doc__, asymmetry, spectra, hurst)
