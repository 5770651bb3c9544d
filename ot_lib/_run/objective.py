"""What a method minimises, and how near to the minimum it must come."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._reduction.record import Reduced, Reduction, Units
from ..errors import InvalidProblem
from ..geometry import DOUBLE, Array

# Each end of a bracket is a few sums and logarithms, each good to an epsilon or two of its terms.
_ROUNDING = 8 * DOUBLE
_ALLOWANCES = 4  # both ends allow for the cost's rounding, and each may be as wrong again
# Terms are not inflated if they add up to no more than this many times the value.
_PLAIN_TERMS = 3
# Rounding that a penalty or a huge potential has inflated past this share is reported, not excused.
_MOST_EXCUSED = 1e-8
# An optimum near zero is measured against this share of the costs, or no gap would be small enough.
_FLOOR = 1e-3

Rule = Callable[[float, Array], float]
"""The widest gap that counts as converged, near an objective and at the best potentials."""


@dataclass(frozen=True)
class Objective:
    """The cost of a plan plus its ``penalty``, which the caller sees as ``factor * it + offset``.

    ``fixed_terms`` is the size of the terms that no choice of plan or potentials can make smaller.
    Each end of a bracket must allow for ``rounding``: that of the cost, and how far the optimum may
    have moved when the problem was reduced.
    """

    problem: Reduced
    factor: float = 1.0
    offset: float = 0.0
    fixed_terms: float = 0.0
    rounding: float = 0.0
    penalty: Callable[[Array], float] = lambda plan: 0.0

    def in_caller_units(self, value: float) -> float:
        return float(self.factor * value + self.offset)

    def plus(self, penalty: Callable[[Array], float], terms: float, constant: float) -> "Objective":
        """Add a penalty with fixed terms of this size, and a constant in the caller's units."""
        terms += self.fixed_terms + abs(constant) / self.factor
        return replace(self, offset=self.offset + constant, fixed_terms=terms, penalty=penalty)


def transport_objective(reduction: Reduction) -> Objective:
    """The cost of a plan, with no penalty."""
    mass, problem, units = reduction.original.mass, reduction.problem, reduction.units
    factor, offset = mass * units.unit, mass * float(problem.target @ units.base)
    if not (0 < factor < np.inf and abs(offset) < np.inf):
        raise InvalidProblem("Cost times mass is beyond double precision; rescale them.")
    terms = float(np.abs(problem.target) @ np.abs(units.base)) / units.unit
    rounding = problem.geometry.rounding(problem.cost) + reduction.doubt
    return Objective(problem, factor, offset, terms, rounding)


def tolerance(objective: Objective, units: Units, tol: float = 0.0, delta: float = 0.0) -> Rule:
    """The rule that :func:`ot_lib.solve` states, for a relative ``tol`` or absolute ``delta``."""

    def allowed_gap(value: float, vector: Array) -> float:
        whole = value + objective.offset / objective.factor
        excess = whole - units.reference / units.unit
        size, floor = min(abs(whole), abs(excess)), _FLOOR * max(units.typical, abs(value))
        if size < floor:
            size = max(size, min(floor, _FLOOR * units.ordinary()))
        terms = abs(value) + float(np.abs(objective.problem.target) @ np.abs(vector))
        excused = max(_MOST_EXCUSED * size, _PLAIN_TERMS * _ROUNDING * abs(whole))
        noise = min(_ROUNDING * terms + _ALLOWANCES * objective.rounding, excused)
        return max(delta / objective.factor, tol * size, noise + _ROUNDING * objective.fixed_terms)

    return allowed_gap
