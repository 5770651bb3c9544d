"""Read weights, and give all the marginals one mass."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InvalidProblem, warn
from ..geometry import DOUBLE, Array
from .arrays import MENDABLE, ROUNDING, few_roundings, read_array, real_part, refuse_entries
from .labels import Axis, axes_of
from .objects import is_ket

_LARGEST_MASS = 1e250
# Masses that differ by no more than this were probably typed to too few decimals.
_TYPED = 0.011


class Marginal(NamedTuple):
    """A marginal, with its positive weights and the bins or eigenvectors that carry them."""

    array: Array
    weights: Array
    support: Array
    precision: float
    rescaled: str
    """The Python that would multiply the caller's object, ``{0}``, by a factor ``{1}``."""
    axis: Axis | None = None
    exact: Array | None = None
    """The entries as they were stated, if doubles may not hold them."""
    factors: tuple[int, ...] = ()


def rescaling(value: Any) -> str:
    if is_ket(value):
        return "{0} * {1} ** 0.5"
    multiplies = hasattr(value, "shape") or hasattr(value, "dim")
    return "{0} * {1}" if multiplies else "numpy.multiply({0}, {1})"


def _mendable(precision: float) -> float:
    """A long computation in a short format drifts by a thousand roundings."""
    return max(MENDABLE + ROUNDING, min(1000 * precision, 1e-3))


def clip(values: Array, name: str, noun: str, precision: float, remedy: str) -> Array:
    """Set slightly negative weights or eigenvalues to zero, keeping their sum."""
    least, largest, rounding = values.min(), values.max(), few_roundings(precision)
    if least < -max(_mendable(precision), rounding) * largest:
        raise InvalidProblem(
            f"The smallest {noun} of {name} is {least:.6g}, and none may be negative. If it is an "
            f"estimate, set its negative {noun}s to zero and rescale it: {remedy}."
        )
    with np.errstate(over="ignore"):
        mass = values.sum()
    if not 0 < mass < np.inf:
        raise InvalidProblem(f"The mass of {name} is {mass:g}; it must be positive and finite.")
    if not 1 / _LARGEST_MASS < mass < _LARGEST_MASS:
        raise InvalidProblem(
            f"The mass of {name} is {mass:g}, too near the end of double precision; rescale it."
        )
    if least >= 0:
        return values
    if least < -rounding * largest:
        warn(f"The {noun} {least:.3g} of {name} was clipped to zero, and the rest rescaled.")
    clipped = np.maximum(values, 0)
    return clipped * (mass / clipped.sum())


def read_weights(value: Any, name: str) -> Marginal:
    """A vector of weights, which may be held as one row or one column."""
    axes = axes_of(value)
    fill = f"{name}.fillna(0)" if axes else f"numpy.nan_to_num({name})"
    array, precision, exact = read_array(value, name, if_nan=f" For an empty bin, pass `{fill}`.")
    if array.size == 0 or array.size not in array.shape:
        image = f" For an image, pass `numpy.ravel({name})`; for a state, use QuantumProblem."
        raise InvalidProblem(
            f"Expected a vector of weights as {name}, not shape {array.shape}."
            + image * (array.ndim > 1 and array.size > 0)
        )
    axis, array = axes[array.shape.index(array.size)] if axes else None, array.ravel()
    if is_ket(value) and not np.array_equal(array, abs(array) ** 2):
        raise InvalidProblem(f"{name} holds amplitudes, not weights; see QuantumProblem.")
    refuse_entries(np.isinf(array), array, name, "")
    remedy = "`numpy.maximum(p, 0) * numpy.sum(p) / numpy.maximum(p, 0).sum()`"
    array = clip(real_part(array, name, precision), name, "weight", precision, remedy)
    support, exact = np.flatnonzero(array), None if exact is None else exact.ravel()
    return Marginal(array, array[support], support, precision, rescaling(value), axis, exact)


def list_marginals(marginals: Any) -> list[Any]:
    if isinstance(marginals, str | set) or hasattr(marginals, "keys") or not np.iterable(marginals):
        raise InvalidProblem(f"Expected a list of marginals, not {type(marginals).__name__}.")
    listed = list(marginals)
    if len(listed) < 2:
        raise InvalidProblem(f"A problem needs at least two marginals, not {len(listed)}.")
    return listed


def _mass_rounding(marginal: Marginal) -> float:
    """How far from its aim the mass can be left by normalising in the marginal's precision."""
    drift = min(len(marginal.array) ** 0.5 * marginal.precision, 1e-4)
    if marginal.array.ndim == 2:  # each gate of a simulator rounds the trace again
        drift = max(drift, min(64 * marginal.precision, 1e-4))
    return max(ROUNDING, few_roundings(marginal.precision / 2), drift)


def _remedies(marginals: list[Marginal], masses: list[float], j: int, k: int) -> str:
    """How to give two of the marginals one mass, with the likelier way first."""
    light, heavy = sorted((j, k), key=masses.__getitem__)
    typed = masses[heavy] / masses[light] - 1 < _TYPED
    # The mass that is the rounder number is taken to be the one that was meant.
    meant, other = sorted(
        (j, k), key=lambda i: len(f"{masses[i]:.12e}".partition("e")[0].rstrip("0"))
    )
    call = marginals[other].rescaled.format(f"marginals[{other}]", masses[meant] / masses[other])
    line = f"`marginals[{other}] = {call}`"
    if typed or marginals[j].array.ndim == 2:
        return f"If that is rounding, or a matter of normalisation, set {line}."
    return (
        f"To let the surplus stay where it is, give marginals[{light}] one more bin, of weight "
        f"{masses[heavy] - masses[light]:.12g} and at no cost. Rescaling changes the question; if "
        f"only proportions matter, set {line}."
    )


def share_mass(marginals: list[Marginal]) -> tuple[list[Marginal], float]:
    """Give all the marginals the mass of the one that came in the highest precision."""
    masses = [float(marginal.weights.sum()) for marginal in marginals]
    best = min(range(len(marginals)), key=lambda k: marginals[k].precision)
    mass, shared = masses[best], []
    for k, marginal in enumerate(marginals):
        defect = abs(masses[k] / mass - 1)
        if defect > ROUNDING and defect > max(map(_mass_rounding, (marginal, marginals[best]))):
            facts = (
                f"marginals[{best}] has mass {mass:.12g} and marginals[{k}] has {masses[k]:.12g}"
            )
            if defect > _mendable(marginal.precision):
                remedies = _remedies(marginals, masses, best, k)
                raise InvalidProblem(f"The marginals must have equal mass, but {facts}. {remedies}")
            warn(f"The masses differ slightly: {facts}. The second was rescaled.")
        if defect > 4 * DOUBLE:
            ratio = mass / masses[k]
            marginal = marginal._replace(
                array=marginal.array * ratio, weights=marginal.weights * ratio
            )
        shared.append(marginal)
    return shared, mass
