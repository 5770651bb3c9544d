"""Decide whether any plan avoids the forbidden cells of a classical problem.

That is the transport problem whose cost is 1 on those cells and 0 elsewhere. A positive lower bound
on its optimum is mass that no plan can keep off them.
"""

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from .._run import EXACT, Bracket, Log, Objective, polish, relative_error
from ..errors import Breakdown, InfeasibleProblem
from ..geometry import Array, Tensors
from ..problems import Problem
from .optimum.working_set import solve_on_working_set

# A smaller share of the mass is rounding in the marginals. The trial resolves a tenth of it.
_STRANDED, _RESOLVED = 1e-13, 1e-14
# The stranded mass is quoted to six digits, and its trial has twice the steps of a solve.
_ACCURACY, _MOST_STEPS = 1e-6, 2000
# A longer ray's own rounding would pass for stranded mass. A plan may miss by as many roundings.
_LONGEST_RAY, _USABLE = 100, 100 * EXACT


def _price_residual(trial: Bracket, plan: Array) -> None:
    """Offer the direction in which the plan's support cannot correct its marginals.

    The path does not follow a direction whose gain is this near to rounding.
    """
    problem, tensors = trial.problem, cast(Tensors, trial.problem.geometry)
    with suppress(Breakdown):
        solve = tensors.newton_solver([(plan, tensors.identity())])
        ray = solve(problem.target - tensors.marginal_vector(plan))
        ray = problem.recentre(ray / tensors.lift_vector(ray).max())
        if np.abs(ray).max() < _LONGEST_RAY:
            trial.offer_potentials(tensors.tighten(problem.cost, ray)[0])


def require_feasible(caller: Problem, bracket: Bracket) -> None:
    """Offer the bracket a plan that avoids the forbidden cells, or show that there is none."""
    problem = bracket.problem
    if not problem.forbidden:
        return
    forbidden, log = np.isinf(problem.cost), Log("", _MOST_STEPS)
    objective = Objective(replace(problem, cost=forbidden.astype(float)))
    trial = Bracket(objective, lambda value, _: max(_RESOLVED, _ACCURACY * value))
    log.watch([solve_on_working_set], trial)
    if trial.plan is not None and trial.lower <= _STRANDED:
        plan = polish(problem.geometry, np.where(forbidden, 0.0, trial.plan), problem)
        if (error := relative_error(problem.geometry, plan, problem)) > EXACT:
            _price_residual(trial, plan)
        if error <= _USABLE:
            bracket.offer_coupling(plan)
    if trial.lower > _STRANDED:
        rounding = 4 * caller._precision
        hint = " That is within the rounding of the marginals." if trial.lower < rounding else ""
        raise InfeasibleProblem(
            f"No plan avoids the forbidden cells: at least {trial.lower * caller.mass:.6g} of the "
            f"mass {caller.mass:.6g} would have to use them.{hint}"
        )
