"""Distributions, samples, sparse grids and their interpolation weights."""
