"""The bookkeeping that all solvers share: best bounds so far, history, progress, the result."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy.linalg import norm

from .._input.memory import require_memory
from .._input.options import step_limit
from .._reduction import Frame, Reduced
from ..counting import count_operations
from ..errors import Breakdown, ConvergenceWarning, InvalidProblem, warn
from ..geometry.base import DOUBLE, Array
from ..problems import Problem, require_problem
from ..result import History, Result, Status, Step
from .rounding import EXACT, polish, round_to_coupling, transport_cost
from .threads import threads_for

# A classical bin with a smaller share of the mass cannot change a result in double precision.
NEGLIGIBLE = 1e-60
_HISTORY_NUMBERS = 20_000_000
# Each end of a bracket is a few sums and logarithms, each good to an epsilon or two of its terms.
_ROUNDING = 8 * DOUBLE
# Rounding that a penalty or a huge potential has inflated past this share is reported, not excused.
_MOST_EXCUSED = 1e-8


class OutOfSteps(Exception):
    """Raised by :meth:`Run.begin_step` once ``max_iter`` steps have been taken."""


@contextmanager
def workspace(
    problem: Problem, name: str, copies: tuple[int, int], hessians: int = 0
) -> Iterator[None]:
    """Check that a solver's arrays will fit, and set threads and NumPy's warnings for it.

    ``copies`` is the solver's peak memory in copies of the cost, classical then quantum.
    ``hessians`` counts further dense matrices on the space of all potentials.
    """
    require_problem(problem)
    geometry = problem.geometry
    if geometry.commutative:
        order = geometry.dimension - max(geometry.shape)
        size = 8.0 * (copies[0] * geometry.size + 3 * order**2 + 40 * geometry.dimension)
    else:
        order = max(geometry.size, geometry.dimension // 2)
        size = 16.0 * copies[1] * geometry.size**2 + 40.0 * geometry.dimension**2
    size += 8.0 * hessians * geometry.dimension**2
    require_memory(size, f"{name} on a problem of shape {problem.shape}")
    # A classical run is many short calls at any size.
    with threads_for(0 if geometry.commutative else order), np.errstate(all="ignore"):
        yield


class Run:
    """One run of a solver on a reduced problem.

    Objectives are held in reduced units: the caller's value is ``factor * value + offset``.
    ``penalty`` is the barrier or entropy term of a plan, for a relaxation. ``fixed_terms`` is the
    size of the terms of the objective that no choice of plan or potentials can make smaller.
    """

    def __init__(
        self, method: str, frame: Frame, cost: Array, *, tol: float, max_iter: int, progress: bool
    ) -> None:
        self.method, self.frame, self.tol, self.progress = method, frame, tol, progress
        self.max_iter = step_limit(max_iter)
        self.problem = Reduced(frame.geometry, cost, frame.weights)
        self.factor = frame.problem.mass * frame.unit
        self.offset = frame.problem.mass * float(self.problem.target @ frame.base)
        if not (0 < self.factor < np.inf and abs(self.offset) < np.inf):
            raise InvalidProblem("Cost times mass is beyond double precision; rescale them.")
        self.fixed_terms = float(np.abs(self.problem.target) @ np.abs(frame.base)) / frame.unit
        self.penalty: Callable[[Array], float] = lambda plan: 0.0
        self.lower, self.upper = -np.inf, np.inf
        # A change of basis spreads the rounding of the largest costs over every entry.
        spread = (
            0.0 if frame.geometry.commutative else float(norm(cost.ravel(), check_finite=False))
        )
        self.rounding = DOUBLE * spread
        self.vector = np.zeros(frame.geometry.dimension)
        self.plan: Array | None = None
        self.steps: list[Step] = []
        self._iterates: list[Array] = []
        self._shown = 0.0

    def in_caller_units(self, value: float) -> float:
        return float(self.factor * value + self.offset)

    def add_constant(self, constant: float) -> None:
        """Add a term, in the caller's units, to both objectives."""
        self.offset += constant
        self.fixed_terms += abs(constant) / self.factor

    def asked_gap(self, size: float) -> float:
        """The gap that the caller asks for, on an objective of this size."""
        return self.tol * size

    def allowed_gap(self, value: float) -> float:
        """The widest gap that counts as converged near this objective; see :func:`ot_lib.solve`."""
        whole = value + self.offset / self.factor
        excess = whole - self.frame.reference / self.frame.unit
        size, floor = min(abs(whole), abs(excess)), 1e-3 * max(self.frame.typical, abs(value))
        if size < floor:
            size = max(size, min(floor, 1e-3 * self.frame.ordinary()))
        terms = abs(value) + float(np.abs(self.problem.target) @ np.abs(self.vector))
        excused = max(_MOST_EXCUSED * size, 3 * _ROUNDING * abs(whole))
        noise = min(_ROUNDING * terms + 4 * self.rounding, excused)
        return max(self.asked_gap(size), noise + _ROUNDING * self.fixed_terms)

    def within(self, share: float) -> bool:
        """Whether the bracket is no wider than this share of the allowed gap."""
        gap = self.upper - self.lower + 2 * self.rounding
        return self.upper < np.inf and gap <= share * self.allowed_gap(self.upper)

    @property
    def closed(self) -> bool:
        """Whether the bracket is as narrow as asked."""
        return self.within(1.0)

    def offer_potentials(self, vector: Array, objective: float | None = None) -> None:
        """Keep feasible potentials if they are the best so far. The default objective is linear."""
        if objective is None:  # huge potentials must not gain by their rounding
            terms = self.problem.target * vector
            objective = float(terms.sum()) - 2 * DOUBLE * float(np.abs(terms).sum())
        if self.lower <= objective < np.inf:
            self.lower, self.vector = objective, vector

    def offer_coupling(self, plan: Array) -> None:
        """Keep a true coupling if it is the best so far."""
        objective = transport_cost(self.problem.geometry, self.problem.cost, plan)
        objective += self.penalty(plan)
        if -np.inf < objective <= self.upper:
            self.upper, self.plan = objective, plan

    def offer_plan(self, plan: Array, share: float = 1.0) -> None:
        """Repair an approximate coupling, as cheaply as this share of the tolerance allows."""
        geometry = self.problem.geometry
        try:
            self.offer_coupling(round_to_coupling(plan, self.problem))
            if not self.within(share):
                polished = polish(geometry, plan, self.problem, geometry.identity())
                coupling = round_to_coupling(polished, self.problem)
                # A violent rescaling magnifies rounding, which can leave the cone.
                geometry.factor(geometry.add_identity(coupling.copy(), EXACT))
                self.offer_coupling(coupling)
        except Breakdown:
            pass  # the earlier bounds stand

    def begin_step(self) -> None:
        if len(self.steps) >= self.max_iter:
            raise OutOfSteps

    def log(self, phase: str, parameter: float, dual: float, vector: Array, **more: float) -> None:
        """Record a step. ``dual`` is in reduced units, and the other numbers in the caller's."""
        dual = self.in_caller_units(dual)
        self.steps.append(Step(phase, float(parameter), dual, self._counter.total, **more))  # type: ignore[arg-type]
        if len(self.steps) * len(vector) <= _HISTORY_NUMBERS:
            self._iterates.append(vector)
        if self.progress and time.monotonic() - self._shown > 0.2:
            self._show(f"{phase}, dual objective {dual:.10g}", end="")

    def _show(self, text: str, end: str) -> None:
        line = f"{self.method}: step {len(self.steps)}, {text}"
        print(f"\r{line:<79}", end=end, file=sys.stderr, flush=True)
        self._shown = time.monotonic()

    def execute(self, method: Callable[[], None]) -> Status:
        """Run a method until it ends, runs out of steps or breaks down."""
        with count_operations() as self._counter:
            try:
                method()
            except OutOfSteps:
                return Status.ITERATION_LIMIT
            except Breakdown:
                pass
        return Status.CONVERGED if self.closed else Status.STALLED

    def result(self, status: Status, *, primal: bool = False, margin: float = 0.0) -> Result:
        """Map the best bounds back to the caller's problem, and warn if they are too far apart."""
        geometry, problem = self.problem.geometry, self.frame.problem
        if status is not Status.CONVERGED or self.plan is None:
            self.offer_coupling(geometry.product(self.problem.marginals))
        assert self.plan is not None
        plan = self.frame.expand_plan(self.plan)
        if problem.mass != 1:
            plan = plan * problem.mass
        cost = transport_cost(geometry, problem.cost, plan)
        lower = self.in_caller_units(self.lower - self.rounding)
        upper = (cost if primal else self.in_caller_units(self.upper)) + self.factor * self.rounding
        terms = self.factor * float(np.abs(self.problem.target) @ np.abs(self.vector))
        if 0 < lower - upper <= max(1e-11 * max(abs(lower), self.factor), 1e-13 * terms):
            lower = upper  # both are the optimum, and rounding has crossed them
        if primal and status is Status.CONVERGED:
            # Mapping the plan back rounds its cost again, which can reopen a barely closed gap.
            allowed = self.factor * self.allowed_gap(self.upper) + 1e-13 * abs(upper)
            status = status if upper - lower <= allowed else Status.STALLED
        potentials = self.frame.potentials(self.vector, margin)
        history = History(self.steps, self._iterates, self.frame)
        value = upper if primal else lower
        result = Result(self.method, value, lower, upper, plan, potentials, cost, status, history)
        if self.progress:
            self._show(f"{status.value}, gap {result.gap:.1e}", end="\n")
        if status is not Status.CONVERGED:
            advice = (
                "Raise max_iter" if status is Status.ITERATION_LIMIT else "Ask for less accuracy"
            )
            warn(
                f"{self.method} missed its tolerance ({status.value}, after {len(history)} "
                f"iterations). The optimum is between {lower:.12g} and {upper:.12g}. "
                f"{advice}, or use these bounds.",
                ConvergenceWarning,
            )
        return result
