"""Turn any array, or another library's object, into a clean array of doubles; read costs."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from ..errors import InvalidProblem
from ..geometry.base import DOUBLE, Array
from ..geometry.quantum.hermitian import add_adjoint
from .memory import require_memory

# A relative defect up to ROUNDING is mended silently, and one up to MENDABLE with a warning.
ROUNDING = 1e-10
MENDABLE = 1e-6
# The peak memory for each entry, in bytes, while a tensor or a Hermitian matrix is read.
_TENSOR_BYTES, _MATRIX_BYTES = 32.0, 96.0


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
    value: Any, name: str, expected: tuple[int, ...] = (), *, matrix: bool = False
) -> tuple[Array, float]:
    """A real or complex double-precision copy, and the relative precision that it came in.

    A sparse or broadcast array can be small and stand for a vast one, so memory is checked first:
    by the value's own shape, or by the ``expected`` one if it has none.
    """
    shape = getattr(value, "shape", None)
    shape = tuple(shape) if isinstance(shape, Sequence) else expected
    size = prod(shape, start=_MATRIX_BYTES if matrix else _TENSOR_BYTES)
    require_memory(size, f"Reading {name}, of shape {shape},")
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
    refuse_entries(np.isnan(array), array, name, "")
    return array, precision


def refuse_entries(wrong: Array, array: Array, name: str, advice: str) -> None:
    if wrong.any():
        place = tuple(int(i) for i in np.argwhere(wrong)[0])
        raise InvalidProblem(f"Entry {list(place)} of {name} is {array[place]}.{advice}")


def real_part(array: Array, name: str, precision: float) -> Array:
    if array.dtype.kind == "c":
        wrong = np.abs(array.imag) > 8 * precision * np.abs(array.real)
        refuse_entries(wrong, array, name, " A classical problem is real; see QuantumProblem.")
    return np.ascontiguousarray(array.real)


def _median(sizes: Array) -> float:
    """The median of the positive entries, or 0."""
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


@np.errstate(over="ignore", under="ignore")
def hermitian_part(array: Array, name: str, precision: float) -> Array:
    if array.ndim != 2 or array.shape[0] != array.shape[1] or array.size == 0:
        hint = " For a state vector v, pass numpy.outer(v, v.conj())." if array.size else ""
        hint = hint if name != "the cost" and array.size in array.shape else ""
        raise InvalidProblem(f"Expected a square matrix as {name}, not shape {array.shape}.{hint}")
    refuse_entries(np.isinf(array), array, name, " Only a classical cost may be infinite.")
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


def read_tensor_cost(value: Any, shape: tuple[int, ...]) -> Array:
    cost, precision = read_array(value, "the cost", shape)
    if cost.shape != shape:
        detail = f"it has {cost.ndim} axes for {len(shape)} marginals"
        if cost.ndim == len(shape):
            k = next(k for k, n in enumerate(shape) if n != cost.shape[k])
            detail = f"marginals[{k}] has length {shape[k]} and that axis has {cost.shape[k]}"
        raise InvalidProblem(f"The cost has shape {cost.shape}, not {shape}: {detail}.")
    cost = real_part(cost, "the cost", precision)
    refuse_entries(
        cost == -np.inf, cost, "the cost", " Only +inf has a meaning: it forbids the cell."
    )
    return cost


def read_matrix_cost(value: Any, shape: tuple[int, ...]) -> Array:
    order = prod(shape)
    cost, precision = read_array(value, "the cost", (order, order), matrix=True)
    if cost.shape != (order, order):
        raise InvalidProblem(
            f"The cost has shape {cost.shape}, but marginals of orders {shape} need a matrix of "
            f"shape {(order, order)}, with the parties in the order of numpy.kron."
        )
    return hermitian_part(cost, "the cost", precision)
