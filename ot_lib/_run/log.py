"""The steps of a run: their limit, their history, and the line of progress."""

import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from .._input.options import step_limit
from ..counting import count_operations
from ..errors import Breakdown
from ..geometry import Array
from ..result import Step
from .bracket import Bracket

_HISTORY_NUMBERS = 20_000_000  # 160 MB of iterates
_REFRESH = 0.2  # seconds between lines of progress

Method = Callable[[Bracket, "Log"], None]
"""A method logs its steps, and offers points to the bracket until that is closed."""


class OutOfSteps(Exception):
    """Raised by :meth:`Log.begin_step` once ``max_iter`` steps have been taken."""


class Log:
    """The steps so far, with their iterates while those are few enough to keep."""

    def __init__(self, name: str, max_iter: int, progress: bool = False) -> None:
        self.name, self.max_iter, self._progress = name, step_limit(max_iter), progress
        self.steps: list[Step] = []
        self.iterates: list[Array] = []
        self.route: list[str] = []
        self._shown = 0.0

    def watch(self, methods: Sequence[Method], bracket: Bracket) -> None:
        """Run methods in turn, until one closes the bracket, breaks down or is ``cut_short``."""
        self._objective, self.cut_short = bracket.objective, False
        try:
            with count_operations() as self._counter, suppress(Breakdown):
                for method in methods:
                    method(bracket, self)
                    if bracket.closed():
                        return
        except OutOfSteps:
            self.cut_short = True

    @property
    def full(self) -> bool:
        return len(self.steps) >= self.max_iter

    def begin_step(self) -> None:
        if self.full:
            raise OutOfSteps

    def record(self, phase: str, parameter: float, dual: float, vector: Array, **more: Any) -> None:
        """Enter a step. Its ``dual`` objective and its ``vector`` are of the reduced problem."""
        dual = self._objective.in_caller_units(dual)
        self.steps.append(Step(phase, float(parameter), dual, self._counter.total, **more))
        if len(self.steps) * len(vector) <= _HISTORY_NUMBERS:
            self.iterates.append(vector)
        if self._progress and time.monotonic() - self._shown > _REFRESH:
            self.show(f"{phase}, dual objective {dual:.10g}", end="")

    def record_pair(self, phase: str, mu: float, primal: float, vector: Array) -> None:
        """Enter a step that moves a plan too. The mean product of plan and slack is ``mu``."""
        objective = self._objective
        dual, primal = float(objective.problem.target @ vector), objective.in_caller_units(primal)
        self.record(phase, objective.factor * mu, dual, vector, primal_objective=primal)

    def show(self, text: str, end: str = "\n") -> None:
        if self._progress:
            line = f"{self.name}: step {len(self.steps)}, {text}"
            print(f"\r{line:<79}", end=end, file=sys.stderr, flush=True)
            self._shown = time.monotonic()
