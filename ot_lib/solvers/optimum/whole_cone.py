"""Quantum transport by the primal-dual method, in two stages.

The *approach* takes plain steps. As the gap nears 1e-11 of the costs, the small eigenvalues of plan
and slack lose their digits, and the marginals drift as fast as the gap falls. If that happens
before the bracket closes, the *finish* takes the same steps in a basis that keeps those digits.
They cost a few times more, and it seldom takes more than three.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..._run.rounding import relative_error
from ..._run.run import Run
from ...errors import Breakdown
from ...geometry.base import Array
from ...geometry.quantum.hermitian import multiply
from ...geometry.quantum.matrices import Matrices
from ...geometry.quantum.tabulated import quickest
from ...geometry.quantum.whitened import Whitened
from ..start import interior_potentials
from .primal_dual import Iterate, follow_path

# Shares of the allowed gap. The first leaves room for the rounding of the map back to the caller.
_APPROACH_AIM, _FINISH_AIM = 0.9, 0.1
# Above this gap, in units of the largest cost, the marginals are not worth watching.
_DRIFT_BEGINS = 1e-7
# A stage gives up after this many steps in a row that do not lower the gap by a twentieth.
_PATIENCE, _PROGRESS = 4, 0.95
# Each refinement of a step gains at least three digits in its marginals.
_REFINEMENTS = 3


class _Log:
    """Enters iterates in a run, and keeps the best plan in case no stage reaches its aim."""

    def __init__(self, run: Run, plan: Array) -> None:
        self.run, self.best, self._merit = run, plan, np.inf

    def follow(self, path: Iterator[Iterate]) -> Iterator[Iterate]:
        """The iterates, until they stop improving."""
        least, idle = np.inf, 0
        with suppress(Breakdown):
            while idle < _PATIENCE:
                self.run.begin_step()
                self._enter(iterate := next(path))
                yield iterate
                idle = 0 if iterate.gap < _PROGRESS * least else idle + 1
                least = min(least, iterate.gap)

    def _enter(self, iterate: Iterate) -> None:
        run, geometry, (plan, vector, gap) = self.run, self.run.problem.geometry, iterate
        dual, primal = float(run.problem.target @ vector), geometry.inner(run.problem.cost, plan)
        run.offer_potentials(vector, dual)
        mu, objective = run.factor * gap / geometry.size, run.in_caller_units(primal)
        run.log("predictor-corrector", mu, dual, vector, primal_objective=objective)
        # The two gaps differ once rounding has spoilt the marginals.
        if (merit := gap + abs(primal - dual - gap)) < self._merit:
            self.best, self._merit = plan, merit


def _whitened_path(run: Run, geometry: Matrices, plan: Array, vector: Array) -> Iterator[Iterate]:
    """Like ``follow_path``, but each step is taken in the basis that whitens the last plan."""
    root, slack = geometry.identity(), run.problem.cost - geometry.lift_vector(vector)
    while True:
        factor = geometry.factor(plan).conj()
        root = multiply(root, factor)
        slack = geometry.hermitian_product(factor.conj().T, multiply(slack, factor))
        del factor
        cone, plan = Whitened(geometry, root), geometry.identity()
        # The slack is carried along: formed afresh from the cost, it would lose its digits again.
        plan, rise, gap = next(
            follow_path(cone, slack, run.problem.target, plan, 0 * vector, _REFINEMENTS)
        )
        vector, slack = vector + rise, slack - cone.lift_vector(rise)
        yield Iterate(cone.restore(plan), vector, gap)


def solve_on_whole_cone(run: Run) -> None:
    problem = run.problem
    assert isinstance(problem.geometry, Matrices)
    geometry, cost = quickest(problem.geometry), problem.cost
    plan = geometry.product(problem.marginals).astype(cost.dtype)
    run.offer_coupling(plan)
    size = (geometry.inner(cost, cost) / geometry.size) ** 0.5
    if size == 0:
        run.offer_potentials(run.vector)
        return
    vector = interior_potentials(problem, size)
    run.offer_potentials(vector)
    if run.within(_APPROACH_AIM):
        return
    log = _Log(run, plan)
    try:
        path, gap = follow_path(geometry, cost, problem.target, plan, vector), np.inf
        for iterate in log.follow(path):
            if _PROGRESS * gap < iterate.gap < _DRIFT_BEGINS:
                break  # a blocked step ends hard by the boundary, which is no place to go on from
            plan, vector, gap = iterate
            drift = relative_error(geometry, plan, problem) if gap < _DRIFT_BEGINS else 0.0
            if max(gap, drift) <= _APPROACH_AIM * run.allowed_gap(run.lower + gap):
                run.offer_plan(plan, _APPROACH_AIM)
                if run.within(_APPROACH_AIM):
                    return
            if drift > gap:
                break
        path = _whitened_path(run, geometry, plan, vector)  # this frees the approach's arrays
        for plan, _, gap in log.follow(path):
            # Marginals that drift even here will not recover, so each such plan gets its chance.
            drift = relative_error(geometry, plan, problem)
            if gap <= max(_FINISH_AIM / 2 * run.allowed_gap(run.lower + gap), run.rounding, drift):
                run.offer_plan(plan, _FINISH_AIM / 2)
                if run.within(_FINISH_AIM) or gap < run.rounding:
                    return
    finally:
        if not run.within(_APPROACH_AIM):
            run.offer_plan(log.best, _APPROACH_AIM)
