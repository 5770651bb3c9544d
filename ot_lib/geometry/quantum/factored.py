r"""Plans of low rank, :math:`X=VV^*`, held as their tall factors :math:`V`."""

from math import prod

import numpy as np

from ..base import Array, Scalable, Solver, Terms
from .hermitian import multiply
from .matrices import Matrices


class Factored(Scalable):
    """The marginals of the ``plain`` geometry, for plans given by a factor."""

    def __init__(self, plain: Matrices) -> None:
        self.plain = plain
        units = [plain.unpack(unit) for unit in np.eye(plain.dimension)]
        # For each party, the matrices that its coordinates stand for.
        self._bases = [np.array([u[k] for u in units[part]]) for k, part in enumerate(plain.slices)]

    def _by_level(self, factor: Array, party: int) -> Array:
        """A row for each level of one party."""
        n, before = self.plain.shape[party], prod(self.plain.shape[:party])
        return factor.reshape(before, n, -1).swapaxes(0, 1).reshape(n, -1)

    def marginal_vector(self, point: Array) -> Array:
        rows = (self._by_level(point, party) for party in range(len(self._bases)))
        return self.plain.pack([multiply(row, row.conj().T) for row in rows])

    def normals(self, factor: Array) -> Array:
        """Row a is the lift of coordinate a times the factor, as real numbers."""
        lifted = np.empty((self.plain.dimension, factor.size), factor.dtype)
        for party, (units, part) in enumerate(zip(self._bases, self.plain.slices, strict=True)):
            count, n, before = *units.shape[:2], prod(self.plain.shape[:party])
            products = multiply(units.reshape(-1, n), self._by_level(factor, party))
            rows = lifted[part].reshape(count, before, n, -1)
            rows[:] = products.reshape(count, n, before, -1).swapaxes(1, 2)
        return lifted.view(float)

    def newton_solver(self, terms: Terms, damping: float = 0.0) -> Solver:
        """For the one pair of a plan and the identity."""
        normals = self.normals(terms[0][0])
        return self.plain.solver_for(multiply(normals, normals.T), damping)

    def rescale(self, point: Array, vector: Array) -> Array:
        return point + self.plain.lift_times(vector / 2, point)
