"""The quantum geometry, seen in a basis in which one plan is the identity."""

import numpy as np

from ..base import Array, Solver, Terms
from .hermitian import multiply
from .matrices import Matrices


class Whitened(Matrices):
    r"""Holds a plan :math:`FYF^*` as :math:`Y`, and a slack :math:`S` as :math:`F^*SF`.

    Near the optimum, the eigenvalues of plan and slack span twelve decades or more, and the small
    ones drown in the rounding of the large. If :math:`FF^*` is a plan near the central path, both
    are near multiples of the identity here, and every eigenvalue keeps its digits. Marginals and
    potentials are those of the ``plain`` geometry, and ``root`` is :math:`F`.
    """

    def __init__(self, plain: Matrices, root: Array) -> None:
        super().__init__(plain.shape, plain.real)
        self._plain, self._root = plain, root

    @property
    def _adjoint(self) -> Array:
        return np.conjugate(self._root.T, order="C")

    def restore(self, plan: Array) -> Array:
        """A plan, in the plain geometry's basis."""
        return self.hermitian_product(multiply(self._root, plan), self._adjoint)

    def marginal_vector(self, point: Array) -> Array:
        return self._plain.marginals_of_product(multiply(self._root, point), self._adjoint)

    def lift_vector(self, vector: Array) -> Array:
        return self.hermitian_product(self._adjoint, self._plain.lift_times(vector, self._root))

    def lift_times(self, vector: Array, point: Array, lift: Array | None = None) -> Array:
        return multiply(self.lift_vector(vector) if lift is None else lift, point)

    def marginals_of_product(self, left: Array, right: Array) -> Array:
        return self.marginal_vector(multiply(left, right))

    def newton_solver(self, terms: Terms, damping: float = 0.0) -> Solver:
        # Only this matrix is formed in the plain basis, so its solutions need refining.
        restored = [(self.restore(left), self.restore(right)) for left, right in terms]
        return self._plain.newton_solver(restored, damping)
