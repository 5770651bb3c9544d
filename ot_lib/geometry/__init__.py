"""The two geometries: tensors with the positive orthant, matrices with the semidefinite cone."""

from .base import DOUBLE, Array, Cone, Geometry, Scalable, Solver, Terms, scatter
from .classical.cells import Cells, scatter_matrix
from .classical.tensors import Tensors
from .quantum.blocks import Blocks
from .quantum.factored import Factored
from .quantum.hermitian import add_adjoint, multiply
from .quantum.matrices import Matrices, matrices
from .quantum.tabulated import quickest
from .quantum.whitened import Whitened

__all__ = ["Geometry", "Matrices", "Tensors"]
