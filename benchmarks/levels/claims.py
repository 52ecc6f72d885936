"""What each method keeps of real records with its defaults, and its level on its own null."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pywt
import scipy.signal

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.levels import properties
from benchmarks.levels.properties import PROPERTIES, Property, correlation, mean_step
from benchmarks.simulation import KEY, percent
from jsurr import stats
from jsurr._core.checks.copies import resemblance

LENGTH, SHORT = 2048, 256
FILES = {
    "breath": ("santafe_b.csv", "chest_volume"),
    "heart": ("santafe_b.csv", "heart_rate"),
    "oxygen": ("santafe_b.csv", "blood_oxygen"),
    "EEG": ("bonn_eeg.csv", "Z001"),
    "seizure": ("bonn_eeg.csv", "S001"),
    "rain": ("rain_potsdam_daily.csv", "precip_mm"),
    "river": ("discharge_tippecanoe_daily.csv", "discharge_cfs"),
}
ALL = "breath heart EEG seizure rain river"
SLOW, CYCLES, BURSTS = "heart oxygen river", "sunspots breath seizure", "breath seizure rain river"
# The methods, the records that suit them, and the properties that stand for what they claim.
CLAIMS = [
    ("aaft partial_aaft anneal with_gaps", ALL, ["autocorrelation"]),
    ("iaaft siaaft relaxed_iaaft dfs idfs", ALL, ["autocorrelation", "spectrum"]),
    ("soft_aaft soft_iaaft", ALL, ["distribution", "autocorrelation"]),
    ("random_amplitudes nps fph", ALL, ["spectrum"]),
    ("autoregressive", ALL, ["mean", "variance", "autocorrelation"]),
    ("gaussian_copula", ALL, ["distribution", "spectrum", "ends"]),
    ("synthesize", ALL, ["distribution", "autocorrelation", "steps"]),
    ("block_shuffle", ALL, ["lag 1"]),
    ("bootstrap", ALL, ["distribution", "lag 1"]),
    ("small_shuffle", SLOW, ["local mean", "slow band"]),
    ("taaft tftd_aaft tftd_iaaft", SLOW, ["local mean", "slow band", "autocorrelation"]),
    ("wiaaft", SLOW, ["local mean", "autocorrelation"]),
    ("wls", SLOW, ["local mean"]),
    ("seasonal", "river rain", ["autocorrelation"]),
    ("random_cascade", BURSTS, ["kurtosis", "spectrum"]),
    ("iaawt", BURSTS, ["local variance", "spectrum"]),
    ("constrained", BURSTS, ["spells", "spectrum"]),
    ("pseudo_periodic twin pseudo_periodic_twin", CYCLES, ["distribution", "steps", "period"]),
    ("lomb_scargle", "ice", ["periodogram", "mean step"]),
    ("red_noise", "ice", ["mean", "variance", "lag 1"]),
    (
        "iaaft siaaft relaxed_iaaft soft_iaaft nps dfs idfs gaussian_copula",
        "channels",
        ["cross-correlation"],
    ),
]
COSTLY = {"siaaft", "wiaaft", "wls", "anneal", "constrained", "lomb_scargle", "with_gaps"}


def draws(method: Callable[..., Any], key: jax.Array, x: Any, n: int) -> np.ndarray:
    """Surrogates one at a time, so that records and nulls need one small program each."""
    return np.array(
        [method(k, x) for k in np.asarray(jax.random.key_data(jax.random.split(key, n)))], float
    )


def with_gaps(x: np.ndarray) -> np.ndarray:
    return np.where(np.random.default_rng(0).random(len(x)) < 0.2, np.nan, x)


def kept(run: Run) -> None:
    common.heading("What is kept: the median over the records (and the worst record)")
    loaded = {name: common.load(run.data, *source) for name, source in FILES.items()}
    ice = common.load(run.data, "gisp2_d18o.csv", "age_yr_bp", "d18o_permil")
    if ice is None or any(x is None for x in loaded.values()):
        return
    records = {name: x[:LENGTH] for name, x in loaded.items()}
    records["channels"] = np.stack([records[name] for name in ("heart", "breath", "oxygen")])
    records |= {"sunspots": np.asarray(jsurr.datasets.sunspots(), float), "ice": ice[:, 1]}
    periodogram = Property(functools.partial(properties.periodogram, t=ice[:, 0]), 0)
    measures = PROPERTIES | {"periodogram": periodogram}
    options = {
        "ice": {"t": ice[:, 0]},
        "channels": {"axis": 1, "joint": True},
        "seasonal": {"period": 365},
        "constrained": {"summary": stats.scattering},
    }

    def measured(name: str, record: str, claimed: list[str]) -> list[float]:
        x = with_gaps(records[record]) if name == "with_gaps" else records[record]
        given = options.get(name, {}) | options.get(record, {})
        n = 2 if run.quick else 4 if name in COSTLY else 32
        method = functools.partial(getattr(jsurr, name), **given)
        s = run.cached(f"kept-{name}-{record}-{n}", lambda: draws(method, KEY, x, n))
        filled = (np.nan_to_num(y, nan=np.nanmean(x)) for y in (x, s))
        own, theirs = (y[..., 0, :] if record == "channels" else y for y in filled)
        return [*(measures[p].measure(x, s) for p in claimed), np.median(resemblance(own, theirs))]

    def cell(values: np.ndarray, suited: list[str], about: Property) -> str:
        worst = np.abs(values - about.ideal).argmax()
        more = f" ({values[worst]:.{about.digits}f} {suited[worst]})" * (len(suited) > 1)
        return f"{np.median(values):.{about.digits}f}{more}"

    def rows() -> Iterator[list[str]]:
        for names, listed, claimed in CLAIMS:
            for name in names.split():
                suited = listed.split()
                *found, likeness = np.transpose([measured(name, r, claimed) for r in suited])
                pairs = zip(claimed, found, strict=True)
                cells = "; ".join(f"{p} {cell(v, suited, measures[p])}" for p, v in pairs)
                label = f"`{name}`" + ", joint" * (listed == "channels")
                yield [label, cells, cell(likeness, suited, Property(resemblance, 0))]

    common.table(["method", "what it keeps", "resemblance"], rows())


T = np.arange(SHORT)
Rng = np.random.Generator


def ar1(rng: Rng, *shape: int) -> np.ndarray:
    """An AR(1) at 0.7 with unit variance."""
    noise = rng.normal(size=(*shape, 2 * SHORT))
    return scipy.signal.lfilter([0.51**0.5], [1, -0.7], noise)[..., SHORT:]


def wave(rng: Rng, period: float) -> np.ndarray:
    return np.sin(2 * np.pi * (T / period + rng.random()))


def cascade(rng: Rng) -> np.ndarray:
    x, detail = np.zeros(2), rng.normal(size=2)
    while len(x) < SHORT:
        x = pywt.idwt(x, detail, "db2", "periodization")
        factors = rng.choice([-1, 1], len(x)) * rng.lognormal(-0.6, 0.3, len(x))
        detail = np.repeat(detail, 2) * factors
    return x


def seasons(rng: Rng) -> np.ndarray:
    return 2 * np.sin(T * np.pi / 6) + (1.5 + np.cos(T * np.pi / 6)) * ar1(rng)


NULLS: dict[str, Callable[[Rng], np.ndarray]] = {
    "skewed noise": lambda rng: rng.exponential(size=SHORT),
    "noise on a slow wave": lambda rng: rng.normal(size=SHORT) + wave(rng, 128),
    "AR(1)": ar1,
    "skewed AR(1)": lambda rng: np.exp(ar1(rng) / 2),
    "skewed AR(1) with gaps": lambda rng: with_gaps(np.exp(ar1(rng) / 2)),
    "AR(1) on a slow wave": lambda rng: ar1(rng) + 2 * wave(rng, 128),
    "AR(1) on a line": lambda rng: ar1(rng) + T / 64,
    "noisy cycle": lambda rng: wave(rng, rng.uniform(15, 25)) + 0.1 * rng.normal(size=SHORT),
    "two noisy cycles": lambda rng: (
        wave(rng, 17) + wave(rng, 27.5) / 2 + 0.1 * rng.normal(size=SHORT)
    ),
    "cycles of random length": lambda rng: np.sin(
        np.concatenate([np.arange(n) * 2 * np.pi / n for n in rng.integers(14, 22, 20)])[:SHORT]
    ),
    "cascade": cascade,
    "noise of changing variance": lambda rng: np.exp(wave(rng, 64)) * rng.normal(size=SHORT),
    "seasonal AR(1)": seasons,
    "three noisy channels": lambda rng: rng.normal(size=(3, SHORT)),
    "two AR(1) channels": lambda rng: ar1(rng, 2),
    "trials with a shared response": lambda rng: ar1(rng, 12, 2) + np.sin(T / 9),
}


def asymmetry(s: np.ndarray, _: np.ndarray) -> np.ndarray:
    return np.nanmean(np.diff(s) ** 3, -1) / np.nanmean(np.diff(s) ** 2, -1) ** 1.5


# Each takes the stacked series, and an independent record of the same process.
STATISTICS = {
    "asymmetry": asymmetry,
    "mean step": lambda s, _: mean_step(s),
    "lag 40": lambda s, _: correlation(s, s, 40),
    "correlation": correlation,
    "coupling": lambda s, _: correlation(s[..., 0, :], s[..., 1, :]).reshape(len(s), -1).mean(1),
}
USUAL = ["asymmetry", "mean step"]
LEVELS = [
    ("shuffle", "skewed noise", USUAL),
    ("small_shuffle", "noise on a slow wave", USUAL),
    ("ft nps autoregressive red_noise wls", "AR(1)", USUAL),
    ("aaft dfs gaussian_copula soft_aaft", "skewed AR(1)", USUAL),
    ("iaaft siaaft relaxed_iaaft idfs soft_iaaft anneal constrained", "skewed AR(1)", USUAL),
    ("with_gaps", "skewed AR(1) with gaps", USUAL),
    ("tfts taaft wiaaft", "AR(1) on a slow wave", USUAL),
    ("tftd tftd_aaft tftd_iaaft", "AR(1) on a line", USUAL),
    ("random_cascade", "cascade", USUAL),
    ("iaawt", "noise of changing variance", USUAL),
    ("pseudo_periodic", "noisy cycle", USUAL),
    ("pseudo_periodic_twin", "two noisy cycles", USUAL),
    ("cycle_shuffle", "cycles of random length", ["lag 40"]),
    ("block_shuffle bootstrap", "AR(1)", ["lag 40"]),
    ("circular_shift twin", "AR(1)", ["correlation"]),
    ("seasonal", "seasonal AR(1)", ["correlation"]),
    ("randomize_channels", "two AR(1) channels", ["coupling"]),
    ("shuffle_dimensions", "three noisy channels", ["coupling"]),
    ("shuffle_trials", "trials with a shared response", ["coupling"]),
]


def first_lags(s: jax.Array) -> jax.Array:
    z = (s - s.mean()) / s.std()
    return jnp.stack([jnp.mean(z[k:] * z[:-k]) for k in range(1, 6)])


OPTIONS = {
    "constrained": {"summary": first_lags},
    "seasonal": {"period": 12},
    "randomize_channels": {"axis": 1},
    "shuffle_dimensions": {"axis": 1},
    "shuffle_trials": {"trial_axis": 0, "channel_axis": 1},
}


def tails(values: np.ndarray) -> str:
    """How often the data, which comes first in each row, is the least and is the greatest."""
    margin = 1e-5 * np.abs(values).max(1)
    least, most = values[:, 1:].min(1) - margin, values[:, 1:].max(1) + margin
    return " / ".join(percent([(values[:, 0] < least).mean(), (values[:, 0] > most).mean()]))


def levels(run: Run) -> None:
    common.heading(f"Level in % of one-sided tests at 5 %, less / greater; N = {SHORT}")

    def row(name: str, null: str, statistics: list[str]) -> list[Any]:
        method = functools.partial(getattr(jsurr, name), **OPTIONS.get(name, {}))
        tests = run.tests(100 if name in COSTLY else 200)

        def one(i: int) -> list[np.ndarray]:
            rng = np.random.default_rng(i)
            x, other = NULLS[null](rng).astype(np.float32), NULLS[null](rng)
            s = np.concatenate([x[None], draws(method, jax.random.key(i), x, 19)])
            return [STATISTICS[statistic](s, other) for statistic in statistics]

        found = run.cached(f"level-{name}-{tests}", lambda: [one(i) for i in range(tests)])
        cells = [f"{statistic} {tails(found[:, i])}" for i, statistic in enumerate(statistics)]
        return [f"`{name}`", null, tests, "; ".join(cells)]

    rows = (row(name, *rest) for names, *rest in LEVELS for name in names.split())
    common.table(["method", "process", "tests", "level"], rows)


def uneven(run: Run) -> None:
    common.heading("lomb_scargle on an unevenly sampled AR(1), with the mean step")
    # How to draw the times, and how many series to test with how many surrogates each.
    samplings: dict[str, tuple[Callable[[Rng], np.ndarray], int, int]] = {
        "256 of 366 kept": (lambda rng: np.sort(rng.choice(366, SHORT, replace=False)), 40, 19),
        "256 Poisson times": (lambda rng: rng.exponential(size=SHORT).cumsum(), 40, 19),
    }
    if (ages := common.load(run.data, "gisp2_d18o.csv", "age_yr_bp")) is not None:
        ages = ages / np.diff(ages).mean()
        samplings["every fifth time of the ice core"] = (lambda _: ages[::5][-SHORT:] / 5, 40, 19)
        samplings["all 1390 times of the ice core"] = (lambda _: ages, 5, 1)

    def steps(label: str, weight: float, tests: int, n: int) -> np.ndarray:
        def one(i: int) -> np.ndarray:
            rng = np.random.default_rng(i)
            t, x = samplings[label][0](rng), [rng.normal()]
            for rho in 0.9 ** np.diff(t):
                x.append(rho * x[-1] + np.sqrt(1 - rho**2) * rng.normal())
            method = functools.partial(jsurr.lomb_scargle, t=t, roughness_weight=weight)
            return mean_step(np.vstack([x, draws(method, jax.random.key(i), np.array(x), n)]))

        return run.cached(f"uneven-{label}-{weight}-{tests}", lambda: [*map(one, range(tests))])

    def row(label: str) -> list[Any]:
        _, full, n = samplings[label]
        found, published = steps(label, 1.0, run.tests(full), n), steps(label, 0.0, run.tests(5), 1)
        ratio, old = (v[:, 1:].mean(1) / v[:, 0] for v in (found, published))
        span = f"{ratio.mean():.2f} ({ratio.min():.2f} to {ratio.max():.2f})"
        return [label, f"{len(found)} × {n}", span, tails(found) * (n == 19), f"{old.mean():.2f}"]

    header = ["times", "series × surrogates", "mean step over the data's", "level, less / greater"]
    common.table([*header, "ratio with `roughness_weight=0`"], map(row, samplings))


def volatility(run: Run) -> None:
    common.heading("constrained with stats.scattering on stochastic volatility, N = 4096")
    summaries = {"default": {}, "`max_lag=0`": {"max_lag": 0}}

    def gap(a: np.ndarray, b: np.ndarray, lags: range) -> float:
        return max(abs(correlation(a, a, k) - correlation(b, b, k)) for k in lags)

    def row(label: str) -> list[Any]:
        summary, found = functools.partial(stats.scattering, **summaries[label]), []
        for i, (memory, spread) in enumerate([(0.9, 0.7), (0.95, 0.5), (0.98, 0.6), (0.99, 0.8)]):
            drive, noise = np.random.default_rng(100 + i).normal(size=(2, 5096))
            level = scipy.signal.lfilter([spread * (1 - memory**2) ** 0.5], [1, -memory], drive)
            x = (np.exp(level) * noise)[1000:]
            seconds, s = common.timed(
                lambda x=x: np.array(jsurr.constrained(KEY, x, summary), float)
            )
            near, far = (gap(abs(s), abs(x), lags) for lags in (range(1, 51), range(65, 115)))
            found.append([near, far, abs(correlation(s, x)), seconds * (i > 0)])
        return [label, *(f"{worst:.3f}" for worst in np.max(found, 0))]

    header = ["worst of four series", "autocorrelation of the magnitudes, lags 1 to 50"]
    common.table([*header, "lags 65 to 114", "correlation with x", "seconds"], map(row, summaries))


if __name__ == "__main__":
    common.main(__doc__, kept, levels, uneven, volatility)
