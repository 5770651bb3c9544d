r"""Named distances between two quantum states.

A state is anything that :class:`~ot_lib.QuantumProblem` takes as a marginal, and ``tol`` is that of
:func:`~ot_lib.solve`. Equal states are those that are read as exactly the same numbers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import sqrt
from typing import Any
from warnings import catch_warnings

import numpy as np

from ._input.arrays import MATRIX_BYTES
from ._input.marginals import Marginal, share_mass
from ._input.memory import require_memory
from ._input.objects import shape_of
from ._input.states import read_operator, read_state
from .errors import ConvergenceWarning, InvalidProblem
from .geometry import DOUBLE, Array
from .instances import antisymmetric_cost
from .problems import QuantumProblem
from .result import Result
from .solvers.solve import solve

__all__ = ["Distance", "QuadraticDistance", "antisymmetric", "divergence", "quadratic"]


@dataclass(frozen=True, eq=False)
class Distance:
    """A squared distance, with bounds on it.

    Attributes
    ----------
    squared, lower, upper
        The value, and a bracket for it. None of the three is negative.
    problem, result
        The transport problem behind it and its solution, for :func:`~ot_lib.gradients` and
        :func:`~ot_lib.prove`.
    """

    squared: float
    lower: float
    upper: float
    problem: QuantumProblem = field(repr=False)
    result: Result = field(repr=False)

    def __post_init__(self) -> None:
        for name in ("squared", "lower", "upper"):
            vars(self)[name] = max(0.0, float(vars(self)[name]))

    @property
    def distance(self) -> float:
        """The root of ``squared``. Near zero it has only half as many digits."""
        return sqrt(self.squared)


@dataclass(frozen=True, eq=False)
class QuadraticDistance(Distance):
    r"""A :class:`Distance` whose plan stands for a channel."""

    _equal: bool = field(repr=False)
    _mean_self_cost: float = field(repr=False)
    _rounding: float = field(repr=False)

    def channel(self) -> list[Array]:
        r"""Kraus operators :math:`K_i` of an optimal channel, the weightiest first.

        They have :math:`\sum_iK_i\rho K_i^*=\sigma` and :math:`\sum_iK_i^*K_i=I`. Each is an
        eigenvector of the plan, as a matrix, times :math:`\rho^{-1/2}`. On the kernel of
        :math:`\rho` the choice is free. The last ones may be as small as the root of the gap.
        """
        n = self.problem.shape[0]
        if self._equal:
            return [np.eye(n)]
        masses, vectors = np.linalg.eigh(self.result.plan)
        kept = np.flatnonzero(masses > n * DOUBLE * masses[-1])[::-1]
        stacked = (vectors[:, kept] * np.sqrt(masses[kept])).T.reshape(-1, n)
        # That is an isometry times the root of ρ. The polar factor finds it with no inverse.
        left, _, right = np.linalg.svd(stacked, full_matrices=False)
        return list((left @ right).reshape(-1, n, n))


def antisymmetric(rho: Any, sigma: Any, *, tol: float = 1e-8) -> Distance:
    r"""The optimum for the cost :math:`C=(I-\mathrm{SWAP})/2`, as ``squared``.

    This is the cost of Friedland, Eckstein, Cole and Życzkowski. The marginals are :math:`\rho` and
    :math:`\sigma`, and neither is transposed. With :math:`I-\mathrm{SWAP}` as the cost it would be
    twice as large. It is exactly 0 for equal states, and :math:`(1-\operatorname{Tr}\rho\sigma)/2`
    if one is pure. Its root is a metric on qubits, and is not one from dimension 3 on.
    """
    rho, sigma, equal = _read_states(rho, sigma)
    problem = QuantumProblem(antisymmetric_cost(len(rho.array)), [rho, sigma])
    return Distance(*_solve(problem, tol, 0.0 if equal else None))


def quadratic(
    rho: Any, sigma: Any, observables: Iterable[Any], *, tol: float = 1e-8
) -> QuadraticDistance:
    r"""The optimum :math:`D^2(\rho,\sigma)` of De Palma and Trevisan, for Hermitian :math:`A_j`.

    .. math:: C=\sum_j(A_j\otimes I-I\otimes A_j^\top)^2

    The marginals are :math:`\sigma` and :math:`\rho^\top`, in that order: the transpose is on the
    second party, and is taken here. There is no factor 1/2. For the convention with one, divide the
    observables by :math:`\sqrt2`.

    This is not a metric, since the self cost :math:`D^2(\rho,\rho)=\sum_j\|[A_j,\sqrt\rho]\|_F^2`
    is not zero. For equal states that closed form is returned. It has a kink there, and between
    states that are about 1e-9 to 1e-6 apart the solver often warns of a wider bracket.
    """
    rho, sigma, equal = _read_states(rho, sigma)
    n = len(rho.array)
    matrices = _read_observables(observables, n)
    require_memory(MATRIX_BYTES * n**4, f"A cost for two parties of size {n}")
    squares = np.sum([a @ a for a in matrices], axis=0)
    cost = np.kron(squares, np.eye(n)) + np.kron(np.eye(n), squares.T)
    for a in matrices:
        cost = cost - 2 * np.kron(a, a.T)
    exact = None if rho.exact is None else rho.exact.T
    transposed = rho._replace(array=rho.array.T.copy(), support=rho.support.conj(), exact=exact)
    problem = QuantumProblem(cost, [sigma, transposed])
    roots = [(x.support * np.sqrt(x.weights)) @ x.support.conj().T for x in (rho, sigma)]
    mean = float(sum(np.linalg.norm(a @ x - x @ a) ** 2 for a in matrices for x in roots)) / 2
    rounding = 8 * n * DOUBLE * problem.mass * float(np.linalg.norm(squares, 2))
    found = _solve(problem, tol, mean if equal else None, rounding)
    return QuadraticDistance(*found, equal, mean, rounding)


def divergence(rho: Any, sigma: Any, observables: Iterable[Any], *, tol: float = 1e-8) -> Distance:
    r""":math:`d^2=D^2(\rho,\sigma)-\tfrac12D^2(\rho,\rho)-\tfrac12D^2(\sigma,\sigma)`.

    Here :math:`D^2` is :func:`quadratic`, with its transpose and factors, and the ``result`` is
    that of :math:`D^2(\rho,\sigma)`. The self costs come from their closed form. So ``tol`` is
    relative to :math:`D^2`, not to the difference. Equal states give exactly 0.

    Its root obeys the triangle inequality (Wirth, arXiv:2511.20450). It can vanish between
    different states if the observables are too few to tell them apart.
    """
    whole = quadratic(rho, sigma, observables, tol=tol)
    if whole._equal:
        return Distance(0.0, 0.0, 0.0, whole.problem, whole.result)
    mean, rounding = whole._mean_self_cost, whole._rounding
    bounds = whole.squared - mean, whole.lower - mean - rounding, whole.upper - mean + rounding
    return Distance(*bounds, whole.problem, whole.result)


def _read_states(rho: Any, sigma: Any) -> tuple[Marginal, Marginal, bool]:
    """The two states, and whether they are equal."""
    rho, sigma = read_state(rho, "marginals[0]"), read_state(sigma, "marginals[1]")
    if (first := len(rho.array)) != (second := len(sigma.array)):
        raise InvalidProblem(f"The two states must have one order, not {first} and {second}.")
    rho, sigma = share_mass([rho, sigma])[0]
    equal = np.array_equal(rho.array, sigma.array) and np.array_equal(rho.weights, sigma.weights)
    return rho, sigma, equal


def _solve(
    problem: QuantumProblem, tol: float, known: float | None, rounding: float = 0.0
) -> tuple[float, float, float, QuantumProblem, Result]:
    """The fields of a distance. If its value is ``known``, a missed tolerance does not touch it."""
    if known is None:
        result = solve(problem, tol=tol)
        return result.value, result.lower - rounding, result.upper + rounding, problem, result
    with catch_warnings(action="ignore", category=ConvergenceWarning):
        return known, known - rounding, known + rounding, problem, solve(problem, tol=tol)


def _read_observables(observables: Any, n: int) -> list[Array]:
    """The matrices, less their means: that leaves the cost as it is, and its rounding smaller."""
    single = len(shape_of(observables) or ()) == 2 or not np.iterable(observables)
    if single or not (listed := list(observables)):
        raise InvalidProblem("Expected a list of observables, with at least one in it.")
    matrices = [read_operator(a, f"observables[{k}]")[0] for k, a in enumerate(listed)]
    for k, a in enumerate(matrices):
        if len(a) != n:
            raise InvalidProblem(f"observables[{k}] has order {len(a)}, and the states have {n}.")
    return [a - a.trace().real / n * np.eye(n) for a in matrices]
