"""Which methods serve which kind of problem. No method asks that itself."""

from typing import NamedTuple

from .._run.run import Method
from ..problems import ClassicalProblem, Problem
from .optimum.vertex import solve_for_vertex
from .optimum.whole_cone import solve_on_whole_cone
from .optimum.working_set import solve_on_working_set
from .relaxed.barrier import BarrierDual, ClassicalBarrierDual
from .relaxed.entropic import ClassicalEntropicDual, EntropicDual, QuantumEntropicDual


class Route(NamedTuple):
    optimum: Method
    vertex: Method | None
    barrier: type[BarrierDual]
    entropic: type[EntropicDual]


def route_of(problem: Problem) -> Route:
    if isinstance(problem, ClassicalProblem):
        return Route(
            solve_on_working_set, solve_for_vertex, ClassicalBarrierDual, ClassicalEntropicDual
        )
    return Route(solve_on_whole_cone, None, BarrierDual, QuantumEntropicDual)
