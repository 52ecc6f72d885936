"""How well long synthetic records resemble their data, and how far off their return values are.

Each record is synthesised for 1000 years with several keys. A table gives the record's figure, that
of the first key, the range over all keys, and how many keys meet the target.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import scipy.optimize
import scipy.special
import scipy.stats
from scipy.signal import lfilter

import jsurr
from benchmarks import common
from benchmarks.common import Run

YEAR = 365.2425
RAIN_FILE = "rain_potsdam_daily.csv"
FLOW_FILE = "discharge_tippecanoe_daily.csv"


def days(years: int) -> int:
    return round(years * YEAR)


def simulated_rain(rng: np.random.Generator, n: int) -> np.ndarray:
    """A seasonal Markov chain of wet days, with amounts from a mixture of two exponentials."""
    t = np.arange(n)
    season = np.cos(2 * np.pi * t / YEAR)
    chance = rng.random(n)
    starts = chance < 0.2 + 0.12 * season
    decided = starts | (chance > 0.6 + 0.12 * season)
    wet = starts[np.maximum.accumulate(np.where(decided, t, 0))]
    scale = np.where(rng.random(n) < 0.25, 11, 2.5) * (1 + 0.25 * np.sin(2 * np.pi * t / YEAR))
    return np.where(wet, np.round(0.1 + scale * rng.exponential(size=n), 1), 0)


def monsoon_rain(rng: np.random.Generator, n: int) -> np.ndarray:
    """A power of a red Gaussian process above a threshold, which falls for a short wet season."""
    season = np.exp(3 * (np.cos(2 * np.pi * (np.arange(n) - 200) / YEAR) - 1))
    fast = lfilter([0.8], [1, -0.6], rng.normal(size=n))
    slow = lfilter([0.03], [1, -0.995], rng.normal(size=n))
    return np.round(12 * np.maximum(fast + slow + 2 * season - 1.3, 0) ** 1.5, 1)


def runoff(rain: np.ndarray, drying: float = 0.97) -> np.ndarray:
    """The flow of a catchment that sheds more rain the wetter it is, through two reservoirs."""
    wetness = lfilter([1 - drying], [1, -drying], rain, axis=0)
    shed = rain * wetness / (wetness + 4)
    quick = lfilter([0.12], np.convolve([1, -0.7], [1, -0.6]), shed, axis=0)
    return 0.6 * quick + 0.4 * lfilter([0.02], [1, -0.98], shed, axis=0)


def simulated_flow(rng: np.random.Generator, n: int) -> np.ndarray:
    return runoff(simulated_rain(rng, n + days(4)))[days(4) :]


def dated(x: np.ndarray, start: str = "1901-01-01") -> pd.Series:
    return pd.Series(x, pd.date_range(start, periods=len(x), unit="s"))


def measured(run: Run, name: str) -> pd.Series | None:
    if run.data is None or not (run.data / name).exists():
        print(f"Left out: {name} was not found. Pass its folder as --data DIR.")
        return None
    return pd.read_csv(run.data / name, index_col="date", parse_dates=True).iloc[:, 0].astype(float)


def synthesis(seed: int, x: Any, length: int, **options: Any) -> Any:
    values = jsurr.synthesize(jax.random.key(seed), x, length=length, **options)
    return jsurr.relabel(np.asarray(values, float), x)


def by_year(x: Any, per_year: float = YEAR) -> np.ndarray:
    """The whole years of `x`, counted from its start, as rows without their leap days."""
    starts = np.round(np.arange(int((len(x) + 1) / per_year)) * per_year).astype(int)
    return np.asarray(x)[np.minimum(starts[:, None] + np.arange(int(per_year)), len(x) - 1)]


def per_year(x: pd.Series) -> float:
    return 12 if isinstance(x.index, pd.PeriodIndex) else YEAR


def spell(state: np.ndarray) -> float:
    return state.sum() / (np.diff(state.astype(int), prepend=0) == 1).sum()


def rising_among_changes(x: pd.Series) -> float:
    changes = np.diff(x)
    return (changes > 0).sum() / (changes != 0).sum()


def monthly(s: pd.Series, x: pd.Series, how: str) -> float:
    """The largest relative error of any month."""
    ours, theirs = (y.groupby(y.index.month).agg(how) for y in (s, x))
    return float((ours / theirs - 1).abs().max())


def largest_step(x: pd.Series) -> float:
    """The largest mean change from one date to the next, in standard deviations of a change."""
    changes = x.diff()
    by_date = changes.groupby([x.index.month, x.index.day]).mean().drop((2, 29))
    return float(by_date.abs().max() / changes.std())


def month_starts(x: pd.Series) -> float:
    """The mean size of a day's change on the first of a month, against that on the other days."""
    sizes = x.diff().abs()
    return float(sizes[x.index.day == 1].mean() / sizes[x.index.day != 1].mean())


def closest_year(s: pd.Series, x: pd.Series) -> float:
    """The largest share of a synthetic year that repeats one recorded year, at a shift of a week.

    Samples at the record's least value, the dry days, do not count.
    """
    ours, theirs = by_year(s, per_year(x)), by_year(x, per_year(x))
    ours = np.where(ours > x.min(), ours, np.nan).astype(np.float32)
    counted = np.isfinite(ours).sum(1)
    shifts = range(-7, 8) if per_year(x) == YEAR else [0]
    years = np.concatenate([np.roll(theirs, shift, 1) for shift in shifts]).astype(np.float32)
    return max(float(((ours == year).sum(1) / counted).max()) for year in years)


class Measure(NamedTuple):
    name: str
    of: Callable[[pd.Series], float]
    tolerance: float
    relative: bool = True


def _maximum(x: pd.Series) -> float:
    return float(np.median(by_year(x, per_year(x)).max(1)))


def _annual_deviation(x: pd.Series) -> float:
    return float(by_year(x, per_year(x)).mean(1).std(ddof=1))


RAIN = (
    Measure("share of dry days", lambda x: (x == 0).mean(), 0.1),
    Measure("mean wet spell", lambda x: spell(x.to_numpy() > 0), 0.1),
    Measure("mean dry spell", lambda x: spell(x.to_numpy() == 0), 0.1),
    Measure("median annual maximum", _maximum, 0.1),
    Measure("s.d. of annual means", _annual_deviation, 0.1),
)
FLOW = (
    Measure("share of rising steps", lambda x: (np.diff(x) > 0).mean(), 0.03, relative=False),
    Measure("the same, among changes", rising_among_changes, 0.03, relative=False),
    Measure("median annual maximum", _maximum, 0.15),
    Measure("s.d. of annual means", _annual_deviation, 0.2),
)


def _rows(x: pd.Series, many: list[pd.Series], measures: tuple[Measure, ...]) -> Iterator[list]:
    def row(name: str, own: Any, found: list[float], target: str, met: Callable) -> list:
        spread = f"{min(found):.4g} to {max(found):.4g}" if len(found) > 1 else ""
        count = f"{sum(bool(met(f)) for f in found)} of {len(found)}"
        return [name, own, float(found[0]), spread, target, count]

    for how, name in (("mean", "mean"), ("std", "s.d.")):
        errors = [round(100 * monthly(s, x, how), 1) for s in many]
        yield row(f"worst month's {name}, error in %", "", errors, "10", lambda e: e <= 10)
    for measure in measures:
        own = float(measure.of(x))
        room = measure.tolerance * (own if measure.relative else 1)
        target = f"±{100 * measure.tolerance:g} %" if measure.relative else f"±{room:g}"
        found = [float(f"{measure.of(s):.3g}") for s in many]
        yield row(measure.name, own, found, target, lambda f, own=own, r=room: abs(f - own) <= r)
    if per_year(x) == YEAR:
        step = largest_step(x)
        steps = [round(largest_step(s), 2) for s in many]
        yield row("largest step of the mean at a date", step, steps, "less", lambda z: z < step)
        firsts = [round(month_starts(s), 2) for s in many]
        name = "change on the 1st / on other days"
        yield row(name, month_starts(x), firsts, "1 ± 0.1", lambda r: abs(r - 1) <= 0.1)
    top = float(x.max())
    yield row("maximum", top, [s.max() for s in many], "beyond", lambda m: m > top * (1 + 1e-6))
    yield row("minimum", float(x.min()), [s.min() for s in many], "≥ 0", lambda m: m >= 0)
    copied = [round(closest_year(many[0], x), 2)]
    yield row("share of a year that is copied", "", copied, "under 0.5", lambda c: c < 0.5)


def _report(run: Run, title: str, x: pd.Series | None, measures: tuple[Measure, ...]) -> None:
    if x is None:
        return
    length = round(1000 * per_year(x))
    many = [synthesis(seed, x, length) for seed in range(run.options.keys)]
    common.heading(f"{title}, {len(x) / per_year(x):.0f} years")
    header = ["measure", "record", "first key", "all keys", "target", "met by"]
    common.table(header, _rows(x, many, measures))


def records(run: Run) -> None:
    """The two measured records on which the method was developed."""
    _report(run, "Rain at Potsdam", measured(run, RAIN_FILE), RAIN)
    _report(run, "Flow of the Tippecanoe", measured(run, FLOW_FILE), FLOW)


def others(run: Run) -> None:
    """Three simulated records, and one that statsmodels ships."""
    from statsmodels.datasets import elnino

    rng = np.random.default_rng(3)
    _report(run, "Simulated monsoon", dated(monsoon_rain(rng, days(75))), RAIN)
    _report(run, "Simulated rain", dated(simulated_rain(rng, days(75))), RAIN)
    _report(run, "Simulated flow", dated(simulated_flow(rng, days(75))), FLOW)
    sea = elnino.load_pandas().data.set_index("YEAR").to_numpy().ravel()
    months = pd.period_range("1950-01", periods=len(sea), freq="M")
    _report(run, "Monthly sea temperature, Niño 1+2", pd.Series(sea, months), FLOW)


def sites(run: Run) -> None:
    """Two rain gauges that share most wet days, and the rivers below them."""
    rng = np.random.default_rng(1)
    shared, own = simulated_rain(rng, days(79)), simulated_rain(rng, days(79))
    second = np.where(rng.random(len(own)) < 0.75, shared * rng.gamma(8, 1 / 8, len(own)), own)
    columns = {"rain A": shared, "rain B": second.round(1)}
    columns |= {"flow A": runoff(shared), "flow B": runoff(second, drying=0.99)}
    x = pd.DataFrame({name: dated(column[days(4) :]) for name, column in columns.items()})
    s = synthesis(0, x, days(1000), axis=0, joint=True)

    def pairs() -> Iterator[list]:
        for a, b, lag in (
            ("rain A", "rain B", 0),
            ("flow A", "flow B", 0),
            ("rain A", "flow A", 2),
        ):
            daily = [y[a].corr(y[b].shift(-lag)) for y in (x, s)]
            yearly = [
                np.corrcoef(by_year(y[a]).mean(1), by_year(y[b]).mean(1))[0, 1] for y in (x, s)
            ]
            yield [f"{a}, {b}" + (f" {lag} days later" if lag else ""), *daily, *yearly]

    def each() -> Iterator[list]:
        for name in x:
            errors = [monthly(s[name], x[name], how) for how in ("mean", "std")]
            errors += [f(s[name]) / f(x[name]) - 1 for f in (_maximum, _annual_deviation)]
            yield [name, *(f"{100 * error:.0f}" for error in errors)]

    common.heading("Four series with joint=True: correlations, and each one's errors in %")
    common.table(["pair", "daily: record", "synthesis", "annual: record", "synthesis"], pairs())
    months = ["worst month's mean", "worst month's s.d."]
    common.table(["series", *months, "median annual maximum", "s.d. of annual means"], each())


def _gev(maxima: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Quantiles of the generalised extreme value law with the L-moments of `maxima`."""
    mean, spread, skew = scipy.stats.lmoment(maxima, [1, 2, 3])
    shape = scipy.optimize.brentq(lambda k: 2 * (1 - 3**-k) / (1 - 2**-k) - 3 - skew, -0.99, 5)
    gamma = scipy.special.gamma(1 + shape)
    scale = spread * shape / (gamma * (1 - 2**-shape))
    return scipy.stats.genextreme.ppf(chances, shape, mean - scale * (1 - gamma) / shape, scale)


def returns(run: Run) -> None:
    """The 100- and 1000-year values from 75 years of a known law, beside two plain estimates."""
    chances = 1 - 1 / np.array([100, 1000])
    count = run.tests(20)

    def rows() -> Iterator[list]:
        for name, law in (("rain", simulated_rain), ("flow", simulated_flow)):
            rng = np.random.default_rng(2)
            maxima = [by_year(law(rng, days(2000))).max(1) for _ in range(run.tests(25))]
            truth = np.quantile(maxima, chances)
            estimates: dict[str, list] = {"synthesize": [], "GEV fit": [], "record's maximum": []}
            for seed in range(count):
                x = law(rng, days(75))
                s = jsurr.synthesize(jax.random.key(seed), x, length=days(5000), period=YEAR)
                estimates["synthesize"].append(np.quantile(by_year(s).max(1), chances))
                estimates["GEV fit"].append(_gev(by_year(x).max(1), chances))
                estimates["record's maximum"].append([x.max()] * 2)
            for way, found in estimates.items():
                errors = 100 * (np.array(found) / truth - 1)
                low, middle, high = np.quantile(errors, [0.1, 0.5, 0.9], axis=0)
                cells = zip(middle, low, high, strict=True)
                yield [name, way, *(f"{m:+.0f} ({a:+.0f} to {b:+.0f})" for m, a, b in cells)]

    common.heading(f"Error in % over {count} records: median (10th to 90th percentile)")
    common.table(["law", "estimate", "100-year value", "1000-year value"], rows())


def figure(run: Run) -> None:
    """Record beside synthesis, for --figures DIR."""
    found = {"rain (mm)": measured(run, RAIN_FILE), "flow (ft³/s)": measured(run, FLOW_FILE)}
    shown = [x.rename(name) for name, x in found.items() if x is not None]

    def paint(axes: Any) -> None:
        for x, row in zip(shown, np.reshape(axes, (-1, 4)), strict=True):
            jsurr.plot.synthesis(x, synthesis(0, x, days(1000)), axes=row)

    if shown:
        run.draw("synthesis", len(shown), 4, paint)


if __name__ == "__main__":
    keys = {"type": int, "default": 10, "help": "syntheses of each record"}
    common.main(__doc__, records, others, sites, returns, figure, options={"--keys": keys})
