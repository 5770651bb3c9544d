"""Turn what users pass into clean double-precision arrays, or say what is wrong with it."""

import sys
import warnings
from collections.abc import Sequence
from math import nan, prod
from typing import Any, NamedTuple

import numpy as np

from ..errors import InvalidProblem
from ..geometry.base import Array
from ..geometry.quantum.hermitian import add_adjoint
from .memory import require_memory

DOUBLE = float(np.finfo(float).eps)
# A relative defect up to ROUNDING is mended silently, and one up to MENDABLE with a warning.
ROUNDING = 1e-10
MENDABLE = 1e-6
_LARGEST_MASS = 1e250
# The peak memory for each entry, in bytes, while a tensor or a Hermitian matrix is read.
_TENSOR_BYTES, _MATRIX_BYTES = 32.0, 96.0


class Marginal(NamedTuple):
    """A marginal, with its positive weights and the bins or eigenvectors that carry them."""

    array: Array
    weights: Array
    support: Array
    precision: float


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the caller's own line, however deep in the library this is."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ot_lib."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _unwrap(value: Any) -> Any:
    """The array inside an object from QuTiP, Qiskit, PyTorch or SciPy's sparse module."""
    if np.ma.is_masked(value):
        raise ValueError("it has masked entries (to forbid those cells, use .filled(numpy.inf))")
    if isinstance(value, np.ndarray):
        return value
    for method in ("full", "toarray", "to_matrix"):
        if callable(getattr(value, method, None)):
            return getattr(value, method)()
    return value.detach().cpu() if hasattr(value, "detach") else value


def read_array(
    value: Any, name: str, entry_bytes: float, expected: tuple[int, ...] = ()
) -> tuple[Array, float]:
    """A real or complex double-precision copy, and the relative precision that it came in.

    A sparse or broadcast array can be small and stand for a vast one, so memory is checked first:
    by the value's own shape, or by the ``expected`` one if it has none.
    """
    shape = getattr(value, "shape", None)
    shape = tuple(shape) if isinstance(shape, Sequence) else expected
    require_memory(prod(shape, start=entry_bytes), f"Reading {name}, of shape {shape},")
    try:
        array = np.asarray(_unwrap(value))
        if array.dtype.kind == "O" and not any(isinstance(x, str | None) for x in array.flat):
            array = array.astype(complex)
        if array.dtype.kind not in "biufc":
            raise TypeError("it holds text or other objects")
    except (TypeError, ValueError, OverflowError, MemoryError) as error:
        raise InvalidProblem(f"Could not read {name} as an array of numbers: {error}.") from None
    precision = (
        max(DOUBLE, float(np.finfo(array.dtype).eps)) if array.dtype.kind in "fc" else DOUBLE
    )
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    with np.errstate(over="ignore"):
        array = np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")
    _refuse(np.isnan(array), array, name, "")
    return array, precision


def _refuse(wrong: Array, array: Array, name: str, advice: str) -> None:
    if wrong.any():
        place = tuple(int(i) for i in np.argwhere(wrong)[0])
        raise InvalidProblem(f"Entry {list(place)} of {name} is {array[place]}.{advice}")


def _real(array: Array, name: str, precision: float) -> Array:
    if array.dtype.kind == "c":
        wrong = np.abs(array.imag) > 8 * precision * np.abs(array.real)
        _refuse(wrong, array, name, " A classical problem is real; see QuantumProblem.")
    return np.ascontiguousarray(array.real)


def _median(sizes: Array) -> float:
    """The median of the positive entries, or 0."""
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


@np.errstate(over="ignore", under="ignore")
def _hermitian(array: Array, name: str, precision: float) -> Array:
    if array.ndim != 2 or array.shape[0] != array.shape[1] or array.size == 0:
        hint = " For a state vector v, pass numpy.outer(v, v.conj())." if array.size else ""
        hint = hint if name != "the cost" and array.size in array.shape else ""
        raise InvalidProblem(f"Expected a square matrix as {name}, not shape {array.shape}.{hint}")
    _refuse(np.isinf(array), array, name, " Only a classical cost may be infinite.")
    part = add_adjoint(0.5 * array)
    defect = np.abs(array - part)
    sizes, worst = np.abs(part).max(axis=1), defect.max()
    # Beyond rounding, the median row sets the scale, so that one large penalty hides nothing.
    if worst > 16 * precision * sizes.max() and worst > 100 * ROUNDING * _median(sizes):
        i, j = np.unravel_index(np.argmax(defect), defect.shape)
        raise InvalidProblem(
            f"Expected a Hermitian matrix as {name}, but entry [{i}, {j}] is {array[i, j]:.9g} and "
            f"entry [{j}, {i}] is {array[j, i]:.9g}. If that is noise, pass (A + A.conj().T) / 2."
        )
    return part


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
    array, precision = read_array(value, name, _TENSOR_BYTES)
    if array.ndim != 1 or array.size == 0:
        raise InvalidProblem(f"Expected a vector of weights as {name}, not shape {array.shape}.")
    _refuse(np.isinf(array), array, name, "")
    array = _clip(_real(array, name, precision), name, "weight", 16 * precision)
    support = np.flatnonzero(array)
    return Marginal(array, array[support], support, precision)


def read_state(value: Any, name: str) -> Marginal:
    array, precision = read_array(value, name, _MATRIX_BYTES)
    array = _hermitian(array, name, precision)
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


def read_tensor_cost(value: Any, shape: tuple[int, ...]) -> Array:
    cost, precision = read_array(value, "the cost", _TENSOR_BYTES, shape)
    if cost.shape != shape:
        detail = f"it has {cost.ndim} axes for {len(shape)} marginals"
        if cost.ndim == len(shape):
            k = next(k for k, n in enumerate(shape) if n != cost.shape[k])
            detail = f"marginals[{k}] has length {shape[k]} and that axis has {cost.shape[k]}"
        raise InvalidProblem(f"The cost has shape {cost.shape}, not {shape}: {detail}.")
    cost = _real(cost, "the cost", precision)
    _refuse(cost == -np.inf, cost, "the cost", " Only +inf has a meaning: it forbids the cell.")
    return cost


def read_matrix_cost(value: Any, shape: tuple[int, ...]) -> Array:
    order = prod(shape)
    cost, precision = read_array(value, "the cost", _MATRIX_BYTES, (order, order))
    if cost.shape != (order, order):
        raise InvalidProblem(
            f"The cost has shape {cost.shape}, but marginals of orders {shape} need a matrix of "
            f"shape {(order, order)}, with the parties in the order of numpy.kron."
        )
    return _hermitian(cost, "the cost", precision)


def _number(value: Any) -> float:
    """A real scalar as a float, and anything else as NaN."""
    scalar = getattr(value, "ndim", 0) == 0
    if not scalar or isinstance(value, str | bytes | bool | np.bool_ | complex):
        return nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return nan


def positive_number(value: Any, name: str) -> float:
    """Check an option such as ``eps`` or ``tol``."""
    number = _number(value)
    if not 0 < number < np.inf:
        raise InvalidProblem(f"{name} must be a positive, finite number, not {value!r}.")
    return number


def step_limit(value: Any) -> int:
    """Check ``max_iter``."""
    number = _number(value)
    if not (number >= 0 and number.is_integer()):
        raise InvalidProblem(f"max_iter must be a whole number, 0 or more, not {value!r}.")
    return int(number)


def one_of(value: Any, name: str, choices: Sequence[str]) -> str:
    """Check an option that names a method."""
    if not isinstance(value, str) or value not in choices:
        raise InvalidProblem(
            f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}."
        )
    return value
