"""Synthetic records of any length, with the seasons and the memory of the data and new values."""

from jsurr.methods.synthesis.fronts import synthesize

__all__ = ["synthesize"]
