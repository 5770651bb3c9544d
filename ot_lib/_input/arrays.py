"""Turn any array, or another library's object, into a clean array of doubles."""

from itertools import combinations_with_replacement
from math import prod
from typing import Any

import numpy as np

from ..errors import InvalidProblem
from ..geometry import Array
from .labels import cell_name
from .memory import require_memory
from .objects import shape_of, unwrap

# A relative defect up to ROUNDING is mended silently, and one up to MENDABLE with a warning.
ROUNDING = 1e-10
MENDABLE = 1e-6
# The peak memory for each entry, in bytes, while a tensor or a Hermitian matrix is read.
TENSOR_BYTES, MATRIX_BYTES = 32.0, 48.0
# A tile of this order and its mirror image fit in the cache.
_TILE = 128


def few_roundings(precision: float) -> float:
    """The error of a short computation. In the shortest formats, 16 roundings hide a fault."""
    return max(precision, min(16 * precision, 1 / 64))


@np.errstate(over="ignore")
def read_array(
    value: Any, name: str, expected: tuple[int, ...] = (), *, matrix: bool = False, if_nan: str = ""
) -> tuple[Array, float, Array | None]:
    """A copy in doubles, the relative precision that it came in, and any entries that they round.

    A sparse array or a sum of Pauli strings can be small and stand for a vast one, so memory is
    checked first: by the value's own shape, or by the ``expected`` one if it has none.
    """
    shape = shape_of(value) or expected
    size = prod(shape, start=MATRIX_BYTES if matrix else TENSOR_BYTES)
    require_memory(size, f"Reading {name}, of shape {shape},")
    try:
        entries, precision = unwrap(value)
        array = doubles(entries)
    except (TypeError, ValueError, RuntimeError, OverflowError, MemoryError) as error:
        raise InvalidProblem(f"Could not read {name} as an array of numbers: {error}.") from None
    refuse_entries(np.isnan(array), array, name, if_nan, value)
    huge = entries.dtype.kind in "iu" and abs(array).max(initial=0) >= 2**53
    return array, precision, entries.astype(object) if huge or entries.dtype == object else None


def doubles(entries: Array) -> Array:
    """A copy in double precision, which is real unless some entry is not."""
    array = entries.astype(complex) if entries.dtype == object else entries
    real = array.dtype.kind != "c" or not array.imag.any()
    return np.array(array.real if real else array, float if real else complex, order="C")


def refuse_entries(wrong: Array, array: Array, name: str, advice: str, source: Any = None) -> None:
    if wrong.any():
        place = tuple(int(i) for i in np.argwhere(wrong)[0])
        raise InvalidProblem(
            f"Entry {cell_name(source, place)} of {name} is {array[place]}.{advice}"
        )


def real_part(array: Array, name: str, precision: float) -> Array:
    if array.dtype.kind == "c":
        wrong = np.abs(array.imag) > 8 * precision * np.abs(array.real)
        refuse_entries(wrong, array, name, " A classical problem is real; see QuantumProblem.")
    return np.ascontiguousarray(array.real)


@np.errstate(over="ignore", under="ignore")
def hermitian_part(array: Array, name: str, precision: float) -> Array:
    """Replace our copy of a matrix by its Hermitian part, if that is all but rounding of it."""
    if array.ndim != 2 or array.shape[0] != array.shape[1] or array.size == 0:
        hint = (
            " For a state vector v, pass `numpy.outer(v, numpy.conj(v))`; for probabilities, "
            "`numpy.diag(numpy.ravel(v))`."
        ) * (name.startswith("marginals") and 0 < array.size in array.shape)
        raise InvalidProblem(f"Expected a square matrix as {name}, not shape {array.shape}.{hint}")
    refuse_entries(np.isinf(array), array, name, " Only a classical cost may be infinite.")
    worst, culprit = 0.0, ""
    for top, left in combinations_with_replacement(range(0, len(array), _TILE), 2):
        rows, columns = slice(top, top + _TILE), slice(left, left + _TILE)
        upper, lower = array[rows, columns], array[columns, rows].T
        if (upper == (mirrored := lower.conj())).all():
            continue
        part = 0.5 * upper + 0.5 * mirrored
        if (defect := np.abs(upper - part)).max() > worst:
            worst, (i, j) = defect.max(), np.unravel_index(defect.argmax(), defect.shape)
            culprit = f"entry [{top + i}, {left + j}] is {upper[i, j]:.9g} and "
            culprit += f"entry [{left + j}, {top + i}] is {lower[i, j]:.9g}"
        lower[:], upper[:] = part.conj(), part
    if not worst:
        return array
    sizes = np.abs(array).max(axis=1)
    # Beyond rounding, the median row sets the scale, so that one large penalty hides nothing.
    median = np.median(sizes[sizes > 0]) if sizes.any() else 0.0
    if worst > few_roundings(precision) * sizes.max() and worst > 100 * ROUNDING * median:
        raise InvalidProblem(
            f"Expected a Hermitian matrix as {name}, but {culprit}. If that is noise, pass "
            "`(A + A.conj().T) / 2`, for A the array."
        )
    return array
