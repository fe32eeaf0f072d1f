"""Symmetric Toeplitz eigenproblems, split into an even and an odd problem of half the size.

Every eigenvector of such a matrix, or of a pair of them, is symmetric (parity +1) or antisymmetric (−1).
So it is enough to work in the basis (e_i + parity · e_(p−1−i)) / √2, which is a quarter of the work.
Vectors are rows throughout, so that inner loops run along memory.
"""

import math

import numba
import numpy as np
from scipy.linalg.lapack import dsygvd

from streamer.analysis.jit import inner, kernel
from streamer.inputs import Floats

# Filtered or flat data make a covariance singular. This share of the mean power is added to its diagonal.
RIDGE = 1e-6
# Up to this order, calling LAPACK costs more than the arithmetic does.
_MOST_ORDER_WITHOUT_LAPACK = 64
ROOT_HALF = math.sqrt(0.5)


def lapack_for(order: int) -> bool | None:
    """The `lapack` argument of the kernels. None, unlike False, keeps numba from compiling that branch."""
    return True if order > _MOST_ORDER_WITHOUT_LAPACK else None


@inner
def autocorrelation(values: Floats, scale: float, order: int) -> Floats:
    """The biased autocorrelation of `values / scale`, at lags 0 to order − 1."""
    n = len(values)
    padded = np.zeros(n + order)
    for i in range(n):
        padded[i] = values[i] / scale
    lags = np.zeros(order)
    for i in range(n):
        weight = padded[i] / n
        later = padded[i:]
        for lag in range(order):
            lags[lag] += weight * later[lag]
    return lags


@inner
def half_matrix(lags: Floats, parity: int) -> Floats:
    """The Toeplitz matrix of `lags` in the basis of one parity."""
    order = len(lags)
    size = (order + 1) // 2 if parity > 0 else order // 2
    half = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            half[i, j] = lags[abs(i - j)] + parity * lags[order - 1 - i - j]
    if 2 * size > order:
        for i in range(size):
            half[i, size - 1] *= ROOT_HALF
            half[size - 1, i] *= ROOT_HALF
    return half


@inner
def unfold(index: int, order: int, parity: int) -> tuple[int, float]:
    """For an element of a full vector: its index in the half vector, and the factor that it takes."""
    mirror = order - 1 - index
    if index == mirror:
        return (index, 1.0) if parity > 0 else (0, 0.0)
    return (index, ROOT_HALF) if index < mirror else (mirror, parity * ROOT_HALF)


@kernel
def eigen(matrix: Floats, lapack: bool | None) -> tuple[Floats, Floats]:
    """Eigenvalues, in no set order, and orthonormal eigenvectors of a symmetric matrix, which is used up."""
    if lapack is None:
        diagonal, beside, vectors = _tridiagonalise(matrix)
        _diagonalise(diagonal, beside, vectors)
        return diagonal, vectors
    else:  # noqa: RET505  (numba prunes a branch, not what follows a return)
        values, columns = np.linalg.eigh(matrix)
        return values, columns.T


@inner
def generalised_eigen(a: Floats, b: Floats, lapack: bool | None) -> tuple[Floats, Floats]:
    """Solve a v = λ b v for a positive definite b, with vᵀ b v = 1."""
    if lapack is None:
        whitener = _inverse_cholesky(b)
        values, vectors = eigen(np.dot(np.dot(whitener, a), whitener.T), lapack)
        return values, np.dot(vectors, whitener)
    else:  # noqa: RET505
        return _by_lapack(a, b)


@kernel
def _by_lapack(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """numba has no generalised solver, and whitening by full matrix products takes half as long again."""
    with numba.objmode(values="float64[::1]", vectors="float64[:, ::1]"):
        values, vectors = _sygvd(a, b)
    return values, vectors


def _sygvd(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    values, columns, failed = dsygvd(a.T, b.T)
    return (np.zeros(len(a)), np.eye(len(a))) if failed else (values, np.ascontiguousarray(columns.T))


@inner
def _inverse_cholesky(matrix: Floats) -> Floats:
    """The lower triangular W for which W · matrix · Wᵀ = I, by elimination."""
    size = len(matrix)
    upper = np.empty((size, size))
    inverse = np.zeros((size, size))
    for i in range(size):
        row, solved = upper[i, i:], inverse[i]
        for j in range(size - i):
            row[j] = matrix[i, i + j]
        solved[i] = 1.0
        for k in range(i):
            above, solved_above = upper[k, i:], inverse[k]
            factor = above[0]
            for j in range(size - i):
                row[j] -= factor * above[j]
            for j in range(k + 1):
                solved[j] -= factor * solved_above[j]
        factor = 1.0 / math.sqrt(row[0])
        for j in range(size - i):
            row[j] *= factor
        for j in range(i + 1):
            solved[j] *= factor
    return inverse


@inner
def _tridiagonalise(a: Floats) -> tuple[Floats, Floats, Floats]:
    """Householder reduction: the diagonal and subdiagonal of Q a Qᵀ, and Q."""
    size = len(a)
    diagonal, beside, work = np.empty(size), np.zeros(size), np.empty(size)
    q = np.zeros((size, size))
    for i in range(size):
        q[i, i] = 1.0
    for k in range(size - 1, 0, -1):
        diagonal[k] = a[k, k]
        v = a[k]
        rest = 0.0
        for i in range(k - 1):
            rest += v[i] * v[i]
        if rest < 1e-200:
            beside[k - 1] = v[k - 1]
            continue
        beside[k - 1] = -math.copysign(math.sqrt(rest + v[k - 1] * v[k - 1]), v[k - 1])
        v[k - 1] -= beside[k - 1]
        beta = 2.0 / (rest + v[k - 1] * v[k - 1])
        along = 0.0
        for i in range(k):
            total = 0.0
            for j in range(k):
                total += a[i, j] * v[j]
            work[i] = beta * total
            along += work[i] * v[i]
        for i in range(k):
            work[i] -= 0.5 * beta * along * v[i]
        for i in range(k):
            vi, wi = v[i], work[i]
            for j in range(k):
                a[i, j] -= vi * work[j] + wi * v[j]
        for j in range(size):
            total = 0.0
            for i in range(k):
                total += v[i] * q[i, j]
            total *= beta
            for i in range(k):
                q[i, j] -= total * v[i]
    diagonal[0] = a[0, 0]
    return diagonal, beside, q


@inner
def _diagonalise(d: Floats, e: Floats, vectors: Floats) -> None:
    """QL sweeps with implicit shifts turn the diagonal `d` into the eigenvalues, and rotate `vectors`."""
    size = len(d)
    negligible = 0.0
    for i in range(size):
        negligible = max(negligible, 1e-16 * (abs(d[i]) + abs(e[i])))
    negligible = max(negligible, 1e-100)
    for first in range(size):
        for _ in range(60):
            last = first
            while last < size - 1 and abs(e[last]) > negligible:
                last += 1
            if last == first:
                break
            g = (d[first + 1] - d[first]) / (2.0 * e[first])
            g = d[last] - d[first] + e[first] / (g + math.copysign(math.sqrt(g * g + 1.0), g))
            sine, cosine, moved = 1.0, 1.0, 0.0
            for i in range(last - 1, first - 1, -1):
                f, b = sine * e[i], cosine * e[i]
                radius = math.sqrt(f * f + g * g)
                e[i + 1] = radius
                sine, cosine = (f / radius, g / radius) if radius > 0.0 else (0.0, 1.0)
                g = d[i + 1] - moved
                radius = (d[i] - g) * sine + 2.0 * cosine * b
                moved = sine * radius
                d[i + 1] = g + moved
                g = cosine * radius - b
                for j in range(size):
                    low, high = vectors[i, j], vectors[i + 1, j]
                    vectors[i, j] = cosine * low - sine * high
                    vectors[i + 1, j] = sine * low + cosine * high
            d[first] -= moved
            e[first] = g
            e[last] = 0.0
