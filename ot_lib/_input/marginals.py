"""Read weights and states, and give them one mass."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InvalidProblem, warn
from ..geometry.base import DOUBLE, Array
from ..geometry.quantum.hermitian import add_adjoint
from .arrays import MENDABLE, ROUNDING, hermitian_part, read_array, real_part, refuse_entries

_LARGEST_MASS = 1e250


class Marginal(NamedTuple):
    """A marginal, with its positive weights and the bins or eigenvectors that carry them."""

    array: Array
    weights: Array
    support: Array
    precision: float


def _clip(values: Array, name: str, noun: str, rounding: float) -> Array:
    """Set slightly negative weights or eigenvalues to zero, keeping their sum."""
    least, largest = values.min(), values.max()
    if least < -max(MENDABLE, rounding) * largest:
        raise InvalidProblem(
            f"The smallest {noun} of {name} is {least:.6g}, and none may be negative. If it is an "
            f"estimate, set its negative {noun}s to zero and rescale it to the mass of the others."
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
    array, precision = read_array(value, name)
    if array.ndim != 1 or array.size == 0:
        raise InvalidProblem(f"Expected a vector of weights as {name}, not shape {array.shape}.")
    refuse_entries(np.isinf(array), array, name, "")
    array = _clip(real_part(array, name, precision), name, "weight", 16 * precision)
    support = np.flatnonzero(array)
    return Marginal(array, array[support], support, precision)


def read_state(value: Any, name: str) -> Marginal:
    array, precision = read_array(value, name, matrix=True)
    array = hermitian_part(array, name, precision)
    values, vectors = np.linalg.eigh(array)
    values, vectors = values[::-1], vectors[:, ::-1]
    # The optimum moves like the square root of a discarded eigenvalue, so only noise may go.
    noise = max(4, len(array)) * DOUBLE if precision == DOUBLE else precision
    weights = _clip(values, name, "eigenvalue", 16 * noise)
    kept = weights > noise * weights[0]
    weights, vectors = weights[kept] * (values.sum() / weights[kept].sum()), vectors[:, kept]
    if np.abs(values[~kept]).sum() > 16 * DOUBLE * len(array) * values[0]:
        array = add_adjoint((vectors * (weights / 2)) @ vectors.conj().T)
    return Marginal(array, weights, vectors, precision)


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
    return max(ROUNDING, 8 * marginal.precision, drift)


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
            if defect > MENDABLE:
                raise InvalidProblem(
                    f"The marginals must have equal mass, but {facts}. Rescale them, or add a bin "
                    "that takes up the difference."
                )
            warn(f"The masses differ slightly: {facts}. The second was rescaled.")
        if defect > 4 * DOUBLE:
            ratio = mass / masses[k]
            marginal = marginal._replace(
                array=marginal.array * ratio, weights=marginal.weights * ratio
            )
        shared.append(marginal)
    return shared, mass
