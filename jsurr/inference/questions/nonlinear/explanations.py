"""Which of four explanations of a series survives its test?"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jsurr._core.checks import options
from jsurr._core.checks.inputs import Array, ArrayLike
from jsurr._core.checks.options import Real
from jsurr.inference.questions.nonlinear import battery, cautions, regression, rivals, verdicts
from jsurr.inference.questions.nonlinear.diagnosis import EXPLANATIONS, SEASONS, Diagnosis
from jsurr.inference.questions.nonlinear.reading import Series
from jsurr.inference.stages.plan import Plan, Wording
from jsurr.inference.stages.result import SurrogateTestResult
from jsurr.inference.stages.scores import judge

_WORDING = Wording(
    "four explanations of a series",
    "the series is independent noise, or rescaled linear Gaussian noise, or a linear filter of "
    "independent shocks, or has a linear mean with a changing variance",
    sources=("Hansen (1996)", "Gonçalves and Kilian (2004)"),
)


def diagnose(
    key: jax.Array,
    x: ArrayLike,
    *,
    period: Real | None = None,
    labels: Any = None,
    n: int = 199,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Diagnosis:
    """Test four explanations of `x`, and name the first that survives.

    1. "independent": it has no memory. The data is compared with shuffles.
    2. "linear": it is linear Gaussian noise behind an increasing function. This is
       `nonlinearity_test`, with a statistic for volatility added.
    3. "non-gaussian": it is a linear filter of independent shocks of any shape. The data is
       compared with runs of its autoregression on its permuted residuals, each refitted.
    4. "volatility": its mean is linear in its past, while its variance may change in any way.
       Nonlinear terms are scored with White's covariance, against residuals with random signs.

    If all four are rejected the verdict is "nonlinear". The chance of a verdict further down the
    list than a true explanation is about 5 %. An explanation that survives is not thereby proved,
    least of all on a short record.

    The result cautions if it sees an undeclared cycle, a drift, a step or spikes. The time grows
    about as N log N, and one compilation serves a whole range of lengths. Under `jit` and `vmap`
    there are no cautions, and data that would be refused gives NaN.

    Args:
        key: A JAX PRNG key.
        x: One evenly sampled series of at least 64 samples. NaN is a gap.
        period: The length of a seasonal cycle in samples. Each season may then have its own mean
            and variance.
        labels: In place of `period`, the season of each sample; see `seasonal`.
        n: The number of simulations of each explanation. The least p-value is 1/(n + 1), so a
            verdict needs at least 19.
        mesh: Spread the work over the devices of this mesh.
        progress: Whether to show a progress bar; see `ensemble`.

    Returns:
        The `verdict`, and the `pvalues` of the four explanations by name.

    >>> import jax, jsurr
    >>> result = jsurr.diagnose(jax.random.key(0), jsurr.datasets.sunspots())
    >>> result.verdict, list(result.pvalues)
    ('nonlinear', ['independent', 'linear', 'non-gaussian', 'volatility'])
    """
    series = Series.of(x, period, labels, "diagnose")
    plan = Plan.of(
        diagnose,
        key,
        series.record,
        replace(_WORDING, details=(SEASONS,) * series.seasonal),
        n=n,
        elements=battery.elements(series) + 2 * sum(map(len, rivals.NAMES.values())),
        mesh=mesh,
        progress=progress,
        arguments={"period": period, "labels": labels},
    )
    linear = battery.run(plan, series)
    tables = {"linear": linear.scores, **_rival_scores(plan, series)}
    names = {name: (*own, verdicts.TOGETHER) for name, own in rivals.NAMES.items()}
    names["linear"] = linear.names
    parts = tuple(
        verdicts.parts(_about(plan, name), tables[name], names[name], calibrated=name == "linear")
        for name in EXPLANATIONS
    )

    def reasons() -> Iterator[str]:
        has_memory, not_linear = (verdicts.rejects(part.overall_pvalue) for part in parts[:2])
        if has_memory:
            yield from cautions.confounds(series, volatility=False)
        if has_memory and not_linear:
            yield from cautions.misfit(series, np.asarray(linear.references))

    scores = verdicts.of_rows(_of_likeliest(tables, parts), calibrated=False)
    return plan.report(scores, judge(scores, "greater"), Diagnosis, cautions=reasons, _parts=parts)


def _of_likeliest(tables: dict[str, Array], parts: tuple[SurrogateTestResult, ...]) -> Array:
    """The highest score of each row, for the explanation with the greatest p-value.

    Of those that tie, as all do on strong nonlinearity, it is the one that the data is nearest to.
    """
    xp = jnp if options.is_traced(tables) else np
    pvalues = xp.stack([part.familywise_pvalue.min() for part in parts])
    highest = xp.stack([tables[name].max(1) for name in EXPLANATIONS], 1)
    distance = battery.standard(highest)[0]
    return highest[:, xp.argmin(xp.where(pvalues == pvalues.max(), distance, np.inf))]


def _about(plan: Plan, name: str) -> Plan:
    return replace(plan, wording=Wording(f'the explanation "{name}"', EXPLANATIONS[name].claim))


def _rival_scores(plan: Plan, series: Series) -> dict[str, Array]:
    """For each explanation but "linear", the standard scores of the data and of each draw."""
    assert plan.key is not None
    # The battery has used the first members of the caller's key, and never this one.
    own = replace(plan, key=jax.random.fold_in(plan.key, np.uint32(2**32 - 2)))
    model = rivals.fit(series.values, series.scored)
    drawn = own.simulate(rivals.draw, model, samples=3 * regression.ROWS * len(series.values))
    tables = {}
    for name, pairs in drawn.items():
        xp = jnp if options.is_traced(pairs) else np
        table = xp.concatenate([pairs[:1, 0], pairs[:, 1]])
        tables[name] = series.spoiled(verdicts.with_pooled(battery.standard(table)))
    return tables
