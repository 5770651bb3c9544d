"""Make room for a method, run it, and map its bracket back to the caller's problem."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .._input.memory import require_memory
from .._reduction.record import Reduction
from ..errors import ConvergenceWarning, warn
from ..geometry import Geometry
from ..problems import Problem
from ..result import History, Result, Status
from .bracket import Bracket
from .log import Log, Method
from .rounding import transport_cost
from .threads import threads_for

# Mapping back rounds a bound by this share of its terms, or by the second share of the costs.
_TERM_NOISE, _COST_NOISE = 1e-13, 1e-11


@contextmanager
def workspace(
    problem: Problem, geometry: Geometry, name: str, copies: tuple[int, int], hessians: int = 0
) -> Iterator[None]:
    """Check that a solver's arrays will fit, and set threads and NumPy's warnings for it.

    ``copies`` are the arguments of ``geometry.workload``. ``hessians`` counts further dense
    matrices on the space of all potentials.
    """
    size, order = geometry.workload(*copies)
    size += 8.0 * hessians * geometry.dimension**2
    require_memory(size, f"{name} on a problem of shape {problem.shape}")
    with threads_for(order), np.errstate(all="ignore"):
        yield


def carry_out(methods: Sequence[Method], bracket: Bracket, log: Log) -> None:
    """Run methods in turn. If they leave the bracket open, offer the product coupling too."""
    log.watch(methods, bracket)
    if log.cut_short or not bracket.closed():
        bracket.offer_coupling(bracket.problem.geometry.product(bracket.problem.marginals))


def conclude(reduction: Reduction, bracket: Bracket, log: Log, *, primal: bool = False) -> Result:
    """The result, whose value is the lower bound, or with ``primal`` its plan's cost."""
    result = _result(reduction, bracket, log, primal)
    log.show(f"{result.status.value}, gap {result.gap:.1e}")
    if not result.converged:
        advice = "Raise max_iter" if log.cut_short else "Ask for less accuracy"
        warn(
            f"{log.name} missed its tolerance ({result.status.value}, after {result.iterations} "
            f"iterations). The optimum is between {result.lower:.12g} and {result.upper:.12g}. "
            f"{advice}, or use these bounds.",
            ConvergenceWarning,
        )
    return result


def _result(reduction: Reduction, bracket: Bracket, log: Log, primal: bool) -> Result:
    problem, objective, factor = reduction.original, bracket.objective, bracket.objective.factor
    assert bracket.plan is not None
    plan = reduction.restore_plan(bracket.plan)
    cost = transport_cost(problem.geometry, problem.cost, plan)
    lower = objective.in_caller_units(bracket.lower - objective.rounding)
    upper = cost if primal else objective.in_caller_units(bracket.upper)
    upper += factor * objective.rounding
    terms = factor * float(np.abs(bracket.problem.target) @ np.abs(bracket.vector))
    if 0 < lower - upper <= max(_COST_NOISE * max(abs(lower), factor), _TERM_NOISE * terms):
        lower = upper  # both are the optimum, and rounding has crossed them
    closed = bracket.closed()
    if primal and closed:
        # Mapping the plan back rounds its cost again, which can reopen a barely closed gap.
        allowed = factor * bracket.allowed_gap(bracket.upper) + _TERM_NOISE * abs(upper)
        closed = upper - lower <= allowed
    ended = Status.CONVERGED if closed else Status.STALLED
    return Result(
        method=log.name,
        value=upper if primal else lower,
        lower=lower,
        upper=upper,
        plan=plan,
        potentials=reduction.restore_potentials(bracket.vector),
        transport_cost=cost,
        status=Status.ITERATION_LIMIT if log.cut_short else ended,
        history=History(log.steps, log.iterates, reduction.restore_potentials),
        route=", ".join([*reduction.route, *log.route]) or "dense",
        _labels=problem._labels,
    )
