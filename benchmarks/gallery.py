"""Draw the gallery of the manual: surrogates of the sunspot numbers."""

import functools

import jax
import matplotlib.pyplot as plt

import jsurr
from benchmarks import common
from benchmarks.common import Run

OPTIONS = {
    "block_shuffle": {"n_blocks": 8},
    "partial_ft": {"alpha": 0.3},
    "partial_aaft": {"alpha": 0.3},
    "constrained": {"summary": functools.partial(jsurr.stats.autocorrelation, lag=range(1, 31))},
}
NAMES = """shuffle small_shuffle block_shuffle cycle_shuffle circular_shift ft aaft iaaft siaaft
relaxed_iaaft random_amplitudes partial_ft partial_aaft nps fph dfs idfs tfts taaft tftd tftd_iaaft
wiaaft wls random_cascade pseudo_periodic twin pseudo_periodic_twin autoregressive anneal
constrained soft_aaft soft_iaaft gaussian_copula bootstrap iaawt"""


def gallery(run: Run) -> None:
    output = (run.figures or common.ROOT / "docs" / "figures") / "gallery.png"
    x = jsurr.datasets.sunspots()
    figure, axes = plt.subplots(12, 3, figsize=(10, 10), sharey=True, layout="constrained")
    for i, (name, ax) in enumerate(zip(["data", *NAMES.split()], axes.T.flat, strict=True)):
        s = getattr(jsurr, name)(jax.random.key(i), x, **OPTIONS.get(name, {})) if i else x
        ax.plot(s, linewidth=0.7, color="#1f77b4" if i else "black")
        ax.set_title(name, loc="left", fontsize=9, pad=1)
        ax.set(xticks=[], yticks=[], xlim=(0, len(x) - 1))
    figure.suptitle("Yearly sunspot numbers, 1700 to 2008, and one surrogate by each method")
    figure.savefig(output, dpi=150)


if __name__ == "__main__":
    common.main(__doc__, gallery)
