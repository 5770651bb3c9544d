"""Decide whether any plan avoids the forbidden cells of a classical problem.

That is the transport problem whose cost is 1 on those cells and 0 elsewhere. A positive lower bound
on its optimum is mass that no plan can keep off them.
"""

from contextlib import suppress

import numpy as np

from .._run.rounding import EXACT, polish, relative_error
from .._run.run import Run
from ..errors import Breakdown, InfeasibleProblem
from ..geometry.base import Array
from ..geometry.classical.tensors import Tensors
from .optimum.working_set import solve_on_working_set

# A smaller share of the mass is rounding in the marginals.
_STRANDED = 1e-13


class _Trial(Run):
    def allowed_gap(self, value: float) -> float:
        return max(_STRANDED / 10, self.tol * value)


def _price_residual(trial: Run, plan: Array) -> None:
    """Offer the direction in which the plan's support cannot correct its marginals.

    The path does not follow a direction whose gain is this near to rounding.
    """
    problem, tensors = trial.problem, trial.problem.geometry
    assert isinstance(tensors, Tensors)
    with suppress(Breakdown):
        solve = tensors.newton_solver([(plan, tensors.identity())])
        ray = solve(problem.target - tensors.marginal_vector(plan))
        ray = problem.recentre(ray / tensors.lift_vector(ray).max())
        if np.abs(ray).max() < 100:  # or else its own rounding would pass for stranded mass
            trial.offer_potentials(tensors.tighten(problem.cost, ray)[0])


def require_feasible(run: Run) -> None:
    """Give the run a plan that avoids the forbidden cells, or show that there is none."""
    if not run.frame.forbidden:
        return
    problem, caller = run.problem, run.frame.problem
    forbidden = np.isinf(problem.cost)
    trial = _Trial("", run.frame, forbidden.astype(float), tol=1e-6, max_iter=2000, progress=False)
    trial.execute(lambda: solve_on_working_set(trial))
    plan, error = None, np.inf
    if trial.plan is not None and trial.lower <= _STRANDED:
        plan = np.where(forbidden, 0.0, trial.plan)
        plan = polish(problem.geometry, plan, problem, problem.geometry.identity())
        error = relative_error(problem.geometry, plan, problem)
        if error > EXACT:
            _price_residual(trial, plan)
    if trial.lower > _STRANDED:
        rounding = 4 * max(part.precision for part in caller._parts)
        hint = " That is within the rounding of the marginals." if trial.lower < rounding else ""
        raise InfeasibleProblem(
            f"No plan avoids the forbidden cells: at least {trial.lower * caller.mass:.6g} of the "
            f"mass {caller.mass:.6g} would have to use them.{hint}"
        )
    if plan is not None and error <= 100 * EXACT:
        run.offer_coupling(plan)
