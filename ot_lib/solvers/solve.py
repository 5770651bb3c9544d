"""The practical solver."""

from .._input.options import positive_number
from .._reduction import frame_of
from .._run.run import NEGLIGIBLE, Run, workspace
from ..problems import Problem
from ..result import Result
from .feasibility import require_feasible
from .optimum.whole_cone import solve_on_whole_cone
from .optimum.working_set import solve_on_working_set


def solve(
    problem: Problem, *, tol: float = 1e-8, max_iter: int = 1000, progress: bool = False
) -> Result:
    r"""The optimum :math:`\tau` of (1.2) and (3.2), or :math:`\kappa` of (1.7).

    A primal-dual interior-point method that uses the structure of the marginal constraints. On a
    classical problem it runs on a working set of cells, which is priced against the whole cost.

    Parameters
    ----------
    problem
        A :class:`ClassicalProblem` or a :class:`QuantumProblem`.
    tol
        The run ends when ``upper - lower`` is at most ``tol`` times the size of the value, or of
        its distance from mass times the least cost (quantum: the median diagonal entry) if that is
        smaller. So units do not matter, and neither does a constant added to the cost. For an
        optimum near zero, that size is taken to be at least a thousandth of a small difference
        between costs, which enormous entries on unused routes do not inflate.

        A bracket as narrow as the rounding of its own terms is converged, whatever ``tol`` is.
        That is eight machine epsilons of the sum of their sizes and, on a quantum problem, four of
        the cost's Frobenius norm. But if a penalty or a huge potential lifts that rounding above
        the default tolerance, the run warns.
    max_iter
        The most Newton steps to take.
    progress
        Whether to keep a line of progress on standard error.

    Returns
    -------
    Result
        Its ``value`` is the cost of its plan.

    Raises
    ------
    InfeasibleProblem
        If forbidden cells leave no plan.

    Warns
    -----
    ConvergenceWarning
        If the run misses its tolerance. The bounds in the result still hold.

    Examples
    --------
    >>> import ot_lib
    >>> problem = ot_lib.ClassicalProblem([[0, 1], [1, 0]], [[0.7, 0.3], [0.4, 0.6]])
    >>> round(ot_lib.solve(problem).value, 7)
    0.3
    """
    with workspace(problem, "solve", copies=(9, 18)):
        tol = positive_number(tol, "tol")
        frame = frame_of(problem, NEGLIGIBLE)
        cost = frame.normalised_cost()
        run = Run("solve", frame, cost, tol=tol, max_iter=max_iter, progress=progress)
        require_feasible(run)
        method = solve_on_working_set if frame.geometry.commutative else solve_on_whole_cone
        return run.result(run.execute(lambda: method(run)), primal=True)
