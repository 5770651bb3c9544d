"""The two kinds of problem. Input is checked and copied here, once."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ._input.arrays import read_matrix_cost, read_tensor_cost
from ._input.marginals import Marginal, list_marginals, read_state, read_weights, share_mass
from .errors import InvalidProblem
from .geometry.base import Array, Geometry
from .geometry.classical.tensors import Tensors
from .geometry.quantum.matrices import matrices


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    r"""Minimise :math:`\langle C, X\rangle` over the :math:`X` in a cone with given marginals.

    Attributes
    ----------
    cost, marginals
        Read-only double-precision copies of the input.
    weights
        For each marginal, its positive weights or eigenvalues.
    mass
        The common sum, or trace, of the marginals. It is never normalised away.
    geometry
        The marginal map, its adjoint and the cone, for this kind of problem and these sizes.
    """

    cost: Array
    marginals: tuple[Array, ...]
    weights: tuple[Array, ...]
    mass: float
    geometry: Geometry
    _supports: tuple[Array, ...]
    _precision: float

    def _fill(self, cost: Array, parts: list[Marginal], geometry: Geometry) -> None:
        parts, mass = share_mass(parts)
        marginals, weights, supports, precisions = zip(*parts, strict=True)
        for array in (cost, *marginals, *weights):
            array.flags.writeable = False
        vars(self).update(cost=cost, marginals=marginals, weights=weights, mass=mass)
        vars(self).update(geometry=geometry, _supports=supports, _precision=max(precisions))

    @property
    def shape(self) -> tuple[int, ...]:
        r"""The sizes :math:`(n_1,\dots,n_d)` of the parties."""
        return self.geometry.shape

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, mass={self.mass:.6g})"


class ClassicalProblem(Problem):
    r"""The transport problem (1.2), or (3.2) for more than two marginals.

    Parameters
    ----------
    cost
        A real array of shape :math:`(n_1,\dots,n_d)`. An entry ``+inf`` forbids its cell.
    marginals
        At least two vectors of non-negative weights, with equal sums. Empty bins are allowed.

    Raises
    ------
    InvalidProblem
        If the input is not such a problem. Masses that differ, or weights that are negative, by
        no more than one part in a million are mended, with a warning unless it is mere rounding.
    """

    def __init__(self, cost: Any, marginals: Iterable[Any]) -> None:
        listed = list_marginals(marginals)
        parts = [read_weights(p, f"marginals[{k}]") for k, p in enumerate(listed)]
        shape = tuple(len(part.array) for part in parts)
        self._fill(read_tensor_cost(cost, shape), parts, Tensors(shape))


class QuantumProblem(Problem):
    r"""The quantum transport problem (1.7).

    Parameters
    ----------
    cost
        A Hermitian matrix of order :math:`N = n_1\cdots n_d`, with the parties in the order of
        :func:`numpy.kron`. No marginal is transposed.
    marginals
        At least two positive semidefinite matrices with equal traces: arrays, or objects from
        QuTiP or Qiskit. An eigenvalue counts as zero only at the rounding level of the input:
        below :math:`\max(4, n)` machine epsilons times the largest in double precision, and
        below one machine epsilon of their own in lower precisions.

    Raises
    ------
    InvalidProblem
        If the input is not such a problem. Traces that differ, or eigenvalues that are negative,
        by no more than one part in a million are mended, with a warning unless it is mere rounding.
    """

    def __init__(self, cost: Any, marginals: Iterable[Any]) -> None:
        listed = list_marginals(marginals)
        parts = [read_state(rho, f"marginals[{k}]") for k, rho in enumerate(listed)]
        shape = tuple(len(part.array) for part in parts)
        self._fill(read_matrix_cost(cost, shape), parts, matrices(shape))


def require_problem(problem: Any) -> None:
    if not isinstance(problem, ClassicalProblem | QuantumProblem):
        raise InvalidProblem(
            "Expected ClassicalProblem(cost, marginals) or QuantumProblem(cost, marginals) as the "
            f"first argument, not {type(problem).__name__}."
        )
