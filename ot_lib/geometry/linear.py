"""Solve the Newton systems, which turn singular as an optimum that is not unique comes near."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csgraph

from ..counting import tally
from ..errors import Breakdown
from .base import Array, Solver

# Relative to the diagonal. The first is below rounding; each later one is tried only on failure.
_REGULARISATIONS = (1e-15, 1e-14, 1e-13, 1e-11, 1e-8, 1e-4)


def _least_regularised(attempt: Callable[[float], tuple[Array, int]]) -> Array:
    for factor, failed in map(attempt, _REGULARISATIONS):
        if not failed:
            return factor
    raise Breakdown("the Newton matrix is not positive definite")


def cholesky_solver(matrix: Array, diagonal: Array, scale: Array | None = None) -> Solver:
    """Factorise a positive semidefinite matrix, whose diagonal is given apart.

    It adds as little of that diagonal, or of another ``scale``, as it takes. The matrix is
    overwritten. Only its upper triangle is read.
    """
    order, scale = len(matrix), diagonal if scale is None else scale
    scale = np.where(scale > 0, scale, 1.0)

    def attempt(regularisation: float) -> tuple[Array, int]:
        matrix.flat[:: order + 1] = diagonal + regularisation * scale
        tally(order**3 / 3)
        return lapack.dpotrf(matrix.T, lower=True, clean=False)

    factor = _least_regularised(attempt)

    def solve(right_side: Array) -> Array:
        tally(2 * order**2)
        return lapack.dpotrs(factor, right_side, lower=True)[0]

    return solve


def pin_shifts(diagonal: Array, parts: Sequence[Any]) -> None:
    """Remove the shifts between parties from the kernel, in place.

    Doubling one diagonal entry in each part leaves a consistent system's lift unchanged, and
    holds that coordinate at zero. The largest entry is the one that rounding harms least.
    """
    for part in parts:
        entries = diagonal[part]
        entries[entries.argmax()] *= 2
        diagonal[part] = entries


def _dense_complement(square: Array, diagonal: Array, corner: Array | None) -> Solver:
    """Factorise ``diag(diagonal) + corner - square``, in the place of ``square``."""
    np.subtract(0.0 if corner is None else corner, square, out=square)
    return cholesky_solver(square, square.diagonal() + diagonal, diagonal)


def _banded_complement(square: Any, diagonal: Array) -> Solver | None:
    """The same for a sparse ``square``, if some order of the bins gives it a narrow band.

    That is so when the bins are points of a space of low dimension, and only near ones interact.
    """
    ordering = csgraph.reverse_cuthill_mckee(square, symmetric_mode=True)
    places, entries = np.argsort(ordering), square.tocoo()
    columns = places[entries.col]
    depths = places[entries.row] - columns
    order, width = len(diagonal), int(depths.max(initial=0)) + 1
    if 2 * width > order:
        return None
    band, lower = np.zeros((width, order), order="F"), depths >= 0
    band[depths[lower], columns[lower]] = -entries.data[lower]
    base, scale = band[0] + diagonal[ordering], np.where(diagonal > 0, diagonal, 1.0)[ordering]

    def attempt(regularisation: float) -> tuple[Array, int]:
        band[0] = base + regularisation * scale
        tally(order * width**2)
        return lapack.dpbtrf(band, lower=True)

    factor = _least_regularised(attempt)
    return lambda right: lapack.dpbtrs(factor, right[ordering], lower=True)[0][places]


def arrow_solver(diagonal: Array, first: slice, border: Any, corner: Array | None) -> Solver:
    """Solve a classical Newton system by eliminating the diagonal block of the party ``first``.

    ``border`` (dense or sparse) couples that party to the other coordinates. ``corner`` holds the
    couplings among those in its upper triangle, and is None when there are none.
    """
    rest: Any = slice(first.stop, None)
    if first.start:
        rest = np.delete(np.arange(len(diagonal)), first)
    pivots = np.where(diagonal[first] > 0, diagonal[first], 1.0)
    scaled = border * (pivots**-0.5)[:, None]
    if isinstance(border, np.ndarray):
        matrix = scaled.T @ scaled
        tally(border.size * len(matrix))
        solve_rest = _dense_complement(matrix, diagonal[rest], corner)
    else:
        scaled = scaled.tocsr()
        matrix = scaled.T.tocsr() @ scaled
        tally(2.0 * float(np.sum(np.diff(scaled.indptr).astype(float) ** 2)))
        banded = _banded_complement(matrix, diagonal[rest]) if corner is None else None
        solve_rest = banded or _dense_complement(matrix.toarray(), diagonal[rest], corner)
    transposed = border.T

    def solve(right_side: Array) -> Array:
        solution = np.empty_like(right_side)
        solution[rest] = solve_rest(right_side[rest] - transposed @ (right_side[first] / pivots))
        solution[first] = (right_side[first] - border @ solution[rest]) / pivots
        tally(4 * border.size)
        return solution

    return solve
