"""The classical geometry: real tensors, with the positive orthant as the cone."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import gcd, prod

import numpy as np

from ...counting import tally
from ..base import Array, Geometry, Solver, Terms, scatter
from ..linear import arrow_solver, pin_shifts
from .orthant import Orthant


def _sum_axis(tensor: Array, before: int, length: int) -> Array:
    """Sum over the axis of this length, as a matrix product, which is quicker than ``sum``."""
    tally(tensor.size)
    if before * length == tensor.size:
        return tensor.reshape(before, length) @ np.ones(length)
    return np.ones(length) @ tensor.reshape(before, length, -1)


class Tensors(Orthant, Geometry):
    """Tensors of the given shape. A potential is a vector, and is its own coordinates."""

    commutative = True

    def pack(self, potentials: Sequence[Array]) -> Array:
        return np.concatenate(potentials, dtype=float)

    def unpack(self, vector: Array) -> list[Array]:
        return [vector[part].copy() for part in self.slices]

    def diagonal(self, weights: Array) -> Array:
        return weights

    def product(self, factors: Sequence[Array]) -> Array:
        return reduce(np.multiply.outer, factors)

    def eigenvalues(self, point: Array) -> Array:
        return point

    def entry_sizes(self, weights: Array) -> Array:
        return weights

    def rounding(self, point: Array) -> float:
        return 0.0

    def workload(self, copies: int, factors: int) -> tuple[float, int]:
        order = self.dimension - max(self.shape)
        # A run is many short calls at any size, so no factorisation takes its time.
        return 8.0 * (copies * self.size + 3 * order**2 + 40 * self.dimension), 0

    def restrict(self, point: Array, supports: Sequence[Array]) -> tuple[Geometry, Array]:
        inner = Tensors([len(support) for support in supports])
        return inner, point if inner.shape == self.shape else point[np.ix_(*supports)]

    def extend_plan(self, supports: Sequence[Array], plan: Array) -> Array:
        return plan if plan.shape == self.shape else scatter(self.shape, np.ix_(*supports), plan)

    def extend_potentials(
        self, supports: Sequence[Array], potentials: list[Array], cost: Array, margin: float
    ) -> list[Array]:
        extended = [np.full(n, -np.inf) for n in self.shape]
        for full, support, part in zip(extended, supports, potentials, strict=True):
            full[support] = part
        for party, (full, part) in enumerate(zip(extended, potentials, strict=True)):
            if len(part) < len(full):
                empty = np.isinf(full)
                full[empty] = 0
                room = self.minima(cost - self.lift(extended), party)[empty]
                # An empty bin's potential could be huge, and balancing would spread its rounding.
                full[empty] = np.minimum(room - margin, part.max())
        return extended

    def decompose(self, point: Array) -> tuple[Array, Callable[[Array], Array]]:
        tally(point.size)
        return point, lambda values: values

    def log_det(self, factor: Array) -> float:
        tally(2 * self.size)
        return float(np.log(factor).sum())

    def whiten(self, factor: Array, direction: Array) -> Array:
        tally(self.size)
        return (direction / factor).ravel()

    def fibres(self, point: Array, party: int) -> Array:
        """A view with three axes: the earlier parties, this party, the later parties."""
        return point.reshape(prod(self.shape[:party]), self.shape[party], -1)

    def bins_of(self, cells: Array) -> Array:
        """The coordinates of the bins of the cells at these flat positions; a row a party."""
        indices = np.unravel_index(cells, self.shape)
        return np.array([i + part.start for i, part in zip(indices, self.slices, strict=True)])

    def sample(self, point: Array) -> Array:
        """Some thousands of entries, at a stride that visits every bin alike."""
        stride = max(1, self.size // max(20_000, 50 * self.dimension))
        while gcd(stride, self.size) > 1:
            stride += 1
        return point.ravel()[::stride]

    def minima(self, point: Array, party: int) -> Array:
        """The least entry in each bin of one party."""
        tally(self.size)
        fibres = self.fibres(point, party)
        return (fibres[0] if party == 0 else fibres.min(axis=0)).min(axis=1)

    def marginal_vector(self, point: Array) -> Array:
        marginals = []
        for length in self.shape[:-1]:
            marginals.append(_sum_axis(point, length, point.size // length))
            point = _sum_axis(point, 1, length)
        return np.concatenate([*marginals, point.ravel()])

    def lift_vector(self, vector: Array) -> Array:
        tally(self.size)
        return (vector[self.slices[0], None] + self._lift_later(vector)).reshape(self.shape)

    def pair_marginals(self, point: Array) -> dict[tuple[int, int], Array]:
        """All two-way marginals, both ways round, in O(N) additions: each sum reuses the last."""
        pairs = {}
        for first, rows in enumerate(self.shape[:-1]):
            trimmed = point
            for second in range(len(self.shape) - 1, first, -1):
                columns = self.shape[second]
                between = trimmed.size // (rows * columns)
                pair = _sum_axis(trimmed, rows, between) if between > 1 else trimmed
                pairs[first, second] = pair.reshape(rows, columns)
                pairs[second, first] = pairs[first, second].T
                if second > first + 1:
                    trimmed = _sum_axis(trimmed, trimmed.size // columns, columns)
            if first < len(self.shape) - 2:
                point = _sum_axis(point, 1, rows)
        return pairs

    def newton_matrix(self, left: Array, right: Array) -> Array:
        weights = self.hermitian_product(left, right)
        matrix = np.diag(self.marginal_vector(weights))
        for (first, second), pair in self.pair_marginals(weights).items():
            matrix[self.slices[first], self.slices[second]] = pair
        return matrix

    def newton_solver(self, terms: Terms, damping: float = 0.0) -> Solver:
        ((left, right),) = terms
        weights = self.hermitian_product(left, right)
        diagonal = self.marginal_vector(weights) * (1 + damping)
        pairs = self.pair_marginals(weights)
        largest = int(np.argmax(self.shape))
        others = [party for party in range(len(self.shape)) if party != largest]
        if not damping:
            pin_shifts(diagonal, [self.slices[party] for party in others])
        if len(others) == 1:
            return arrow_solver(diagonal, self.slices[largest], pairs[largest, others[0]], None)
        pairs |= {(party, party): np.zeros((self.shape[party],) * 2) for party in others}
        border = np.hstack([pairs[largest, party] for party in others])
        corner = np.vstack([np.hstack([pairs[a, b] for b in others]) for a in others])
        return arrow_solver(diagonal, self.slices[largest], border, corner)

    def shrink(self, point: Array, party: int, weights: Array) -> Array:
        marginal = self.marginal_vector(point)[self.slices[party]]
        factors = weights / np.maximum(marginal, weights)
        return (self.fibres(point, party) * factors[:, None]).reshape(self.shape)

    def _lift_later(self, vector: Array) -> Array:
        """The flat outer sum of the potentials of all parties but the first."""
        total = vector[self.slices[-1]]
        for part in self.slices[-2:0:-1]:
            total = (vector[part, None] + total).ravel()
            tally(total.size)
        return total

    def slack(self, cost: Array, vector: Array) -> Array:
        """The cost less the lift, in the precision of the arguments."""
        rows = cost.reshape(self.shape[0], -1) - self._lift_later(vector)
        rows -= vector[self.slices[0], None]
        tally(2 * self.size)
        return rows.reshape(self.shape)

    def first_transform(self, cost: Array, vector: Array) -> tuple[Array, Array]:
        """The first party's largest feasible potential, and the rows whose minima those are."""
        rows = cost.reshape(self.shape[0], -1) - self._lift_later(vector)
        tally(2 * self.size)
        return rows.min(axis=1), rows

    def tighten(self, cost: Array, vector: Array) -> tuple[Array, Array]:
        """Move each party's potential in turn to the largest feasible value (the c-transform).

        Returns the feasible coordinates and their slack. Each party's minima are taken from those
        of the party before, so the number of passes over the tensor does not grow with d.
        """
        first, rows = self.first_transform(cost, vector)
        rows -= first[:, None]
        changes, least = [0 * first], rows
        for length in self.shape[1:]:
            least = least.min(axis=0).reshape(length, -1)
            changes.append(least.min(axis=1))
            least -= changes[-1][:, None]
        change = np.concatenate(changes)
        rows -= self._lift_later(change)
        tally(3 * self.size)
        vector = vector + change
        vector[self.slices[0]] = first
        return vector, rows.reshape(self.shape)
