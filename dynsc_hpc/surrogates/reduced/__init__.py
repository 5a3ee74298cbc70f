"""Reduced solids: a small basis and a small quadrature rule, both learned from the collocation runs."""
