"""Surrogates drawn from a model that is fitted to the data."""

from jsurr.methods.models.fronts import AutoregressiveFit, autoregressive, fit_autoregressive

__all__ = ["AutoregressiveFit", "autoregressive", "fit_autoregressive"]
