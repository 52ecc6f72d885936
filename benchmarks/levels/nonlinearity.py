"""The level and the power of `nonlinearity_test` and `diagnose`, beside BDS and RESET."""

import functools
import warnings
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.levels import explanations as models
from benchmarks.levels.explanations import Model

VERDICTS = ("independent", "linear", "non-gaussian", "volatility", "nonlinear")
NULLS = models.INDEPENDENT | models.LINEAR
GROUPS = (
    models.INDEPENDENT,
    models.LINEAR,
    models.NON_GAUSSIAN,
    models.VOLATILITY,
    models.NONLINEAR,
)
CASES = {
    name: (truth, model)
    for truth, group in zip(VERDICTS, GROUPS, strict=True)
    for name, model in group.items()
} | {f"{name} (untuned)": case for name, case in models.UNTUNED.items()}
_MOST_LAGS = 12
_BATCH = 5


def simulated(
    run: Run, name: str, model: Model, length: int, test: Callable[[jax.Array, np.ndarray], Any]
) -> np.ndarray:
    """`test` of each series. They come in batches, so a larger run extends a cached one."""
    seed = zlib.crc32(f"{name} {length} {run.options.seed}".encode()) >> 1

    def batch(first: int) -> list:
        rng = np.random.default_rng([seed, first])
        keys = (jax.random.fold_in(jax.random.key(seed), first + i) for i in range(_BATCH))
        return [test(key, model(rng, length).astype(np.float32)) for key in keys]

    count = run.tests(400)
    batches = [
        run.cached(f"{test.__name__}-{seed}-{run.options.n}-{i}", functools.partial(batch, i))
        for i in range(0, count, _BATCH)
    ]
    return np.concatenate(batches)[:count]


def rejected(run: Run, name: str, model: Model, length: int, **options: int) -> float:
    def battery(key: jax.Array, x: np.ndarray) -> float:
        return jsurr.nonlinearity_test(key, x, n=run.options.n, **options).pvalue

    return 100 * float(np.mean(simulated(run, name, model, length, battery) <= 0.05))


def level(run: Run) -> None:
    """A bucket ends at 192. `verdicts` has the lengths 256 and 2000."""
    common.heading(f"nonlinearity_test: % of {run.tests(400)} linear series that are rejected")
    rates = []

    def row(name: str, model: Model) -> list:
        seasonal = models.seasonal(model, mean=1.5, spread=0.7)
        rates.append(
            [
                rejected(run, name, model, 100),
                rejected(run, name, model, 191),
                rejected(run, name, model, 193),
                rejected(run, name, models.with_gaps(model), 250),
                rejected(run, name, seasonal, 240, period=models.PERIOD),
            ]
        )
        return [name, *rates[-1]]

    def rows() -> Iterator[list]:
        yield from (row(name, model) for name, model in NULLS.items())
        yield ["all", *np.mean(rates, 0)]

    common.table(["model", "N = 100", "191", "193", "250, gaps", "240, seasons"], rows())


def power(run: Run) -> None:
    """It also runs on a release that has no `diagnose`."""
    common.heading(f"nonlinearity_test: % of {run.tests(400)} series that are rejected")
    names = ("threshold AR", "bilinear", "Hénon in as much noise", "Lorenz in 70 % noise")
    alternatives = {name: models.NONLINEAR[name] for name in names}
    alternatives["AR(1)²"] = models.HARD["AR(1)²"]
    length = run.options.length
    rows = ([name, rejected(run, name, model, length)] for name, model in alternatives.items())
    common.table(["model", f"N = {length}"], rows)


def battery_pvalue(result: "jsurr.Diagnosis") -> float:
    """The p-value of `nonlinearity_test`, which lacks only the last statistic of "linear"."""
    part = result.parts["linear"]
    highest = part.null_distribution[:, :-1].max(1)
    return (1 + (highest >= part.statistic[:-1].max()).sum()) / (1 + len(highest))


def peer_pvalues(x: np.ndarray) -> tuple[float, float]:
    """statsmodels' BDS and RESET tests, on the autoregression that Akaike's criterion picks."""
    from statsmodels.api import OLS
    from statsmodels.stats.diagnostic import linear_reset
    from statsmodels.tsa.stattools import bds

    z = (x.astype(float) - x.mean()) / x.std()
    windows = np.lib.stride_tricks.sliding_window_view(z, _MOST_LAGS + 1)[:, ::-1]
    now = windows[:, 0]
    past = np.column_stack([np.ones(len(now)), windows[:, 1:]])
    errors = now @ now - np.cumsum((np.linalg.qr(past)[0].T @ now) ** 2)
    orders = np.arange(1, _MOST_LAGS + 1)
    order = orders[np.argmin(len(now) * np.log(np.maximum(errors[1:], 1e-12)) + 2 * orders)]
    fit = OLS(now, past[:, : order + 1]).fit()
    with warnings.catch_warnings(action="ignore"):
        return float(bds(fit.resid)[1]), float(linear_reset(fit, power=3).pvalue)


def diagnosed(run: Run, name: str, model: Model, truth: str | None, **options: int) -> list:
    """A row: the share of each verdict, of the wrong ones, and of each test's rejections."""

    def diagnosis(key: jax.Array, x: np.ndarray) -> list[float]:
        result = jsurr.diagnose(key, x, n=run.options.n, **options)
        peers = (np.nan, np.nan) if options or np.isnan(x).any() else peer_pvalues(x)
        return [
            VERDICTS.index(result.verdict),
            len(result.warnings),
            battery_pvalue(result),
            *peers,
        ]

    verdict, cautions, *pvalues = simulated(run, name, model, run.options.length, diagnosis).T
    # Where no explanation is true, any verdict beyond "linear" can mislead.
    wrong = verdict > VERDICTS.index(truth or "linear")
    shares = [verdict == k for k in range(len(VERDICTS))]
    rates = ["" if np.isnan(p).all() else _percent(p <= 0.05) for p in pvalues]
    cautioned = f"{(cautions[wrong] > 0).sum()}/{wrong.sum()}" if wrong.any() else ""
    too_far = "" if truth == "nonlinear" else _percent(wrong)
    return [name, truth or "none", *map(_percent, shares), too_far, cautioned, *rates]


def _percent(flags: np.ndarray) -> str:
    return f"{round(100 * flags.mean(), 1):g}"


def _table(run: Run, title: str, rows: Iterator[list]) -> None:
    common.heading(f"{title}: % of {run.tests(400)} series of {run.options.length} samples")
    header = ["model", "truth", *VERDICTS, "too far", "cautioned"]
    common.table([*header, "`nonlinearity_test`", "BDS", "RESET"], rows)


def _cases(run: Run, truths: tuple[str, ...]) -> Iterator[list]:
    for name, (truth, model) in CASES.items():
        if truth in truths:
            yield diagnosed(run, name, model, truth)


def verdicts(run: Run) -> None:
    _table(run, "One of the explanations holds", _cases(run, VERDICTS[:-1]))


def nonlinear(run: Run) -> None:
    _table(run, "Nonlinear dynamics", _cases(run, VERDICTS[-1:]))


def targets(run: Run) -> None:
    """The two commonest false alarms of `nonlinearity_test`."""
    cases = {"AR(1), exponential shocks": "non-gaussian", "GARCH(1,1)": "volatility"}
    known = models.NON_GAUSSIAN | models.VOLATILITY
    _table(run, "diagnose", (diagnosed(run, name, known[name], cases[name]) for name in cases))


def seasons(run: Run) -> None:
    def rows() -> Iterator[list]:
        for name, (truth, model) in models.SEASONAL.items():
            yield diagnosed(run, f"{name}, declared", model, truth, period=models.PERIOD)
            yield diagnosed(run, f"{name}, undeclared", model, truth)

    _table(run, "A season", rows())


def gaps(run: Run) -> None:
    rows = (
        diagnosed(run, f"{name}, gaps", models.with_gaps(model), truth)
        for truth, group in zip(VERDICTS, GROUPS, strict=True)
        for name, model in list(group.items())[: 2 * (truth != "linear")]
    )
    _table(run, "A tenth of the samples missing", rows)


def hard(run: Run) -> None:
    rows = (diagnosed(run, name, model, None) for name, model in models.HARD.items())
    _table(run, "Hard cases", rows)


def records(run: Run) -> None:
    from arch.data import sp500

    common.heading("Real records, with the default n")
    prices = sp500.load()["Adj Close"].to_numpy()
    flow = common.load(run.data, "discharge_tippecanoe_daily.csv", "discharge_cfs")
    series = {
        "sunspots": jsurr.datasets.sunspots(),
        "S&P 500, daily log returns": np.diff(np.log(prices)),
        "breath": common.load(run.data, "santafe_b.csv", "chest_volume"),
        "EEG, healthy": common.load(run.data, "bonn_eeg.csv", "Z001"),
        "EEG, epileptogenic zone": common.load(run.data, "bonn_eeg.csv", "F001"),
        "EEG, seizure": common.load(run.data, "bonn_eeg.csv", "S001"),
        "river flow, log of the last 4096 days": None if flow is None else np.log(flow[-4096:]),
    }

    def row(name: str, x: np.ndarray) -> list:
        x = np.asarray(x[:4096] if "EEG" in name else x)
        result = jsurr.diagnose(jax.random.key(0), x)
        pvalues = [*result.pvalues.values(), *peer_pvalues(x)]
        cautions = "; ".join(text.split(",")[0].split(":")[0] for text in result.warnings)
        return [name, len(x), result.verdict, *(f"{p:.3f}" for p in pvalues), cautions]

    header = ["record", "N", "verdict", *VERDICTS[:-1], "BDS", "RESET", "cautions"]
    common.table(header, (row(name, x) for name, x in series.items() if x is not None))


if __name__ == "__main__":
    common.main(
        __doc__,
        level,
        power,
        verdicts,
        nonlinear,
        targets,
        seasons,
        gaps,
        hard,
        records,
        options={
            "--n": {"type": int, "default": 19, "help": "simulations in each test"},
            "--length": {"type": int, "default": 256, "help": "the length of a series"},
            "--seed": {"type": int, "default": 0},
        },
    )
