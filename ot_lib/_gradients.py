"""How the value of a problem changes with its marginals."""

from math import prod
from typing import cast

import numpy as np

from .errors import InvalidProblem, warn
from .geometry import Array, Tensors
from .problems import ClassicalProblem, Problem
from .result import Result, require_result_of

# A plan whose marginals are further off than this share of the mass is of another problem.
_FOREIGN = 1e-9


def gradients(problem: Problem, result: Result) -> tuple[Array, ...]:
    r"""The derivative of a result's ``value`` with respect to each marginal.

    If the marginals change by :math:`\delta_k`, all of one sum or trace, the value changes by
    :math:`\sum_k\langle G_k,\delta_k\rangle` to first order. The product of matrices is
    :math:`\operatorname{Tr}G_k\delta_k`. Constants that add up to zero may be added to the
    :math:`G_k`.

    Parameters
    ----------
    problem, result
        A problem, and what any of the solvers returned for it.

    Returns
    -------
    tuple
        One vector or Hermitian matrix for each marginal. Its error can be as large as the square
        root of the result's gap, so ask the solver for a small ``tol``.

    Notes
    -----
    **Kinks.** The optimum is convex in the marginals. Where it is not differentiable, as when a
    classical optimal plan falls into separate parts, this is a subgradient: the true change is at
    least the predicted one. The relaxations are smooth at positive marginals.

    **Empty bins.** The entry is the slope of the optimum as that bin alone gains mass, and ``inf``
    if it has no route. It is ``-inf`` for the entropic relaxation. It is ``inf`` for the barrier,
    whose value jumps when a bin opens.

    **Singular states.** The matrix is right for every change that keeps the rank, including those
    that turn the support, for which the potentials alone are wrong. Its block on the kernel is
    zero, and means nothing: a weight :math:`t` there usually lowers the optimum by a multiple of
    :math:`\sqrt t`, so that the slope is :math:`-\infty`. The entropic slope is :math:`-\infty`
    too, and the barrier's value jumps. Near such a state the gradient is large and inaccurate.

    Examples
    --------
    The pure state nearest to a given one, with the chain rule for :math:`vv^\top/v^\top v`:

    >>> import numpy as np, ot_lib, scipy.optimize
    >>> def value_and_slope(v):
    ...     state = np.outer(v, v) / (v @ v)
    ...     cost = ot_lib.instances.antisymmetric_cost(2)
    ...     problem = ot_lib.QuantumProblem(cost, [state, np.diag([0.8, 0.2])])
    ...     result = ot_lib.solve(problem)
    ...     G = ot_lib.gradients(problem, result)[0]
    ...     return result.value, 2 * (G @ v - np.vdot(G, state) * v) / (v @ v)
    >>> round(scipy.optimize.minimize(value_and_slope, [1.0, 1.0], jac=True).fun, 6)
    0.1
    """
    require_result_of(problem, result)
    geometry = problem.geometry
    pairs = zip(geometry.marginals(result.plan), problem.marginals, strict=True)
    if max(abs(found - wanted).max() for found, wanted in pairs) > _FOREIGN * problem.mass:
        raise InvalidProblem("The result is not of this problem: its plan has other marginals.")
    if not result.converged:
        warn("The result missed its tolerance, so these gradients may be far off.")
    # The entropic dual objective has the term ε times the mass.
    share = result._entropy_weight / len(problem.shape)
    parts = [u + share * geometry.diagonal(np.ones(len(u))) for u in result.potentials]
    complete = _at_empty_bins if isinstance(problem, ClassicalProblem) else _on_the_kernel
    return tuple(complete(problem, result, parts, party) for party in range(len(parts)))


def _at_empty_bins(problem: Problem, result: Result, parts: list[Array], party: int) -> Array:
    """One party's gradient, from potentials that are right on the supports."""
    if not (empty := problem.marginals[party] == 0).any():
        return parts[party]
    if "relaxation" in result.method:
        return np.where(empty, -np.inf if result._entropy_weight else np.inf, parts[party])
    # New mass takes the cheapest route to bins that have some.
    prices = [np.where(p > 0, u, -np.inf) for p, u in zip(problem.marginals, parts, strict=True)]
    prices[party], tensors = np.zeros(len(empty)), cast(Tensors, problem.geometry)
    return np.where(empty, tensors.minima(problem.cost - tensors.lift(prices), party), parts[party])


def _on_the_kernel(problem: Problem, result: Result, parts: list[Array], party: int) -> Array:
    """The same for a state."""
    support, n = problem._supports[party], problem.shape[party]
    if support.shape[1] == n:
        return parts[party]
    # Turning the support turns the plan with it, which changes only the plan's cost. So the block
    # from support to kernel is that of the marginal of CX, times the state's pseudo-inverse.
    shape = (prod(problem.shape[:party]), n, -1)
    cost, plan = problem.cost.reshape(shape), result.plan.reshape(shape)
    marginal = (cost @ plan.conj().swapaxes(1, 2)).sum(axis=0)
    inside = support @ support.conj().T
    inverse = (support / problem.weights[party]) @ support.conj().T
    across = (marginal - inside @ marginal) @ inverse
    whole = inside @ parts[party] @ inside / 2 + across
    return whole + whole.conj().T
