"""Fresh records of a linear Gaussian process behind an increasing function, fitted to the data."""

from jsurr.methods.copula.fronts import GaussianCopulaFit, fit_gaussian_copula, gaussian_copula

__all__ = ["GaussianCopulaFit", "fit_gaussian_copula", "gaussian_copula"]
