"""The quantum geometry when plan and slack are block diagonal."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ...counting import tally
from ..base import Array, Cone, Terms
from .hermitian import is_definite, multiply
from .matrices import Matrices


class Blocks(Matrices):
    """A point is a flat array of the entries of its blocks, each on one of the lists of ``states``.

    Potentials couple only levels of one of the ``classes``, and their lifts keep to the blocks.
    """

    def __init__(self, plain: Matrices, classes: Sequence[Array], states: Sequence[Array]) -> None:
        super().__init__(plain.shape, plain.real, classes)
        self.orders = [len(block) for block in states]
        self.rows = np.concatenate([np.repeat(block, len(block)) for block in states])
        self.columns = np.concatenate([np.tile(block, len(block)) for block in states])
        self.coordinates = np.flatnonzero(np.isin(plain._entry, self._entry))
        """Where this geometry's coordinates are among those of the plain one."""
        self._ends = list(pairwise(accumulate((order**2 for order in self.orders), initial=0)))
        self._turns = np.random.default_rng(0).permutation(len(states))  # few records are set
        self._diagonal = np.flatnonzero(self.rows == self.columns)

        # An entry of a point belongs to an entry of a potential if the other parties agree.
        places, owners = [], []
        for party, start in enumerate(self._starts[:-1]):
            (i, j), n = self._levels(party), self.shape[party]
            same = self.rows - self.columns == (i - j) * int(np.prod(self.shape[party + 1 :]))
            places.append(np.flatnonzero(same & (classes[party][i] == classes[party][j])))
            owners.append(start + i[places[-1]] * n + j[places[-1]])
        cells = np.concatenate(places), np.concatenate(owners)
        self._lift = sparse.csc_array(
            (np.ones(len(cells[0])), cells), (len(self.rows), self._starts[-1])
        )

    def _levels(self, party: int) -> tuple[Array, Array]:
        """One party's level in the row, and in the column, of each entry of a point."""
        levels = np.unravel_index(np.arange(self.size), self.shape)[party]
        return levels[self.rows], levels[self.columns]

    def _split(self, point: Array) -> list[Array]:
        return [point[a:b].reshape(n, n) for n, (a, b) in zip(self.orders, self._ends, strict=True)]

    def _each(self, function: Callable[..., Array], *points: Array) -> Array:
        return np.concatenate([part.ravel() for part in map(function, *map(self._split, points))])

    def product(self, factors: Sequence[Array]) -> Array:
        return reduce(np.multiply, (f[self._levels(party)] for party, f in enumerate(factors)))

    def add_identity(self, point: Array, multiple: float) -> Array:
        point[self._diagonal] += multiple
        return point

    def eigenvalues(self, point: Array) -> Array:
        whole = super().eigenvalues
        return whole(point) if point.ndim == 2 else self._each(whole, point)

    def decompose(self, point: Array) -> tuple[Array, Callable[[Array], Array]]:
        if point.ndim == 2:
            return super().decompose(point)
        values, composers = zip(*map(super().decompose, self._split(point)), strict=True)

        def compose(new: Array) -> Array:
            parts = zip(composers, np.split(new, np.cumsum(self.orders)[:-1]), strict=True)
            return np.concatenate([composer(part).ravel() for composer, part in parts])

        return np.concatenate(values), compose

    def workload(self, copies: int, factors: int) -> tuple[float, int]:
        size = 16.0 * (copies + factors + 12) * len(self.rows) + 40.0 * self.dimension**2
        return size, max(self.orders)

    def factor(self, point: Array) -> Array:
        """The blocks' factors, transposed so that LAPACK needs no copy; and then the point."""
        factors = map(super().factor, self._split(point))
        return np.concatenate([*(factor.T.ravel() for factor in factors), point])

    def root(self, point: Array) -> Array:
        return self.adjoint(self.factor(point))

    def inverse(self, factor: Array) -> Array:
        return self._each(lambda block: Matrices.inverse(self, block.T), factor)

    def log_det(self, factor: Array) -> float:
        return 2 * float(np.log(factor[self._diagonal].real).sum())

    def lowest_ratio(self, factor: Array, direction: Array, *, rough: bool = False) -> float:
        # One factorisation shows that a block is no worse than those before, as most are not.
        least, arrays = np.inf, (factor, factor[len(direction) :], direction)
        blocks = list(zip(*map(self._split, arrays), strict=True))
        for lower, point, change in (blocks[k] for k in self._turns):
            if least == np.inf or not is_definite(change - least * point):
                least = min(least, super().lowest_ratio(lower.T, change, rough=rough))
        return least

    def marginal_vector(self, point: Array) -> Array:
        tally(self._lift.nnz)
        return self._to_coordinates(point @ self._lift)

    def lift_vector(self, vector: Array) -> Array:
        tally(self._lift.nnz)
        return self._lift @ self._to_entries(vector)

    def multiply(self, left: Array, right: Array) -> Array:
        return self._each(multiply, left, right)

    def adjoint(self, point: Array) -> Array:
        return self._each(np.transpose, point).conj()

    def lift_times(self, vector: Array, point: Array, lift: Array | None = None) -> Array:
        lift = self.lift_vector(vector) if lift is None else lift
        if self.dimension == sum(self.shape):  # the potentials are diagonal
            return self._each(lambda a, b: a.diagonal()[:, None] * b, lift, point)
        return self.multiply(lift, point)

    def hermitian_product(self, left: Array, right: Array) -> Array:
        return self._each(super().hermitian_product, left, right)

    marginals_of_product = Cone.marginals_of_product

    @cached_property
    def _pairs(self) -> tuple[Any, Array, Array, Any]:
        """The lifts, on the entries that they reach; and every two such entries of one block.

        For entries ij and kl, the arrays give the places of jk and li, and the last is a sparse
        matrix with the pattern of the pairs.
        """
        units = np.transpose([self._to_entries(e) for e in np.eye(self.dimension)])
        lifts = sparse.csr_array(self._lift @ sparse.csr_array(units))
        reached = np.flatnonzero(np.diff(lifts.indptr))
        places = []
        for order, (start, stop) in zip(self.orders, self._ends, strict=True):
            own = reached[slice(*np.searchsorted(reached, (start, stop)))]
            i, j = np.divmod(own - start, order)
            places.append(start + np.add.outer(j * order, i))
        pattern = sparse.block_diag([sparse.coo_array(p >= 0) for p in places], format="csr")
        first = np.concatenate([p.ravel() for p in places])
        return lifts[reached], first, np.concatenate([p.T.ravel() for p in places]), pattern

    def _upper_newton_matrix(self, terms: Terms) -> Array:
        # For matrix units, Tr(e_ij X e_kl Y) is X_jk Y_li.
        lifts, first, second, pattern = self._pairs
        products = reduce(np.add, (x.take(first) * y.take(second) for x, y in terms))
        tally(2 * len(first) * (len(terms) + len(self.shape)))
        pairs = sparse.csr_array((products, pattern.indices, pattern.indptr), pattern.shape)
        return np.ascontiguousarray((lifts.T @ (pairs @ lifts)).toarray().real)

    def _party_matrix(self, terms: Terms, party: int) -> Array:
        return self._upper_newton_matrix(terms)[self.slices[party], self.slices[party]].copy()

    def transform(self, point: Array, operators: Sequence[Array], first: int = 0) -> Array:
        given = dict(enumerate(operators, first))
        whole = self.product([given.get(party, np.eye(n)) for party, n in enumerate(self.shape)])
        return self.hermitian_product(self.multiply(whole, point), self.adjoint(whole))
