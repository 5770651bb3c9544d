r"""The quantum Newton matrix, one matrix product for each block.

Write :math:`e_{ij}` for a matrix unit of one party, lifted. Then
:math:`\operatorname{Tr}(e_{ij}Xe_{kl}Y)` sums :math:`X_{j\cdot,k\cdot}\overline{Y_{i\cdot,l\cdot}}`
over all the dotted indices. Bringing one party's row index and one party's column index to the
front turns that into a product of two matrices. For two parties of size :math:`n` it takes the
:math:`O(n^6)` operations of Lemma 4.4(c).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import Array
from .hermitian import multiply

# Below this order the extra passes of the real product cost more than it saves.
_REAL_PRODUCT_ORDER = 60


@dataclass(frozen=True)
class Group:
    """Neighbouring parties that are handled as one, since tiny blocks are slow to rearrange.

    The group's own coordinates are the entries of ``H.real + H.imag``. ``embedding`` maps its
    parties' coordinates, which are at ``part``, to those; it is None where the two are the same.
    """

    before: int
    size: int
    after: int
    part: slice
    embedding: Any

    def matrix(self, vector: Array, real: bool) -> Array:
        """The sum of this group's potentials, as a matrix on the group."""
        entries = vector[self.part]
        if self.embedding is not None:
            entries = self.embedding @ entries
        entries = entries.reshape(self.size, self.size)
        return entries if real else (0.5 + 0.5j) * entries + (0.5 - 0.5j) * entries.T

    def coordinates(self, matrix: Array) -> Array:
        """The adjoint of :meth:`matrix`."""
        entries = ((0.5 - 0.5j) * matrix + (0.5 + 0.5j) * matrix.T).real.ravel()
        return entries if self.embedding is None else entries @ self.embedding


def _realign(matrix: Array, row: Group, column: Group) -> Array:
    axes = (row.before, row.size, row.after, column.before, column.size, column.after)
    return matrix.reshape(axes).transpose(1, 4, 0, 2, 3, 5).reshape(row.size * column.size, -1)


def _sums(
    left: Array, conjugate_right: Array, row: Group, column: Group
) -> tuple[Array, Array | None]:
    """The real and imaginary parts of the sums, with the indices j, k, i, l."""
    shape = (row.size, column.size) * 2
    both_complex = left.dtype.kind == conjugate_right.dtype.kind == "c"
    if not (row is column and both_complex and len(left) >= _REAL_PRODUCT_ORDER):
        product = multiply(_realign(left, row, column), _realign(conjugate_right, row, column).T)
        product = product.reshape(shape)
        return product.real, product.imag if product.dtype.kind == "c" else None
    # On the diagonal, both realigned matrices map Hermitian matrices to Hermitian matrices. In the
    # coordinates H.real + H.imag they are real, and the product takes a quarter of the work.
    axes = (row.before, row.size, row.after) * 2
    x, y = (
        combine(
            matrix.real.reshape(axes).transpose(1, 4, 0, 2, 3, 5),
            matrix.imag.reshape(axes).transpose(1, 4, 3, 5, 0, 2),
            order="C",
        ).reshape(row.size**2, -1)
        for matrix, combine in ((left, np.add), (conjugate_right, np.subtract))
    )
    half = multiply(x, y.T).reshape(shape)
    half *= 0.5
    swapped = half.transpose(1, 0, 2, 3)
    return half + swapped.transpose(0, 1, 3, 2), half.transpose(0, 1, 3, 2) - swapped


def newton_block(left: Array, conjugate_right: Array, row: Group, column: Group) -> Array:
    """The block of the Newton matrix that couples two groups."""
    real, imaginary = _sums(left, conjugate_right, row, column)
    block = np.add(real.transpose(0, 2, 1, 3), real.transpose(2, 0, 3, 1), order="C")
    if imaginary is not None:
        block -= imaginary.transpose(2, 0, 1, 3)
        block += imaginary.transpose(0, 2, 3, 1)
    block *= 0.5
    block = block.reshape(row.size**2, column.size**2)
    if row.embedding is not None:
        block = row.embedding.T @ block
    return block if column.embedding is None else block @ column.embedding
