"""A start for the methods that keep the slack inside the cone."""

from contextlib import suppress

from .._reduction.record import Reduced
from ..errors import Breakdown
from ..geometry.base import Array

# The estimate of the least cost may be too high. It is lowered by this share, doubled each time.
_LOWERING, _ATTEMPTS = 1 / 8, 60


def interior_potentials(problem: Reduced, depth: float) -> Array:
    """Strictly feasible potentials, whose slack is near ``depth`` over the product coupling.

    They fall like the inverse of each marginal, which keeps the start well centred when a marginal
    is nearly singular.
    """
    geometry = problem.geometry
    level = geometry.lowest_ratio(geometry.factor(geometry.identity()), problem.cost, rough=True)
    spread = depth / len(geometry.shape) * problem.reciprocals()
    for attempt in range(_ATTEMPTS):
        lowered = level - (2**attempt - 1) * (abs(level) + depth) * _LOWERING
        vector = lowered * geometry.units[0] - spread
        with suppress(Breakdown):
            geometry.factor(problem.cost - geometry.lift_vector(vector))
            return vector
    raise Breakdown("no strictly feasible start was found")
