r"""The dual functions of the two relaxations, on a reduced problem.

Both are :math:`\langle u, p\rangle` plus a concave function of the slack, whose derivative is a
plan. So both have the gradient "marginals wanted less marginals of the plan", and a Hessian made of
Newton matrices, and one ascent method serves them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._reduction.record import Reduced
from ...counting import tally
from ...errors import Breakdown
from ...geometry import Array, Geometry, Terms


@dataclass(frozen=True)
class Point:
    """Potentials, and all that the dual function gives there."""

    vector: Array
    slack: Array
    plan: Array
    value: float
    residual: Array
    curvature: Callable[[], Terms]
    """Pairs whose Newton matrices add up to ε times minus the Hessian."""


@dataclass(frozen=True)
class Dual(ABC):
    """The dual function at one value of ε, which is ``eps * eps_unit`` in the caller's units."""

    problem: Reduced
    eps: float
    eps_unit: float

    damping = 0.0
    """The first Levenberg-Marquardt factor; 0 if plain Newton steps are safe."""
    centred = 0.5
    """The gain of a Newton step, over ε, below which ε may be lowered."""
    exact_match = False
    """Whether :meth:`match` maximises over its party."""

    @property
    def geometry(self) -> Geometry:
        return self.problem.geometry

    def at(self, vector: Array, slack: Array | None = None) -> Point:
        """Evaluate; raises ``Breakdown`` outside the domain.

        A ``slack`` carried from step to step keeps the digits of its small entries, which
        subtracting the potentials from the cost afresh would lose.
        """
        if slack is None:
            slack = self.problem.cost - self.geometry.lift_vector(vector)
        plan, term, curvature = self._conjugate(slack)
        value = float(self.problem.target @ vector + term)
        if not np.isfinite(value):
            raise Breakdown("the dual function has overflowed")
        residual = self.problem.target - self.geometry.marginal_vector(plan)
        return Point(vector, slack, plan, value, residual, curvature)

    def moved(self, point: Point, step: Array) -> Point:
        tally(point.slack.size)
        return self.at(point.vector + step, point.slack - self.geometry.lift_vector(step))

    def _step_for(self, party: int, change: Array) -> Array:
        zeros = [0 * marginal for marginal in self.problem.marginals]
        return self.geometry.pack([*zeros[:party], change, *zeros[party + 1 :]])

    @abstractmethod
    def _conjugate(self, slack: Array) -> tuple[Array, float, Callable[[], Terms]]: ...

    @abstractmethod
    def penalty(self, plan: Array) -> float:
        """The term that the relaxation adds to the cost of a plan."""

    @abstractmethod
    def fixed_terms(self) -> float:
        """The size of the terms in ε alone, whose rounding is in every value."""

    @abstractmethod
    def start(self) -> Point:
        """A point of the domain."""

    def slope(self) -> Array:
        """A guess at the maximiser's derivative in ε, for want of two points on its path."""
        return np.zeros(self.geometry.dimension)

    def first_stage(self) -> tuple[float, list[Array]]:
        """An ε from which Newton's method can start, and any guesses at its potentials."""
        return 1 / self.geometry.size, []

    def first_sweeps(self, most: int) -> float:
        """The ε at which to begin, if there is time for this many sweeps."""
        return self.eps

    def match(self, point: Point, party: int) -> Point:
        """Move one party's potential towards its best, as far as a closed form can."""
        return point
