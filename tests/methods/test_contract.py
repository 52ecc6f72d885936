"""What every method promises. The methods are found, and their claims read, from the package.

Compiling takes most of the time, so the cases share three shapes: an even length in float32, an
odd one in integers, and a prime one in float64.
"""

import functools
import inspect
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jsurr
from jsurr._core.runtime import declarations

EVEN, ODD, PRIME = 64, 45, 37
KEY = jax.random.key(0)


def lagged_products(s):
    return jnp.stack([jnp.mean(s[k:] * s[:-k]) for k in (1, 2, 3)])


def scale_free_summary(s):
    return lagged_products(jsurr.standardize(s))


class Method:
    """A method with the options it cannot do without, and data that suits it."""

    def __init__(self, name):
        self.name, self.function = name, getattr(jsurr, name)
        self.parameters = inspect.signature(self.function).parameters
        self.needs_trials = "trial_axis" in self.parameters
        self.needs_channels = self.needs_trials or name in (
            "shuffle_dimensions",
            "randomize_channels",
        )

    def claim(self, label):
        found = re.search(rf"^{label}: (.*?)(?=^[A-Z][a-z ]+:|^$)", self.doc, re.M | re.S)
        return " ".join(found.group(1).split()) if found else ""

    @property
    def doc(self):
        return inspect.getdoc(self.function)

    def bound(self, n, **options):
        if self.needs_trials:
            options = {"trial_axis": 0, "channel_axis": 1} | options
        elif self.needs_channels:
            options.setdefault("axis", -1)
        if "period" in self.parameters:
            options["period"] = 4
        if "summary" in self.parameters:
            options["summary"] = scale_free_summary
        if "t" in self.parameters:
            options["t"] = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, n))
        return functools.partial(self.function, **options)

    def data(self, n, dtype="f4"):
        """Noisy cycles with a skew."""
        noise = np.random.default_rng(n).normal(size=(6, 2, n) if self.needs_trials else (3, n))
        x = np.exp(np.sin(np.arange(n) * 0.83) / 2 + 0.08 * noise)
        x = 10 * x if self.needs_channels else 10 * x[0]
        return (np.round(x) if np.dtype(dtype).kind == "i" else x).astype(dtype)

    def __call__(self, key, x, **options):
        n = np.shape(x)[options.get("axis", -1)] if np.ndim(x) else 1
        return self.bound(n, **options)(key, x)


NAMES = [name for name in jsurr.__all__ if declarations.of(getattr(jsurr, name))]


@pytest.fixture(params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in NAMES])
def method(request):
    return Method(request.param)


@pytest.fixture(autouse=True)
def strict_and_quick():
    """Strict promotion throughout. The arrays are tiny, so optimising costs more than it saves."""
    jax.config.update("jax_disable_most_optimizations", True)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield
    jax.config.update("jax_disable_most_optimizations", False)


def check_invariants(method, x, s):
    x, s = np.asarray(x), np.asarray(s)
    kept = method.claim("Keeps exactly").split("; with")[0].split(", or with")[0]
    assert s.shape == x.shape
    assert np.isfinite(s).all()
    tolerance = 100 * np.finfo(s.dtype if s.dtype.kind == "f" else "f8").eps * np.abs(x).max()
    if method.needs_trials or "the values of each time step" in kept:
        np.testing.assert_array_equal(np.sort(s, 0), np.sort(x, 0))
    elif re.search(r"the values(?! of)", kept):
        np.testing.assert_array_equal(np.sort(s), np.sort(x))
    if method.claim("Gradient").startswith("rearrangement"):
        assert s.dtype == x.dtype
        assert np.isin(s, x).all()
    if "the mean" in kept:
        np.testing.assert_allclose(s.mean(dtype="f8"), x.mean(dtype="f8"), atol=tolerance)
    before, after = np.fft.rfft(x.astype("f8")), np.fft.rfft(s.astype("f8"))
    if "the Fourier amplitudes" in kept:
        np.testing.assert_allclose(abs(after), abs(before), atol=tolerance * x.size**0.5)
    if "the Fourier phases" in kept:
        along = after * np.exp(-1j * np.angle(before))
        np.testing.assert_allclose(along, abs(along), atol=100 * tolerance * x.size**0.5)


def test_the_catalogue_is_found():
    public = {name: getattr(jsurr, name) for name in jsurr.__all__}
    in_family = {n for n, f in public.items() if getattr(f, "__module__", "").count(".methods.")}
    keyed = {n for n in in_family if "key" in inspect.signature(public[n]).parameters}
    assert set(NAMES) == keyed
    assert len(NAMES) >= 43


def test_documentation(method):
    for label in ("Null hypothesis", "Keeps exactly", "Gradient", "Cost", "Paper"):
        assert method.claim(label), label
    assert ">>>" in method.doc
    declared = declarations.of(method.function)
    assert (declared.null is None) == method.claim("Null hypothesis").startswith("none")
    assert (declared.inner is not None) == ("inner" in method.parameters)
    for name, parameter in list(method.parameters.items())[2:]:
        assert parameter.kind is parameter.KEYWORD_ONLY or name == "summary"
    docs = Path(__file__).parents[2] / "docs"
    assert f"`{method.name}`" in (docs / "choosing.md").read_text(encoding="utf-8")
    kind = re.match(r"exact|rearrangement|that of `inner`", method.claim("Gradient")).group()
    rows = (docs / "gradients.md").read_text(encoding="utf-8").splitlines()
    assert any(row.startswith(f"| {kind}") and f"`{method.name}`" in row for row in rows)


def test_keys_decide_the_result(method):
    x = method.data(EVEN)
    first = method(KEY, x)
    assert isinstance(first, jax.Array)
    assert first.dtype == np.float32
    check_invariants(method, x, first)
    np.testing.assert_array_equal(method(KEY, x.tolist()), first)
    others = {np.asarray(method(jax.random.key(i), x)).tobytes() for i in range(8)}
    assert len(others) >= 6


def test_a_second_call_compiles_nothing(method, compilations):
    x = method.data(EVEN)
    changed = {}
    for name, parameter in method.parameters.items():
        if "jax.Array" in str(parameter.annotation) and type(parameter.default) in (int, float):
            changed[name] = type(parameter.default)(0.9 * parameter.default)
    other_key = jax.random.key(1)
    method(KEY, x)
    compilations.clear()
    method(other_key, x + 1, **changed)
    method(other_key, x.astype("f2"))
    assert not compilations


def test_ties_and_constants(method):
    tied = np.maximum(np.round(method.data(EVEN)), 9)
    check_invariants(method, tied, method(KEY, tied))
    for value in (0, 0.1, -3e30):
        constant = np.full_like(tied, value)
        np.testing.assert_array_equal(method(KEY, constant), constant)


@pytest.mark.parametrize("scale", [2.0**-66, 2.0**66])
def test_units_do_not_matter(method, scale):
    # Powers of two round alike, so that even a chaotic search must take the same path.
    x = method.data(EVEN)
    np.testing.assert_allclose(method(KEY, x * np.float32(scale)) / scale, method(KEY, x), 1e-4)


@pytest.mark.slow
def test_integers_of_odd_length_with_a_legacy_key(method):
    x = method.data(ODD, "i2")
    s = method(jax.random.PRNGKey(0), x)
    check_invariants(method, x, s)
    if method.claim("Gradient").startswith("exact"):
        assert s.dtype == np.float32


def test_bad_input(method):
    x = method.data(EVEN)
    holed = x.copy()
    holed[..., 5] = np.nan
    if not declarations.accepts_gaps(method.function):
        with pytest.raises(ValueError, match=r"NaN at index \(?(0, )*5"):
            method(KEY, holed)
        with pytest.raises(ValueError, match="masked"):
            method(KEY, np.ma.masked_invalid(holed))
    with pytest.raises(ValueError, match="infinity"):
        method(KEY, np.nan_to_num(holed, nan=np.inf))
    with pytest.raises(TypeError, match="complex"):
        method(KEY, x + 1j)
    with pytest.raises(ValueError, match="empty"):
        method(KEY, x[..., :0])
    with pytest.raises(ValueError, match=r"too short|one channel|axis"):
        method(KEY, [1.0])
    with pytest.raises(TypeError, match=r"jax\.random\.key\(3\)"):
        method(3, x)
    if "axis" in method.parameters:
        with pytest.raises(ValueError, match="axis="):
            method.bound(EVEN, axis=None)(KEY, np.ones((2, EVEN)))
    with pytest.raises(TypeError, match="unexpected keyword"):
        method(KEY, x, alfa=1)
    for name, parameter in method.parameters.items():
        if type(parameter.default) in (str, bool, int, float):
            with pytest.raises((ValueError, TypeError), match=name):
                method(KEY, x, **{name: "mistyped"})


@pytest.mark.slow
def test_jit_scan_shard_map_and_vmap(method):
    """Every transformation at once, over keys and data, with one series that is not finite."""
    x = np.stack([method.data(EVEN)] * 4)
    x[3, ..., 7] = np.inf if declarations.accepts_gaps(method.function) else np.nan
    keys, traces = jax.random.split(KEY, 4), []

    def one(key, x):
        traces.append(None)
        return jax.lax.scan(lambda _, key: (None, method(key, x)), None, key[None])[1][0]

    mesh, split = Mesh(jax.devices()[:2], ("i",)), PartitionSpec("i")
    run = jax.jit(jax.shard_map(jax.vmap(one), mesh=mesh, in_specs=split, out_specs=split))
    s = np.asarray(run(keys, x))
    np.testing.assert_array_equal(run(keys, x), s)
    assert len(traces) == 1
    for member in s[:3]:
        check_invariants(method, x[0], member)
    assert len({member.tobytes() for member in s[:3]}) > 1
    assert np.isnan(s[3]).all()
    if "return_info" not in method.parameters and "inner" not in method.parameters:
        np.testing.assert_allclose(s[1], method(keys[1], x[1]), rtol=1e-3)


@pytest.mark.slow
def test_a_sharded_batch_stays_sharded_and_its_series_independent(method):
    mesh = jax.make_mesh((2,), ("data",))
    sharding = NamedSharding(mesh, PartitionSpec(None, "data"))
    if method.needs_channels:
        x = method.data(EVEN)
        axes = {"trial_axis": 2} if method.needs_trials else {"axis": 0}
        sharding = NamedSharding(mesh, PartitionSpec("data"))
        with jax.set_mesh(mesh):
            s = method(KEY, jax.device_put(x.T, sharding), **axes)
        np.testing.assert_array_equal(np.sort(np.asarray(s), None), np.sort(x, None))
        return
    x = np.stack([method.data(EVEN)] * 4, axis=1)
    with jax.set_mesh(mesh):
        batch = jax.device_put(x, sharding)
        program = jax.jit(method.bound(EVEN, axis=0)).lower(KEY, batch).compile()
        s = program(KEY, batch)
    assert s.sharding.is_equivalent_to(sharding, 2)
    assert not re.search("all-gather|all-to-all|all-reduce", program.as_text())
    assert len({column.tobytes() for column in np.asarray(s).T}) > 2
    for column in np.asarray(s).T:
        check_invariants(method, x[:, 0], column)


@pytest.mark.slow
def test_joint_channels_move_together(method):
    if "joint" in method.parameters and not method.needs_channels:
        x = np.stack([method.data(EVEN)] * 3, axis=1)
        s = np.asarray(method(KEY, x, axis=0, joint=True))
        np.testing.assert_allclose(s[:, 1:], s[:, :2], rtol=1e-5)
        assert np.abs(s - x).max() > 0.1


@pytest.mark.slow
def test_a_key_is_used_once(method):
    draw = functools.partial(method, x=method.data(EVEN))
    with jax.debug_key_reuse(True):
        jax.jit(draw).trace(jax.random.key(0))
        with pytest.raises(jax.errors.KeyReuseError):
            jax.jit(lambda key: draw(key) + draw(key)).trace(jax.random.key(0))


@pytest.mark.slow
def test_gradients_in_double_precision_at_a_prime_length(method, x64):
    x = method.data(PRIME, "f8")
    # A long search is chaotic: no finite step is small enough to leave its order alone.
    options = {"steps": 3} if method.name in ("relaxed_iaaft", "constrained") else {}
    options |= {"max_iter": 3} if method.name == "iaawt" else {}
    tangent, cotangent = np.random.default_rng(0).normal(size=(2, *x.shape))

    @jax.jit
    def both_modes(x):
        s, push = jax.linearize(lambda x: method(KEY, x, **options), x)
        return s, push(tangent), jax.linear_transpose(push, x)(cotangent)[0]

    s, forward, reverse = both_modes(x)
    assert s.dtype == np.float64
    check_invariants(method, x, s)
    step = 1e-7
    difference = (both_modes(x + step * tangent)[0] - both_modes(x - step * tangent)[0]) / (
        2 * step
    )
    assert np.abs(forward).max() > 0.1
    np.testing.assert_allclose(forward, difference, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(np.vdot(reverse, tangent), np.vdot(cotangent, forward), rtol=1e-8)
    # Ties, and a series that repeats and so has empty Fourier bins.
    repeating = np.resize([1.0, 1.0, 3.0, 9.0, 9.0, 3.0], x.shape)
    for awkward in (np.round(x), repeating, np.ones_like(x)):
        assert all(np.isfinite(part).all() for part in both_modes(awkward))


@pytest.mark.slow
def test_lowers_for_accelerators_in_single_precision(method):
    x = method.data(EVEN)
    text = jax.export.export(jax.jit(method), platforms=["cuda", "tpu"])(KEY, x).mlir_module()
    assert "callback" not in text
    assert not re.search(r"[<x]f64>", text)
    assert re.search(r"[<x]f32>", text)
