"""Move a classical plan to a vertex of the couplings, at no greater cost.

Where optimal plans tie, the interior-point method ends at their centre. A plan is a vertex just
when no mass can be shifted among its used cells, for then their marginals are independent. So we
shift mass until that holds, each time emptying a cell. That is exact, but slow if there are many
cells, so the simplex method of HiGHS first thins them out, on a sample of them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from ..._reduction.record import Reduced, Reduction
from ..._run import EXACT, Bracket, Log, polish, relative_error
from ...geometry import DOUBLE, Array, Cells, Tensors, scatter, scatter_matrix

# HiGHS has absolute tolerances. It gets cells whose bins are within this factor in weight, scaled
# so that its tolerance is just above their rounding.
_BAND, _TOLERANCE = 1e4, 1e-9
# The first sample has this many cells for each bin, and the next so many times more.
_CELLS_PER_BIN, _GROWTH = 5, 3
# Thinning may use up this share of the allowed gap. A slack this many gaps large is as good as any.
_SHARE, _DEAREST = 0.01, 1e6
# A cell with less of its lightest bin's weight was emptied along with another, but for rounding.
_DUST = 1e-11
# The shifts that keep the marginals have simple fractions as entries, so a smaller one is zero.
_ZERO = 1e-9
# A vertex with whole numbers as entries comes back within this distance of them.
_NEARLY_WHOLE = 0.1


def move_to_vertex(reduction: Reduction, bracket: Bracket, log: Log) -> Reduction:
    """Settle the bracket on a vertex among the cells of its best plan, and give the way back."""
    log.route.append("vertex")
    problem, tensors = bracket.problem, cast(Tensors, bracket.problem.geometry)
    assert bracket.plan is not None
    chosen = np.flatnonzero(bracket.plan)
    bins, masses = tensors.bins_of(chosen), bracket.plan.take(chosen)
    slack = problem.cost.take(chosen) - bracket.vector.take(bins).sum(axis=0)
    spare = _SHARE * max(bracket.allowed_gap(bracket.upper), DOUBLE)
    # The last candidate is the slow one, and is right whatever the weights.
    for candidate in _candidates(problem, bins, masses, slack, spare):
        used = np.flatnonzero(candidate)
        cells = Cells(tensors, chosen[used], elastic=False)
        polished = polish(cells, candidate[used], problem)
        exact = relative_error(cells, polished, problem) <= EXACT
        if exact and polished @ slack[used] <= masses @ slack + 2 * spare:
            break
    bracket.settle_on(scatter(tensors.size, chosen[used], polished).reshape(tensors.shape))
    return replace(reduction, restore_plan=lambda plan: _to_whole_numbers(reduction, plan))


def _to_whole_numbers(reduction: Reduction, reduced_plan: Array) -> Array:
    """The caller's plan, without its rounding if it is next to a coupling of whole numbers."""
    problem, plan = reduction.original, reduction.restore_plan(reduced_plan)
    if problem.mass % 1 == 0 and abs((whole := np.rint(plan)) - plan).max() < _NEARLY_WHOLE:
        found = problem.geometry.marginals(whole)
        if all(map(np.array_equal, found, problem.marginals)):
            return whole
    return plan


def _candidates(
    problem: Reduced, bins: Array, masses: Array, slack: Array, spare: float
) -> Iterator[Array]:
    lightest = problem.target.take(bins).min(axis=0)
    thinned, bands = masses.copy(), np.floor(np.log(lightest.max() / lightest) / np.log(_BAND))
    for band in np.unique(bands):
        part = bands == band
        thinned[part] = _thin(bins[:, part], masses[part], slack[part], lightest[part], spare)
    for start in (thinned, masses):
        vertex = _purify(bins, start, slack)
        yield np.where(vertex > _DUST * lightest, vertex, 0)
        yield vertex


def _thin(bins: Array, masses: Array, slack: Array, lightest: Array, spare: float) -> Array:
    """Masses on few of the cells, with nearly the same marginals and no greater cost."""
    touched, rows = np.unique(bins, return_inverse=True)
    if len(masses) < len(touched):
        return masses
    from scipy import optimize  # it would double the time of import

    matrix, unit = scatter_matrix(rows.reshape(bins.shape), len(touched)), lightest.max() / _BAND
    budget = max(float(masses @ slack), 0) + spare
    prices = np.minimum(slack * (masses.sum() / budget), _DEAREST)
    # A cell is drawn in proportion to its share of its lightest bin.
    order = np.argsort(np.random.default_rng(0).exponential(size=len(masses)) * lightest / masses)
    count = _CELLS_PER_BIN * len(touched)
    while count < _GROWTH * max(len(masses), _CELLS_PER_BIN * len(touched)):
        sample, count = np.sort(order[:count]), _GROWTH * count
        found = optimize.linprog(
            prices[sample],
            A_eq=matrix[:, sample],
            b_eq=matrix @ masses / unit,
            method="highs-ds",
            options={"primal_feasibility_tolerance": _TOLERANCE, "presolve": False},
        )
        if found.success and unit * found.x @ slack[sample] <= budget:
            return scatter(len(masses), sample, unit * np.maximum(found.x, 0))
    return masses


def _purify(bins: Array, masses: Array, slack: Array) -> Array:
    """Shift mass, never uphill, until the marginals of the used cells are independent."""
    masses, core = masses.copy(), np.flatnonzero(masses)
    # A cell that is alone in some bin can take part in no shift.
    while (alone := (np.bincount(bins[:, core].ravel())[bins[:, core]] == 1).any(0)).any():
        core = core[~alone]
    touched, rows = np.unique(bins[:, core], return_inverse=True)
    # The inverse of a basis of cells, which single bins (-1) complete.
    inverse, basis = np.eye(len(touched)), np.full(len(touched), -1)
    for cell, own in zip(core, rows.reshape(len(bins), -1).T, strict=True):
        column = inverse[:, own].sum(axis=1)
        support = np.flatnonzero(abs(column) > _ZERO)
        if len(free := support[basis[support] < 0]):
            pivot = free[abs(column[free]).argmax()]
        else:  # the cell's marginals are a combination of those of the basis
            cells, shift = np.append(basis[support], cell), np.append(-column[support], 1.0)
            shift *= -1 if slack[cells] @ shift >= 0 else 1
            room = np.where(shift < 0, masses[cells] / -shift, np.inf)
            masses[cells] = np.maximum(masses[cells] + room.min() * shift, 0)
            masses[emptied := cells[room.argmin()]] = 0
            if emptied == cell:
                continue
            pivot = support[room.argmin()]
        row = inverse[pivot] / column[pivot]
        inverse[support] -= np.outer(column[support], row)
        inverse[pivot], basis[pivot] = row, cell
    return masses
