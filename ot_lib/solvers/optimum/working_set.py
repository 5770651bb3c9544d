"""Classical transport on a working set of cells.

Some optimal plan uses fewer cells than there are bins, so the interior-point method runs on a short
list of promising cells. Its potentials then price the whole tensor, cells that would lower the
cost join the list, and the method runs again.

Each round works on the slack of the previous potentials, and lets each bin leave mass over at a
price, the *reach*. Seen from the dual, no potential may rise by more than the reach. That makes
every round feasible, and keeps forbidden or enormous costs out of the arithmetic altogether.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import reduce

import numpy as np

from ..._run.rounding import polish, round_to_coupling
from ..._run.run import OutOfSteps, Run
from ...errors import Breakdown
from ...geometry.base import Array
from ...geometry.classical.cells import Cells
from ...geometry.classical.tensors import Tensors
from ..scaling import SMALL, estimate_potentials
from .primal_dual import Iterate, follow_path

# The first list has this many cells, or a few for each bin if that is more.
_LEAST_LIST, _CELLS_PER_BIN = 1800, 4
_LOOSE_MASS = 1e-6


def _cheapest_cells(tensors: Tensors, slack: Array, count: int, ceiling: float) -> Array:
    """The flat positions of about ``count`` cells of least slack, all below a ceiling."""
    if tensors.size <= max(SMALL, 2 * count):
        return np.flatnonzero(slack < ceiling)
    sample = tensors.sample(slack)
    rank = count * len(sample) // tensors.size
    level = min(ceiling, np.partition(sample, rank)[rank])
    cells = np.flatnonzero(slack <= level)
    if len(cells) > 2 * count:  # ties: a fair draw reaches all bins, and a stride might not
        cells = np.sort(np.random.default_rng(count).choice(cells, 2 * count, replace=False))
    return cells


def _round(
    run: Run, cells: Cells, cost: Array, target: Array, reach: float, origin: Array
) -> Iterator[Iterate]:
    """The iterates of the elastic problem on the cells, until they stop improving."""
    # Each bin spreads half its mass over its cells, and its potential starts in inverse proportion.
    share = target / (cells.marginal_vector(np.ones(cells.size)) + 1)
    plan = np.concatenate([share.take(cells.bins).min(axis=0), np.zeros(len(target))])
    plan[cells.count :] = target - cells.marginal_vector(plan)
    vector = min(0.0, cost.min(initial=0.0)) / len(cells.bins) - 0.1 * reach / cells.size / share
    cost = np.concatenate([cost, np.full(len(target), reach)])
    path = follow_path(cells, cost, target, plan, vector)
    least, idle = np.inf, 0
    with suppress(Breakdown, OutOfSteps):
        while idle < 6 and least > 1e-15 * reach:
            run.begin_step()
            plan, vector, gap = next(path)
            dual = float(run.problem.target @ (origin + vector))
            mu, objective = run.factor * gap / cells.size, run.in_caller_units(dual + gap)
            run.log("predictor-corrector", mu, dual, origin + vector, primal_objective=objective)
            yield Iterate(plan, vector, gap)
            least, idle = min(least, gap), 0 if gap < 0.95 * least else idle + 1


def _offer_cells(run: Run, tensors: Tensors, chosen: Array, masses: Array) -> None:
    """Offer the plan with these masses on the chosen cells, and as little as possible elsewhere."""
    plan = np.zeros(tensors.shape)
    if len(chosen):
        cells = Cells(tensors, chosen, elastic=False)
        plan.flat[chosen] = polish(cells, masses, run.problem, np.ones(len(chosen)))
    run.offer_coupling(round_to_coupling(plan, run.problem))


def _settled_masses(run: Run, chosen: Array, slack: Array) -> Array:
    """Nearly all of the best plan's mass on its tight cells, which a further round may leave there.

    The Newton system cannot see a mass below about 1e-8 of the largest. With the bulk set aside,
    it can.
    """
    if run.plan is None or run.upper - run.lower > _LOOSE_MASS * max(1, run.lower):
        return np.zeros(len(chosen))
    masses = np.maximum(run.plan.take(chosen) - _LOOSE_MASS, 0)
    return np.where(masses * slack <= 0.1 * run.allowed_gap(run.lower), masses, 0.0)


def _shortfall(run: Run, tensors: Tensors, vector: Array) -> float:
    """How much dual objective it costs to make potentials feasible, through the first party."""
    first, _ = tensors.first_transform(run.problem.cost, vector)
    return float(run.problem.weights[0] @ np.maximum(vector[: len(first)] - first, 0))


def _lower_lightest(tensors: Tensors, slack: Array, weights: list[Array]) -> Array:
    """The change that mends each negative slack through the lightest bin of its cell."""
    lightest = reduce(np.minimum.outer, weights)
    changes = []
    for party, own in enumerate(weights):
        mine = tensors.fibres(lightest, party) == own[:, None]
        changes.append(tensors.fibres(slack, party).min(axis=(0, 2), where=mine, initial=0.0))
    return np.concatenate(changes)


def _price(run: Run, tensors: Tensors, found: Array, count: int) -> tuple[Array, Array, Array]:
    """Feasible potentials near those found, their slack, and the cells that were most violated."""
    cost, target = run.problem.cost, run.problem.target
    vector, slack = tensors.tighten(cost, found)
    violated = np.zeros(0, dtype=int)
    if target @ (found - vector) > run.allowed_gap(float(target @ vector)):
        raw = tensors.slack(cost, found)
        violated = _cheapest_cells(tensors, raw, count // 2, 0.0)
        mended = found + _lower_lightest(tensors, raw, run.problem.weights)
        del raw
        other = tensors.tighten(cost, mended)
        if target @ other[0] > target @ vector:
            vector, slack = other
    run.offer_potentials(vector)
    return run.problem.recentre(vector), slack, violated


def solve_on_working_set(run: Run) -> None:
    tensors, target = run.problem.geometry, run.problem.target
    assert isinstance(tensors, Tensors)
    parties = len(tensors.shape)
    count = max(_LEAST_LIST, _CELLS_PER_BIN * tensors.dimension)
    run.offer_potentials(run.vector)  # the reduced cost is non-negative
    origin, slack, reach = run.vector, run.problem.cost, 4.0
    whole = tensors.size <= max(SMALL, 2 * count)
    if not whole:
        origin, eps = estimate_potentials(run.problem)
        origin, slack = tensors.tighten(slack, origin)
        reach = 10 * eps
        run.offer_potentials(origin)
    chosen = _cheapest_cells(tensors, slack, count, parties * reach)
    accuracy, idle = 0.3, 0
    while idle < 4 and reach < 1e152:
        cells = Cells(tensors, chosen, elastic=True)
        plan, rise, before = np.zeros(cells.size), 0 * origin, run.upper - run.lower
        frozen = np.zeros(cells.size)
        frozen[: cells.count] = _settled_masses(run, chosen, slack.take(chosen))
        rest = target - cells.marginal_vector(frozen)
        checkpoint, finished = 0.0 if whole else 1e-3 * reach, True
        for plan, rise, gap in _round(run, cells, slack.take(chosen), rest, reach, origin):  # noqa: B007
            if gap <= accuracy * run.allowed_gap(float(target @ (origin + rise))):
                break
            if gap < checkpoint:  # a round on the wrong cells is not worth finishing
                checkpoint = 1e-2 * gap
                if not (finished := _shortfall(run, tensors, origin + rise) <= 2 * gap):
                    break

        # A light bin's potential may still be far down, where no cell of its own holds it.
        found = run.problem.recentre(origin + np.maximum(rise, -parties * reach))
        origin, slack, violated = _price(run, tensors, found, count)
        loss = target @ found - max(run.lower, target @ origin) - 1e-15 * target @ np.abs(found)
        priced = finished and loss <= run.allowed_gap(run.lower)
        masses, leftover = (plan + frozen)[: cells.count], plan[cells.count :]
        blocked = ((rise > 0.99 * reach) & (leftover > 1e-13 * target)).any()
        if priced and (not blocked or leftover.sum() < 1e-6) or len(run.steps) >= run.max_iter:
            # An interior plan leaves a trace of mass on every cell. First try it without those.
            used = masses * reach > slack.take(chosen) * target.take(cells.bins).min(axis=0)
            for kept in (used, slice(None)):
                _offer_cells(run, tensors, chosen[kept], masses[kept])
                if run.closed:
                    return
        run.begin_step()

        stuck = priced and not blocked and not run.upper - run.lower < 0.5 * before
        idle = idle + 1 if stuck else 0
        if blocked:
            reach *= 30 if priced else 4
        elif priced:
            accuracy /= 100
            if idle:  # the rounding in the potentials grows with the reach
                reach = max(min(reach / 10, 100 * run.upper), 1e-6 * reach)
        cheapest = _cheapest_cells(tensors, slack, count, parties * reach)
        chosen = np.unique(np.concatenate([chosen, violated, cheapest]))
        chosen = chosen[slack.take(chosen) < 100 * parties * reach]
        count += count // 2
