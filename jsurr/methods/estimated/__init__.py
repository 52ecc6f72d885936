"""Surrogates that each draw a new periodogram around an estimate of the spectrum."""

from jsurr.methods.estimated.fronts import dfs, fph, idfs, nps

__all__ = ["dfs", "fph", "idfs", "nps"]
