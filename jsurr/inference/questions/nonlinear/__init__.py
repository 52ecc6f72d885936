"""Whether a series is more than linear Gaussian noise, and what else explains it if it is."""
