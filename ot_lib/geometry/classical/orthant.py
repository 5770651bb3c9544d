"""The positive orthant, in which every product is taken entry by entry."""

import numpy as np

from ...counting import tally
from ...errors import Breakdown
from ..base import Array, Cone

# A rescaling leaves a cell this share: one that is cut to zero could never be used again.
_DEEPEST_CUT = 1e-3


class Orthant(Cone):
    """What dense tensors and lists of cells share."""

    def multiply(self, left: Array, right: Array) -> Array:
        tally(self.size)
        return left * right

    hermitian_product = multiply

    def add_identity(self, point: Array, multiple: float) -> Array:
        point += multiple
        return point

    def factor(self, point: Array) -> Array:
        if not point.min() > 0:
            raise Breakdown("a tensor has left the positive orthant")
        return point

    def inverse(self, factor: Array) -> Array:
        tally(self.size)
        return 1 / factor

    def lowest_ratio(self, factor: Array, direction: Array, *, rough: bool = False) -> float:
        tally(2 * self.size)
        return float((direction / factor).min())

    def rescale(self, point: Array, vector: Array) -> Array:
        return point * np.maximum(1 + self.lift_vector(vector), _DEEPEST_CUT)
