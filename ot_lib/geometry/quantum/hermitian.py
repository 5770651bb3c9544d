"""The positive semidefinite cone: dense kernels for Hermitian matrices, real or complex.

LAPACK wants columns and NumPy stores rows. The transpose of a Hermitian matrix is its conjugate
and costs no copy, so a *factor* here is the lower Cholesky factor of the conjugate.
"""

from collections.abc import Callable
from functools import cache
from math import sqrt
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from ...counting import tally
from ...errors import Breakdown
from ..base import DOUBLE, Array, Cone

# Above this order a few Lanczos steps are quicker than a full eigenvalue problem.
_LANCZOS_ORDER = 40
# An estimate of a step's length needs only a digit or two, since the step is verified.
_ROUGH_STEPS, _LANCZOS_STEPS = 6, 14
# A Lanczos vector that is this much shorter than its image is rounding.
_EXHAUSTED = 1e-12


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


def is_definite(matrix: Array) -> bool:
    """Whether a Cholesky factorisation succeeds. It overwrites the matrix."""
    tally(flops(matrix) * len(matrix) ** 3 / 3)
    return not _routine("potrf", matrix.dtype.kind)(matrix.T, 1, 0, 1)[1]


class Semidefinite(Cone):
    """What a matrix of any order allows, whatever its parties are."""

    dtype: np.dtype
    multiply = staticmethod(multiply)

    def adjoint(self, point: Array) -> Array:
        return np.conjugate(point.T, order="C")

    def hermitian_product(self, left: Array, right: Array) -> Array:
        product = multiply(left, right)
        product *= 0.5
        return add_adjoint(product)

    def add_identity(self, point: Array, multiple: float) -> Array:
        point.flat[:: self.size + 1] += multiple
        return point

    def rescale(self, point: Array, vector: Array) -> Array:
        half = self.adjoint(point + self.lift_times(vector / 2, point))
        half += self.lift_times(vector / 2, half)
        tally(4 * flops(point) * point.size)
        return (self.adjoint(half) + half) / 2

    def rounding(self, point: Array) -> float:
        return DOUBLE * float(blas.get_blas_funcs("nrm2", [point])(point.ravel()))

    def factor(self, point: Array) -> Array:
        factor, failed = _routine("potrf", self.dtype.kind)(point.T, 1)
        tally(flops(factor) * len(factor) ** 3 / 3)
        if failed or not factor[-1, -1].real > 0:
            raise Breakdown("a matrix has left the positive definite cone")
        return factor

    def root(self, point: Array) -> Array:
        r"""An :math:`F` for which an interior point is :math:`FF^*`."""
        return self.factor(point).conj()

    def inverse(self, factor: Array) -> Array:
        triangle = _routine("potri", factor.dtype.kind)(factor, 1)[0].T
        tally(flops(factor) * 2 * len(factor) ** 3 / 3)
        triangle.flat[:: len(factor) + 1] *= 0.5
        return add_adjoint(triangle)

    def log_det(self, factor: Array) -> float:
        return 2 * float(np.log(factor.diagonal().real).sum())

    def whiten(self, factor: Array, direction: Array) -> Array:
        """The coordinates of L⁻¹ D L⁻ᴴ, up to conjugation."""
        solve = _routine("trtrs", factor.dtype.kind)
        tally(flops(factor) * 2 * len(factor) ** 3)
        whitened = solve(factor, solve(factor, direction.T, lower=1)[0].conj().T, lower=1)[0]
        return (whitened.real + whitened.imag).ravel()

    def eigenvalues(self, point: Array) -> Array:
        tally(flops(point) * len(point) ** 3 * (4 / 3))
        return np.linalg.eigvalsh(_finite(point))

    def decompose(self, point: Array) -> tuple[Array, Callable[[Array], Array]]:
        tally(flops(point) * len(point) ** 3 * 9)
        values, vectors = np.linalg.eigh(_finite(point))
        adjoint = vectors.conj().T
        return values, lambda new: add_adjoint(multiply(vectors * (0.5 * new), adjoint))

    def lowest_ratio(self, factor: Array, direction: Array, *, rough: bool = False) -> float:
        """The least eigenvalue of L⁻¹ D L⁻ᴴ; for a large matrix, its estimate by Lanczos steps."""
        if len(factor) > _LANCZOS_ORDER:
            values, failed = _lanczos(factor, direction, _ROUGH_STEPS if rough else _LANCZOS_STEPS)
        else:
            whitened = _routine("hegst", factor.dtype.kind)(direction.T, factor, lower=1)[0]
            values, _, failed = _routine("heev", factor.dtype.kind)(whitened, 0, 1)
            tally(flops(factor) * len(factor) ** 3 * 7 / 3)
        if failed or values[0] != values[0]:
            raise Breakdown("a step length could not be computed")
        return float(values[0])


def _finite(matrix: Array) -> Array:
    if not np.isfinite(matrix).all():
        raise Breakdown("a matrix has overflowed")
    return matrix


@cache
def _probe(order: int) -> Array:
    vector = np.random.default_rng(order).standard_normal(order)
    return vector / np.linalg.norm(vector)


def _lanczos(factor: Array, direction: Array, steps: int) -> tuple[Any, int]:
    """The Ritz values in rising order, and LAPACK's flag of failure."""
    order, kind = len(factor), factor.dtype.kind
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
        if not beside[-1] > _EXHAUSTED * abs(diagonal[-1]):
            break
        previous, current = current, image / beside[-1]
    tally(flops(factor) * 4 * order**2 * len(diagonal))
    return lapack.dsterf(diagonal, beside[1:-1]) if len(diagonal) > 1 else (diagonal, 0)
