"""A reduced problem, and the record that ties it to the caller's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..geometry import Array, Geometry
from ..problems import Problem

Map = Callable[[Array], Array]


@dataclass(frozen=True)
class Reduced:
    """A problem with positive diagonal marginals of mass 1, given by their ``weights``."""

    geometry: Geometry
    cost: Array
    weights: list[Array]
    mass = 1.0

    @cached_property
    def forbidden(self) -> bool:
        """Whether some cell has an infinite cost."""
        return bool(self.cost.real.max() == np.inf)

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
        return self.geometry.pack([self.geometry.entry_sizes(w) for w in self.weights])

    def recentre(self, vector: Array) -> Array:
        """Shift between the parties so that the potentials, and so their rounding, stay small."""
        means = self.geometry.units @ (self.target * vector)
        return vector - (means - means.mean()) @ self.geometry.units

    def reciprocals(self) -> Array:
        """The coordinates of the inverse of each marginal, divided by its size."""
        return self.geometry.pack([self.geometry.diagonal(1 / (len(w) * w)) for w in self.weights])


class Units(NamedTuple):
    """The caller's cost on the supports is ``unit * reduced cost + lift_vector(base)``."""

    base: Array
    unit: float = 1.0
    reference: float = 0.0
    """A cost that moves with a shift of all costs; the tolerance is relative to the excess."""
    typical: float = 1.0
    """A small difference between reduced costs, which enormous entries do not inflate."""
    ordinary: Callable[[], float] = lambda: np.inf
    """A bound on the costs that are not enormous, in case ``typical`` is a penalty."""


@dataclass(frozen=True)
class Reduction:
    """A reduced ``problem``, with the maps from its plans and coordinates to the ``original``'s.

    A result keeps ``restore_potentials``, so the maps must be picklable, and hold no reduced cost.
    """

    original: Problem
    supports: list[Array]
    problem: Reduced
    units: Units
    restore_plan: Map
    restore_potentials: Callable[[Array], tuple[Array, ...]]
    doubt: float = 0.0
    """How far the reduction may have moved the optimum, in reduced units."""
    route: tuple[str, ...] = ()
    """The structure that was found, in words."""

    def then(self, *, plan: Map = np.asarray, vector: Map = np.asarray, **new: Any) -> "Reduction":
        """One more step, given by its ``new`` problem or units, and its inverse maps."""
        new["restore_plan"] = partial(_composed, self.restore_plan, plan)
        new["restore_potentials"] = partial(_composed, self.restore_potentials, vector)
        return replace(self, **new)


def _composed(outer: Callable[[Array], Any], inner: Map, array: Array) -> Any:
    return outer(inner(array))
