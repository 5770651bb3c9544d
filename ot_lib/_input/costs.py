"""Read a cost, and fit it to its marginals."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import prod
from operator import mul
from typing import Any

import numpy as np

from ..errors import InvalidProblem, warn
from ..geometry import Array
from . import labels, objects
from .arrays import TENSOR_BYTES, doubles, hermitian_part, read_array, real_part, refuse_entries
from .marginals import Marginal
from .memory import require_memory
from .options import one_of

_ABSENT = {"forbidden": np.inf, "free": 0.0}
_SAY_WHICH = 'Pass `absent="forbidden"` if they are no routes, or `absent="free"` if they cost 0.'


def read_tensor_cost(
    value: Any, parts: list[Marginal], absent: str | None
) -> tuple[Array, Array | None, list[labels.Axis]]:
    """The cost in the order of the marginals; its exact entries and its axes, if it has any."""
    shape = tuple(len(part.array) for part in parts)
    if absent is not None:
        one_of(absent, "absent", _ABSENT)
    axes, long = labels.axes_of(value), labels.is_long(value, len(parts))
    cost = _read_entries(value, shape, bool(axes))
    if long:
        axes, cells = labels.long_cells(value)
        cost = _fill_in(cost, cells, tuple(len(axis.labels) for axis in axes), absent, long)
    elif (stored := objects.stored_cells(value)) is not None:
        cost = _fill_in(cost[stored], stored, cost.shape, absent, long)
    if len(axes) == len(parts):
        cost, axes = labels.align(cost, axes, [part.axis for part in parts], strict=long)
    if cost.shape != shape:
        detail = f"it has {cost.ndim} axes for {len(shape)} marginals"
        if cost.ndim == len(shape):
            k = next(k for k, n in enumerate(shape) if n != cost.shape[k])
            detail = f"marginals[{k}] has length {shape[k]} and that axis has {cost.shape[k]}"
        raise InvalidProblem(f"The cost has shape {cost.shape}, not {shape}: {detail}.")
    if not axes and any(part.axis for part in parts):
        axes = [part.axis or labels.Axis(None, list(range(len(part.array)))) for part in parts]
    return (doubles(cost).real.copy(), cost, axes) if cost.dtype == object else (cost, None, axes)


def _read_entries(value: Any, shape: tuple[int, ...], labelled: bool) -> Array:
    """The entries, as objects if doubles would round them."""
    # The remedies for a labelled cost must keep its labels.
    fill = "numpy.where(numpy.isnan(cost), numpy.inf, cost)"
    flip = "numpy.where(numpy.isinf(cost), numpy.inf, cost)"
    if labelled:
        fill = "cost.astype(float).fillna(numpy.inf)"
        flip = "cost.where(cost > -numpy.inf, numpy.inf)"
    if_nan = f" If that means no route, pass `{fill}`."
    cost, precision, exact = read_array(value, "the cost", shape, if_nan=if_nan)
    cost = real_part(cost, "the cost", precision)
    advice = f" Only +inf forbids a cell. If you negated the cost to maximise it, pass `{flip}`."
    refuse_entries(cost == -np.inf, cost, "the cost", advice, value)
    return cost if exact is None else exact


def _fill_in(
    entries: Array, cells: tuple[Array, ...], shape: tuple[int, ...], absent: str | None, long: bool
) -> Array:
    """A full cost from its listed entries. Only a ``long`` table has no default for the rest."""
    require_memory(prod(shape, start=TENSOR_BYTES), f"Reading the cost, of shape {shape},")
    cost, missing = np.zeros(shape, entries.dtype), np.ones(shape, bool)
    cost[cells], missing[cells] = entries, False
    if absent is None and missing.any():
        facts = f"The cost has no entry for {missing.sum():,} of its {cost.size:,} cells"
        if long:
            raise InvalidProblem(f"{facts}. {_SAY_WHICH}")
        warn(f"{facts}, and they are read as free. {_SAY_WHICH}")
    cost[missing] = _ABSENT[absent or "free"]
    return cost


def read_matrix_cost(value: Any, parts: list[Marginal]) -> tuple[Array, Array | None]:
    """The Hermitian cost and its exact entries. One of the wrong shape is not even expanded."""
    shape = tuple(len(part.array) for part in parts)
    square = (prod(shape),) * 2
    if (found := objects.shape_of(value) or square) == square:
        cost, precision, exact = read_array(value, "the cost", square, matrix=True)
        found = cost.shape
    if found != square:
        raise InvalidProblem(
            f"The cost has shape {found}, but marginals of orders {shape} need a matrix of "
            f"shape {square}, with the parties in the order of numpy.kron."
        )
    if factors := objects.factors_of(value):
        _check_factors(factors, parts)
    cost, rows = labels.square_up(cost if exact is None else exact, value, "the cost")
    if rows and objects.is_a(value, "pandas.DataFrame") and value.index.nlevels == len(parts):
        cost = _in_kron_order(cost, value.iloc[:, 0], parts)
    if exact is not None:
        exact, cost = cost, doubles(cost)
    return hermitian_part(cost, "the cost", precision), exact


def _in_kron_order(cost: Array, column: Any, parts: list[Marginal]) -> Array:
    """Rearrange a cost whose rows, like those of this ``column``, have a label for each party."""
    axes, cells = labels.long_cells(column)
    places = np.full([len(axis.labels) for axis in axes], -1)
    places[cells] = np.arange(len(cost))
    if places.size != len(cost) or not any(part.axis for part in parts):
        return cost
    order = labels.align(places, axes, [part.axis for part in parts], strict=False)[0].ravel()
    return cost[np.ix_(order, order)]


def _check_factors(factors: tuple[int, ...], parts: list[Marginal]) -> None:
    """Refuse an operator whose own tensor factors cannot be grouped into the parties."""
    shape = tuple(len(part.array) for part in parts)
    finest = tuple(n for part in parts for n in part.factors or (len(part.array),))
    ours, theirs = _cuts(shape), _cuts(factors)
    # Two ways to cut a space have a common refinement just when each cut divides the next.
    compatible = all(b % a == 0 for a, b in pairwise(sorted(theirs | _cuts(finest))))
    if compatible and (ours <= theirs or theirs <= ours):
        return
    message = (
        f"The cost acts on factors of orders {factors}, but the marginals on {finest}, both in the "
        "order of numpy.kron. List the marginals in the order of the cost's factors."
    )
    if not compatible or sorted(factors) == sorted(shape):
        raise InvalidProblem(message)
    warn(f"{message} If the cost's factors mean nothing, pass it as an array.")


def _cuts(orders: Sequence[int]) -> set[int]:
    return set(accumulate(orders, mul)) - {1}
