"""The quantum geometry, seen in a basis in which one plan is the identity."""

from ..base import Array, Solver, Terms
from .hermitian import Semidefinite
from .matrices import Matrices


class Whitened(Semidefinite):
    r"""Holds a plan :math:`FYF^*` as :math:`Y`, and a slack :math:`S` as :math:`F^*SF`.

    Near the optimum, the eigenvalues of plan and slack span twelve decades or more, and the small
    ones drown in the rounding of the large. If :math:`FF^*` is a plan near the central path, both
    are near multiples of the identity here, and every eigenvalue keeps its digits. Marginals and
    potentials are those of the ``plain`` geometry, and ``root`` is :math:`F`.
    """

    def __init__(self, plain: Matrices, root: Array) -> None:
        self._plain, self._root, self.size = plain, root, plain.size
        # The cone looks the same in every basis, and is in blocks if the plain one is.
        algebra = "multiply", "adjoint", "hermitian_product", "add_identity"
        for name in (*algebra, "factor", "inverse", "lowest_ratio"):
            setattr(self, name, getattr(plain, name))

    def restore(self, plan: Array) -> Array:
        """A plan, in the plain geometry's basis."""
        return self.hermitian_product(self.multiply(self._root, plan), self.adjoint(self._root))

    def marginal_vector(self, point: Array) -> Array:
        root = self._root
        return self._plain.marginals_of_product(self.multiply(root, point), self.adjoint(root))

    def lift_vector(self, vector: Array) -> Array:
        root = self._root
        return self.hermitian_product(self.adjoint(root), self._plain.lift_times(vector, root))

    def newton_solver(self, terms: Terms, damping: float = 0.0) -> Solver:
        # Only this matrix is formed in the plain basis, so its solutions need refining.
        restored = [(self.restore(left), self.restore(right)) for left, right in terms]
        return self._plain.newton_solver(restored, damping)
