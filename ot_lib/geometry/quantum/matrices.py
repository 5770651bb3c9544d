"""The quantum geometry: Hermitian matrices, with the positive semidefinite cone."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, reduce
from itertools import accumulate, combinations_with_replacement, pairwise
from math import prod
from operator import iadd

import numpy as np
from scipy import sparse

from ...counting import tally
from ..base import Array, Geometry, Solver, Terms, scatter
from ..linear import cholesky_solver, pin_shifts
from .hermitian import Semidefinite, add_adjoint, multiply
from .newton import Group, newton_block

# Neighbouring parties are handled as one, up to this order.
_LARGEST_GROUP = 9
# Up to this order a dense product with the lift is quicker than one product per party.
_DENSE_LIFT = 40
# From this order on, passes over a matrix take longer than products with operators of the second.
_LARGE, _MERGED = 200, 32


class Matrices(Semidefinite, Geometry):
    """Hermitian matrices on a tensor product, in the order of :func:`numpy.kron`.

    The coordinates of a potential ``H`` are the entries of ``H.real + H.imag``. With ``real``,
    points are real symmetric, and the coordinates are the upper triangle, scaled to keep lengths.
    With ``classes``, which sort each party's levels, a potential couples only levels of one class.
    """

    commutative = False

    def __init__(
        self, shape: Sequence[int], real: bool = False, classes: Sequence[Array] = ()
    ) -> None:
        self.real, self.dtype = real, np.dtype(float if real else complex)
        self._starts = list(accumulate((n * n for n in shape), initial=0))

        # Among all the potentials' entries, coordinate a stands for the matrix with `weight[a]`
        # at `entry[a]`, plus its conjugate at `mirror[a]`.
        entries, mirrors = [], []
        for party, (n, start) in enumerate(zip(shape, self._starts, strict=False)):
            active = np.equal.outer(*[classes[party]] * 2) if classes else np.ones((n, n))
            rows, columns = np.nonzero(np.triu(active) if real else active)
            entries.append(start + rows * n + columns)
            mirrors.append(start + columns * n + rows)
        super().__init__(shape, [len(part) for part in entries])
        self._entry, self._mirror = np.concatenate(entries), np.concatenate(mirrors)
        on_diagonal = self._entry == self._mirror
        self._weight = np.where(on_diagonal, 0.5, 0.5**0.5) if real else np.array(0.5 + 0.5j)
        self._conjugate_weight = self._weight.conj()
        self._trace_coordinates = [p.start + np.flatnonzero(on_diagonal[p]) for p in self.slices]

    @cached_property
    def _pattern(self) -> tuple[Array, Array, Array]:
        """Where each entry of a potential lies in its lift: places, their owners, run starts."""
        places = []
        for party, n in enumerate(self.shape):
            indices: Array = np.arange(self.size).reshape(prod(self.shape[:party]), n, -1)
            indices = indices.transpose(1, 0, 2).reshape(n, -1)
            places.append((indices[:, None] * self.size + indices[None, :]).ravel())
        copies = np.repeat([self.size // n for n in self.shape], [n * n for n in self.shape])
        owners = np.repeat(np.arange(len(copies)), copies)
        return np.concatenate(places), owners, np.cumsum(copies) - copies

    def _to_coordinates(self, entries: Array) -> Array:
        halves = self._conjugate_weight * entries[self._entry]
        return (halves + self._weight * entries[self._mirror]).real

    def _to_entries(self, vector: Array) -> Array:
        entries = np.zeros(self._starts[-1], self.dtype)
        entries[self._entry] = self._weight * vector
        entries[self._mirror] += self._conjugate_weight * vector
        return entries

    def pack(self, potentials: Sequence[Array]) -> Array:
        return self._to_coordinates(np.concatenate([np.ravel(part) for part in potentials]))

    def unpack(self, vector: Array) -> list[Array]:
        entries = self._to_entries(vector)
        ends = pairwise(self._starts)
        return [entries[a:b].reshape(n, n) for n, (a, b) in zip(self.shape, ends, strict=True)]

    def diagonal(self, weights: Array) -> Array:
        return np.diag(weights)

    def product(self, factors: Sequence[Array]) -> Array:
        def kron(left: Array, right: Array) -> Array:
            order = len(left) * len(right)
            return (left[:, None, :, None] * right[None, :, None, :]).reshape(order, order)

        return reduce(kron, factors)

    def entry_sizes(self, weights: Array) -> Array:
        roots = np.sqrt(weights)
        return roots[:, None] * roots

    def workload(self, copies: int, factors: int) -> tuple[float, int]:
        size = 16.0 * (copies + factors) * self.size**2 + 40.0 * self.dimension**2
        return size, max(self.size, self.dimension // 2)

    def restrict(self, point: Array, supports: Sequence[Array]) -> tuple[Geometry, Array]:
        real = not any(map(np.iscomplexobj, (point, *supports)))
        inner = matrices(tuple(basis.shape[1] for basis in supports), real)
        if (states := _chosen_states(supports)) is None:
            return inner, self.transform(point, [basis.conj().T for basis in supports])
        whole = np.array_equal(states, np.arange(self.size))
        return inner, point if whole else point[np.ix_(states, states)]

    def extend_plan(self, supports: Sequence[Array], plan: Array) -> Array:
        # A large constant in the cost would magnify any error in the trace.
        plan = plan / plan.trace().real
        if (states := _chosen_states(supports)) is None:
            return self.transform(plan, supports)
        whole = np.array_equal(states, np.arange(self.size))
        return plan if whole else scatter((self.size,) * 2, np.ix_(states, states), plan)

    def extend_potentials(
        self, supports: Sequence[Array], potentials: list[Array], cost: Array, margin: float
    ) -> list[Array]:
        return [b @ part @ b.conj().T for b, part in zip(supports, potentials, strict=True)]

    def marginal_vector(self, point: Array) -> Array:
        places, _, runs = self._pattern
        tally(len(places))
        return self._to_coordinates(np.add.reduceat(point.take(places), runs))

    def lift_vector(self, vector: Array) -> Array:
        places, owners, _ = self._pattern
        tally(len(places))
        point = np.zeros(self.size**2, self.dtype)
        np.add.at(point, places, self._to_entries(vector)[owners])
        return point.reshape(self.size, self.size)

    def _group(self, start: int, stop: int) -> Group:
        """The parties from ``start`` up to but not including ``stop``, as one."""
        size = prod(self.shape[start:stop])
        part = slice(self.slices[start].start, self.slices[stop - 1].stop)
        embedding = None
        if size <= _LARGEST_GROUP and (self.real or stop > start + 1):
            inside = Matrices(self.shape[start:stop], self.real)
            lifts = np.array([inside.lift_vector(e).ravel() for e in np.eye(inside.dimension)])
            embedding = (lifts.real + lifts.imag).T
        elif self.real:
            rows = np.concatenate([self._entry[part], self._mirror[part]]) - self._starts[start]
            columns = np.tile(np.arange(part.stop - part.start), 2)
            embedding = sparse.csr_array((np.tile(self._weight[part], 2), (rows, columns)))
        return Group(prod(self.shape[:start]), size, prod(self.shape[stop:]), part, embedding)

    @cached_property
    def _parties(self) -> list[Group]:
        return [self._group(party, party + 1) for party in range(len(self.shape))]

    @cached_property
    def _groups(self) -> list[Group]:
        cuts = [0]
        for party in range(1, len(self.shape)):
            if prod(self.shape[cuts[-1] : party + 1]) > _LARGEST_GROUP:
                cuts.append(party)
        return [self._group(*ends) for ends in pairwise([*cuts, len(self.shape)])]

    def lift_times(self, vector: Array, point: Array, lift: Array | None = None) -> Array:
        """The product of a lift and any number of columns."""
        if self.size <= _DENSE_LIFT:
            return super().lift_times(vector, point, lift)
        views = ((g, point.reshape(g.before, g.size, -1)) for g in self._groups)
        products = (multiply(g.matrix(vector, self.real), view) for g, view in views)
        return reduce(iadd, (product.reshape(point.shape) for product in products))

    def marginals_of_product(self, left: Array, right: Array) -> Array:
        if self.size <= _DENSE_LIFT:
            return super().marginals_of_product(left, right)
        # The adjoint of left @ right has the entries Σ conj(right[c, i]) conj(left[j, c]).
        columns, conjugate = self.adjoint(right), left.conj()
        parts = []
        for g in self._groups:
            shape = (g.before, g.size, -1)
            sums = multiply(columns.reshape(shape), conjugate.reshape(shape).transpose(0, 2, 1))
            parts.append(g.coordinates(sums.sum(axis=0)))
        return np.concatenate(parts)

    def _upper_newton_matrix(self, terms: Terms) -> Array:
        matrix = np.zeros((self.dimension, self.dimension))
        for left, right in terms:
            conjugate = right.conj()
            for row, column in combinations_with_replacement(self._groups, 2):
                matrix[row.part, column.part] += newton_block(left, conjugate, row, column)
        return matrix

    def newton_matrix(self, left: Array, right: Array) -> Array:
        upper = np.triu(self._upper_newton_matrix([(left, right)]))
        return upper + np.triu(upper, 1).T

    def newton_solver(self, terms: Terms, damping: float = 0.0) -> Solver:
        return self.solver_for(self._upper_newton_matrix(terms), damping)

    def solver_for(self, matrix: Array, damping: float) -> Solver:
        """Factorise a Newton matrix, given by its upper triangle."""
        diagonal = matrix.diagonal() * (1 + damping)
        if not damping:
            pin_shifts(diagonal, self._trace_coordinates[1:])
        return cholesky_solver(matrix, diagonal)

    def party_solver(self, terms: Terms, party: int, damping: float = 0.0) -> Solver:
        """Like :meth:`newton_solver`, for the diagonal block of one party."""
        matrix = self._party_matrix(terms, party)
        return cholesky_solver(matrix, matrix.diagonal() * (1 + damping))

    def _party_matrix(self, terms: Terms, party: int) -> Array:
        group = self._parties[party]
        return reduce(np.add, (newton_block(x, y.conj(), group, group) for x, y in terms))

    def transform(self, point: Array, operators: Sequence[Array], first: int = 0) -> Array:
        r"""The matrix :math:`AXA^*`, for :math:`A` the product of one operator per party.

        The operators may be rectangular. They act from the party ``first`` on, and may end early.
        """
        operators = _merged(operators) if self.size >= _LARGE else operators
        for _ in range(2):
            before, columns = prod(self.shape[:first]), point.shape[1]
            for operator in operators:
                point = multiply(operator, point.reshape(before, operator.shape[1], -1))
                before *= len(operator)
            point = self.adjoint(point.reshape(-1, columns))
        point *= 0.5
        return add_adjoint(point)

    def shrink(self, point: Array, party: int, weights: Array) -> Array:
        roots = np.sqrt(weights)
        ratio = self.marginals(point)[party] / self.entry_sizes(weights)
        operator = self.apply(lambda values: np.maximum(values, 1) ** -0.5, ratio)
        return self.transform(point, [roots[:, None] * operator / roots], party)


def _chosen_states(supports: Sequence[Array]) -> Array | None:
    """The basis states that span the product of the supports, if there are such, and many."""
    shape = [len(basis) for basis in supports]
    if prod(shape) < _LARGE or not all(np.isin(basis, (0, 1)).all() for basis in supports):
        return None
    levels = np.ix_(*(basis.argmax(axis=0) for basis in supports))
    return np.ravel_multi_index(levels, shape).ravel()


def _merged(operators: Sequence[Array]) -> list[Array]:
    """Neighbouring small operators as one, so that a large matrix is read fewer times."""
    merged: list[Array] = []
    for operator in operators:
        if merged and merged[-1].size * operator.size <= _MERGED**2:
            operator = np.kron(merged.pop(), operator)
        merged.append(operator)
    return merged


# Geometries are shared: their index tables take longer to build than a small problem to solve.
matrices = lru_cache(maxsize=32)(Matrices)
