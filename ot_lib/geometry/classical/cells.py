"""A short list of a tensor's cells, as a cone of its own."""

from itertools import combinations

import numpy as np
from scipy import sparse

from ...counting import tally
from ..base import Array, Solver, Terms
from ..linear import arrow_solver, pin_shifts
from .orthant import Orthant
from .tensors import Tensors

# A border with no more entries than this is quicker as a dense matrix.
_DENSE_BORDER = 60_000


def scatter_matrix(places: Array, length: int) -> sparse.csc_array:
    """The matrix that adds entry j of a vector at each of ``places[:, j]``."""
    starts = np.arange(0, places.size + 1, len(places))
    entries = np.ones(places.size), places.T.ravel(), starts
    return sparse.csc_array(entries, (length, places.shape[1]))


class Cells(Orthant):
    """The cells of ``tensors`` at the flat positions ``chosen``; a point has one entry for each.

    With ``elastic``, a point has one more entry for every bin, the mass left over there. Then any
    list of cells has a strictly positive point with the right marginals.
    """

    def __init__(self, tensors: Tensors, chosen: Array, *, elastic: bool) -> None:
        self.tensors, self.elastic, self.count = tensors, elastic, len(chosen)
        self.size = self.count + elastic * tensors.dimension
        self.bins = tensors.bins_of(chosen)
        self._to_bins = scatter_matrix(self.bins, tensors.dimension)
        self._from_bins = self._to_bins.T

        # The Newton matrix has the largest party first; see arrow_solver.
        self._largest = int(np.argmax(tensors.shape))
        first = tensors.slices[self._largest]
        self._rows, height = self.bins[self._largest] - first.start, first.stop - first.start
        width = tensors.dimension - height
        self._border_shape = height, width
        others = np.delete(self.bins, self._largest, axis=0)
        self._columns = others - height * (others >= first.stop)
        self._to_border = self._to_corner = None
        if height * width <= _DENSE_BORDER:
            self._to_border = scatter_matrix(self._rows * width + self._columns, height * width)
        if len(others) > 1:
            pairs = [a * width + b for a, b in combinations(self._columns, 2)]
            self._to_corner = scatter_matrix(np.array(pairs), width**2)

    def marginal_vector(self, point: Array) -> Array:
        tally(self.bins.size)
        sums = self._to_bins @ point[: self.count]
        return sums + point[self.count :] if self.elastic else sums

    def lift_vector(self, vector: Array) -> Array:
        tally(self.bins.size)
        sums = self._from_bins @ vector
        return np.concatenate([sums, vector]) if self.elastic else sums

    def newton_solver(self, terms: Terms, damping: float = 0.0) -> Solver:
        ((left, right),) = terms
        weights = self.hermitian_product(left, right)
        diagonal = self.marginal_vector(weights) * (1 + damping)
        weights = weights[: self.count]
        parts = list(self.tensors.slices)
        first = parts.pop(self._largest)
        if not self.elastic:
            pin_shifts(diagonal, parts)
        tally(self.bins.size * len(parts) / 2)
        if self._to_border is not None:
            border = (self._to_border @ weights).reshape(self._border_shape)
        else:
            places = (np.tile(self._rows, len(parts)), self._columns.ravel())
            border = sparse.csr_array((np.tile(weights, len(parts)), places), self._border_shape)
        corner = None
        if self._to_corner is not None:
            corner = (self._to_corner @ weights).reshape(border.shape[1], -1)
        return arrow_solver(diagonal, first, border, corner)
