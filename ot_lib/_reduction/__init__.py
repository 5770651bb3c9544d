"""Restrict a problem to the supports of its marginals, put it in natural units, and map back.

In the reduced problem every marginal is diagonal and positive, with mass 1. Working in the
marginals' eigenbases keeps tiny eigenvalues apart from large ones, so that rounding stays relative.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import frexp, isfinite, ldexp
from typing import Any

import numpy as np

from ..errors import InfeasibleProblem, InvalidProblem
from ..geometry.base import Array, Geometry
from ..geometry.classical.tensors import Tensors
from ..geometry.quantum.matrices import Matrices, matrices
from ..problems import ClassicalProblem, Problem

# Finite costs are capped here, in reduced units, so that their squares do not overflow.
_LARGEST_COST = 1e150


class Frame(ABC):
    """The change of bases and units between a problem and its reduction.

    The caller's cost on the supports is ``unit * reduced cost + lift_vector(base)``.
    """

    geometry: Geometry
    weights: list[Array]
    base: Array
    unit = 1.0
    forbidden = False
    """Whether some cell between the supports has an infinite cost."""
    reference = 0.0
    """A cost that moves with a shift of all costs; the tolerance is relative to the excess."""
    typical = 1.0
    """A small difference between reduced costs, which enormous entries do not inflate."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def restricted_cost(self) -> Array:
        """The cost on the supports, in the caller's units."""

    @abstractmethod
    def normalised_cost(self) -> Array:
        """The reduced cost. Sets ``base``, ``unit``, ``reference`` and ``typical``."""

    @abstractmethod
    def ordinary(self) -> float:
        """A bound on the costs that are not enormous, in case ``typical`` is a penalty."""

    @abstractmethod
    def expand_plan(self, plan: Array) -> Array:
        """A reduced plan, in the caller's basis and shape."""

    @abstractmethod
    def _expand_potentials(self, potentials: list[Array], margin: float) -> list[Array]: ...

    def potentials(self, vector: Array, margin: float = 0.0) -> tuple[Array, ...]:
        """Balanced potentials for the caller; the slack at empty bins is at least ``margin``."""
        parts = self.geometry.unpack(self.unit * vector + self.base)
        outer = self.problem.geometry
        expanded = outer.pack(self._expand_potentials(parts, margin))
        balanced = outer.unpack(outer.balance_vector(expanded))
        return tuple(part if np.iscomplexobj(parts[0]) else part.real.copy() for part in balanced)


def _power_of_two(size: float) -> float:
    """A unit near ``size`` that divides without rounding."""
    if not isfinite(size):
        raise InvalidProblem("The costs span more than double precision can hold; rescale them.")
    return ldexp(1.0, max(frexp(size)[1] - 1, -1000)) if size > 0 else 1.0


def _below_first_jump(levels: Array) -> Array:
    """The start of a rising sequence, up to the first gap of two decades."""
    jumps = np.flatnonzero(levels[1:] > 100 * levels[:-1])
    return levels[: jumps[0] + 1] if len(jumps) else levels


def _least_above(values: Array, level: float) -> float:
    """The least entry above a positive level, or infinity."""
    # Read as unsigned integers, floats keep their order and the negative ones come last.
    least = float((values - level).view(np.uint64).min().view(float))
    return least + level if least >= 0 else np.inf


class _ClassicalFrame(Frame):
    geometry: Tensors

    def __init__(self, problem: Problem, negligible: float) -> None:
        super().__init__(problem)
        self.supports, self.weights = [], []
        for part in problem._parts:
            kept = part.weights / problem.mass >= negligible
            self.supports.append(part.support[kept])
            self.weights.append(part.weights[kept] / part.weights[kept].sum())
        self.geometry = Tensors([len(support) for support in self.supports])
        self.base = np.zeros(self.geometry.dimension)
        self.whole = self.geometry.shape == problem.shape

    def restricted_cost(self) -> Array:
        return self.problem.cost if self.whole else self.problem.cost[np.ix_(*self.supports)]

    def normalised_cost(self) -> Array:
        cost = self.restricted_cost()
        highest = float(cost.max())
        for party, support in enumerate(self.supports if highest == np.inf else []):
            for index in support[np.isinf(self.geometry.minima(cost, party))][:1]:
                raise InfeasibleProblem(
                    f"No plan exists: every route of bin {index} of marginals[{party}] is "
                    "forbidden, or leads to an empty bin."
                )
        self.forbidden = highest == np.inf
        allowed: Any = cost < np.inf if self.forbidden else True
        self.reference = float(cost.min())
        if self.forbidden:
            highest = float(cost.max(where=allowed, initial=self.reference))
        _power_of_two(highest - self.reference)
        self.base, cost = self.geometry.tighten(cost, self.base)
        largest = float(cost.max(where=allowed, initial=0.0))
        rounding = max(1e-15 * float(np.concatenate(self.weights) @ np.abs(self.base)), 5e-324)
        step = min(largest, _least_above(cost, rounding))
        excess = float(np.concatenate(self.weights) @ self.base) - self.reference
        # Enormous costs on routes that no good plan uses must not set the unit.
        size = 1e3 * max(excess, step)
        if size < largest:
            sample = self.geometry.sample(cost)
            ordinary = _below_first_jump(np.sort(sample[(rounding < sample) & (sample < np.inf)]))
            size = max(size, 2 * float(np.median(ordinary))) if len(ordinary) else size
        self.unit = _power_of_two(min(largest, size) or float(np.abs(self.base).max()))
        self.typical = step / self.unit
        cost *= 1 / self.unit
        if largest > _LARGEST_COST * self.unit:
            np.minimum(cost, _LARGEST_COST, out=cost, where=allowed)
        return cost

    def ordinary(self) -> float:
        return 1e3 * float(np.concatenate(self.weights) @ np.abs(self.base)) / self.unit or np.inf

    def expand_plan(self, plan: Array) -> Array:
        if self.whole:
            return plan
        expanded = np.zeros(self.problem.shape)
        expanded[np.ix_(*self.supports)] = plan
        return expanded

    def _expand_potentials(self, potentials: list[Array], margin: float) -> list[Array]:
        if self.whole:
            return potentials
        outer = Tensors(self.problem.shape)
        expanded = [np.full(n, -np.inf) for n in outer.shape]
        for full, support, part in zip(expanded, self.supports, potentials, strict=True):
            full[support] = part
        for party, (full, part) in enumerate(zip(expanded, potentials, strict=True)):
            empty = np.isinf(full)
            full[empty] = 0
            room = outer.minima(self.problem.cost - outer.lift(expanded), party)[empty]
            # An empty bin's potential could be huge, and balancing would spread its rounding.
            full[empty] = np.minimum(room - margin, part.max())
        return expanded


class _QuantumFrame(Frame):
    geometry: Matrices

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.bases = [part.support for part in problem._parts]
        self.weights = [part.weights / part.weights.sum() for part in problem._parts]
        real = not any(np.iscomplexobj(array) for array in (problem.cost, *self.bases))
        self.geometry = matrices(tuple(len(weights) for weights in self.weights), real)
        self.base = np.zeros(self.geometry.dimension)

    def _rotate(self, cost: Array) -> Array:
        return matrices(self.problem.shape).transform(cost, [b.conj().T for b in self.bases])

    def restricted_cost(self) -> Array:
        return self._rotate(self.problem.cost)

    def normalised_cost(self) -> Array:
        # Medians, since a penalty on a few basis states must not set the scale.
        cost = self.problem.cost.copy()
        middle = (len(cost) - 1) // 2
        self.reference = float(np.sort(cost.diagonal().real)[middle])
        cost.flat[:: len(cost) + 1] -= self.reference
        rows = np.sort(np.abs(cost).max(axis=1))
        self.unit = _power_of_two(float(rows[-1]))
        self.typical = float((rows[middle] or rows[-1]) / self.unit)
        self.base = self.reference * self.geometry.units[0]
        cost *= 1 / self.unit
        return self._rotate(cost)

    def ordinary(self) -> float:
        return self._ordinary_spread

    @cached_property
    def _ordinary_spread(self) -> float:
        # A penalty on a superposition is in every entry, and stands out only in the spectrum.
        values = np.linalg.eigvalsh(self.problem.cost / self.unit)
        levels = values - values[0]
        levels = levels[levels > 1e-15 * len(values) * np.abs(values).max()]
        ordinary = _below_first_jump(levels)
        return float(ordinary[-1]) if len(ordinary) < len(levels) else np.inf

    def expand_plan(self, plan: Array) -> Array:
        # A large constant in the cost would magnify any error in the trace.
        return self.geometry.transform(plan / plan.trace().real, self.bases)

    def _expand_potentials(self, potentials: list[Array], margin: float) -> list[Array]:
        return [b @ part @ b.conj().T for b, part in zip(self.bases, potentials, strict=True)]


def frame_of(problem: Problem, negligible: float = 0.0) -> Frame:
    """The frame of a problem; classical bins below a ``negligible`` share count as empty."""
    if isinstance(problem, ClassicalProblem):
        return _ClassicalFrame(problem, negligible)
    return _QuantumFrame(problem)


@dataclass(frozen=True)
class Reduced:
    """A problem with positive diagonal marginals of mass 1, given by their ``weights``."""

    geometry: Geometry
    cost: Array
    weights: list[Array]

    @cached_property
    def marginals(self) -> list[Array]:
        return [self.geometry.diagonal(weights) for weights in self.weights]

    @cached_property
    def target(self) -> Array:
        """The coordinates of the marginals."""
        return self.geometry.pack(self.marginals)

    @cached_property
    def scales(self) -> Array:
        """The size against which an error in each coordinate of the marginals is measured."""
        if self.geometry.commutative:
            return self.target
        return self.geometry.pack([np.outer(root, root) for root in map(np.sqrt, self.weights)])

    def recentre(self, vector: Array) -> Array:
        """Shift between the parties so that the potentials, and so their rounding, stay small."""
        means = self.geometry.units @ (self.target * vector)
        return vector - (means - means.mean()) @ self.geometry.units

    def reciprocals(self) -> Array:
        """The coordinates of the inverse of each marginal, divided by its size."""
        return self.geometry.pack([self.geometry.diagonal(1 / (len(w) * w)) for w in self.weights])
