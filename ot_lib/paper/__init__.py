"""The paper's formulas, as functions that a chapter can test.

Each takes a problem of either kind, with any number of marginals of any sizes. Potentials are
lists with one vector or Hermitian matrix per party. Gradients and Hessians are in the real
coordinates of ``problem.geometry.pack``.
"""

from . import bounds, duality, interior
from .bounds import *
from .duality import *
from .interior import *

__all__ = duality.__all__ + interior.__all__ + bounds.__all__
