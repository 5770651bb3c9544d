"""Second opinions: slow, explicit computations to hold the library and the paper against.

Only a problem's cost and marginals are read. Nothing here calls the library's geometry, formulas
or solvers, so a fault in them cannot cancel out. Constraint matrices and Kronecker products are
formed in full, which suits small problems only.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from itertools import combinations
from math import comb, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse, special

from ..errors import InfeasibleProblem, InvalidProblem, NoSecondOpinion
from ..problems import ClassicalProblem, Problem, QuantumProblem

__all__ = [
    "Solution",
    "battery",
    "bracket",
    "dual_vertices",
    "exact_lower",
    "exact_upper",
    "feasible_potentials",
    "gradient",
    "hessian",
    "lift",
    "linear_programme",
    "marginals",
    "primal_relaxation",
    "self_concordance",
    "spectrum",
]

Array = NDArray[Any]


class Solution(NamedTuple):
    """An optimum, a plan that attains it, and Lagrange multipliers, which are not balanced."""

    value: float
    plan: Array
    potentials: list[Array]


def _sizes(problem: Problem) -> list[int]:
    return [len(marginal) for marginal in problem.marginals]


def marginals(problem: Problem, plan: Array) -> list[Array]:
    """The sums of a tensor over all axes but one, or the partial traces of a matrix."""
    sizes, plan = _sizes(problem), np.asarray(plan)
    splits = [(prod(sizes[:k]), n, prod(sizes[k + 1 :])) for k, n in enumerate(sizes)]
    if isinstance(problem, ClassicalProblem):
        return [plan.reshape(split).sum(axis=(0, 2)) for split in splits]
    return [np.einsum("aibajb->ij", plan.reshape(split * 2)) for split in splits]


def lift(problem: Problem, potentials: Sequence[Array]) -> Array:
    r"""The outer sum of vectors, or the sum of the :math:`I\otimes U_k\otimes I`."""
    if isinstance(problem, ClassicalProblem):
        return reduce(np.add.outer, map(np.asarray, potentials))
    eyes = [np.eye(n) for n in _sizes(problem)]
    terms = [reduce(np.kron, [*eyes[:k], u, *eyes[k + 1 :]]) for k, u in enumerate(potentials)]
    return np.sum(terms, axis=0)


def spectrum(problem: Problem, element: Array) -> Array:
    """The entries of a tensor, or the eigenvalues of a Hermitian matrix, in rising order."""
    if isinstance(problem, ClassicalProblem):
        return np.sort(element, axis=None)
    return np.linalg.eigvalsh(element)


def bracket(
    problem: Problem, plan: Array, potentials: Sequence[Array], *, tol: float = 1e-9
) -> tuple[float, float]:
    """The lower and upper bounds on the unrelaxed optimum that potentials and a plan prove.

    Raises
    ------
    AssertionError
        If the plan is not a coupling to ``tol`` times the mass, or the slack is negative by more
        than ``tol`` times the largest cost. A smaller violation is charged to the lower bound.
    """
    allowed, mass = np.isfinite(problem.cost), abs(spectrum(problem, problem.marginals[0]).sum())
    misses = zip(marginals(problem, plan), problem.marginals, strict=True)
    least_slack = spectrum(problem, problem.cost - lift(problem, potentials))[0]
    faults = {
        "The plan misses a marginal": max(abs(found - p).max() for found, p in misses) / mass,
        "The plan is outside the cone": -spectrum(problem, plan)[0] / mass,
        "The plan uses a forbidden cell": abs(plan[~allowed]).sum() / mass,
        "The slack is outside the cone": -least_slack / (abs(problem.cost[allowed]).max() or 1),
    }
    if isinstance(problem, QuantumProblem):
        skew = [abs(x - x.conj().T).max() / (abs(x).max() or 1) for x in (plan, *potentials)]
        faults["A matrix is not Hermitian"] = max(skew)
    for fault, size in faults.items():
        if not size <= tol:
            raise AssertionError(f"{fault}, by {size:.1e} in relative terms.")
    lower = sum(np.vdot(p, u).real for p, u in zip(problem.marginals, potentials, strict=True))
    upper = np.vdot(problem.cost[allowed], plan[allowed]).real
    return float(lower + mass * min(least_slack, 0)), float(upper)


def _exact_symmetric(matrix: Any, name: str) -> Array:
    entries = np.array(matrix, dtype=object)
    try:
        exact = np.vectorize(Fraction, otypes="O")(entries)
    except (TypeError, ValueError, OverflowError):
        raise InvalidProblem(f"{name} must hold real, finite numbers.") from None
    if exact.ndim != 2 or not np.array_equal(exact, exact.T):
        raise AssertionError(f"{name} is not symmetric.")
    return exact


def _require_semidefinite(matrix: Array, name: str) -> None:
    """Symmetric elimination: no pivot may be negative, and a zero pivot needs a zero row."""
    while len(matrix):
        pivot, row, matrix = matrix[0, 0], matrix[0, 1:], matrix[1:, 1:]
        if pivot < 0 or (pivot == 0 and row.any()):
            raise AssertionError(f"{name} is not positive semidefinite.")
        if row.any():
            matrix = matrix - np.outer(row, row / pivot)


def _exact_data(cost: Any, states: Sequence[Any]) -> tuple[Array, list[Array]]:
    cost = _exact_symmetric(cost, "The cost")
    exact = [_exact_symmetric(state, "A state") for state in states]
    if len(cost) != prod(map(len, exact)):
        raise InvalidProblem("The order of the cost must be the product of the states' orders.")
    return cost, exact


def exact_lower(cost: Any, states: Sequence[Any], potentials: Sequence[Any]) -> Fraction:
    """The lower bound that potentials prove for a real quantum problem, without rounding.

    Entries are integers, fractions or floats. A float stands for its binary value, so write
    ``Fraction(1, 10)`` for a tenth.

    Raises
    ------
    AssertionError
        If the slack is not positive semidefinite, by however little.
    """
    slack, states = _exact_data(cost, states)
    potentials = [_exact_symmetric(u, "A potential") for u in potentials]
    if [len(u) for u in potentials] != [len(state) for state in states]:
        raise InvalidProblem("The potentials must have the shapes of the states.")
    eyes = [np.eye(len(state), dtype=object) for state in states]
    for k, potential in enumerate(potentials):
        slack = slack - reduce(np.kron, [*eyes[:k], potential, *eyes[k + 1 :]])
    _require_semidefinite(slack, "The slack")
    return Fraction(sum((p * u).sum() for p, u in zip(states, potentials, strict=True)))


def exact_upper(cost: Any, states: Sequence[Any], plan: Any) -> Fraction:
    """The upper bound that a plan proves, with entries as in :func:`exact_lower`.

    Raises
    ------
    AssertionError
        If the plan misses a marginal or is not positive semidefinite, by however little.
    """
    cost, states = _exact_data(cost, states)
    plan, sizes = _exact_symmetric(plan, "The plan"), [len(state) for state in states]
    if plan.shape != cost.shape:
        raise InvalidProblem("The plan must have the shape of the cost.")
    for k, state in enumerate(states):
        blocks = plan.reshape((prod(sizes[:k]), sizes[k], prod(sizes[k + 1 :])) * 2)
        if not np.array_equal(blocks.trace(0, 2, 5).trace(0, 0, 2), state):
            raise AssertionError(f"The plan misses marginal {k}.")
    _require_semidefinite(plan, "The plan")
    return Fraction((cost * plan).sum())


def linear_programme(problem: Problem) -> Solution:
    """A vertex solution of a classical problem, with its duals, by the simplex method of HiGHS."""
    if not isinstance(problem, ClassicalProblem):
        raise InvalidProblem("Only a classical problem is a linear programme.")
    sizes, cells = _sizes(problem), np.nonzero(np.isfinite(problem.cost))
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
    sizes, mass = _sizes(problem), problem.marginals[0].sum()
    rank = sum(sizes) - len(sizes) + 1
    if comb(problem.cost.size + 1, rank) > 100_000:
        raise InvalidProblem(f"There are too many bases to try for shape {tuple(sizes)}.")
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


def _logarithmic_mean(values: Array) -> Array:
    """The reciprocals of the divided differences of the logarithm."""
    logs = np.log(values)
    return values * special.exprel(logs[:, None] - logs)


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
            slope = np.diag(slope)
            scale = np.sqrt(np.outer(values, values) if barrier else _logarithmic_mean(values))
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
            # The divided differences of the exponential.
            slopes = np.exp(np.maximum.outer(logs, logs)) * special.exprel(
                -abs(logs[:, None] - logs)
            )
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


def gradient(function: Callable[[Array], Any], x: Array, step: float = 1e-5) -> Array:
    """Central differences at a real vector. Row i is the derivative along coordinate i."""
    moves = step * np.eye(len(x))
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in moves])


def hessian(function: Callable[[Array], Any], x: Array, step: float = 1e-4) -> Array:
    """Central second differences at a real vector, from the function's values alone."""
    return gradient(lambda y: gradient(function, y, step), x, step)


def self_concordance(
    hessian_at: Callable[[Array], Array], x: Array, basis: Array, rng: np.random.Generator
) -> float:
    r"""The largest :math:`|f'''|/2(f'')^{3/2}` that a search finds among the directions at ``x``.

    The directions lie in the span of the columns of ``basis``. Third derivatives are differences of
    the Hessian, good to about 1e-6, and a power iteration climbs from a random direction.
    """
    root, largest = np.linalg.cholesky(basis.T @ hessian_at(x) @ basis), 0.0
    # In these coordinates the Hessian is the identity.
    frame = linalg.solve_triangular(root, basis.T, lower=True).T
    unit = rng.normal(size=len(root))
    for _ in range(5):
        w = frame @ (unit / np.linalg.norm(unit))
        third = (hessian_at(x + 1e-3 * w) - hessian_at(x - 1e-3 * w)) @ w / 2e-3
        largest, unit = max(largest, abs(third @ w) / 2), third @ frame
    return float(largest)


def _hermitian(n: int, rng: np.random.Generator, real: bool = False) -> Array:
    matrix = rng.normal(size=(n, n)) + (0 if real else 1j * rng.normal(size=(n, n)))
    return (matrix + matrix.conj().T) / 2


def feasible_potentials(
    problem: Problem, *, seed: int | np.random.Generator = 0, margin: float = 0.5
) -> list[Array]:
    """Random potentials, not balanced, whose slack has ``margin`` as least entry or eigenvalue."""
    rng = np.random.default_rng(seed)
    real = not any(map(np.iscomplexobj, (problem.cost, *problem.marginals)))
    if isinstance(problem, ClassicalProblem):
        potentials, one = [rng.normal(size=n) for n in _sizes(problem)], np.array(1.0)
    else:
        potentials = [_hermitian(n, rng, real) for n in _sizes(problem)]
        one = np.eye(len(potentials[0]))
    least = spectrum(problem, problem.cost - lift(problem, potentials))[0]
    return [potentials[0] + (least - margin) * one, *potentials[1:]]


def battery(kind: str, d: int = 2, *, n: int = 3, seed: int = 0) -> dict[str, Problem]:
    """Seven awkward ``"classical"`` or ``"quantum"`` problems with d parties, by name.

    All have mass 1, positive marginals, and a cost that is not constant. Quantum data is complex
    unless the line below says otherwise.

    ========  ==============================================================================
    generic   every party of size n; costs (eigenvalues) fill [0, 1]
    unequal   sizes 2, n + 1, n, 2, ...
    skewed    the weights of each marginal fall from 1 to 0.01, before they are normalised
    ties      uniform marginals and costs 0, 1 or 2; real, and diagonal in the quantum case
    negative  costs fill [-3, 1]
    offset    costs fill [5, 6]; real
    small     every party of size 2
    ========  ==============================================================================
    """
    if kind not in ("classical", "quantum") or d < 2 or n < 2:
        raise InvalidProblem(
            f"A battery is 'classical' or 'quantum', with d >= 2 parties of size n >= 2. "
            f"This one is {kind!r}, with d = {d} and n = {n}."
        )
    rng = np.random.default_rng(seed)

    def rotate(values: Array, real: bool) -> Array:
        vectors = np.linalg.eigh(_hermitian(len(values), rng, real))[1]
        return (vectors * values) @ vectors.conj().T

    def draw(name: str, sizes: list[int], low: float = 0, high: float = 1) -> Problem:
        costs = rng.permutation([low, high, *rng.uniform(low, high, prod(sizes) - 2)])
        weights = [rng.uniform(0.5, 1.5, size) for size in sizes]
        if name == "skewed":
            weights = [rng.permutation(np.geomspace(1, 0.01, size)) for size in sizes]
        if name == "ties":
            costs, weights = np.round(costs), [np.ones(size) for size in sizes]
        weights = [w / w.sum() for w in weights]
        if kind == "classical":
            return ClassicalProblem(costs.reshape(sizes), weights)
        if name == "ties":
            return QuantumProblem(np.diag(costs), [np.diag(w) for w in weights])
        real = name == "offset"
        return QuantumProblem(rotate(costs, real), [rotate(w, real) for w in weights])

    return {
        "generic": draw("generic", [n] * d),
        "unequal": draw("unequal", [(2, n + 1, n)[k % 3] for k in range(d)]),
        "skewed": draw("skewed", [n] * d),
        "ties": draw("ties", [n] * d, 0, 2),
        "negative": draw("negative", [n] * d, -3, 1),
        "offset": draw("offset", [n] * d, 5, 6),
        "small": draw("small", [2] * d),
    }
