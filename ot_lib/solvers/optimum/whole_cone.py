"""Quantum transport by the primal-dual method, in two stages.

The *approach* takes plain steps. As the gap nears 1e-11 of the costs, the small eigenvalues of plan
and slack lose their digits, and the marginals drift as fast as the gap falls. If that happens
before the bracket closes, the *finish* takes the same steps in a basis that keeps those digits.
They cost a few times more, and it seldom takes more than three.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from typing import cast

import numpy as np

from ..._input.memory import require_memory
from ..._run import Bracket, Log, relative_error
from ...errors import Breakdown, InvalidProblem, warn
from ...geometry import DOUBLE, Array, Matrices, Whitened, quickest
from ..starts import interior_potentials
from .primal_dual import PHASE, PROGRESS, Iterate, follow_path, while_improving

# The peak of memory; see Geometry.workload.
COPIES = 9, 9
# Shares of the allowed gap. The first leaves room for the rounding of the map back to the caller.
_APPROACH_AIM, _FINISH_AIM = 0.9, 0.1
# Above this gap, in units of the largest cost, the marginals are not worth watching.
_DRIFT_BEGINS = 1e-7
# A stage gives up after this many steps in a row without progress.
_PATIENCE = 4
# Each refinement of a step gains at least three digits in its marginals.
_REFINEMENTS = 3
# Potentials whose rounding exceeds this share of the gap are capped at these sizes, in turn.
_HARMLESS, _CAPS = 0.1, (1e1, 1e3, 1e5, 1e7, 1e9, 1e11)


def solve_on_whole_cone(bracket: Bracket, log: Log) -> None:
    problem, geometry = bracket.problem, bracket.problem.geometry
    plan = geometry.product(problem.marginals).astype(problem.cost.dtype)
    bracket.offer_coupling(plan)
    size = (geometry.inner(problem.cost, problem.cost) / geometry.size) ** 0.5
    start = interior_potentials(problem, size) if size else 0 * problem.target
    bracket.offer_potentials(start)
    if not size or bracket.closed(_APPROACH_AIM):
        return
    try:  # a first attempt may have been let in with less
        require_memory(geometry.workload(*COPIES)[0], "The interior-point method")
    except InvalidProblem as error:
        warn(str(error))
        return
    log.route.append("interior point")
    stages = _Stages(bracket, log, plan, start)
    try:
        if not stages.approach():
            stages.finish()
    finally:
        if not bracket.closed(_APPROACH_AIM):
            bracket.offer_plan(stages.best, _APPROACH_AIM)
        _tame(bracket)


def _tame(bracket: Bracket) -> None:
    """Shrink the potentials at tiny eigenvalues, if that keeps them feasible.

    On the path they are about μ over the eigenvalue, which can be far more than the optimum needs.
    The bound does not suffer, but in the caller's basis their rounding would swamp all the others.
    """
    problem, geometry, vector = bracket.problem, bracket.problem.geometry, bracket.vector
    size = abs(vector).max()
    if DOUBLE * size < _HARMLESS * bracket.gap:
        return
    for cap in takewhile(lambda cap: cap < size / _CAPS[0], _CAPS):
        parts = geometry.unpack(vector)
        scales = (np.sqrt(cap / np.maximum(abs(u.diagonal()), cap)) for u in parts)
        tamed = geometry.pack([s[:, None] * u * s for s, u in zip(scales, parts, strict=True)])
        # What that gains in the objective is spent on lowering them all.
        gain = problem.target @ (tamed - vector)
        tamed -= max(gain, 0) * geometry.units[0]
        with suppress(Breakdown):
            geometry.factor(problem.cost - geometry.lift_vector(tamed))
            return bracket.offer_potentials(tamed, bracket.lower if gain >= 0 else None)


class _Stages:
    """The ``plan`` and ``vector`` to go on from, and the ``best`` plan to fall back on."""

    def __init__(self, bracket: Bracket, log: Log, plan: Array, vector: Array) -> None:
        self.bracket, self.log, self.problem = bracket, log, bracket.problem
        self.geometry = quickest(cast(Matrices, self.problem.geometry))
        self.plan, self.vector, self.best, self._merit = plan, vector, plan, np.inf

    def approach(self) -> bool:
        """Take plain steps while the marginals hold. Returns whether the bracket has closed."""
        bracket, problem, gap = self.bracket, self.problem, np.inf
        path = follow_path(self.geometry, problem.cost, problem.target, self.plan, self.vector)
        for iterate in self._entered(path):
            if PROGRESS * gap < iterate.gap < _DRIFT_BEGINS:
                break  # a blocked step ends hard by the boundary, which is no place to go on from
            self.plan, self.vector, gap = iterate
            drift = relative_error(self.geometry, self.plan, problem) if gap < _DRIFT_BEGINS else 0
            if max(gap, drift) <= _APPROACH_AIM * bracket.allowed_gap(bracket.lower + gap):
                bracket.offer_plan(self.plan, _APPROACH_AIM)
                if bracket.closed(_APPROACH_AIM):
                    return True
            if drift > gap:
                break
        return False

    def finish(self) -> None:
        """Take whitened steps until the bracket closes, or the gap is mere rounding."""
        bracket, rounding = self.bracket, self.bracket.objective.rounding
        for plan, _, gap in self._entered(self._whitened_path()):
            # Marginals that drift even here will not recover, so each such plan gets its chance.
            drift = relative_error(self.geometry, plan, self.problem)
            aim = _FINISH_AIM / 2 * bracket.allowed_gap(bracket.lower + gap)
            if gap <= max(aim, rounding, drift):
                bracket.offer_plan(plan, _FINISH_AIM / 2)
                if bracket.closed(_FINISH_AIM) or gap < rounding:
                    return

    def _entered(self, path: Iterator[Iterate]) -> Iterator[Iterate]:
        for iterate in while_improving(path, self.log, _PATIENCE):
            dual = float(self.problem.target @ iterate.vector)
            primal = self.geometry.inner(self.problem.cost, iterate.plan)
            self.bracket.offer_potentials(iterate.vector, dual)
            self.log.record_pair(PHASE, iterate.gap / self.geometry.size, primal, iterate.vector)
            # The two gaps differ once rounding has spoilt the marginals.
            if (merit := iterate.gap + abs(primal - dual - iterate.gap)) < self._merit:
                self.best, self._merit = iterate.plan, merit
            yield iterate

    def _whitened_path(self) -> Iterator[Iterate]:
        """Like ``follow_path``, but each step is taken in the basis that whitens the last plan."""
        geometry, target, vector = self.geometry, self.problem.target, self.vector
        plan, root = self.plan, geometry.identity()
        slack = self.problem.cost - geometry.lift_vector(vector)
        while True:
            factor = geometry.root(plan)
            root = geometry.multiply(root, factor)
            slack = geometry.multiply(slack, factor)
            slack = geometry.hermitian_product(geometry.adjoint(factor), slack)
            del factor
            cone, plan = Whitened(geometry, root), geometry.identity()
            # The slack is carried along: formed from the cost, it would lose its digits again.
            plan, rise, gap = next(follow_path(cone, slack, target, plan, 0 * vector, _REFINEMENTS))
            vector, slack = vector + rise, slack - cone.lift_vector(rise)
            yield Iterate(cone.restore(plan), vector, gap)
