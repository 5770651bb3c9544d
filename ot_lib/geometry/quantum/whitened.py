"""The quantum geometry, seen in a basis in which one plan is the identity."""

from ..base import Array, Cone, Solver, Terms
from .matrices import Matrices


class Whitened(Cone):
    r"""Holds a plan :math:`FYF^*` as :math:`Y`, and a slack :math:`S` as :math:`F^*SF`.

    Near the optimum, the eigenvalues of plan and slack span twelve decades or more, and the small
    ones drown in the rounding of the large. If :math:`FF^*` is a plan near the central path, both
    are near multiples of the identity here, and every eigenvalue keeps its digits. Marginals and
    potentials are those of the ``plain`` geometry, and ``root`` is :math:`F`.
    """

    def __init__(self, plain: Matrices, root: Array) -> None:
        self._plain, self._root, self.size = plain, root, plain.size

    def restore(self, plan: Array) -> Array:
        """A plan, in the plain geometry's basis."""
        plain = self._plain
        return plain.hermitian_product(plain.multiply(self._root, plan), plain.adjoint(self._root))

    def marginal_vector(self, point: Array) -> Array:
        plain, root = self._plain, self._root
        return plain.marginals_of_product(plain.multiply(root, point), plain.adjoint(root))

    def lift_vector(self, vector: Array) -> Array:
        plain, root = self._plain, self._root
        return plain.hermitian_product(plain.adjoint(root), plain.lift_times(vector, root))

    def newton_solver(self, terms: Terms, damping: float = 0.0) -> Solver:
        # Only this matrix is formed in the plain basis, so its solutions need refining.
        restored = [(self.restore(left), self.restore(right)) for left, right in terms]
        return self._plain.newton_solver(restored, damping)

    # The cone itself looks the same in every basis.
    def multiply(self, left: Array, right: Array) -> Array:
        return self._plain.multiply(left, right)

    def hermitian_product(self, left: Array, right: Array) -> Array:
        return self._plain.hermitian_product(left, right)

    def add_identity(self, point: Array, multiple: float) -> Array:
        return self._plain.add_identity(point, multiple)

    def factor(self, point: Array) -> Array:
        return self._plain.factor(point)

    def inverse(self, factor: Array) -> Array:
        return self._plain.inverse(factor)

    def lowest_ratio(self, factor: Array, direction: Array, *, rough: bool = False) -> float:
        return self._plain.lowest_ratio(factor, direction, rough=rough)
