"""A start for the methods that keep the slack inside the cone."""

from .._reduction.record import Reduced
from ..errors import Breakdown
from ..geometry.base import Array


def interior_potentials(problem: Reduced, depth: float) -> Array:
    """Strictly feasible potentials, whose slack is near ``depth`` over the product coupling.

    They fall like the inverse of each marginal, which keeps the start well centred when a marginal
    is nearly singular.
    """
    geometry = problem.geometry
    identity = geometry.identity()
    level = geometry.lowest_ratio(geometry.factor(identity), problem.cost, rough=True)
    spread = depth / len(geometry.shape) * problem.reciprocals()
    for attempt in range(60):
        vector = (level - (2**attempt - 1) * (abs(level) + depth) / 8) * geometry.units[0] - spread
        try:
            geometry.factor(problem.cost - geometry.lift_vector(vector))
        except Breakdown:
            continue
        return vector
    raise Breakdown("no strictly feasible start was found")
