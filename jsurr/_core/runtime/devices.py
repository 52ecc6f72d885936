"""The kind of device that work runs on, which is that of its data."""

import contextlib

import jax


def platform(device: jax.Device | None = None) -> str:
    """The platform of `device`, or else of the default device, such as "cpu"."""
    chosen = device or jax.default_device.value
    if chosen is None:
        return jax.default_backend()
    return chosen if isinstance(chosen, str) else chosen.platform


def holding(x: object) -> jax.Device | None:
    """A device on which `x` lies. None if it is traced, or no JAX array."""
    if not isinstance(x, jax.Array) or isinstance(x, jax.core.Tracer):
        return None
    return next(iter(x.sharding.addressable_devices), None)


def tuned_for(device: jax.Device | None) -> contextlib.AbstractContextManager[object]:
    """A context in which traces, which cannot see their device, choose what suits `device`."""
    if device is None or platform(device) == platform():
        return contextlib.nullcontext()
    return jax.default_device(device)
