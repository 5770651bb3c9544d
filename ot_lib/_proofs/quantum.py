"""An exact enclosure of a quantum optimum.

A matrix is held as its real and imaginary parts, along a first axis. Floating point only proposes
a factor F of a shifted matrix. What FF* leaves over is then computed exactly, and bounded by its
largest row sum.
"""

from functools import reduce
from math import frexp, prod
from typing import Any

import numpy as np
from flint import fmpq, fmpz_mat

from ..errors import InvalidProblem
from ..geometry import Array
from ..problems import Problem
from ..result import Result
from .exact import exactly, rational, stated

# The proposed factor is rounded to whole numbers of this many binary digits.
_DIGITS = 56


def enclose(problem: Problem, result: Result) -> tuple[Any, Any]:
    entries, *given = stated(problem)
    states = [_hermitian(state) for state in given]
    # Every coupling vanishes where a state has a zero row.
    levels = [np.flatnonzero((state != 0).any(axis=(0, 1))) for state in states]
    joint = np.ravel_multi_index(np.ix_(*levels), problem.shape).ravel()
    mass = states[0][0].trace()
    states = [
        state[:, own][:, :, own] / state[0].trace()
        for state, own in zip(states, levels, strict=True)
    ]
    least = [_least_eigenvalue(state) for state in states]
    for party, bound in enumerate(least):
        if not bound > 0:
            raise InvalidProblem(
                f"As it stands, marginals[{party}] is singular or nearly so, and may be no state "
                "at all. So no plan can be made exact. A proof needs a state that is positive "
                "definite apart from zero rows: try the basis of its eigenvectors."
            )
    cost = _hermitian(entries[np.ix_(joint, joint)])
    potentials = [
        _hermitian(u[np.ix_(own, own)]) for u, own in zip(result.potentials, levels, strict=True)
    ]
    plan = _hermitian(result.plan[np.ix_(joint, joint)]) / mass
    return mass * _lower(cost, states, potentials), mass * _upper(cost, states, plan, prod(least))


def _lower(cost: Array, states: list[Array], potentials: list[Array]) -> Any:
    """The dual objective, once the potentials are shifted to make the slack semidefinite."""
    objective = sum((state * u).sum() for state, u in zip(states, potentials, strict=True))
    return objective + _least_eigenvalue(_plus_lift(cost, [-u for u in potentials]))


def _upper(cost: Array, states: list[Array], plan: Array, least: Any) -> Any:
    """The cost of a coupling near the plan. ``least`` bounds the product coupling from below."""
    shape, order = [state.shape[1] for state in states], plan.shape[1]
    # Each change mends one marginal, and adds the missing mass to all the others.
    missing, changes = 1 - plan[0].trace(), []
    for party, (n, state) in enumerate(zip(shape, states, strict=True)):
        change = state - plan[_places(shape, party)].sum(axis=1)
        change[0][np.diag_indices(n)] -= missing * fmpq(int(party > 0), n)
        changes.append(change * fmpq(n, order))
    plan = _plus_lift(plan, changes)
    # Mix in as much of the product coupling as brings the plan back into the cone.
    shortfall = max(-_least_eigenvalue(plan), fmpq(0))
    share = shortfall / (shortfall + least)
    return (1 - share) * (cost * plan).sum() + share * (cost * reduce(_kron, states)).sum()


def _hermitian(matrix: Array) -> Array:
    real, imaginary = exactly(matrix)
    return np.array([real + real.T, imaginary - imaginary.T]) / 2


def _kron(left: Array, right: Array) -> Array:
    (a, b), (c, d) = left, right
    return np.array([np.kron(a, c) - np.kron(b, d), np.kron(a, d) + np.kron(b, c)])


def _places(shape: list[int], party: int) -> tuple[Any, ...]:
    """Where the other parties agree. The axes are their levels, then this party's two."""
    states = np.moveaxis(np.arange(prod(shape)).reshape(shape), party, -1).reshape(-1, shape[party])
    return slice(None), states[:, :, None], states[:, None, :]


def _plus_lift(matrix: Array, potentials: list[Array]) -> Array:
    total, shape = matrix.copy(), [u.shape[1] for u in potentials]
    for party, u in enumerate(potentials):
        total[_places(shape, party)] += u[:, None]
    return total


def _least_eigenvalue(matrix: Array) -> Any:
    """A number that is proved to be at most the least eigenvalue."""
    real, imaginary = matrix
    # This real matrix has the same eigenvalues, each twice.
    whole = (
        np.block([[real, -imaginary], [imaginary, real]]) if (imaginary != 0).any() else real.copy()
    )
    if not ((whole != 0).sum(axis=1) > (whole.diagonal() != 0)).any():
        return whole.diagonal().min()
    unit: Any = max(abs(whole).ravel())
    values, vectors = np.linalg.eigh((whole / unit).astype(float))
    factor = vectors * np.sqrt(values - values[0])
    digits = _DIGITS - frexp(abs(factor).max())[1]
    integers = fmpz_mat(np.rint(np.ldexp(factor, digits)).astype(np.int64).tolist())
    square = np.array((integers * integers.transpose()).tolist(), dtype=object)
    shift = unit * rational(values[0])
    whole[np.diag_indices(len(whole))] -= shift
    return shift - abs(whole - square * (unit / fmpq(4) ** digits)).sum(axis=1).max()
