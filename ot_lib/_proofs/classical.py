"""An exact enclosure of a classical optimum."""

from functools import reduce
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from ..errors import InvalidProblem
from ..geometry import Array
from ..problems import Problem
from ..result import Result
from .exact import exactly, rational, stated

# The exact correction of a plan may move its heaviest cells, so many for each bin.
_CELLS_PER_BIN = 3


def enclose(problem: Problem, result: Result) -> tuple[Any, Any]:
    entries, *given = stated(problem)
    weights = [exactly(p)[0] for p in given]
    if any(p.min() < 0 for p in weights):
        raise InvalidProblem("As it was stated, a marginal has a negative weight.")
    weights = [p * (weights[0].sum() / p.sum()) for p in weights]
    bins = [np.flatnonzero(p != 0) for p in weights]
    cells, weights = np.ix_(*bins), [p[own] for p, own in zip(weights, bins, strict=True)]
    allowed = np.isfinite(problem.cost[cells])
    cost = exactly(np.where(allowed, entries[cells], 0))[0]
    potentials = [exactly(u[own])[0] for u, own in zip(result.potentials, bins, strict=True)]
    hint = np.where(allowed, np.maximum(result.plan[cells].real, 0), 0)

    exact = exactly(hint)[0]
    plan = _rounded(exact, weights)
    costs = [] if (plan[~allowed] != 0).any() else [(cost * plan).sum()]
    # Rounding spreads a trace of mass over all cells, which a penalty would magnify.
    if not costs or costs[0] > rational(result.transport_cost + abs(result.gap)):
        costs += [(cost * plan).sum() for plan in _corrected(exact, hint, weights)]
    if not costs:
        raise InvalidProblem(
            "No exact plan near the result's avoids the forbidden cells. If the marginals leave no "
            "room, their rounding may have left no plan at all: state them as fractions."
        )
    return _lower(cost, allowed, weights, potentials), min(costs)


def _rows(array: Array, party: int) -> Array:
    return np.moveaxis(array, party, 0).reshape(array.shape[party], -1)


def _lower(cost: Array, allowed: Array, weights: list[Array], potentials: list[Array]) -> Any:
    """The dual objective, with the first potential as large as feasibility allows."""
    room = _rows(cost - reduce(np.add.outer, potentials[1:]), 0)
    first = [row[usable].min() for row, usable in zip(room, _rows(allowed, 0), strict=True)]
    return sum(p @ u for p, u in zip(weights, [first, *potentials[1:]], strict=True))


def _rounded(plan: Array, weights: list[Array]) -> Array:
    """Scale a plan down until no marginal is too large, and couple what is left by a product."""
    sums = [_rows(plan, party).sum(axis=1) for party in range(plan.ndim)]
    excess = max(fmpq(1), *((found / p).max() for found, p in zip(sums, weights, strict=True)))
    left = [p - found / excess for found, p in zip(sums, weights, strict=True)]
    mass = left[0].sum()
    rest = reduce(np.multiply.outer, left) / mass ** (plan.ndim - 1) if mass else 0
    return plan / excess + rest


def _corrected(exact: Array, hint: Array, weights: list[Array]) -> list[Array]:
    """The coupling that differs from a plan only on its heaviest cells, if there is one."""
    plan, count = exact.copy(), sum(hint.shape)
    cells = np.argsort(-hint, axis=None)[: min(np.count_nonzero(hint), _CELLS_PER_BIN * count)]
    equations = []
    for party, own in enumerate(np.unravel_index(cells, hint.shape)):
        missing = weights[party] - _rows(plan, party).sum(axis=1)
        equations += [[*(own == i).astype(int).tolist(), mass] for i, mass in enumerate(missing)]
    echelon, rank = fmpq_mat(equations).rref()
    pivot = 0
    for row in range(rank):
        while echelon[row, pivot] == 0:
            pivot += 1
        if pivot == len(cells):
            return []
        plan.flat[cells[pivot]] += echelon[row, len(cells)]
    return [plan] if plan.min() >= 0 else []
