"""The barrier and the entropic relaxation."""

from math import log

import numpy as np

from .. import roots
from .._input.options import one_of, positive_number
from .._reduction import Frame, frame_of
from .._run.run import NEGLIGIBLE, Run, workspace
from ..errors import InvalidProblem
from ..problems import Problem
from ..result import Result, Status
from .feasibility import require_feasible
from .relaxed.ascent import Ascent
from .relaxed.barrier import BarrierDual
from .relaxed.entropic import EntropicDual

_STEP_LIMITS = {"newton": 1000, "sinkhorn": 10_000}


def _start_run(
    name: str, frame: Frame, method: str, tol: float, max_iter: int | None, progress: bool
) -> Run:
    default = _STEP_LIMITS[one_of(method, "method", list(_STEP_LIMITS))]
    return Run(
        f"{name} ({method})",
        frame,
        frame.normalised_cost(),
        tol=positive_number(tol, "tol"),
        max_iter=default if max_iter is None else max_iter,
        progress=progress,
    )


def _reduced_eps(eps: float, unit: float) -> float:
    if not 1e-100 < eps / unit < 1e100:
        raise InvalidProblem(
            f"eps = {eps:g} is more than 100 decades from the size of the costs, which double "
            "precision cannot follow. For the limit of small eps, use solve."
        )
    return eps / unit


def _climb(ascent: Ascent, method: str, *, staged: bool = False) -> Status:
    run = ascent.run
    status = run.execute(
        ascent.newton if method == "newton" else lambda: ascent.sinkhorn(staged=staged)
    )
    if status is not Status.CONVERGED:
        ascent.salvage()
    return Status.CONVERGED if status is Status.STALLED and run.closed else status


def refuse_forbidden_cells(frame: Frame, name: str) -> None:
    if frame.geometry.commutative and frame.restricted_cost().max() == np.inf:
        raise InvalidProblem(
            f"{name} needs mass on every cell, so it has no meaning when cells are forbidden. "
            "Use solve or entropic_relaxation."
        )


def barrier_relaxation(
    problem: Problem,
    eps: float,
    *,
    method: str = "newton",
    root_finder: str = "newton",
    tol: float = 1e-8,
    max_iter: int | None = None,
    progress: bool = False,
) -> Result:
    r"""The minimum of :math:`\langle C,X\rangle-\varepsilon\log\det X` over the couplings.

    This is :math:`\tau_\beta` of (1.13) and (3.8), or :math:`\kappa_\beta` of (1.24). The
    potentials maximise :math:`\varphi`, and the plan is :math:`\varepsilon` times the inverse of
    their slack (Theorems 1.1, 1.2 and 5.2). Empty bins and the kernels of states are left out of
    the determinant, and so out of :math:`N`.

    Parameters
    ----------
    problem
        A :class:`ClassicalProblem` with no forbidden cell, or a :class:`QuantumProblem`.
    eps
        The weight :math:`\varepsilon` of the barrier, in the units of the objective.
    method
        ``"newton"`` follows the maximiser down from a large :math:`\varepsilon`. ``"sinkhorn"`` is
        the algorithm of section 2.4, which matches one marginal at a time; on a quantum problem
        it does so by Newton's method in that party's potential.
    root_finder
        How a classical marginal is matched: ``"newton"``, ``"false_position"`` or
        ``"bisection"`` (Lemma 2.7).
    tol
        Bounds the gap, as in :func:`solve`. The run also goes on until the plan that the
        potentials define has its marginals to ``tol`` times the mass in the :math:`\ell_1` or
        trace norm, or until rounding allows no better.
    max_iter
        The most Newton steps (1000 by default) or sweeps (10,000).
    progress
        Whether to keep a line of progress on standard error.

    Returns
    -------
    Result
        Its ``value`` includes the barrier term; its ``transport_cost`` does not.
    """
    with workspace(problem, "barrier_relaxation", copies=(12, 14)):
        eps = positive_number(eps, "eps")
        root_finder = one_of(root_finder, "root_finder", roots.METHODS)
        frame = frame_of(problem)
        refuse_forbidden_cells(frame, "barrier_relaxation")
        least = min(weights.min() for weights in frame.weights)
        if least < NEGLIGIBLE:
            raise InvalidProblem(
                f"A bin with {least:.3g} of the mass makes the barrier's derivatives overflow. "
                "Set such weights to zero, or use solve or entropic_relaxation."
            )
        run = _start_run("barrier_relaxation", frame, method, tol, max_iter, progress)
        size = frame.geometry.size
        run.add_constant(-eps * size * log(problem.mass))
        ascent = Ascent(
            run,
            lambda stage: BarrierDual(run.problem, stage, root_finder),
            _reduced_eps(eps, run.factor),
            run.factor,
        )
        return run.result(_climb(ascent, method))


def entropic_relaxation(
    problem: Problem,
    eps: float,
    *,
    method: str = "newton",
    tol: float = 1e-8,
    max_iter: int | None = None,
    progress: bool = False,
) -> Result:
    r"""The minimum of :math:`\langle C,X\rangle+\varepsilon\operatorname{Tr}X\log X`.

    This is (1.3) and (3.3), or (1.8). The plan is :math:`\exp((\hat u-C)/\varepsilon)`, for
    :math:`\hat u` the lift of the potentials. So the potentials are in the units of the cost, and
    are :math:`\varepsilon` times those in (1.5) and (1.10). Their dual objective is
    :math:`\sum_k\langle u_k,p_k\rangle+\varepsilon(M-\operatorname{Tr}e^{(\hat u-C)/\varepsilon})`,
    for mass :math:`M`.

    Parameters
    ----------
    problem
        A :class:`ClassicalProblem`, which may have forbidden cells, or a :class:`QuantumProblem`.
    eps
        The weight :math:`\varepsilon` of the entropy, in the units of the cost.
    method
        ``"newton"`` follows the maximiser down from a large :math:`\varepsilon`, and stays quick
        when it is small. ``"sinkhorn"`` matches one marginal at a time, working with logarithms;
        on a quantum problem it does so by Newton's method in that party's potential. It departs
        from the textbook in two cases where that could not finish, and its history shows both. If
        the costs span over 20,000 times ``eps``, and over twice ``max_iter`` times it, it lowers
        :math:`\varepsilon` in stages. If forbidden cells stall it, it ends with Newton steps.
    tol, max_iter, progress
        As in :func:`barrier_relaxation`.

    Returns
    -------
    Result
        Its ``value`` includes the entropy term; its ``transport_cost`` does not.
    """
    with workspace(problem, "entropic_relaxation", copies=(12, 60)):
        eps = positive_number(eps, "eps")
        frame = frame_of(problem, NEGLIGIBLE)
        run = _start_run("entropic_relaxation", frame, method, tol, max_iter, progress)
        # The mass enters the plan through the potentials.
        frame.base = frame.base + eps * log(problem.mass) * frame.geometry.units[0]
        run.add_constant(eps * problem.mass * log(problem.mass))
        ascent = Ascent(
            run,
            lambda stage: EntropicDual(run.problem, stage),
            _reduced_eps(eps, frame.unit),
            frame.unit,
        )
        require_feasible(run)
        # From a cold start, the sweeps needed grow like 1/ε.
        staged = ascent.eps * max(run.max_iter, _STEP_LIMITS["sinkhorn"]) < 0.5
        # The margin makes the plan's formula underflow to zero on the empty bins.
        return run.result(_climb(ascent, method, staged=staged), margin=750 * eps)
