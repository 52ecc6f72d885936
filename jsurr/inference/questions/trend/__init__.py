"""Whether a series, or each cell of a map, has a linear trend beyond what its memory explains."""
