"""Least squares through triangular factors, which keep what snapshots taught once they are dropped.

The factor of a matrix [terms | targets] is the R of its QR decomposition. It gives every residual
that the matrix would, without the squared condition number of normal equations. A block is a
matrix stored by columns, (columns, rows), so that sums over its rows vectorise.
"""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.cache import routine

TINY = 1e-290
"""A sum of squares below this has underflowed, and counts as zero."""


@routine
def fold(factor: Floats, block: Floats) -> None:
    """Take the rows of `block` into `factor` by Householder reflections. The block is destroyed."""
    columns, rows = block.shape
    for k in range(columns):
        squares = 0.0
        for i in range(rows):
            squares += block[k, i] * block[k, i]
        if squares < TINY:
            continue
        length = np.sqrt(squares + factor[k, k] ** 2)
        head = factor[k, k] + (length if factor[k, k] >= 0 else -length)
        weight = 1 / (length * abs(head))
        factor[k, k] -= head
        for j in range(k + 1, columns):
            along = head * factor[k, j]
            for i in range(rows):
                along += block[k, i] * block[j, i]
            along *= weight
            factor[k, j] -= along * head
            for i in range(rows):
                block[j, i] -= along * block[k, i]


@routine
def fold_each(factors: Floats, blocks: Floats) -> None:
    for node in range(len(blocks)):
        fold(factors[node], blocks[node])


@routine
def pool(factors: Floats, labels: Ints, count: int) -> Floats:
    """The factor of all data with each label, (count, columns, columns). A label of -1 is left out."""
    size = factors.shape[1]
    pooled, block = np.zeros((count, size, size)), np.empty((size, size))
    for node in range(len(labels)):
        if labels[node] >= 0:
            for i in range(size):
                for j in range(size):
                    block[j, i] = factors[node, i, j]
            fold(pooled[labels[node]], block)
    return pooled


@routine
def shrink(factors: Floats, priors: Floats, penalties: Floats) -> Floats:
    """At each node, minimise ‖residual‖² + Σ (penalty·(coefficient − prior))².

    `priors` and the result are (nodes, targets, terms), and `penalties` is (nodes, terms).
    """
    nodes, targets, terms = priors.shape
    size = terms + targets
    result, joint, block = priors.copy(), np.empty((size, size)), np.empty((size, terms))
    change = np.empty(terms)
    for node in range(nodes):
        joint[:] = 0.0
        for i in range(terms):
            joint[i, i] = penalties[node, i]
            for j in range(size):
                block[j, i] = factors[node, i, j]
            for c in range(targets):
                for j in range(i, terms):
                    block[terms + c, i] -= factors[node, i, j] * priors[node, c, j]
        fold(joint, block)
        for c in range(targets):
            for i in range(terms - 1, -1, -1):
                rest = joint[i, terms + c]
                for j in range(i + 1, terms):
                    rest -= joint[i, j] * change[j]
                change[i] = rest / joint[i, i] if penalties[node, i] > 0 else 0.0
                result[node, c, i] += change[i]
    return result


def column_norms(factors: Floats) -> Floats:
    """(..., columns), from factors (..., columns, columns)."""
    return np.sqrt(np.einsum("...ij,...ij->...j", factors, factors))


def residuals(factors: Floats, coefficients: Floats) -> Floats:
    """The norm of each target's residual (nodes, targets), for `coefficients` (nodes, targets, terms)."""
    terms = coefficients.shape[2]
    return column_norms(np.einsum("nij,ncj->nic", factors[:, :, :terms], coefficients) - factors[:, :, terms:])
