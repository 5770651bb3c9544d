"""Shift and scale a cost, so that the differences that decide the optimum are of size 1."""

from functools import cache, partial
from math import frexp, isfinite, ldexp
from typing import Any, cast

import numpy as np

from ..errors import InfeasibleProblem, InvalidProblem
from ..geometry import Array, Tensors
from ..problems import Problem
from .record import Reduced, Reduction, Units
from .supports import to_supports

# Finite costs are capped here, in reduced units, so that their squares do not overflow.
_LARGEST_COST = 1e150
# A cost this many times what any plan must pay is a penalty. So is one after a jump by this factor.
_ENORMOUS, _JUMP = 1e3, 100
# A difference below this share of the costs is their rounding.
_NOISE = 1e-15
_STRIP = 64  # rows: enough for a quick pass, and a small share of a large matrix


def in_classical_units(problem: Problem, negligible: float = 0, margin: float = 0) -> Reduction:
    """A classical problem on its supports, as by :func:`to_supports`, and in natural units."""
    reduction = to_supports(problem, negligible, margin)
    reduced, tensors = reduction.problem, cast(Tensors, reduction.problem.geometry)
    reference, highest = float(reduced.cost.min()), float(reduced.cost.max())
    allowed: Any = reduced.cost < np.inf if highest == np.inf else True
    if highest == np.inf:
        _refuse_stranded_bins(reduction)
        highest = float(reduced.cost.max(where=allowed, initial=reference))
    _power_of_two(highest - reference)  # refuses a span that overflows
    base, cost = tensors.tighten(reduced.cost, reduction.units.base)
    largest, paid = float(cost.max(where=allowed, initial=0.0)), float(reduced.target @ abs(base))
    rounding = max(_NOISE * paid, 5e-324)
    step = float(cost.min(where=cost >= rounding, initial=largest))
    size = _ENORMOUS * max(float(reduced.target @ base) - reference, step)
    if size < largest:  # enormous costs must not set the unit
        sample = tensors.sample(cost)
        ordinary = _below_first_jump(np.sort(sample[(rounding < sample) & (sample < np.inf)]))
        size = max(size, 2 * float(np.median(ordinary))) if len(ordinary) else size
    unit = _power_of_two(min(largest, size) or float(np.abs(base).max()))
    cost *= 1 / unit
    if largest > _LARGEST_COST * unit:
        np.minimum(cost, _LARGEST_COST, out=cost, where=allowed)
    units = Units(base, unit, reference, step / unit, lambda: _ENORMOUS * paid / unit or np.inf)
    return _in_units(reduction, cost, units)


def in_quantum_units(problem: Problem, negligible: float = 0, margin: float = 0) -> Reduction:
    """The same for a quantum problem."""
    # Medians, since a penalty on a few basis states must not set the scale. The shift comes before
    # the change of basis, which would spread its rounding.
    middle = (len(problem.cost) - 1) // 2
    reference = float(np.sort(problem.cost.diagonal().real)[middle])
    cost = problem.geometry.add_identity(problem.cost.copy(), -reference)
    rows = np.sort(np.concatenate([np.abs(strip).max(axis=1) for strip in strips(cost)]))
    unit = _power_of_two(float(rows[-1]))
    cost *= 1 / unit
    reduction = to_supports(problem, negligible, margin, cost)
    base = reference * reduction.problem.geometry.units[0]
    typical = float((rows[middle] or rows[-1]) / unit)
    ordinary = cache(lambda: spread_below_penalty(np.linalg.eigvalsh(problem.cost / unit)))
    units = Units(base, unit, reference, typical, ordinary)
    return _in_units(reduction, reduction.problem.cost, units)


def strips(array: Array) -> list[Array]:
    """Some rows at a time, so that a pass over a large matrix needs no copy of it."""
    return [array[top : top + _STRIP] for top in range(0, len(array), _STRIP)]


def _in_units(reduction: Reduction, cost: Array, units: Units) -> Reduction:
    problem = Reduced(reduction.problem.geometry, cost, reduction.problem.weights)
    restore = partial(_scaled, units.unit, units.base)
    return reduction.then(vector=restore, problem=problem, units=units)


def _scaled(unit: float, base: Array, vector: Array) -> Array:
    return unit * vector + base


def _refuse_stranded_bins(reduction: Reduction) -> None:
    tensors = cast(Tensors, reduction.problem.geometry)
    for party, support in enumerate(reduction.supports):
        for index in support[np.isinf(tensors.minima(reduction.problem.cost, party))][:1]:
            raise InfeasibleProblem(
                f"No plan exists: every route of bin {index} of marginals[{party}] is "
                "forbidden, or leads to an empty bin."
            )


def spread_below_penalty(values: Array) -> float:
    """The spread of the eigenvalues below a penalty: one on a superposition is in every entry."""
    levels = values - values[0]
    levels = levels[levels > _NOISE * len(values) * np.abs(values).max()]
    ordinary = _below_first_jump(levels)
    return float(ordinary[-1]) if len(ordinary) < len(levels) else np.inf


def _power_of_two(size: float) -> float:
    """A unit near ``size`` that divides without rounding."""
    if not isfinite(size):
        raise InvalidProblem("The costs span more than double precision can hold; rescale them.")
    return ldexp(1.0, max(frexp(size)[1] - 1, -1000)) if size > 0 else 1.0


def _below_first_jump(levels: Array) -> Array:
    """The start of a rising sequence, up to the first jump."""
    jumps = np.flatnonzero(levels[1:] > _JUMP * levels[:-1])
    return levels[: jumps[0] + 1] if len(jumps) else levels
