"""The quantum geometry when plan and slack are block diagonal."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from ...counting import tally
from ..base import Array, Solver, Terms
from ..linear import cholesky_solver
from . import hermitian
from .matrices import Matrices


class Blocks(Matrices):
    """A point is a flat array of the entries of its blocks, each on one of the lists of ``states``.

    Potentials couple only levels of one of the ``classes``, and their lifts keep to the blocks.
    """

    def __init__(self, plain: Matrices, classes: Sequence[Array], states: Sequence[Array]) -> None:
        super().__init__(plain.shape, plain.real, classes)
        self.orders = [len(block) for block in states]
        self.product_work = sum(order**3 for order in self.orders)
        self.rows = np.concatenate([np.repeat(block, len(block)) for block in states])
        self.columns = np.concatenate([np.tile(block, len(block)) for block in states])
        self.coordinates = np.flatnonzero(np.isin(plain._entry, self._entry))
        """Where this geometry's coordinates are among those of the plain one."""
        self._ends = list(pairwise(accumulate((order**2 for order in self.orders), initial=0)))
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

    def identity(self) -> Array:
        return self.add_identity(np.zeros(len(self.rows), self.dtype), 1.0)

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
        size = 16.0 * (copies + factors + 4) * len(self.rows) + 40.0 * self.dimension**2
        return size, max(self.orders)

    # A factor is stored transposed, so that LAPACK gets its columns without a copy.
    def factor(self, point: Array) -> Array:
        point = point.astype(self.dtype, copy=False)
        return self._each(lambda block: hermitian.cholesky(block).T, point)

    def root(self, point: Array) -> Array:
        return self.adjoint(self.factor(point))

    def inverse(self, factor: Array) -> Array:
        return self._each(lambda block: hermitian.inverse(block.T), factor)

    def log_det(self, factor: Array) -> float:
        return 2 * float(np.log(factor[self._diagonal].real).sum())

    def lowest_ratio(self, factor: Array, direction: Array, *, rough: bool = False) -> float:
        ratio, pairs = (
            super().lowest_ratio,
            zip(*map(self._split, (factor, direction)), strict=True),
        )
        return min(ratio(lower.T, block, rough=rough) for lower, block in pairs)

    def marginal_vector(self, point: Array) -> Array:
        tally(self._lift.nnz)
        return self._to_coordinates(point @ self._lift)

    def lift_vector(self, vector: Array) -> Array:
        tally(self._lift.nnz)
        return self._lift @ self._to_entries(vector)

    def multiply(self, left: Array, right: Array) -> Array:
        return self._each(hermitian.multiply, left, right)

    def adjoint(self, point: Array) -> Array:
        return self._each(np.transpose, point).conj()

    def lift_times(self, vector: Array, point: Array, lift: Array | None = None) -> Array:
        lift = self.lift_vector(vector) if lift is None else lift
        if self.dimension == sum(self.shape):  # the potentials are diagonal
            return self._each(lambda a, b: a.diagonal()[:, None] * b, lift, point)
        return self.multiply(lift, point)

    def hermitian_product(self, left: Array, right: Array) -> Array:
        return self._each(super().hermitian_product, left, right)

    def marginals_of_product(self, left: Array, right: Array) -> Array:
        return self.marginal_vector(self.multiply(left, right))

    @cached_property
    def _tables(self) -> list[tuple[Array, Array, Array]]:
        """For each block, the entries that lifts reach, the coordinates that do, and the lifts."""
        units = [self._to_entries(unit) for unit in np.eye(self.dimension)]
        lifts, tables = sparse.csr_array(self._lift @ sparse.csr_array(np.transpose(units))), []
        for start, stop in self._ends:
            block = lifts[start:stop]
            reached, used = np.flatnonzero(np.diff(block.indptr)), np.unique(block.indices)
            tables.append((reached, used, block[reached][:, used].toarray()))
        return tables

    def _upper_newton_matrix(self, terms: Terms) -> Array:
        # For matrix units, Tr(e_ij X e_kl Y) is X_jk Y_li.
        matrix = np.zeros((self.dimension, self.dimension))
        blocks = zip(*(zip(*map(self._split, pair), strict=True) for pair in terms), strict=True)
        for order, (reached, used, lifts), pairs in zip(
            self.orders, self._tables, blocks, strict=True
        ):
            entries = np.ix_(reached % order, reached // order)
            products = reduce(np.add, (x[entries] * y[entries].T for x, y in pairs))
            matrix[np.ix_(used, used)] += hermitian.multiply(
                lifts.T, hermitian.multiply(products, lifts)
            ).real
        return matrix

    def party_solver(self, terms: Terms, party: int, damping: float = 0.0) -> Solver:
        part = self.slices[party]
        matrix = self._upper_newton_matrix(terms)[part, part].copy()
        matrix.flat[:: len(matrix) + 1] *= 1 + damping
        return cholesky_solver(matrix, matrix.diagonal().copy())

    def transform(self, point: Array, operators: Sequence[Array | int]) -> Array:
        whole = self.product([np.eye(a) if isinstance(a, int) else a for a in operators])
        return self.hermitian_product(self.multiply(whole, point), self.adjoint(whole))
