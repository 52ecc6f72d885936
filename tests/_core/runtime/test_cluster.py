"""Two real processes, whose coordinator and collectives are bound to the loopback address."""

import socket
import subprocess
import sys

import numpy as np
import pytest
from test_manual import ROOT, code_blocks

# This stands in for a scheduler, which would tell the recipe its address, count and rank.
BEFORE = """
import functools, sys, warnings
import jax, numpy as np

address, rank, count, path = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]
jax.config.update("jax_num_cpu_devices", count)
if count == 1:
    jax.distributed.initialize = lambda: None
else:
    # Gloo would otherwise listen on the address of the host name.
    from jax._src.lib import _jax
    gloo = _jax.make_gloo_tcp_collectives
    _jax.make_gloo_tcp_collectives = functools.partial(gloo, hostname="127.0.0.1")
    jax.distributed.initialize = functools.partial(
        jax.distributed.initialize, address, count, rank,
        coordinator_bind_address=address, cluster_detection_method="deactivate",
    )
"""

AFTER = """
assert mesh.size == count**2
mesh = mesh if count > 1 else None
process, statistic = functools.partial(jsurr.processes.random_walk, n=64), jsurr.stats.skewness
test = functools.partial(jsurr.surrogate_test, method=jsurr.iaaft, statistic=statistic, mesh=mesh)
with warnings.catch_warnings(action="ignore"):  # Of the constant record.
    study = jsurr.study(key, [x[:64], np.ones(64), x[64:128]], functools.partial(test, n=99))
np.savez(
    path,
    null=result.null_distribution,
    study=study.pvalue,
    ensemble=jsurr.ensemble(key, x[:64], jsurr.iaaft, 150, mesh=mesh),
    pvalues=jsurr.rejection_rate(key, process, jsurr.ft, statistic, n_tests=9, mesh=mesh).pvalues,
)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="JAX's CPU collectives need Linux")
def test_the_recipe_of_the_manual_draws_on_two_processes_what_one_does(tmp_path):
    examples = code_blocks(ROOT / "docs" / "scale.md")
    (recipe,) = (example for example in examples if "jax.distributed" in example)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    roles = {"alone": ("0", "1"), "first": ("0", "2"), "second": ("1", "2")}
    command = [sys.executable, "-c", BEFORE + recipe + AFTER, address]
    workers = [subprocess.Popen([*command, *role, tmp_path / name]) for name, role in roles.items()]
    try:
        assert [worker.wait(timeout=400) for worker in workers] == [0, 0, 0]
    finally:
        for worker in workers:
            worker.kill()
    alone, *others = (dict(np.load(tmp_path / f"{name}.npz")) for name in roles)
    for other in others:
        np.testing.assert_equal(other, alone)
