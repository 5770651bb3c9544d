"""Turn a point of the cone with nearly the right marginals into a true coupling."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._reduction.record import Reduced
from ..errors import Breakdown
from ..geometry import Array, Cone, Scalable

# Marginals this close, each relative to its own weight, are right up to rounding.
EXACT = 5e-14
# Newton's method has met rounding once this many steps have failed to halve the error.
_SETBACKS = 4


def relative_error(cone: Scalable, plan: Array, problem: Reduced) -> float:
    return float(np.abs((cone.marginal_vector(plan) - problem.target) / problem.scales).max())


def polish(cone: Scalable, plan: Array, problem: Reduced, identity: Any = 1.0) -> Array:
    """Correct the marginals by Newton's method on a rescaling of the parties.

    A rescaling keeps the support of the plan, so no mass reaches a forbidden or costly cell.
    The ``identity`` of a cone of matrices must be given.
    """
    best, least = plan, relative_error(cone, plan, problem)
    setbacks = 0
    with suppress(Breakdown):
        while least > EXACT and setbacks < _SETBACKS:
            residual = problem.target - cone.marginal_vector(plan)
            plan = cone.rescale(plan, cone.newton_solver([(plan, identity)])(residual))
            error = relative_error(cone, plan, problem)
            setbacks += not error < least / 2
            if error < least:
                best, least = plan, error
    return best


def round_to_coupling(plan: Array, problem: Reduced) -> Array:
    """Scale the plan down until no marginal is too large, then couple what is left by a product.

    This always gives a coupling. Its cost is off by at most the moved mass times the cost's range.
    """
    geometry = problem.geometry
    if relative_error(geometry, plan, problem) <= EXACT:
        return plan
    for party, weights in enumerate(problem.weights):
        plan = geometry.shrink(plan, party, weights)
    # Shrinking one quantum party can enlarge the marginal of another.
    vector = geometry.marginal_vector(plan)
    scales = [geometry.entry_sizes(weights) for weights in problem.weights]
    pairs = zip(geometry.unpack(vector), scales, strict=True)
    excess = max(1.0, *(geometry.eigenvalues(part / scale).max() for part, scale in pairs))
    plan = plan / excess
    missing = geometry.unpack(problem.target - vector / excess)
    missing = [
        geometry.apply(lambda values: np.maximum(values, 0), part / scale) * scale
        for part, scale in zip(missing, scales, strict=True)
    ]
    masses = geometry.units @ geometry.pack(missing)
    mass = masses.max()
    if mass > 0:
        # Rounding makes the masses differ. Spreading that by weight spares the tiny weights.
        parts = zip(missing, masses, problem.marginals, strict=True)
        shares = [(part + (mass - own) * marginal) / mass for part, own, marginal in parts]
        plan += geometry.product([mass * shares[0], *shares[1:]])
    return plan


def transport_cost(cone: Cone, cost: Array, plan: Array) -> float:
    """The product of cost and plan, in which a forbidden cell with no mass counts as zero."""
    total = cone.inner(cost, plan)
    if total != total:
        used = plan != 0
        total = cone.inner(cost[used], plan[used])
    return total
