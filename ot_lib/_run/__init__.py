"""What every run needs besides its method: a tolerance, a bracket, a log and a result."""

from .bracket import Bracket
from .log import Log, Method, OutOfSteps
from .objective import Objective, tolerance, transport_objective
from .rounding import EXACT, polish, relative_error, round_to_coupling
from .run import carry_out, conclude, workspace
