"""Line up the axes and labels of pandas and xarray objects, and put them back on a result.

The marginals set the order, and the cost is rearranged to suit them. Where labels cannot decide but
positions still make sense, the positions are kept, with a warning.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..errors import InvalidProblem, warn
from ..geometry import Array
from .objects import is_a

_TABLES = ("pandas.Series", "pandas.DataFrame")
_BY_POSITION = (
    "They are matched by position. Mend the labels, or pass `marginal.to_numpy()` if that is right."
)


class Axis(NamedTuple):
    """An axis's name and labels. ``counted`` labels are the 0, 1, 2, ... that stand for none."""

    name: Hashable
    labels: list[Any]
    counted: bool = False


class Labels(NamedTuple):
    """The axes of a classical problem, and whether they came from xarray."""

    axes: list[Axis]
    xarray: bool

    def attach(self, array: Array, parties: Sequence[int]) -> Any:
        """An array whose axes are those of these parties, as a pandas or xarray object."""
        import pandas

        axes = [self.axes[k] for k in parties]
        indexes = [pandas.Index(axis.labels, name=axis.name, tupleize_cols=False) for axis in axes]
        if self.xarray:
            import xarray

            names = [axis.name for axis in self.axes]
            clear = {k: n for k, n in enumerate(names) if n is not None and names.count(n) == 1}
            dims = [clear.get(k, f"dim_{k}") for k in parties]
            return xarray.DataArray(array.copy(), [index.rename(None) for index in indexes], dims)
        if len(axes) == 2:
            return pandas.DataFrame(array, *indexes, copy=True)
        index = pandas.MultiIndex.from_product(indexes) if axes[1:] else indexes[0]
        return pandas.Series(array.ravel(), index, copy=True)


def _axis(index: Any, name: Hashable) -> Axis:
    # NaN is unequal to itself, so it would never find its match.
    gaps = index.to_flat_index().isna()
    labels = [None if gap else label for label, gap in zip(index, gaps, strict=True)]
    counted = is_a(index, "pandas.RangeIndex") and labels == list(range(len(labels)))
    return Axis(name, labels, counted and index.name is None)


def axes_of(value: Any) -> list[Axis]:
    """The axes of a labelled object, and none for any other."""
    if is_a(value, *_TABLES):
        return [_axis(index, index.name) for index in value.axes]
    axes = []
    for k, dim in enumerate(value.dims if is_a(value, "xarray.DataArray") else ()):
        axis = _axis(value.get_index(dim), None if dim == f"dim_{k}" else dim)
        axes.append(axis._replace(counted=dim not in value.indexes))
    return axes


def cell_name(value: Any, place: tuple[int, ...]) -> list[Any]:
    """The labels of a cell, or else its indices."""
    return [axis.labels[i] for axis, i in zip(axes_of(value), place, strict=False)] or list(place)


def is_long(value: Any, parties: int) -> bool:
    """Whether a table has more levels of labels than axes, and one level for each party."""
    return is_a(value, *_TABLES) and value.ndim < parties == sum(i.nlevels for i in value.axes)


def long_cells(table: Any) -> tuple[list[Axis], tuple[Array, ...]]:
    """One axis for each level of a long table, and the cell that each of its entries stands for."""
    axes, cells = [], []
    for k, index in enumerate(table.axes):
        if len(repeated := index[index.duplicated()]):
            raise InvalidProblem(f"The cost lists {_some(repeated)} more than once.")
        for level in map(index.get_level_values, range(index.nlevels)):
            codes, labels = level.factorize(use_na_sentinel=False)
            axes.append(_axis(labels, level.name)._replace(counted=False))
            cells.append(codes[:, None] if k < table.ndim - 1 else codes)
    return axes, tuple(cells)


def _some(labels: Any) -> str:
    shown = [repr(label)[:60] for label in list(labels)[:6]]
    return ", ".join(shown[:5]) + ", ..." * (len(shown) > 5)


def match(have: Axis, want: Axis, holder: str, owner: str, *, strict: bool = False) -> Any:
    """What puts the labels ``have`` in the order ``want``. If ``strict``, no position counts."""
    places, wanted = {label: i for i, label in enumerate(have.labels)}, set(want.labels)
    faults = [
        text.format(_some(labels))
        for text, labels in [
            (f"{holder} lacks {{}} of {owner}", [x for x in want.labels if x not in places]),
            (f"{owner} lacks {{}} of {holder}", [x for x in have.labels if x not in wanted]),
            (f"{holder} repeats {{}}", [x for x, n in Counter(have.labels).items() if n > 1]),
            (f"{owner} repeats {{}}", [x for x, n in Counter(want.labels).items() if n > 1]),
        ]
        if labels
    ]
    fits = len(have.labels) == len(want.labels) and not strict
    if fits and (have.counted or want.counted):
        if not faults and have.labels != want.labels:
            warn(
                f"The numbers that label {holder} and {owner} are in different orders, but one "
                "side has only the default ones. They are matched by position. To match them by "
                "label, name that axis: `table.rename_axis('bin')`."
            )
        return slice(None)
    if not faults:
        return slice(None) if have.labels == want.labels else [places[x] for x in want.labels]
    message = f"The labels do not match: {'; '.join(faults)}."
    pairs = zip(have.labels, want.labels, strict=False)
    if not fits or any(x != y and (x in wanted or y in places) for x, y in pairs):
        raise InvalidProblem(message)
    warn(f"{message} {_BY_POSITION}")
    return slice(None)


def _assign(have: list[Axis], want: list[Axis | None]) -> list[int]:
    """Which axis of the cost belongs to each marginal: by name, then labels, then position."""
    from scipy.optimize import linear_sum_assignment  # it would double the time of import

    scores = 1e-9 * np.eye(len(have))
    for (k, marginal), (j, axis) in product(enumerate(want), enumerate(have)):
        if marginal is None or marginal.counted or axis.counted:
            # Half the evidence of equal labels, so that an axis moves only for a reason.
            scores[k, j] += 0.5 * (k == j)
        else:
            ours, theirs = set(marginal.labels), set(axis.labels)
            scores[k, j] += len(ours & theirs) / (len(ours | theirs) or 1)
        names = [other.name for other in (*have, *want) if other]
        if marginal and marginal.name == axis.name is not None and names.count(axis.name) == 2:
            scores[k, j] += len(have)
    return list(linear_sum_assignment(scores, maximize=True)[1])


def align(
    cost: Array, have: list[Axis], want: list[Axis | None], *, strict: bool
) -> tuple[Array, list[Axis]]:
    """A cost with these axes, rearranged to suit those of the marginals; and its new axes."""
    order = _assign(have, want)
    cost, axes = cost.transpose(order), [have[j] for j in order]
    for k, (axis, marginal) in enumerate(zip(axes, want, strict=True)):
        if marginal is None:
            if strict:
                raise InvalidProblem(
                    f"A long table puts its labels in no order, so marginals[{k}] needs labels too."
                )
            continue
        index = match(axis, marginal, "the cost", f"marginals[{k}]", strict=strict)
        cost = cost[(slice(None),) * k + (index,)]
        unconfirmed = axis.counted or marginal.counted
        if unconfirmed and None not in (axis.name, marginal.name) and axis.name != marginal.name:
            warn(
                f"The axis {marginal.name!r} of marginals[{k}] is taken to be the cost's "
                f"{axis.name!r}. {_BY_POSITION}"
            )
        labels = axis.labels if marginal.counted and not strict else marginal.labels
        axes[k] = Axis(marginal.name if axis.name is None else axis.name, labels)
    return np.ascontiguousarray(cost), axes


def square_up(matrix: Array, value: Any, name: str) -> tuple[Array, Axis | None]:
    """A labelled matrix with its columns in the order of its rows, and the axis of its rows."""
    axes = axes_of(value)
    if len(axes) != 2 or matrix.shape[0] != matrix.shape[1]:
        return matrix, None
    rows, columns = axes
    if Counter(rows.labels) == Counter(columns.labels):  # kets and bras may be named apart
        matrix = matrix[:, match(columns, rows, f"the columns of {name}", "its rows")]
    return matrix, rows
