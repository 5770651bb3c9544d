r"""The paper's method: short steps along the central path of the dual, inside a ball.

The barrier is :math:`\hat\beta` of (2.12), with gradient :math:`g` and Hessian :math:`H` on the
subspace of balanced potentials. For a linear term :math:`\ell`, a Newton step is
:math:`-H^{-1}(\ell+g)` and the decrement is the :math:`H^{-1}`-norm of :math:`\ell+g`. Changing the
path parameter by the fraction :math:`1/(8\sqrt\theta)` raises the decrement from 1/9 to at most
1/4, and one full step brings it back.
"""

from math import sqrt

import numpy as np
from scipy.linalg import lapack

from .. import paper
from .._input.memory import require_memory
from .._input.options import positive_number
from .._reduction.record import Reduced
from .._reduction.supports import refuse_forbidden_cells, to_supports
from .._reduction.units import in_classical_units, in_quantum_units
from .._run import Bracket, Log, carry_out, conclude, tolerance, transport_objective, workspace
from ..counting import tally
from ..errors import Breakdown, InvalidProblem, warn
from ..geometry import Array
from ..problems import ClassicalProblem, Problem, require_problem
from ..result import Result

# The decrement after every step, and the one that ends the first phase.
PROXIMITY, _CENTRED = 1 / 9, 1 / 6
# The objective comes in with the norm 1/12, which lifts that decrement to at most 1/4.
_SWITCH = 12
# The square of a larger radius overflows.
_LARGEST_RADIUS = 1e150
# The peak of memory; see workspace. An eigenvalue below so many roundings of a matrix is hidden.
_COPIES, _HESSIANS, _HIDDEN = (10, 4), 6, 4
# Forming the Hessian squares the condition number. Past this, its flat directions are noise.
_WORST_CONDITION = 1e12
# The error bound leaves about this share of delta to spare.
_DOUBT_SHARE = 0.01
# A run with more steps or operations than these takes minutes.
_LONG_STEPS, _LONG_OPERATIONS = 200_000, 1e12


class _Barrier:
    """The barrier near one point, given by its coordinates in the balance subspace."""

    def __init__(self, path: "_Path", position: Array) -> None:
        geometry, basis = path.geometry, path.basis
        self.position, self.geometry, self.basis = position, geometry, basis
        self.factor = geometry.factor(path.origin_slack - geometry.lift_vector(basis @ position))
        self.inverse = geometry.inverse(self.factor)
        offset = position - path.start
        self.room = path.radius**2 - offset @ offset
        if not self.room > 0:
            raise Breakdown("an iterate has left the ball")
        self.pull = 2 * offset / self.room
        self.gradient = geometry.marginal_vector(self.inverse) @ basis + self.pull
        self.triangle = self._factor_hessian()

    def _factor_hessian(self) -> Array:
        """An upper triangle R with H = RᵀR."""
        geometry, basis, order = self.geometry, self.basis, len(self.position)
        hessian = basis.T @ geometry.newton_matrix(self.inverse, self.inverse) @ basis
        hessian += self.pull[:, None] * self.pull
        hessian.flat[:: order + 1] += 2 / self.room
        triangle, failed = lapack.dpotrf(hessian)
        tally(2 * basis.size * (len(basis) + order) + order**3 / 3)
        if not failed and lapack.dtrcon(triangle)[0] ** 2 * _WORST_CONDITION > 1:
            return triangle
        # H = JᵀJ, and a QR factorisation of J finds R without forming H.
        require_memory(32.0 * self.inverse.size * order, "The last steps of short_step")
        columns = [geometry.whiten(self.factor, geometry.lift_vector(unit)) for unit in basis.T]
        ball = sqrt(2 / self.room) * np.eye(order)
        jacobian = np.vstack([np.transpose(columns), self.pull, ball])
        tally(2 * jacobian.size * order)
        return lapack.dgeqrf(jacobian)[0][:order]

    def _half_solve(self, vector: Array, transposed: bool) -> Array:
        tally(len(vector) ** 2)
        return lapack.dtrtrs(self.triangle, vector, trans=int(transposed))[0]

    def norm(self, covector: Array) -> float:
        """The H⁻¹-norm."""
        half = self._half_solve(covector, True)
        return sqrt(half @ half)

    def newton(self, linear: Array) -> tuple[Array, float]:
        """The Newton step for this linear term, and its decrement."""
        half = self._half_solve(linear + self.gradient, True)
        return -self._half_solve(half, False), sqrt(half @ half)


class _Path:
    """The two phases, on the problem restricted to its supports and with mass 1."""

    def __init__(self, bracket: Bracket, log: Log) -> None:
        problem = bracket.problem
        self.bracket, self.log, self.geometry = bracket, log, problem.geometry
        self.basis = paper.balance_basis(problem)
        self.radius, self.theta = paper.radius(problem), paper.theta(problem)
        # Positions are measured from the least cost. The slack at z₀ is larger by 1, and the
        # digits of small costs would be lost beside that.
        least = self.geometry.spectrum(problem.cost)[0]
        self.origin = self.geometry.balance_vector(least * self.geometry.units[0])
        self.origin_slack = self.geometry.add_identity(problem.cost.copy(), -least)
        self.start = self.geometry.balance_vector(-self.geometry.units[0]) @ self.basis
        self.objective = -problem.target @ self.basis
        bracket.offer_potentials(self.geometry.pack(paper.start_point(problem)))
        self.eta = 0.0
        self.here: _Barrier | None = None

    def _step(self, here: _Barrier, phase: str, parameter: float, linear: Array) -> _Barrier:
        self.log.begin_step()
        step, before = here.newton(linear)
        there = _Barrier(self, here.position + step)
        after = there.norm(linear + there.gradient)
        if not after <= PROXIMITY:
            raise Breakdown("rounding has lost the central path")
        vector = self.origin + self.basis @ there.position
        dual = float(self.bracket.problem.target @ vector)
        self.bracket.offer_potentials(vector, dual)
        if phase != "centring":
            self.here, self.eta = there, parameter
            parameter /= self.bracket.objective.factor
        self.log.record(phase, parameter, dual, vector, decrement=after, decrement_before=before)
        return there

    def follow(self, delta: float) -> None:
        try:
            self._two_phases(delta)
        finally:
            self._offer_plan()

    def _two_phases(self, delta: float) -> None:
        rate = 1 / (8 * sqrt(self.theta))
        here = _Barrier(self, self.start)
        # Phase 1: z₀ is the minimiser for the linear term -g(z₀). Fade it out to reach the centre.
        first_gradient, nu = here.gradient, 1.0
        while here.norm(here.gradient) > _CENTRED:
            nu *= 1 - rate
            here = self._step(here, "centring", nu, -nu * first_gradient)
        eta = 1 / (_SWITCH * here.norm(self.objective))
        here = self._step(here, "switch", eta, eta * self.objective)
        # Phase 2: fade the objective in, until the error bound is below delta.
        while paper.error_constant(self.theta) / eta > delta:
            eta *= 1 + rate
            here = self._step(here, "path", eta, eta * self.objective)

    def _offer_plan(self) -> None:
        """The inverse slack after one more Newton step, to first order, is nearly a coupling."""
        if self.here is None:
            return
        geometry, inverse = self.geometry, self.here.inverse
        step, _ = self.here.newton(self.eta * self.objective)
        lifted = geometry.lift_times(self.basis @ step, inverse)
        change = geometry.hermitian_product(inverse, lifted)
        for plan in (inverse + change, inverse):
            if not self.bracket.closed():
                self.bracket.offer_plan(geometry.apply(lambda x: np.maximum(x, 0), plan / self.eta))


def short_step(
    problem: Problem, delta: float, *, max_iter: int = 10_000_000, progress: bool = False
) -> Result:
    r"""The optimum to within ``delta``, by the method of Theorems 2.5, 3.3, 4.5 and 5.5.

    It uses the paper's start point, radius and barrier, and takes full Newton steps in the
    subspace of balanced potentials: first to the analytic centre, then along the central path. It
    takes at most :func:`ot_lib.paper.step_bound` steps, which is hundreds where :func:`solve` takes
    ten. It runs on the supports of the marginals, and warns before a very long run.

    Parameters
    ----------
    problem
        A :class:`ClassicalProblem` with no forbidden cell, or a :class:`QuantumProblem`.
    delta
        The absolute error allowed, in the units of the objective. As in :func:`solve`, a bracket
        as narrow as the rounding of its own terms counts as converged too.
    max_iter
        The most Newton steps to take.
    progress
        Whether to keep a line of progress on standard error.

    Returns
    -------
    Result
        Its ``value`` is the dual objective of the last iterate. Each step of its ``history`` has
        the phase, the path parameter, the Newton decrement and the iterate.
    """
    require_problem(problem)
    with workspace(problem, problem.geometry, "short_step", _COPIES, _HESSIANS):
        delta, log = positive_number(delta, "delta"), Log("short_step", max_iter, progress)
        refuse_forbidden_cells(problem, "short_step")
        negligible, doubt = _hidden_eigenvalues(problem, delta / problem.mass)
        reduction = to_supports(problem, negligible).then(doubt=doubt)
        if not paper.radius(reduction.problem) < _LARGEST_RADIUS:
            raise InvalidProblem(
                "The radius of the paper's ball overflows, as the costs are too large or the "
                "marginals' smallest weights too small. Use solve."
            )
        # The method keeps the caller's units, so natural ones must say what mere rounding is.
        rescale = in_classical_units if isinstance(problem, ClassicalProblem) else in_quantum_units
        natural, objective = rescale(problem).units, transport_objective(reduction)
        units = reduction.units._replace(typical=natural.typical * natural.unit)
        bracket = Bracket(objective, tolerance(objective, units, delta=delta))
        _announce_long_run(reduction.problem, paper.step_bound(problem, delta), log)
        path = _Path(bracket, log)
        carry_out([lambda *_: path.follow(delta / problem.mass)], bracket, log)
        return conclude(reduction, bracket, log)


def _hidden_eigenvalues(problem: Problem, delta: float) -> tuple[float, float]:
    """A share below which to drop eigenvalues, and how far that can move the optimum, for mass 1.

    One that a matrix's rounding would hide makes the ball too large for double precision. Dropping
    a share w from a party moves a coupling by at most √(2w) in trace distance.
    """
    hidden = _HIDDEN * problem.geometry.rounding(problem.geometry.identity())
    shares = [w[w < hidden * problem.mass].sum() / problem.mass for w in problem.weights]
    doubt = sum(sqrt(2 * w) for w in shares) * paper.constants(problem).spread if any(shares) else 0
    return (hidden, doubt) if doubt <= _DOUBT_SHARE * delta else (0.0, 0.0)


def _announce_long_run(problem: Reduced, bound: int, log: Log) -> None:
    # A step factorises the Hessian and the slack, and multiplies each a few times.
    product = problem.cost.size**2 / problem.geometry.size  # N for tensors, N³ for matrices
    steps, work = min(bound, log.max_iter), 5 * problem.geometry.dimension**3 + 30 * product
    if steps > _LONG_STEPS or steps * work > _LONG_OPERATIONS:
        warn(
            f"short_step may take up to {bound:,} Newton steps here, each of about {work:.0e} "
            "operations. solve needs a few dozen steps; max_iter cuts this run short."
        )
