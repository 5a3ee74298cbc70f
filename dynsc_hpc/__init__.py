"""Uncertainty propagation by stochastic collocation over learned dynamics."""

__version__ = "0.1.0"
