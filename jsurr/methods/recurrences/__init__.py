"""Surrogates that follow the data through its state space and change track where it recurs."""

from jsurr.methods.recurrences.fronts import (
    RadiusCurve,
    noise_radius,
    pseudo_periodic,
    pseudo_periodic_twin,
    twin,
)

__all__ = ["RadiusCurve", "noise_radius", "pseudo_periodic", "pseudo_periodic_twin", "twin"]
