"""Which reductions and methods serve which problem. No method asks that itself."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import NamedTuple

from .._reduction.blocks import may_split, to_blocks
from .._reduction.record import Reduction
from .._reduction.units import in_classical_units, in_quantum_units
from .._run import Bracket, Log, Method, workspace
from ..problems import ClassicalProblem, Problem
from .optimum import low_rank
from .optimum.vertex import move_to_vertex
from .optimum.whole_cone import solve_on_whole_cone
from .optimum.whole_table import solve_on_whole_table, twin_bins
from .optimum.working_set import solve_on_working_set
from .relaxed.barrier import BarrierDual, ClassicalBarrierDual
from .relaxed.entropic import ClassicalEntropicDual, EntropicDual, QuantumEntropicDual

# Blocks are used if they leave this share of the work, or the second if low rank is the other way.
_BLOCK_SHARE, _BLOCK_SHARE_AT_LOW_RANK = 0.6, 0.02
# The peak of memory, in copies of the cost, while it is reduced or solved at low rank.
_LIGHT = 6, 0


class Route(NamedTuple):
    """A reduction, and what may be run on it. The methods for the ``optimum`` are tried in turn."""

    reduction: Reduction
    optimum: list[Method]
    vertex: Callable[[Reduction, Bracket, Log], Reduction] | None
    barrier: type[BarrierDual]
    entropic: type[EntropicDual]


@contextmanager
def routed(
    problem: Problem,
    name: str,
    copies: tuple[int, int],
    negligible: float = 0.0,
    margin: float = 0.0,
    try_low_rank: bool = False,
) -> Iterator[Route]:
    """Reduce a problem, and make room for a solver that holds these ``copies`` of its cost."""
    if isinstance(problem, ClassicalProblem):
        with workspace(problem, problem.geometry, name, copies):
            yield _classical(in_classical_units(problem, negligible, margin))
        return
    attempt = try_low_rank and low_rank.suits(problem.geometry)
    light = attempt or may_split(problem.cost)
    with workspace(problem, problem.geometry, name, _LIGHT if light else copies):
        reduction = in_quantum_units(problem, negligible, margin)
        attempt &= low_rank.suits(reduction.problem.geometry)
        if light:
            reduction = to_blocks(reduction, _BLOCK_SHARE_AT_LOW_RANK if attempt else _BLOCK_SHARE)
        optimum: list[Method] = [solve_on_whole_cone]
        if attempt and not reduction.route:
            optimum, copies = [low_rank.solve_at_low_rank, *optimum], _LIGHT
        inner = reduction.problem.geometry
        with workspace(problem, inner, name, copies) if light else nullcontext():
            yield Route(reduction, optimum, None, BarrierDual, QuantumEntropicDual)


def _classical(reduction: Reduction) -> Route:
    optimum: list[Method] = [partial(solve_on_working_set, if_crowded=solve_on_whole_table)]
    if (twins := twin_bins(reduction)) is not None:
        optimum.insert(0, partial(solve_on_whole_table, twins=twins))
    return Route(reduction, optimum, move_to_vertex, ClassicalBarrierDual, ClassicalEntropicDual)
