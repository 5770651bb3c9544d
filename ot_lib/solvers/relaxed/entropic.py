"""The dual function of the entropic relaxation."""

from collections.abc import Callable
from math import ceil, log

import numpy as np
from scipy.special import expit

from ...counting import tally
from ...geometry.base import Array, Terms
from ...geometry.classical.tensors import Tensors
from ..scaling import SMALL, estimate_potentials
from .duals import Dual, Point

# Smaller weights are set to zero: products of them would be subnormal, which is very slow.
_LEAST_EXPONENT = -300.0


def _quadrature(width: float) -> tuple[Array, Array]:
    """A rule for symmetric sums of exponentials on [0, 1] that decay at rates up to ``width``.

    It is the trapezoidal rule in the logit, folded at 1/2; its relative error is about 1e-3.
    """
    spacing = 1.1
    logits = -spacing * (0.5 + np.arange(ceil(log(4 * width + 8) / spacing) + 30))
    nodes = expit(logits)
    weights = nodes * (1 - nodes)
    tail = weights[-30:].sum()
    nodes = np.append(nodes[:-30], nodes[-30:] @ weights[-30:] / tail)
    weights = np.append(weights[:-30], tail)
    return nodes, weights / weights.sum()


class EntropicDual(Dual):
    r"""The function :math:`\langle u,p\rangle+\varepsilon(1-\operatorname{Tr}e^{-S/\varepsilon})`.

    Its Hessian is the integral over :math:`s\in[0,1]` of the Newton matrices of
    :math:`(X^s, X^{1-s})`. A few nodes give it to three digits in :math:`O(N^3)` operations each.
    """

    damping, centred = 0.1, 0.01

    def _decompose(self, slack: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The slack's eigenvalues, of which the small ones make the plan.

        A nearly singular marginal makes others huge, and their rounding would swamp the small
        ones. A Cholesky factorisation keeps them apart, and in the inverse they change places.
        """
        geometry, shift = self.geometry, 50 * self.eps
        if geometry.commutative or slack.diagonal().real.max() < 100 * shift:
            return geometry.decompose(slack)
        factor = geometry.factor(geometry.add_identity(slack.copy(), shift))
        values, compose = geometry.decompose(geometry.inverse(factor))
        return 1 / np.maximum(values, 1e-17 / shift) - shift, compose

    def _conjugate(self, slack: Array) -> tuple[Array, float, Callable[[], Terms]]:
        values, compose = self._decompose(slack)
        exponents = values * (-1 / self.eps)
        tally(4 * exponents.size)

        def exponential(exponents: Array) -> Array:
            powers = np.maximum(exponents, _LEAST_EXPONENT)
            np.exp(powers, out=powers)
            powers *= exponents > _LEAST_EXPONENT
            return powers

        def curvature() -> Terms:
            if self.geometry.commutative:
                return [(plan, np.array(1.0))]
            nodes, weights = _quadrature(float(np.ptp(exponents)))
            return [
                (compose(w * exponential(s * exponents)), compose(exponential((1 - s) * exponents)))
                for s, w in zip(nodes, weights, strict=True)
            ]

        spectrum = exponential(exponents)
        plan = compose(spectrum)
        return plan, self.eps * (1 - float(spectrum.sum())), curvature

    def penalty(self, plan: Array) -> float:
        values = plan if self.geometry.commutative else self.geometry.spectrum(plan)
        logs = np.maximum(values, 1e-300)
        return self.eps * float(np.vdot(np.maximum(values, 0), np.log(logs, out=logs)))

    def fixed_terms(self) -> float:
        return self.eps * (1 + log(self.geometry.size))

    def start(self) -> Point:
        cost, geometry = self.problem.cost, self.geometry
        least = 0.0 if geometry.commutative else geometry.spectrum(cost)[0]
        return self.at(least * geometry.units[0])

    def slope(self) -> Array:
        # Exact if the plan is the product coupling.
        return self.geometry.pack([self.geometry.diagonal(np.log(w)) for w in self.problem.weights])

    def first_stage(self) -> tuple[float, Array | None]:
        if not self.geometry.commutative or self.geometry.size <= SMALL:
            return 0.25, None
        vector, eps = estimate_potentials(self.problem, self.eps)
        return eps, vector + eps * np.log(self.problem.target)

    def match(self, point: Point, party: int) -> Point:
        """Add ε times the difference of the logarithms of the wanted and the present marginal."""
        geometry, weights = self.geometry, self.problem.weights[party]
        marginal = geometry.marginals(point.plan)[party]
        if not isinstance(geometry, Tensors):
            floor = 1e-3 * min(weights[-1], 1e-10)
            present = geometry.apply(lambda values: np.log(np.maximum(values, floor)), marginal)
        elif marginal.min() > 1e-100:
            present = np.log(marginal)
        else:  # the plan has underflowed, so take each bin's largest exponent out first
            least = geometry.minima(point.slack, party)
            exponents = (least[:, None] - geometry.fibres(point.slack, party)) / self.eps
            sums = np.exp(np.maximum(exponents, _LEAST_EXPONENT)).sum(axis=(0, 2))
            present = np.log(sums) - least / self.eps
            tally(4 * exponents.size)
        change = self.eps * (geometry.diagonal(np.log(weights)) - present)
        return self.moved(point, self._step_for(party, change))
