"""The best bounds so far. Methods offer points, so one that breaks down still leaves a bracket."""

from contextlib import suppress

import numpy as np

from ..errors import Breakdown
from ..geometry import DOUBLE, Array
from .objective import Objective, Rule
from .rounding import EXACT, polish, relative_error, round_to_coupling, transport_cost

# Up to this size, a slight error is mended sooner by one Newton step than by rounding.
_TINY, _SLIGHT = 16, 1e-9


class Bracket:
    """Potentials (``vector``) that prove ``lower``, and a ``plan`` that gives ``upper``."""

    def __init__(self, objective: Objective, rule: Rule) -> None:
        self.objective, self.problem, self._rule = objective, objective.problem, rule
        self.lower, self.upper = -np.inf, np.inf
        self.vector = np.zeros(self.problem.geometry.dimension)
        self.plan: Array | None = None

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    def allowed_gap(self, value: float) -> float:
        """The widest gap that counts as converged near this objective."""
        return self._rule(value, self.vector)

    def closed(self, share: float = 1.0) -> bool:
        """Whether the bracket is no wider than this share of the allowed gap."""
        gap = self.gap + 2 * self.objective.rounding
        return self.upper < np.inf and gap <= share * self.allowed_gap(self.upper)

    def offer_potentials(self, vector: Array, value: float | None = None) -> None:
        """Keep feasible potentials if they are the best so far. The default value is linear."""
        if value is None:  # huge potentials must not gain by their rounding
            terms = self.problem.target * vector
            value = float(terms.sum()) - 2 * DOUBLE * float(np.abs(terms).sum())
        if self.lower <= value < np.inf:
            self.lower, self.vector = value, vector

    def offer_coupling(self, plan: Array) -> None:
        """Keep a true coupling if it is the best so far."""
        value = transport_cost(self.problem.geometry, self.problem.cost, plan)
        value += self.objective.penalty(plan)
        if -np.inf < value <= self.upper:
            self.upper, self.plan = value, plan

    def settle_on(self, plan: Array) -> None:
        """Take this coupling as the last, even if rounding makes it a little dearer."""
        self.upper = np.inf
        self.offer_coupling(plan)

    def offer_plan(self, plan: Array, share: float = 1.0) -> None:
        """Repair an approximate coupling, as cheaply as this share of the tolerance allows."""
        problem, geometry = self.problem, self.problem.geometry
        with suppress(Breakdown):  # the earlier bounds stand
            if geometry.size > _TINY or not relative_error(geometry, plan, problem) < _SLIGHT:
                self.offer_coupling(round_to_coupling(plan, problem))
                if self.closed(share):
                    return
            polished = polish(geometry, plan, problem, geometry.identity())
            coupling = round_to_coupling(polished, problem)
            # A violent rescaling magnifies rounding, which can leave the cone.
            geometry.factor(geometry.add_identity(coupling.copy(), EXACT))
            self.offer_coupling(coupling)
