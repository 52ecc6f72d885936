"""Surrogates with the values of the data and, as nearly as a search can find, its spectrum."""

from jsurr.methods.iterative.fronts import iaaft, relaxed_iaaft, siaaft

__all__ = ["iaaft", "relaxed_iaaft", "siaaft"]
