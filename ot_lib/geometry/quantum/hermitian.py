"""Dense kernels for Hermitian matrices, real or complex.

LAPACK wants columns and NumPy stores rows. The transpose of a Hermitian matrix is its conjugate
and costs no copy, so a *factor* here is the lower Cholesky factor of the conjugate.
"""

from functools import cache
from math import sqrt
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from ...counting import tally
from ...errors import Breakdown
from ..base import Array

# Above this order a few Lanczos steps are quicker than a full eigenvalue problem.
LANCZOS_ORDER = 40


def flops(array: Array) -> int:
    """The real operations in one operation on this array's entries."""
    return 4 if array.dtype.kind == "c" else 1


@cache
def _routine(name: str, kind: str) -> Any:
    name = "z" + name if kind == "c" else "d" + name.replace("he", "sy").replace("dotc", "dot")
    return getattr(lapack, name, None) or getattr(blas, name)


def multiply(left: Array, right: Array) -> Array:
    product = left @ right
    tally(2 * flops(product) * product.size * left.shape[-1])
    return product


def add_adjoint(matrix: Array) -> Array:
    """The sum of a matrix and its conjugate transpose."""
    total = np.conjugate(matrix.T, order="C")
    total += matrix
    return total


def cholesky(matrix: Array) -> Array:
    factor, failed = _routine("potrf", matrix.dtype.kind)(matrix.T, 1)
    tally(flops(matrix) * len(matrix) ** 3 / 3)
    if failed or not factor[-1, -1].real > 0:
        raise Breakdown("a matrix has left the positive definite cone")
    return factor


def inverse(factor: Array) -> Array:
    triangle = _routine("potri", factor.dtype.kind)(factor, 1)[0].T
    tally(flops(factor) * 2 * len(factor) ** 3 / 3)
    triangle.flat[:: len(factor) + 1] *= 0.5
    return add_adjoint(triangle)


def whiten(factor: Array, direction: Array) -> Array:
    """The matrix L⁻¹ D L⁻ᴴ, up to conjugation."""
    solve = _routine("trtrs", factor.dtype.kind)
    tally(flops(factor) * 2 * len(factor) ** 3)
    return solve(factor, solve(factor, direction.T, lower=1)[0].conj().T, lower=1)[0]


def eigen(matrix: Array, *, vectors: bool) -> tuple[Array, Array]:
    """Eigenvalues in rising order and, if asked for, eigenvectors."""
    tally(flops(matrix) * len(matrix) ** 3 * (9 if vectors else 4 / 3))
    if not np.isfinite(matrix).all():
        raise Breakdown("a matrix has overflowed")
    return np.linalg.eigh(matrix) if vectors else (np.linalg.eigvalsh(matrix), matrix[:0])


@cache
def _probe(order: int) -> Array:
    vector = np.random.default_rng(order).standard_normal(order)
    return vector / np.linalg.norm(vector)


def is_definite(matrix: Array) -> bool:
    """Whether a Cholesky factorisation succeeds. It overwrites the matrix."""
    tally(flops(matrix) * len(matrix) ** 3 / 3)
    return not _routine("potrf", matrix.dtype.kind)(matrix.T, 1, 0, 1)[1]


def _least(values: Any, failed: int) -> float:
    if failed or values[0] != values[0]:
        raise Breakdown("a step length could not be computed")
    return float(values[0])


def lowest_ratio(factor: Array, direction: Array, steps: int) -> float:
    """The least eigenvalue of L⁻¹ D L⁻ᴴ; for a large matrix, its estimate by Lanczos steps."""
    order, kind = len(factor), factor.dtype.kind
    if order <= LANCZOS_ORDER:
        whitened = _routine("hegst", kind)(direction.T, factor, lower=1)[0]
        values, _, failed = _routine("heev", kind)(whitened, 0, 1)
        tally(flops(factor) * order**3 * 7 / 3)
        return _least(values, failed)
    solve, times, dot, add = (_routine(n, kind) for n in ("trsv", "gemv", "dotc", "axpy"))
    current = previous = _probe(order).astype(factor.dtype)
    diagonal: list[float] = []
    beside = [0.0]
    for _ in range(steps):
        image = times(1.0, direction.T, solve(factor, current, lower=1, trans=2))
        image = add(previous, solve(factor, image, lower=1), a=-beside[-1])
        diagonal.append(dot(current, image).real)
        image = add(current, image, a=-diagonal[-1])
        beside.append(sqrt(dot(image, image).real))
        if not beside[-1] > 1e-12 * abs(diagonal[-1]):
            break
        previous, current = current, image / beside[-1]
    tally(flops(factor) * 4 * order**2 * len(diagonal))
    return _least(*lapack.dsterf(diagonal, beside[1:-1])) if diagonal[1:] else _least(diagonal, 0)
