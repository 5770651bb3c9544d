"""The dual function of the barrier relaxation."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log
from typing import cast

from ... import paper, roots
from ...geometry import Array, Tensors, Terms
from ..starts import interior_potentials
from .duals import Dual, Point


@dataclass(frozen=True)
class BarrierDual(Dual):
    r"""The function :math:`\varphi` of (1.17), (1.27) and (5.4)."""

    root_finder: str

    def _conjugate(self, slack: Array) -> tuple[Array, float, Callable[[], Terms]]:
        geometry, eps = self.geometry, self.eps
        factor = geometry.factor(slack)
        plan = eps * geometry.inverse(factor)
        term = eps * geometry.log_det(factor) + geometry.size * eps * (1 - log(eps))
        return plan, term, lambda: [(plan, plan)]

    def penalty(self, plan: Array) -> float:
        return self.eps * paper.primal_barrier(self.problem, plan)

    def fixed_terms(self) -> float:
        return self.eps * self.geometry.size * (1 + abs(log(self.eps)))

    def start(self) -> Point:
        return self.at(interior_potentials(self.problem, self.eps * self.geometry.size))


class ClassicalBarrierDual(BarrierDual):
    """Matching a marginal is the scalar equation of Lemma 2.7, once for each bin."""

    exact_match = True

    def start(self) -> Point:
        depth = self.eps * self.geometry.size
        # The first party's own step would set its potential anyway.
        return self.at(-depth * self.problem.reciprocals() * self.geometry.units[0])

    def match(self, point: Point, party: int) -> Point:
        weights = self.problem.weights[party]
        fibres = cast(Tensors, self.geometry).fibres(point.slack, party)
        rows = fibres.transpose(1, 0, 2).reshape(len(weights), -1)
        least = rows.min(axis=1)
        offsets = rows - least[:, None]
        nearest = roots.find_root(offsets, weights / self.eps, method=self.root_finder)
        slack = (fibres - least[:, None] + nearest[:, None]).reshape(self.geometry.shape)
        return self.at(point.vector + self._step_for(party, least - nearest), slack)
