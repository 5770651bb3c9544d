"""Arrays of FLINT's rational numbers. They share no arithmetic with the solvers."""

from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq

from .._input.memory import require_memory
from ..errors import InvalidProblem
from ..geometry import Array
from ..problems import Problem

# The peak of memory for each entry of the cost.
_BYTES = 3000.0


def rational(number: Any) -> Any:
    """A real number, exactly."""
    if isinstance(number, float | np.floating):
        return fmpq(*number.as_integer_ratio())
    try:
        fraction = Fraction(number)
    except (TypeError, ValueError):
        raise InvalidProblem(f"A proof needs rational entries, and {number} is not one.") from None
    return fmpq(int(fraction.numerator), int(fraction.denominator))


def _parts(number: Any) -> tuple[Any, Any]:
    if hasattr(number, "as_real_imag"):  # SymPy
        return tuple(map(rational, number.as_real_imag()))
    return rational(number.real), rational(number.imag)


def exactly(array: Array) -> Array:
    """The real and the imaginary part, along a new first axis."""
    return np.array(np.frompyfunc(_parts, 1, 2)(array), dtype=object)


def stated(problem: Problem) -> list[Array]:
    """The cost and the marginals, with their own entries where doubles may not hold those."""
    require_memory(_BYTES * problem.cost.size, f"A proof for a problem of shape {problem.shape}")
    pairs = zip(problem._exact, (problem.cost, *problem.marginals), strict=True)
    return [doubles if exact is None else exact for exact, doubles in pairs]
