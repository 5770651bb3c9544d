"""Restrict a problem to the supports of its marginals, and scale its mass to 1.

Every marginal is then diagonal and positive. Working in the marginals' eigenbases keeps tiny
eigenvalues apart from large ones, so that rounding stays relative.
"""

from functools import partial

import numpy as np

from ..errors import InvalidProblem
from ..geometry import Array, Geometry
from ..problems import Problem
from .record import Reduced, Reduction, Units

# A bin with a smaller share of the mass cannot change a result in double precision.
NEGLIGIBLE = 1e-60


def to_supports(
    problem: Problem, negligible: float = 0.0, margin: float = 0.0, cost: Array | None = None
) -> Reduction:
    """Drop the bins below a ``negligible`` share, where potentials will leave a ``margin``.

    A ``cost`` is restricted in place of the problem's own.
    """
    supports, weights = [], []
    for support, all_weights in zip(problem._supports, problem.weights, strict=True):
        kept = all_weights / problem.mass >= negligible
        supports.append(support[..., kept])
        weights.append(all_weights[kept] / all_weights[kept].sum())
    geometry, cost = problem.geometry.restrict(problem.cost if cost is None else cost, supports)
    return Reduction(
        problem,
        supports,
        Reduced(geometry, cost, weights),
        Units(np.zeros(geometry.dimension)),
        partial(_restore_plan, problem, supports),
        partial(_restore_potentials, problem, geometry, supports, margin),
    )


def _restore_plan(problem: Problem, supports: list[Array], plan: Array) -> Array:
    plan = problem.geometry.extend_plan(supports, plan)
    return plan if problem.mass == 1 else plan * problem.mass


def _restore_potentials(
    problem: Problem, inner: Geometry, supports: list[Array], margin: float, vector: Array
) -> tuple[Array, ...]:
    outer, parts = problem.geometry, inner.unpack(vector)
    extended = outer.pack(outer.extend_potentials(supports, parts, problem.cost, margin))
    balanced = outer.unpack(outer.balance_vector(extended))
    return tuple(part if np.iscomplexobj(parts[0]) else part.real.copy() for part in balanced)


def refuse_forbidden_cells(problem: Problem, name: str) -> None:
    if problem.cost.real.max() == np.inf and to_supports(problem).problem.forbidden:
        raise InvalidProblem(
            f"{name} needs mass on every cell, so it has no meaning when cells are forbidden. "
            "Use solve or entropic_relaxation."
        )
