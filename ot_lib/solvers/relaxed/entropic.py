"""The dual function of the entropic relaxation."""

from collections.abc import Callable
from math import ceil, log
from typing import cast

import numpy as np
from scipy.special import expit

from ...counting import tally
from ...geometry import Array, Tensors, Terms
from ..starts import SMALL, estimate_potentials
from .duals import Dual, Point

# Smaller weights are set to zero: products of them would be subnormal, which is very slow.
_LEAST_EXPONENT = -300.0
# At this ε, in natural units, the plan is so smooth that either method converges from any start.
_WARM = 0.25
# From a cold start, sweeps need about this many over ε.
_COLD_SWEEPS = 0.5
# In units of ε: a slack of minus the first makes the plan 1e21, and one of the second is huge.
_SHIFT, _HUGE = 50, 5000
# The quadrature's nodes are this far apart in the logit, and so many in its tail count as one.
_SPACING, _TAIL = 1.1, 30
# A marginal this small has lost digits to the weights that were set to zero. The other two floors
# keep a logarithm, and the reciprocal of an eigenvalue that is mere rounding, finite.
_UNDERFLOWN, _TINY, _ROUNDED = 1e-100, 1e-300, 1e-17
# A marginal's eigenvalues count as at least this share of the least weight, or of the second.
_FLOOR, _TINY_WEIGHT = 1e-3, 1e-10


def _exponential(exponents: Array) -> Array:
    powers = np.maximum(exponents, _LEAST_EXPONENT)
    np.exp(powers, out=powers)
    powers *= exponents > _LEAST_EXPONENT
    return powers


def _quadrature(width: float) -> tuple[Array, Array]:
    """A rule for symmetric sums of exponentials on [0, 1] that decay at rates up to ``width``.

    It is the trapezoidal rule in the logit, folded at 1/2; its relative error is about 1e-3.
    """
    logits = -_SPACING * (0.5 + np.arange(ceil(log(4 * width + 8) / _SPACING) + _TAIL))
    nodes = expit(logits)
    weights = nodes * (1 - nodes)
    tail = weights[-_TAIL:].sum()
    nodes = np.append(nodes[:-_TAIL], nodes[-_TAIL:] @ weights[-_TAIL:] / tail)
    weights = np.append(weights[:-_TAIL], tail)
    return nodes, weights / weights.sum()


class EntropicDual(Dual):
    r""":math:`\langle u,p\rangle+\varepsilon(1-\operatorname{Tr}e^{-S/\varepsilon})`."""

    damping, centred = 0.1, 0.01

    def penalty(self, plan: Array) -> float:
        values = self.geometry.eigenvalues(plan)
        logs = np.maximum(values, _TINY)
        return self.eps * float(np.vdot(np.maximum(values, 0), np.log(logs, out=logs)))

    def fixed_terms(self) -> float:
        return self.eps * (1 + log(self.geometry.size))

    def start(self) -> Point:
        return self.at(self.geometry.eigenvalues(self.problem.cost).min() * self.geometry.units[0])

    def slope(self) -> Array:
        # Exact if the plan is the product coupling.
        return self.geometry.pack([self.geometry.diagonal(np.log(w)) for w in self.problem.weights])

    def first_stage(self) -> tuple[float, list[Array]]:
        return _WARM, []

    def first_sweeps(self, most: int) -> float:
        return _WARM if self.eps * most < _COLD_SWEEPS else self.eps

    def _scaled(self, point: Point, party: int, log_marginal: Array) -> Point:
        """Add ε times the difference of the logarithms of the wanted and the present marginal."""
        wanted = self.geometry.diagonal(np.log(self.problem.weights[party]))
        return self.moved(point, self._step_for(party, self.eps * (wanted - log_marginal)))


class ClassicalEntropicDual(EntropicDual):
    """Matching a marginal is Sinkhorn's scaling."""

    exact_match = True

    def _conjugate(self, slack: Array) -> tuple[Array, float, Callable[[], Terms]]:
        plan = _exponential(slack * (-1 / self.eps))
        tally(5 * plan.size)
        return plan, self.eps * (1 - float(plan.sum())), lambda: [(plan, np.array(1.0))]

    def first_stage(self) -> tuple[float, list[Array]]:
        if self.geometry.size <= SMALL:
            return _WARM, []
        vector, eps = estimate_potentials(self.problem, self.eps)
        return eps, [vector + eps * np.log(self.problem.target)]

    def match(self, point: Point, party: int) -> Point:
        tensors = cast(Tensors, self.geometry)
        marginal = tensors.marginals(point.plan)[party]
        if marginal.min() > _UNDERFLOWN:
            return self._scaled(point, party, np.log(marginal))
        # The plan has underflowed, so take each bin's largest exponent out first.
        least = tensors.minima(point.slack, party)
        exponents = (least[:, None] - tensors.fibres(point.slack, party)) / self.eps
        sums = _exponential(exponents).sum(axis=(0, 2))
        tally(4 * exponents.size)
        return self._scaled(point, party, np.log(sums) - least / self.eps)


class QuantumEntropicDual(EntropicDual):
    r"""The Hessian is the integral of the Newton matrices of :math:`(X^s, X^{1-s})` over [0, 1].

    A few nodes give it to three digits in :math:`O(N^3)` operations each.
    """

    def _decompose(self, slack: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The slack's eigenvalues, of which the small ones make the plan.

        A nearly singular marginal makes others huge, and their rounding would swamp the small
        ones. A Cholesky factorisation keeps them apart, and in the inverse they change places.
        """
        geometry, shift = self.geometry, _SHIFT * self.eps
        if slack.real.max() < _HUGE * self.eps:
            return geometry.decompose(slack)
        factor = geometry.factor(geometry.add_identity(slack.copy(), shift))
        values, compose = geometry.decompose(geometry.inverse(factor))
        return 1 / np.maximum(values, _ROUNDED / shift) - shift, compose

    def _conjugate(self, slack: Array) -> tuple[Array, float, Callable[[], Terms]]:
        values, compose = self._decompose(slack)
        logs = values * (-1 / self.eps)
        tally(4 * logs.size)

        def curvature() -> Terms:
            return [
                (compose(weight * _exponential(s * logs)), compose(_exponential((1 - s) * logs)))
                for s, weight in zip(*_quadrature(float(np.ptp(logs))), strict=True)
            ]

        spectrum = _exponential(logs)
        return compose(spectrum), self.eps * (1 - float(spectrum.sum())), curvature

    def match(self, point: Point, party: int) -> Point:
        marginal = self.geometry.marginals(point.plan)[party]
        floor = _FLOOR * min(self.problem.weights[party].min(), _TINY_WEIGHT)
        logarithm = self.geometry.apply(lambda values: np.log(np.maximum(values, floor)), marginal)
        return self._scaled(point, party, logarithm)
