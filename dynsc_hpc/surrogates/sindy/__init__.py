"""Sparse regression of the rates on a library of terms (SINDy), interpolated between the collocation nodes."""
