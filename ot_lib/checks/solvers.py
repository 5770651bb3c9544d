"""Reference solvers, which work on the full matrix of constraints."""

from functools import reduce
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse, special

from ..errors import InfeasibleProblem, InvalidProblem, NoSecondOpinion
from ..problems import ClassicalProblem, Problem, QuantumProblem
from .certificates import Array, lift, spectrum

__all__ = ["Solution", "linear_programme", "dual_vertices", "primal_relaxation"]


class Solution(NamedTuple):
    """An optimum, a plan that attains it, and Lagrange multipliers, which are not balanced."""

    value: float
    plan: Array
    potentials: list[Array]


def linear_programme(problem: Problem) -> Solution:
    """A vertex solution of a classical problem, with its duals, by the simplex method of HiGHS."""
    if not isinstance(problem, ClassicalProblem):
        raise InvalidProblem("Only a classical problem is a linear programme.")
    sizes, cells = problem.shape, np.nonzero(np.isfinite(problem.cost))
    blocks = [sparse.identity(n, format="csc")[:, i] for n, i in zip(sizes, cells, strict=True)]
    # The tolerances of HiGHS are absolute.
    scale, mass = abs(problem.cost[cells]).max() or 1.0, problem.marginals[0].sum()
    found = optimize.linprog(
        problem.cost[cells] / scale,
        A_eq=sparse.vstack(blocks),
        b_eq=np.concatenate(problem.marginals) / mass,
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not found.success:
        raise (InfeasibleProblem if found.status == 2 else NoSecondOpinion)(found.message)
    plan = np.zeros(sizes)
    plan[cells] = mass * found.x
    potentials = np.split(scale * found.eqlin.marginals, np.cumsum(sizes)[:-1])
    return Solution(float(scale * mass * found.fun), plan, potentials)


def _basis(problem: Problem) -> list[list[Array]]:
    """Potentials that span all potentials over the reals."""
    zeros: list[Array] = [np.zeros(p.shape) for p in problem.marginals]
    basis: list[list[Array]] = []
    for k, zero in enumerate(zeros):
        for unit in np.eye(zero.size).reshape(-1, *zero.shape):
            element = unit if unit.ndim == 1 else (unit + unit.T) + 1j * (unit - unit.T)
            basis.append([*zeros[:k], element, *zeros[k + 1 :]])
    return basis


def dual_vertices(problem: Problem) -> list[list[Array]]:
    """The vertices of the polytope (2.8) or (3.15) of a classical problem, some of them repeated.

    Its points are the balanced potentials with no negative slack whose objective is at least mass
    times the least cost. Every choice of active constraints is tried, up to 100,000 of them.
    """
    if not isinstance(problem, ClassicalProblem) or not np.isfinite(problem.cost).all():
        raise InvalidProblem("Only a classical problem with a finite cost has this polytope.")
    sizes, mass = problem.shape, problem.marginals[0].sum()
    rank = sum(sizes) - len(sizes) + 1
    if comb(problem.cost.size + 1, rank) > 100_000:
        raise InvalidProblem(f"There are too many bases to try for shape {sizes}.")
    sums = linalg.block_diag(*map(np.ones, sizes))
    balanced = linalg.null_space(np.diff(sums, axis=0))
    lifts = np.transpose([lift(problem, unit).ravel() for unit in _basis(problem)])
    normals = np.vstack([lifts, -np.concatenate(problem.marginals) / mass]) @ balanced
    levels = np.append(problem.cost, -problem.cost.min())
    active = np.array(list(combinations(range(len(normals)), rank)))
    active = active[np.linalg.matrix_rank(normals[active], tol=1e-10) == rank]
    points = np.linalg.solve(normals[active], levels[active, None])[..., 0]
    feasible = (points @ normals.T - levels).max(axis=1) <= 1e-10 * abs(levels).max()
    parties = np.split(points[feasible] @ balanced.T, np.cumsum(sizes)[:-1], axis=1)
    return [list(vertex) for vertex in zip(*parties, strict=True)]


def _logarithmic_mean(logs: Array) -> Array:
    """The exponential's divided differences, which are the reciprocals of the logarithm's."""
    return np.exp(np.maximum.outer(logs, logs)) * special.exprel(-abs(logs[:, None] - logs))


def primal_relaxation(problem: Problem, eps: float, penalty: str) -> Solution:
    r"""Solve the ``"barrier"`` or ``"entropic"`` relaxation over the couplings themselves.

    The objective is :math:`\langle C,X\rangle-\varepsilon\log\det X`, or
    :math:`\langle C,X\rangle+\varepsilon\langle X,\log X\rangle`. Damped Newton steps start at the
    product coupling and run along the constraints, so the marginals must be positive and the cost
    finite. The multipliers' slack :math:`S` gives the plan as :math:`\varepsilon S^{-1}`, or as
    :math:`e^{-S/\varepsilon}`.

    Once ``eps`` is below a fifth of the spread of the cost, an entropic plan may have entries too
    small to steer. From there down the steps move the multipliers, and so take that form of the
    plan for granted. To test the form itself, use a larger ``eps``.

    Raises
    ------
    ArithmeticError
        If the steps do not converge.
    """
    if penalty not in ("barrier", "entropic"):
        raise InvalidProblem(f"penalty must be 'barrier' or 'entropic', not {penalty!r}.")
    barrier, quantum = penalty == "barrier", isinstance(problem, QuantumProblem)
    mass = spectrum(problem, problem.marginals[0]).sum()
    shares = [p / mass for p in problem.marginals]
    plan = mass * reduce(np.kron if quantum else np.multiply.outer, shares)
    if not (eps > 0 and spectrum(problem, plan)[0] > 0 and np.isfinite(problem.cost).all()):
        raise InvalidProblem("This needs eps > 0, positive marginals and a finite cost.")
    basis = _basis(problem)
    constraints = np.array([lift(problem, potentials) for potentials in basis])
    rank = len(basis) - len(shares) + 1
    independent = np.linalg.svd(_real(constraints), full_matrices=False)[0][:, :rank].T
    constraints = np.tensordot(independent, constraints, 1)

    spread = float(np.ptp(spectrum(problem, problem.cost)))
    warm = eps if barrier else max(eps, spread / 5)
    plan, multipliers = _newton_on_couplings(problem, constraints, plan, warm, barrier)
    if warm > eps:
        plan, multipliers = _cool(problem, constraints, plan, multipliers, warm, eps)
    values = np.maximum(spectrum(problem, plan), 0)
    term = -np.log(values).sum() if barrier else -special.entr(values).sum()
    weights = multipliers @ independent
    potentials = [np.tensordot(weights, party, 1) for party in zip(*basis, strict=True)]
    return Solution(float(np.vdot(problem.cost, plan).real + eps * term), plan, potentials)


def _newton_on_couplings(
    problem: Problem, constraints: Array, plan: Array, eps: float, barrier: bool
) -> tuple[Array, Array]:
    """The minimiser among the plans with this plan's marginals, and its multipliers."""
    quantum, spread = isinstance(problem, QuantumProblem), np.ptp(spectrum(problem, problem.cost))
    # Long steps jam against the boundary, so the weight falls gradually: slowly for the entropy,
    # which is no barrier.
    weight = max(eps, spread * (spectrum(problem, plan).mean() if barrier else 1))
    fall, centred = (0.3, 0.5) if barrier else (0.9, 0.1)
    multipliers, curved = np.zeros(len(constraints)), quantum and not barrier
    flat = _real(constraints)
    levels, last_reach = flat @ _real(plan[None])[0], np.inf
    for _ in range(2000):
        slack, rows = problem.cost - np.tensordot(multipliers, constraints, 1), constraints
        values, vectors = np.linalg.eigh(plan) if quantum else (plan, plan)
        if not values.min() > 0:
            break
        slope = -1 / values if barrier else np.log(values)
        # In the plan's eigenbasis the Hessian is diagonal; ``scale`` is its inverse square root.
        if quantum:
            slack, rows = (vectors.conj().T @ x @ vectors for x in (slack, rows))
            scale = np.sqrt(np.outer(values, values) if barrier else _logarithmic_mean(slope))
            slope = np.diag(slope)
        else:
            scale = values if barrier else np.sqrt(values)
        descent = -scale * (slack / weight + slope)
        normals = _real(scale * rows)
        wanted = _real(descent[None])[0]
        if curved:  # also undo the last step's second-order drift from the marginals
            wanted -= np.linalg.lstsq(normals, levels - flat @ _real(plan[None])[0], rcond=None)[0]
        shift = np.linalg.lstsq(normals.T, wanted, rcond=None)[0]
        projected = descent - scale * np.tensordot(shift, rows, 1)
        multipliers -= weight * shift
        step = scale * projected
        # A straight step that turns the eigenvectors crushes small eigenvalues, and the entropy
        # does not push back. A congruence with the same tangent does not crush them.
        mean = np.add.outer(values, values) / 2 if curved else scale if barrier else values
        reach = abs(spectrum(problem, step / mean)).max()
        step = step / max(1, 2 * reach)
        if curved:
            half = step / (2 * mean)
            step = step + (half * values) @ half
        plan = plan + (vectors @ step @ vectors.conj().T if quantum else step)
        if weight > eps:
            weight = max(eps, fall * weight) if reach < centred else weight
            continue
        # Newton's method squares a small step, unless nothing but rounding is left in it.
        if reach < 1e-7 or last_reach / 2 < reach < 1e-4:
            return plan, multipliers
        if reach < 1e-2 and np.linalg.norm(projected) < 1e-9:
            return plan, multipliers
        last_reach = reach
    raise NoSecondOpinion(f"Newton's method on the couplings did not converge at eps = {eps:g}.")


def _cool(
    problem: Problem, constraints: Array, plan: Array, multipliers: Array, weight: float, eps: float
) -> tuple[Array, Array]:
    """Lower the entropy's weight to ``eps`` by halves, mending the multipliers at each stage."""
    quantum, flat = isinstance(problem, QuantumProblem), _real(constraints)
    levels, mass = flat @ _real(plan[None])[0], spectrum(problem, plan).sum()

    def at(multipliers: Array) -> tuple[float, Array, Array]:
        """Minus the dual objective over the weight, and the exponent's eigenvalues and vectors."""
        exponent = (np.tensordot(multipliers, constraints, 1) - problem.cost) / weight
        logs, vectors = np.linalg.eigh(exponent) if quantum else (exponent, exponent)
        return np.exp(np.minimum(logs, 600)).sum() - multipliers @ levels / weight, logs, vectors

    for _ in range(5000):
        loss, logs, vectors = at(multipliers)
        if quantum:
            plan = (vectors * np.exp(logs)) @ vectors.conj().T
            slopes = _logarithmic_mean(logs)
            rows = _real(np.sqrt(slopes) * (vectors.conj().T @ constraints @ vectors))
        else:
            plan = np.exp(logs)
            rows = _real(np.sqrt(plan) * constraints)
        miss = levels - flat @ _real(plan[None])[0]
        error = np.linalg.norm(miss)
        noise = 1e-14 * mass * (1 + abs(logs).max() + abs(problem.cost).max() / weight)
        if weight > eps and error < 1e-6 * mass:
            weight = max(eps, weight / 2)
            continue
        if weight == eps and error < noise:
            return plan, multipliers
        # The damping bounds the step in directions that only tiny entries hold.
        hessian = rows @ rows.T + (error / 30 + 1e-14 * mass) * np.eye(len(rows))
        step = np.linalg.solve(hessian, miss)
        while at(multipliers + weight * step)[0] > loss - miss @ step / 4 + 10 * noise:
            step /= 2
        multipliers = multipliers + weight * step
    raise NoSecondOpinion(f"Newton's method on the multipliers did not converge at eps = {eps:g}.")


def _real(stack: Array) -> Array:
    """One row of real numbers for each array of a stack, with the same inner products."""
    rows = stack.reshape(len(stack), -1)
    return np.hstack([rows.real, rows.imag])
