"""Constrained randomisation by simulated annealing: swap two values at a time, and cool slowly."""

from jsurr.methods.annealing.fronts import anneal, lomb_scargle

__all__ = ["anneal", "lomb_scargle"]
