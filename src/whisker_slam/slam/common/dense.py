"""Cholesky's method for small systems that are solved thousands of times.

LAPACK would wake a thread on every core for each of them, and could not skip their many zeros.
"""

import math

import numpy as np

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array


@inner_kernel
def _subtract(matrix: Array, target: int, rows: Array, factors: Array, count: int) -> None:
    """Take multiples of `count` rows from row `target`, right of the diagonal.

    Four go at a time, which quarters the stores. The two lists need room for three more.
    """
    for spare in range(count, count + 3):
        rows[spare], factors[spare] = rows[0], 0.0
    for k in range(0, count, 4):
        first = max(target, rows[k])
        out, a, b = matrix[target, first:], matrix[rows[k], first:], matrix[rows[k + 1], first:]
        c, d = matrix[rows[k + 2], first:], matrix[rows[k + 3], first:]
        fa, fb, fc, fd = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for i in range(len(out)):
            out[i] -= (fa * a[i] + fb * b[i]) + (fc * c[i] + fd * d[i])


@kernel
def factorise(matrix: Array) -> None:
    """Replace a positive definite matrix by the upper triangular U for which it is UᵀU."""
    size = len(matrix)
    rows, factors = np.zeros(size + 3, np.int64), np.zeros(size + 3)
    for i in range(size):
        count = 0
        for k in range(i):
            if matrix[k, i] != 0:
                rows[count], factors[count], count = k, matrix[k, i], count + 1
            matrix[i, k] = 0.0
        _subtract(matrix, i, rows, factors, count)
        scale = 1 / math.sqrt(max(matrix[i, i], 1e-12))
        for k in range(i, size):
            matrix[i, k] *= scale


@kernel
def solve(factor: Array, vector: Array) -> Array:
    """The x for which UᵀUx is `vector`."""
    x = vector.copy()
    for i in range(len(x)):
        x[i] /= factor[i, i]
        for k in range(i + 1, len(x)):
            x[k] -= factor[i, k] * x[i]
    for i in range(len(x) - 1, -1, -1):
        left = x[i]
        for k in range(i + 1, len(x)):
            left -= factor[i, k] * x[k]
        x[i] = left / factor[i, i]
    return x


@kernel
def covariance_root(factor: Array) -> Array:
    """The inverse W of U. The inverse of UᵀU is WWᵀ."""
    size = len(factor)
    root = np.zeros((size, size))
    rows, factors = np.zeros(size + 3, np.int64), np.zeros(size + 3)
    for i in range(size - 1, -1, -1):
        count, root[i, i] = 0, 1 / factor[i, i]
        for k in range(i + 1, size):
            if factor[i, k] != 0:
                rows[count], factors[count], count = k, factor[i, k] * root[i, i], count + 1
        _subtract(root, i, rows, factors, count)
    return root
