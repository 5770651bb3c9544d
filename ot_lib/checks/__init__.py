"""Second opinions: slow, explicit computations to hold the library and the paper against.

Only a problem's data are read. Nothing here calls the library's geometry, formulas or solvers, so a
fault in them cannot cancel out. Constraint matrices and Kronecker products are formed in full,
which suits small problems only.
"""

from . import certificates, differences, instances, solvers
from .certificates import *
from .differences import *
from .instances import *
from .solvers import *

__all__ = certificates.__all__ + differences.__all__ + instances.__all__ + solvers.__all__
