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
from typing import NamedTuple, cast

import numpy as np

from ..._run import Bracket, Log, Method, OutOfSteps, polish, round_to_coupling
from ...geometry import Array, Cells, Tensors, scatter
from ..starts import SMALL, estimate_potentials
from .primal_dual import PHASE, Iterate, follow_path, while_improving

# The first list has this many cells, or a few for each bin if that is more.
_LEAST_LIST, _CELLS_PER_BIN = 1800, 4
# A step on this share of the cells costs as much as one on all. Only ties make so many lists.
_CROWD_SHARE, _CROWD_LISTS = 0.05, 6
# The first reach: twice any ordinary cost in natural units, or so many times an estimate's ε.
_FIRST_REACH, _REACH_IN_EPS = 4.0, 10
# A reach that holds a potential back grows, and faster if no cell was missing. No cost is larger
# than the last of these.
_GROWTH, _FAST_GROWTH, _LONGEST_REACH = 4, 30, 1e152
# A potential is held back at this share of the reach. Cells this many reaches away are dropped.
_AT_REACH, _OUT_OF_REACH = 0.99, 100
# A reach that brings no progress is cut, towards so many times the upper bound, by 1 to 6 decades.
_REACH_IN_UPPER, _LEAST_CUT, _DEEPEST_CUT = 100, 10, 1e-6
# A round starts with a gap of this share of the reach. A cell is tight at this share of the gap.
_START_GAP, _TIGHT = 0.1, 0.1
# A round aims at this share of the allowed gap, and so many times lower whenever that fell short.
_FIRST_AIM, _TIGHTENING = 0.3, 100
# A round is priced at this share of the reach, then whenever its gap has fallen by the second.
_FIRST_CHECKPOINT, _CHECKPOINT_RATIO = 1e-3, 1e-2
# Rounding has won after this many steps, or rounds, without progress.
_IDLE_STEPS, _IDLE_ROUNDS = 6, 4
# Potentials that come from numbers this many times larger have their rounding, and are made again.
_LOPSIDED = 30
# A mass this small is left to rounding or to a later round. The others are relative rounding.
_LOOSE_MASS, _MASS_NOISE, _COST_NOISE = 1e-6, 1e-13, 1e-15


def solve_on_working_set(bracket: Bracket, log: Log, if_crowded: Method | None = None) -> None:
    """``if_crowded`` gets one attempt if the list grows to a large share of the cells."""
    log.route.append("working set")
    work = _WorkingSet(bracket, log)
    while work.idle < _IDLE_ROUNDS and work.reach < _LONGEST_REACH:
        before = bracket.gap
        found = work.solve_round()
        priced, violated = work.price(found)
        if priced and (not found.blocked or found.leftover < _LOOSE_MASS) or log.full:
            work.offer_plans(found)
            if bracket.closed():
                return
        log.begin_step()
        work.adapt(priced, found.blocked, progressed=bracket.gap < before / 2)
        work.enlarge(violated)
        if if_crowded and len(work.chosen) > work.crowd:
            if_crowded(bracket, log)
            if_crowded = None
            if bracket.closed():
                return


class _Round(NamedTuple):
    """What a round found: masses on the cells, and the rise of the potentials."""

    cells: Cells
    masses: Array
    rise: Array
    leftover: float
    blocked: bool
    """Whether the reach held back a potential whose bin has mass left over."""
    finished: bool


class _WorkingSet:
    """The ``chosen`` cells, with feasible potentials (the ``origin``) and their ``slack``."""

    def __init__(self, bracket: Bracket, log: Log) -> None:
        self.bracket, self.log, self.problem = bracket, log, bracket.problem
        self.tensors = tensors = cast(Tensors, self.problem.geometry)
        self.count = max(_LEAST_LIST, _CELLS_PER_BIN * tensors.dimension)
        self.crowd = max(_CROWD_SHARE * tensors.size, _CROWD_LISTS * self.count)
        self.whole = tensors.size <= max(SMALL, 2 * self.count)
        self.origin, self.slack, self.reach = 0 * bracket.vector, self.problem.cost, _FIRST_REACH
        bracket.offer_potentials(self.origin)  # the reduced cost is non-negative
        if not self.whole:
            estimate, eps = estimate_potentials(self.problem)
            self.origin, self.slack = tensors.tighten(self.slack, estimate)
            self.reach = _REACH_IN_EPS * eps
            bracket.offer_potentials(self.origin)
        self.chosen = _cheapest_cells(tensors, self.slack, self.count, self._joint_reach)
        self.aim, self.idle = _FIRST_AIM, 0

    @property
    def _joint_reach(self) -> float:
        """The most by which a round can lower a cell's slack."""
        return len(self.tensors.shape) * self.reach

    def solve_round(self) -> _Round:
        """Solve the elastic problem on the chosen cells, unless they turn out to be wrong."""
        cells, target = Cells(self.tensors, self.chosen, elastic=True), self.problem.target
        plan, rise = np.zeros(cells.size), 0 * self.origin
        frozen = scatter(cells.size, slice(cells.count), self._settled_masses())
        path = self._elastic_path(cells, target - cells.marginal_vector(frozen))
        checkpoint, finished = 0.0 if self.whole else _FIRST_CHECKPOINT * self.reach, True
        with suppress(OutOfSteps):
            for iterate in while_improving(path, self.log, _IDLE_STEPS):
                plan, rise, gap = iterate
                vector = self.origin + rise
                dual = float(target @ vector)
                self.log.record_pair(PHASE, gap / cells.size, dual + gap, vector)
                if gap <= self.aim * self.bracket.allowed_gap(dual):
                    break
                if gap < checkpoint:
                    checkpoint = _CHECKPOINT_RATIO * gap
                    finished = self._shortfall(vector) <= 2 * gap
                if not finished or gap <= _COST_NOISE * self.reach:
                    break
        masses, leftover = (plan + frozen)[: cells.count], plan[cells.count :]
        blocked = ((rise > _AT_REACH * self.reach) & (leftover > _MASS_NOISE * target)).any()
        return _Round(cells, masses, rise, leftover.sum(), bool(blocked), finished)

    def price(self, found: _Round) -> tuple[bool, Array]:
        """Move to feasible potentials: whether that cost little, and the most violated cells."""
        bracket, tensors, problem = self.bracket, self.tensors, self.problem
        # A light bin's potential may still be far down, where no cell of its own holds it.
        wanted = problem.recentre(self.origin + np.maximum(found.rise, -self._joint_reach))
        vector, self.slack = tensors.tighten(problem.cost, wanted)
        target, violated = problem.target, np.zeros(0, dtype=int)
        if target @ (wanted - vector) > bracket.allowed_gap(float(target @ vector)):
            raw = tensors.slack(problem.cost, wanted)
            violated = _cheapest_cells(tensors, raw, self.count // 2, 0.0)
            mended = wanted + _lower_lightest(tensors, raw, problem.weights)
            del raw
            other = tensors.tighten(problem.cost, mended)
            if target @ other[0] > target @ vector:
                vector, self.slack = other
        self.origin = problem.recentre(vector)
        if max(abs(wanted).max(), abs(vector).max()) > _LOPSIDED * abs(self.origin).max():
            vector, self.slack = tensors.tighten(problem.cost, self.origin)
            self.origin = vector
        bracket.offer_potentials(vector)
        loss = target @ wanted - max(bracket.lower, target @ self.origin)
        loss -= _COST_NOISE * target @ np.abs(wanted)
        return found.finished and loss <= bracket.allowed_gap(bracket.lower), violated

    def offer_plans(self, found: _Round) -> None:
        """An interior plan leaves a trace of mass on every cell. First try it without those."""
        lightest = self.problem.target.take(found.cells.bins).min(axis=0)
        used = found.masses * self.reach > self.slack.take(self.chosen) * lightest
        for kept in (used, slice(None)):
            chosen, masses, plan = self.chosen[kept], found.masses[kept], np.zeros(self.slack.shape)
            if len(chosen):
                cells = Cells(self.tensors, chosen, elastic=False)
                plan.flat[chosen] = polish(cells, masses, self.problem)
            self.bracket.offer_coupling(round_to_coupling(plan, self.problem))
            if self.bracket.closed():
                return

    def adapt(self, priced: bool, blocked: bool, *, progressed: bool) -> None:
        """Set the next round's reach and aim."""
        self.idle = self.idle + 1 if priced and not (blocked or progressed) else 0
        if blocked:
            self.reach *= _FAST_GROWTH if priced else _GROWTH
        elif priced:
            self.aim /= _TIGHTENING
        if self.idle:  # the potentials' rounding grows with the reach
            wanted = min(self.reach / _LEAST_CUT, _REACH_IN_UPPER * self.bracket.upper)
            self.reach = max(wanted, _DEEPEST_CUT * self.reach)

    def enlarge(self, violated: Array) -> None:
        """Add the violated and the cheapest cells, and drop those that no round could use."""
        cheapest = _cheapest_cells(self.tensors, self.slack, self.count, self._joint_reach)
        chosen = np.unique(np.concatenate([self.chosen, violated, cheapest]))
        self.chosen = chosen[self.slack.take(chosen) < _OUT_OF_REACH * self._joint_reach]
        self.count += self.count // 2

    def _elastic_path(self, cells: Cells, target: Array) -> Iterator[Iterate]:
        # Each bin spreads half its mass over its cells, and its potential is in inverse proportion.
        cost, reach = self.slack.take(self.chosen), self.reach
        share = target / (cells.marginal_vector(np.ones(cells.size)) + 1)
        plan = np.concatenate([share.take(cells.bins).min(axis=0), np.zeros(len(target))])
        plan[cells.count :] = target - cells.marginal_vector(plan)
        vector = cost.min(initial=0.0) / len(cells.bins) - _START_GAP * reach / cells.size / share
        cost = np.concatenate([cost, np.full(len(target), reach)])
        return follow_path(cells, cost, target, plan, vector)

    def _settled_masses(self) -> Array:
        """Nearly all of the best plan's mass on its tight cells, which a round may leave there.

        The Newton system cannot see a mass below about 1e-8 of the largest. With the bulk set
        aside, it can.
        """
        bracket = self.bracket
        if bracket.plan is None or bracket.gap > _LOOSE_MASS * max(1, bracket.lower):
            return np.zeros(len(self.chosen))
        masses = np.maximum(bracket.plan.take(self.chosen) - _LOOSE_MASS, 0)
        harmless = _TIGHT * bracket.allowed_gap(bracket.lower)
        return np.where(masses * self.slack.take(self.chosen) <= harmless, masses, 0.0)

    def _shortfall(self, vector: Array) -> float:
        """How much dual objective it costs to make potentials feasible, through the first party."""
        first, _ = self.tensors.first_transform(self.problem.cost, vector)
        return float(self.problem.weights[0] @ np.maximum(vector[: len(first)] - first, 0))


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


def _lower_lightest(tensors: Tensors, slack: Array, weights: list[Array]) -> Array:
    """The change that mends each negative slack through the lightest bin of its cell."""
    lightest = reduce(np.minimum.outer, weights)
    changes = []
    for party, own in enumerate(weights):
        mine = tensors.fibres(lightest, party) == own[:, None]
        changes.append(tensors.fibres(slack, party).min(axis=(0, 2), where=mine, initial=0.0))
    return np.concatenate(changes)
