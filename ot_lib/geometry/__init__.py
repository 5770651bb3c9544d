"""The two geometries: tensors with the positive orthant, matrices with the semidefinite cone."""

from .base import Geometry
from .classical.tensors import Tensors
from .quantum.matrices import Matrices

__all__ = ["Geometry", "Matrices", "Tensors"]
