"""The level, coverage and power of `trend_test`, beside pyMannKendall and the t-test."""

import warnings
from collections.abc import Iterator

import jax
import numpy as np
from scipy import linalg, ndimage, stats

import jsurr
from benchmarks import common
from benchmarks.common import Run
from benchmarks.levels.trend_cases import CASES, HARD_CASES, Case, autoregression

LENGTHS = (40, 100, 1000)
LEVEL = 0.05
PEER_SAMPLES = 40_000  # pyMannKendall is quadratic in N, so it gets the first 40 000 / N series.


def level(run: Run) -> None:
    """False trends, and the coverage of the interval where there is a trend."""
    common.heading(f"False trends in %, {run.tests(400)} series a cell, n = {run.options.n}")
    header = ["noise", "N", "trend_test", "covered", "warned", "false and unwarned"]
    common.table([*header, "Mann–Kendall", "Hamed–Rao", "Yue–Wang"], _level_rows(run))


def _level_rows(run: Run) -> Iterator[list]:
    for number, (name, make) in enumerate((CASES | HARD_CASES).items()):
        for length in LENGTHS:
            case = make(np.random.default_rng([number, length]), (run.tests(400), length))
            key = jax.random.fold_in(jax.random.key(number), length)
            result = _test(key, case, run.options.n)
            false = result.pvalue <= LEVEL

            t = np.arange(length) if case.t is None else case.t
            slope = 3 / np.ptp(t)
            rising = case._replace(x=case.x + slope * t)
            low, high = _test(
                jax.random.fold_in(key, 1), rising, run.options.n
            ).confidence_interval()
            covered = (low <= slope) & (slope <= high)
            shares = [false, covered, result.long_memory, false & ~result.long_memory]
            yield [name, length, *map(_percent, [*shares, *_peers(case)])]


def _test(key: jax.Array, case: Case, n: int) -> jsurr.TrendTestResult:
    """The rows as one table. Each gets simulations of its own, as it would alone."""
    return jsurr.trend_test(key, case.x, t=case.t, period=case.period, axis=1, n=n)


def _peers(case: Case) -> np.ndarray:
    """Whether each of three tests rejects. They skip gaps and ignore times, as they must."""
    import pymannkendall as mk

    x = case.x[: PEER_SAMPLES // case.x.shape[1]].copy()
    for season in range(case.period or 0):
        x[:, season :: case.period] -= x[:, season :: case.period].mean(1, keepdims=True)
    tests = (mk.original_test, mk.hamed_rao_modification_test, mk.yue_wang_modification_test)
    with warnings.catch_warnings(action="ignore"):  # Its corrected variance can be negative.
        return np.array([[test(row).p <= LEVEL for row in x] for test in tests])


def power(run: Run) -> None:
    """Trends found, by how many standard deviations the line rises over the record."""
    rises = (0.5, 1, 2, 4, 8, 16)
    common.heading(f"Trends found in %, {run.tests(400)} series a cell, n = {run.options.n}")

    def rows() -> Iterator[list]:
        for coefficient in (0, 0.5, 0.9):
            for length in LENGTHS:
                rng = np.random.default_rng([100, length])
                x = autoregression(rng, (run.tests(400), length), coefficient)
                cases = [Case(x + np.linspace(0, rise, length)) for rise in rises]
                results = [_test(jax.random.key(length), case, run.options.n) for case in cases]
                yield [coefficient, length, *(_percent(r.pvalue <= LEVEL) for r in results)]

    common.table(["AR(1)", "N", *(f"{rise} σ" for rise in rises)], rows())


def white(run: Run) -> None:
    """The power on white noise beside the t-test's, on the same series."""
    powers = (0.5, 0.8, 0.95)
    common.heading(f"Trends found in white noise in %, {run.tests(1000)} series a cell, n = 999")

    def rows() -> Iterator[list]:
        for length in (40, 60, *LENGTHS[1:]):
            noise = np.random.default_rng([200, length]).normal(size=(run.tests(1000), length))
            t = np.arange(length) - (length - 1) / 2
            row: list = [length]
            for aim in powers:
                size = stats.t.isf(LEVEL / 2, length - 2) + stats.norm.ppf(aim)
                x = noise + size * t / np.linalg.norm(t)
                ours = _test(jax.random.key(length), Case(x), 999).pvalue <= LEVEL
                theirs = stats.pearsonr(t, x, axis=1).pvalue <= LEVEL
                ratio = ours.sum() / max(theirs.sum(), 1)
                row.append(f"{_percent(ours)} / {_percent(theirs)} = {ratio:.2f}")
            yield row

    common.table(["N", *(f"t-test at {100 * aim:.0f} %" for aim in powers)], rows())


def bound(run: Run) -> None:
    """The most power on white noise that a test can have, if red in white noise is not to fool it.

    By Neyman and Pearson's lemma, the best two-sided test that ignores offset and scale rejects
    where the trend's likelihood exceeds a weighted sum of those of the two noises.
    """
    levels = np.array([0.05, 0.10])
    common.heading("The best test with 5 % false trends in white noise, 10 % in AR(1) at 0.9 in it")

    def best(length: int) -> float:
        rng = np.random.default_rng([400, length])
        basis = linalg.null_space(np.ones((1, length)))
        count = length - 1
        line = basis.T @ np.arange(length)
        line /= np.linalg.norm(line)
        size = stats.t.isf(LEVEL / 2, length - 2) + stats.norm.ppf(0.8)
        mixed = basis.T @ linalg.toeplitz(0.9 ** np.arange(length)) @ basis + np.eye(count)
        shocks = rng.normal(size=(run.tests(20_000), count))
        z = np.array([shocks, shocks @ np.linalg.cholesky(mixed).T, shocks + size * line])
        z /= np.linalg.norm(z, axis=2, keepdims=True)

        # The densities of the direction z, over that under white noise.
        radii = stats.chi.ppf((np.arange(50) + 0.5) / 50, count)
        trend = np.exp(-(size**2) / 2) * np.cosh(size * (z @ line)[..., None] * radii).mean(2)
        distance = (z @ np.linalg.inv(mixed) * z).sum(2)
        red = distance ** (-count / 2) / np.sqrt(np.linalg.det(mixed))
        log_weights = np.zeros(2)
        for _ in range(2000):
            rates = (trend > np.exp(log_weights[0]) + np.exp(log_weights[1]) * red).mean(1)
            log_weights += 2 * (rates[:2] - levels)
        return rates[2] / stats.nct.sf(stats.t.isf(LEVEL / 2, length - 2), length - 2, size)

    common.table(["N", "share of the t-test's 80 %"], ([n, best(n)] for n in (40, 60, 100)))


def maps(run: Run) -> None:
    """Maps without a trend on which each summary finds one."""
    side, length, n = 16, 100, 99

    def red(rng: np.random.Generator, cells: int, coefficient: float) -> np.ndarray:
        return autoregression(rng, (cells, length), coefficient)

    def field(rng: np.random.Generator, coefficient: float, reach: float) -> np.ndarray:
        cells = red(rng, side**2, coefficient).reshape(side, side, length)
        return ndimage.gaussian_filter(cells, (reach, reach, 0), mode="wrap")

    kinds = {
        "independent, white": lambda rng: field(rng, 0, 0),
        "independent, AR(1) at 0.8": lambda rng: field(rng, 0.8, 0),
        "smooth over 3 cells, AR(1) at 0.5": lambda rng: field(rng, 0.5, 3),
        "one AR(1) at 0.8 in each cell's own white": lambda rng: (
            field(rng, 0, 0) + red(rng, 1, 0.8)
        ),
    }
    common.heading(f"False findings in %, {run.tests(200)} maps of {side}² × {length}, n = {n}")

    def rows() -> Iterator[list]:
        for number, (name, make) in enumerate(kinds.items()):
            rng = np.random.default_rng([300, number])
            found = []
            for key in jax.random.split(jax.random.key(number), run.tests(200)):
                result = jsurr.trend_test(key, make(rng), axis=2, n=n)
                patch = result.clusters().pvalue.min(initial=1)
                found.append([result.overall_pvalue, result.field_pvalue, patch])
            yield [name, *map(_percent, np.transpose(found) <= LEVEL)]

    common.table(["cells", "family-wise", "field", "clusters"], rows())


def _percent(outcomes: np.ndarray) -> str:
    return f"{100 * np.mean(outcomes):.1f}"


if __name__ == "__main__":
    flags = {"--n": {"type": int, "default": 199, "help": "simulations in level and power"}}
    common.main(__doc__, level, power, white, bound, maps, options=flags)
