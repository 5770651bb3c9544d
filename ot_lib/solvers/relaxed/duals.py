r"""The dual functions of the two relaxations, on a reduced problem.

Both are :math:`\langle u, p\rangle` plus a concave function of the slack, whose derivative is a
plan. So both have the gradient "marginals wanted less marginals of the plan", and a Hessian made of
Newton matrices, and one ascent method serves them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log

import numpy as np
from scipy.special import expit

from ... import roots
from ..._reduction import Reduced
from ...counting import tally
from ...errors import Breakdown
from ...geometry.base import Array, Terms
from ...geometry.classical.tensors import Tensors
from ..scaling import SMALL, estimate_potentials
from ..start import interior_potentials

# Smaller weights are set to zero: products of them would be subnormal, which is very slow.
_LEAST_EXPONENT = -300.0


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


class Dual(ABC):
    """The dual function at one value of ε."""

    damping: float
    """The first Levenberg-Marquardt factor; 0 if plain Newton steps are safe."""
    centred: float
    """The gain of a Newton step, over ε, below which ε may be lowered."""

    def __init__(self, problem: Reduced, eps: float) -> None:
        self.problem, self.eps, self.geometry = problem, eps, problem.geometry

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

    def first_stage(self) -> tuple[float, Array | None]:
        """An ε from which Newton's method can start, and potentials if it needs any."""
        return 1 / self.geometry.size, None

    @abstractmethod
    def match(self, point: Point, party: int) -> Point:
        """Move one party's potential, in closed form. Classically this matches its marginal."""


class BarrierDual(Dual):
    r"""The function :math:`\varphi` of (1.17), (1.27) and (5.4)."""

    damping, centred = 0.0, 0.5

    def __init__(self, problem: Reduced, eps: float, root_finder: str) -> None:
        super().__init__(problem, eps)
        self.root_finder = root_finder

    def _conjugate(self, slack: Array) -> tuple[Array, float, Callable[[], Terms]]:
        geometry, eps = self.geometry, self.eps
        factor = geometry.factor(slack)
        plan = eps * geometry.inverse(factor)
        term = eps * geometry.log_det(factor) + geometry.size * eps * (1 - log(eps))
        return plan, term, lambda: [(plan, plan)]

    def penalty(self, plan: Array) -> float:
        try:
            return -self.eps * self.geometry.log_det(self.geometry.factor(plan))
        except Breakdown:
            return np.inf

    def fixed_terms(self) -> float:
        return self.eps * self.geometry.size * (1 + abs(log(self.eps)))

    def start(self) -> Point:
        depth = self.eps * self.geometry.size
        if self.geometry.commutative:  # the first party's own step would set its potential anyway
            return self.at(-depth * self.problem.reciprocals() * self.geometry.units[0])
        return self.at(interior_potentials(self.problem, depth))

    def match(self, point: Point, party: int) -> Point:
        if not isinstance(self.geometry, Tensors):
            return point
        weights = self.problem.weights[party]
        fibres = self.geometry.fibres(point.slack, party)
        rows = fibres.transpose(1, 0, 2).reshape(len(weights), -1)
        least = rows.min(axis=1)
        nearest = roots.find_root(
            rows - least[:, None], weights / self.eps, method=self.root_finder
        )
        slack = (fibres - least[:, None] + nearest[:, None]).reshape(self.geometry.shape)
        return self.at(point.vector + self._step_for(party, least - nearest), slack)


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
