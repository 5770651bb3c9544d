"""The quantum geometry for tiny problems, where the time goes to calls and not to arithmetic."""

from functools import lru_cache

import numpy as np

from ...counting import tally
from ..base import Array, Terms
from .hermitian import multiply
from .matrices import Matrices

_MOST_WORK = 140_000  # multiplications in the Newton matrix; beyond, the plain geometry is quicker


class _Tabulated(Matrices):
    """Keeps the lift of every coordinate, so that each map is a single matrix product."""

    def __init__(self, plain: Matrices) -> None:
        super().__init__(plain.shape, plain.real)
        self._lifts = np.array([plain.lift_vector(unit) for unit in np.eye(self.dimension)])
        self._stacked = self._lifts.reshape(-1, self.size)
        self._table = self._lifts.reshape(self.dimension, -1).view(float)

    def marginal_vector(self, point: Array) -> Array:
        tally(2 * self._table.size)
        return self._table.dot(point.ravel().view(float))

    def lift_vector(self, vector: Array) -> Array:
        tally(2 * self._table.size)
        return vector.dot(self._table).view(self.dtype).reshape(self.size, self.size)

    def _upper_newton_matrix(self, terms: Terms) -> Array:
        ((left, right),) = terms
        products = multiply(right, multiply(self._stacked, left).reshape(self._lifts.shape))
        return multiply(self._table, products.reshape(self.dimension, -1).view(float).T)


_tabulated = lru_cache(maxsize=32)(_Tabulated)


def quickest(geometry: Matrices) -> Matrices:
    """A tabulated copy of the geometry if it is tiny, and otherwise the geometry itself."""
    tiny = type(geometry) is Matrices and geometry.dimension * geometry.size**3 < _MOST_WORK
    return _tabulated(geometry) if tiny else geometry
