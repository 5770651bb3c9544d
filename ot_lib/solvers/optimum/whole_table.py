"""Classical transport by the primal-dual method on every cell, for costs with very many ties.

With a distance as the cost, a route is as cheap as two that pass through a point between. So a
large share of all cells is tight at the optimum, and no short list of cells holds the answer. But
the mass that two marginals share may then stay where it is, and only the surplus has to move to
the deficit. That table has at most a quarter of the cells.

The potentials are extended to all the bins by the c-transform, which makes them feasible. So a
cost that only seemed to be a distance leaves a true bracket, though an open one.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ..._reduction.record import Map, Reduced, Reduction
from ..._run import EXACT, Bracket, Log, OutOfSteps, polish, round_to_coupling
from ...geometry import Array, Tensors, scatter
from ..starts import interior_potentials
from .primal_dual import PHASE, follow_path, while_improving

# A smaller table is solved as quickly on a working set.
LEAST_CELLS = 10_000
# So many triangles are tried. For rounding, each may fail by the first share of its sides, and a
# surplus counts only above the second share of its bin.
_TRIANGLES, _NOISE, _ROUNDED = 2000, 1e-12, EXACT / 10
# In natural units a larger cost is a penalty, whose rounding would swamp the others.
_PENALTY = 1e3
# The path is followed to this share of the allowed gap, or until so many steps make no progress.
_AIM, _PATIENCE = 0.3, 4


def twin_bins(reduction: Reduction) -> Array | None:
    """If the cost seems to be a distance, a row for each party with the bins that both have."""
    cost = reduction.original.cost
    if reduction.problem.cost.size < LEAST_CELLS or cost.shape != (len(cost),) * 2:
        return None
    free_to_stay = (cost.diagonal() == cost[0, 0]).all() and cost[0, 0] <= reduction.units.reference
    if not free_to_stay or reduction.problem.forbidden:
        return None
    i, j, k = np.random.default_rng(0).integers(len(cost), size=(3, _TRIANGLES))
    detour = cost[i, j] + cost[j, k] - cost[0, 0]
    if not (cost[i, k] <= detour + _NOISE * abs(detour)).all():
        return None
    first, second = reduction.supports
    return np.array(np.intersect1d(first, second, return_indices=True)[1:])


def solve_on_whole_table(bracket: Bracket, log: Log, twins: Array | None = None) -> None:
    """Close the bracket if that is easy. The mass that ``twins`` share stays where it is."""
    problem = bracket.problem
    whole = _Table(problem, partial(_tightened, problem))
    table = whole if twins is None else _difference(problem, twins)
    if not 0 < table.inner.cost.max(initial=0.0) < _PENALTY:
        return
    log.route.append("whole table" if twins is None else "surplus to deficit")
    inner, tensors = table.inner, table.inner.geometry
    plan, start = tensors.product(inner.weights), interior_potentials(inner, inner.cost.mean())
    path = follow_path(tensors, inner.cost, inner.target, plan, start)
    with suppress(OutOfSteps):
        for plan, inside, gap in while_improving(path, log, _PATIENCE):
            vector, gap = problem.recentre(table.potentials(inside)), table.mass * gap
            bracket.offer_potentials(vector)
            primal = table.mass * tensors.inner(inner.cost, plan) + table.fixed_cost
            log.record_pair(PHASE, gap / tensors.size, primal, vector)
            # The second test ends the attempt on a cost that is no distance after all.
            aim = _AIM * bracket.allowed_gap(primal)
            if gap <= aim or primal - bracket.lower > 2 * gap + aim:
                break
    coupling = round_to_coupling(polish(tensors, plan, inner), inner)
    bracket.offer_coupling(round_to_coupling(table.plan(coupling), problem))


class _Table(NamedTuple):
    """The ``inner`` problem that is solved, with its maps back and its share of the mass."""

    inner: Reduced
    potentials: Map
    plan: Map = np.asarray
    mass: float = 1.0
    fixed_cost: float = 0.0


def _tightened(problem: Reduced, vector: Array) -> Array:
    """A light bin's potential is raised first, to where it binds nothing and keeps its digits."""
    floor = -problem.cost.max() - 2 * len(problem.weights) * abs(vector.max())
    return cast(Tensors, problem.geometry).tighten(problem.cost, np.maximum(vector, floor))[0]


def _difference(problem: Reduced, twins: Array) -> _Table:
    """Only the surplus of the first marginal over the second, and its deficit."""
    shared, bins, weights = np.minimum(*map(np.take, problem.weights, twins)), [], []
    for whole, own in zip(problem.weights, twins, strict=True):
        rest = whole - scatter(len(whole), own, shared)
        bins.append(np.flatnonzero(rest > _ROUNDED * whole))
        weights.append(rest[bins[-1]])
    mass, to_deficit = weights[0].sum(), problem.cost[:, bins[1]]

    def potentials(vector: Array) -> Array:
        first = (to_deficit - vector[len(bins[0]) :]).min(axis=1)
        return np.concatenate([first, (problem.cost - first[:, None]).min(axis=0)])

    def plan(inner: Array) -> Array:
        whole = scatter(problem.cost.shape, np.ix_(*bins), mass * inner)
        whole[*twins] += shared
        return whole

    cost = np.ascontiguousarray(to_deficit[bins[0]])
    inner = Reduced(Tensors(cost.shape), cost, [w / w.sum() for w in weights])
    return _Table(inner, potentials, plan, mass, problem.cost[*twins] @ shared)
