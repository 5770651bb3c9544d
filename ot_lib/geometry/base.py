r"""What a solver may ask of a problem, whether it is classical or quantum.

A *point* is a tensor or a Hermitian matrix of the cost's shape: a plan, a slack, a direction.
*Potentials* are one vector or Hermitian matrix per party. Their *coordinates* are one real vector,
whose Euclidean product is the sum of the trace products.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Solver = Callable[[Array], Array]
Terms = Sequence[tuple[Array, Array]]
DOUBLE = float(np.finfo(float).eps)


def scatter(shape: int | Sequence[int], index: Any, entries: Array) -> Array:
    """An array with these entries at this index, and zeros elsewhere."""
    whole = np.zeros(shape, entries.dtype)
    whole[index] = entries
    return whole


class Scalable(ABC):
    """What it takes to correct the marginals of a plan."""

    @abstractmethod
    def marginal_vector(self, point: Array) -> Array:
        """The coordinates of the marginals of (the Hermitian part of) a point."""

    @abstractmethod
    def newton_solver(self, terms: Terms, damping: float = 0.0) -> Solver:
        """Factorise the sum of the Newton matrices of the pairs in ``terms``.

        The diagonal is multiplied by ``1 + damping``. Where the matrix has the shifts between
        parties in its kernel, the solver returns one solution of the many.
        """

    @abstractmethod
    def rescale(self, point: Array, vector: Array) -> Array:
        """A point of the cone that is ``point + lift_times(vector, point)`` to first order."""


class Cone(Scalable):
    """A cone with a marginal map: all that the primal-dual method needs."""

    size: int
    """The number of eigenvalues of a point, :math:`N`."""

    @abstractmethod
    def lift_vector(self, vector: Array) -> Array:
        """The adjoint of :meth:`marginal_vector`."""

    @abstractmethod
    def multiply(self, left: Array, right: Array) -> Array:
        """The product of two arrays of a point's shape."""

    @abstractmethod
    def hermitian_product(self, left: Array, right: Array) -> Array:
        """The Hermitian part of the product of a point and an array of its shape."""

    @abstractmethod
    def add_identity(self, point: Array, multiple: float) -> Array:
        """Add a multiple of the identity to an array of a point's shape, in place."""

    @abstractmethod
    def factor(self, point: Array) -> Array:
        """A factorisation of a point; raises ``Breakdown`` unless the point is interior."""

    @abstractmethod
    def inverse(self, factor: Array) -> Array:
        """The inverse of the point with this factorisation."""

    @abstractmethod
    def lowest_ratio(self, factor: Array, direction: Array, *, rough: bool = False) -> float:
        """The least eigenvalue of ``direction`` relative to a factorised point.

        For large matrices it is an estimate from above, so a step based on it must be verified.
        """

    def lift_times(self, vector: Array, point: Array, lift: Array | None = None) -> Array:
        """The product ``lift_vector(vector)`` times ``point``; pass the ``lift`` if it is known."""
        return self.multiply(self.lift_vector(vector) if lift is None else lift, point)

    def marginals_of_product(self, left: Array, right: Array) -> Array:
        """``marginal_vector(hermitian_product(left, right))``, which may not need the product."""
        return self.marginal_vector(self.multiply(left, right))

    def inner(self, left: Array, right: Array) -> float:
        r"""The trace product :math:`\langle A, B\rangle`."""
        return float(np.vdot(left, right).real)


class Geometry(Cone):
    """The cone of couplings between parties of the sizes in ``shape``.

    Every problem has one, as ``problem.geometry``.
    """

    commutative: bool
    """Whether points commute."""

    def __init__(self, shape: Sequence[int], widths: Sequence[int] = ()) -> None:
        """A party has as many coordinates as bins, unless its ``widths`` say otherwise."""
        self.shape, widths = tuple(shape), widths or shape
        self.size = prod(self.shape)
        self.dimension = sum(widths)
        self.slices = [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]

    @abstractmethod
    def pack(self, potentials: Sequence[Array]) -> Array:
        """The real coordinates of one vector or Hermitian matrix per party."""

    @abstractmethod
    def unpack(self, vector: Array) -> list[Array]:
        """The inverse of :meth:`pack`."""

    @abstractmethod
    def diagonal(self, weights: Array) -> Array:
        """The marginal or potential of one party with these entries on its diagonal."""

    @abstractmethod
    def product(self, factors: Sequence[Array]) -> Array:
        """The tensor product of one vector or matrix per party."""

    @abstractmethod
    def eigenvalues(self, point: Array) -> Array:
        """The eigenvalues of a point or marginal, in any order and shape."""

    @abstractmethod
    def entry_sizes(self, weights: Array) -> Array:
        """The largest that each entry of a marginal with these diagonal entries can be."""

    @abstractmethod
    def rounding(self, point: Array) -> float:
        """The error that the rounding of a point's largest entries leaves in its eigenvalues."""

    @abstractmethod
    def workload(self, copies: int, factors: int) -> tuple[float, int]:
        """The peak bytes of a solver, and the order of the factorisations that take its time.

        It holds ``copies`` points, and ``factors`` more if points need a matrix factorisation.
        """

    @abstractmethod
    def restrict(self, point: Array, supports: Sequence[Array]) -> tuple["Geometry", Array]:
        """The geometry of some bins, or orthonormal columns, of each party; and a point there."""

    @abstractmethod
    def extend_plan(self, supports: Sequence[Array], plan: Array) -> Array:
        """The plan of mass 1 that is this one on the supports, and zero elsewhere."""

    @abstractmethod
    def extend_potentials(
        self, supports: Sequence[Array], potentials: list[Array], cost: Array, margin: float
    ) -> list[Array]:
        """Potentials that are these on the supports, with a slack of ``margin`` at empty bins."""

    @abstractmethod
    def decompose(self, point: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The eigenvalues of a point or marginal, and a function that puts in new ones."""

    @abstractmethod
    def log_det(self, factor: Array) -> float:
        """The sum of the logarithms of the eigenvalues of a factorised point."""

    @abstractmethod
    def whiten(self, factor: Array, direction: Array) -> Array:
        """A real vector whose length is the local norm of ``direction`` at a factorised point."""

    @abstractmethod
    def newton_matrix(self, left: Array, right: Array) -> Array:
        r"""The matrix of the form :math:`(u, v)\mapsto\Re\operatorname{Tr}(\hat uX\hat vY)`.

        Here a hat is the lift, and :math:`X, Y` are ``left`` and ``right``. With both the inverse
        of the slack, this is the Hessian of the dual barrier: (4.24), with plus signs.
        """

    @abstractmethod
    def shrink(self, point: Array, party: int, weights: Array) -> Array:
        """Scale a point on one party, so that its marginal is at most ``diagonal(weights)``."""

    def identity(self) -> Array:
        """The point whose eigenvalues are all 1."""
        return self.product(self.unpack(self.units.sum(axis=0)))

    def spectrum(self, point: Array) -> Array:
        """The sorted entries of a tensor or vector, or the eigenvalues of a matrix."""
        return np.sort(self.eigenvalues(point), axis=None)

    def marginals(self, point: Array) -> list[Array]:
        """The sums over all indices but one, or the partial traces over all parties but one."""
        return self.unpack(self.marginal_vector(point))

    def lift(self, potentials: Sequence[Array]) -> Array:
        r"""The outer sum, or :math:`U_1\otimes I\otimes\cdots + I\otimes U_2\otimes\cdots`."""
        return self.lift_vector(self.pack(potentials))

    def apply(self, function: Callable[[Array], Array], point: Array) -> Array:
        """A function of a point: entry by entry, or through the eigenvalues of a matrix."""
        values, compose = self.decompose(point)
        return compose(function(values))

    @cached_property
    def units(self) -> Array:
        """Row k holds the coordinates of party k's identity, so it measures that party's trace."""
        ones = self.pack([self.diagonal(np.ones(n)) for n in self.shape])
        widths = [part.stop - part.start for part in self.slices]
        return np.eye(len(widths)).repeat(widths, axis=1) * ones

    def balance_vector(self, vector: Array) -> Array:
        """Make the parties' traces equal, by shifts that leave the lift as it is: (2.25)."""
        traces, shares = self.units @ vector, 1 / np.array(self.shape)
        shifts = (traces @ shares / shares.sum() - traces) * shares
        # The shifts must cancel exactly, or the rounding of large traces would reach every slack.
        return vector + (shifts - shifts.mean()) @ self.units
