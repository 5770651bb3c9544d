"""Maximise a relaxation's dual function: by Newton's method, or one party at a time."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from ..._run import Bracket, Log
from ...errors import Breakdown
from ...geometry import Array, Matrices, scatter
from ..starts import NEAR_ENOUGH
from .duals import Dual

STEP_LIMITS = {"newton": 1000, "sinkhorn": 10_000}
# Each stage divides ε by this, and ends after so many steps or sweeps even if it has not settled.
_STAGE_RATIO, _STAGE_STEPS, _STAGE_SWEEPS = 5.0, 60, 200
# Newton's model fails while some marginal is off by the first share. Sweeps settle at the second.
_FAR, _SETTLED = 0.5, 1e-3
# The relative rounding of a value or a marginal.
_NOISE = 1e-14
# A step must bring this share of the gain that its slope promises (Armijo's rule).
_SUFFICIENT = 0.05
# A step that fails is halved at first, and then cut by decades, since an exponential may overflow.
_SHORTENINGS = [0.5] * 8 + [0.1] * 32
# A new stage tries these shares of the secant, until its plan's mass is below the second.
_SECANT_SHARES, _MOST_MASS = (1.0, 0.9, 0.5, 0.0), 4
# A full step eases the damping. It stays where it can recover, and is dropped as mere rounding.
_EASING, _LEAST_DAMPING, _MOST_DAMPING, _NO_DAMPING = 0.2, 1e-10, 1e3, 1e-13
# Progress takes the error to this share of its least, or gains so many times the rounding.
_PROGRESS, _REAL_GAIN = 0.8, 100
# Rounding has won after this many steps, or sweeps, without progress.
_IDLE_STEPS, _IDLE_SWEEPS = 8, 20
# One party's Newton steps converge quadratically below this error, and within so many steps.
_QUADRATIC, _PARTY_STEPS = 1e-6, 30
# They aim at this share of the tolerance. A repair is tried again at this share of the error.
_PARTY_AIM, _RETRY = 0.01, 1 / 3


def ascend(goal: Dual, method: str, tol: float, bracket: Bracket, log: Log) -> None:
    """Climb until the bracket is closed, and the marginals are right to ``tol``."""
    ascent = _Ascent(goal, tol, bracket, log)
    try:
        ascent.newton() if method == "newton" else ascent.sinkhorn()
    finally:
        if not bracket.closed():
            ascent.salvage()


class _Ascent:
    """A ``point`` on the way to the maximum of ``goal``, and the ``dual`` of its stage."""

    def __init__(self, goal: Dual, tol: float, bracket: Bracket, log: Log) -> None:
        self.goal, self.dual, self.tol, self.bracket, self.log = goal, goal, tol, bracket, log
        self.problem, self.geometry, self.eps = goal.problem, goal.geometry, goal.eps
        self.damping, self._next_attempt = goal.damping, np.inf

    def _begin(self, stage: float, guesses: Iterable[Array], most_mass: float = np.inf) -> None:
        """Begin a stage at the first guess that will do, or else afresh."""
        self.dual = replace(self.goal, eps=stage)
        for guess in guesses:
            with suppress(Breakdown):
                self.point = self.dual.at(guess)
                if self.point.residual @ self.geometry.units[0] > 1 - most_mass:
                    return
        self.point = self.dual.start()

    def salvage(self) -> None:
        """Offer what a run that was cut short has reached, though it may be at a larger ε."""
        with suppress(Breakdown):
            start = self.goal.start()
            self.bracket.offer_potentials(start.vector, start.value)
        if hasattr(self, "point"):
            self.bracket.offer_plan(self.point.plan)
            with suppress(Breakdown):
                point = self.goal.at(self.point.vector)
                self.bracket.offer_potentials(point.vector, point.value)

    def _relative_error(self, part: slice = slice(None)) -> float:
        return float(np.abs(self.point.residual[part] / self.problem.scales[part]).max())

    def _noise(self) -> float:
        """The rounding in the dual function's value."""
        size = np.abs(self.problem.target) @ np.abs(self.point.vector)
        return _NOISE * float(size + abs(self.point.value) + self.dual.eps)

    def _search(self, direction: Array) -> float:
        """Move along a direction of ascent, as far as pays; return the length of the step."""
        start, step = self.point, 1.0
        slope, noise = float(start.residual @ direction), self._noise()
        for shortening in _SHORTENINGS:
            with suppress(Breakdown):
                point = self.dual.moved(start, step * direction)
                if point.value >= start.value + _SUFFICIENT * step * slope - noise:
                    self.point = point
                    return step
            step *= shortening
        raise Breakdown("the line search found no ascent")

    def _newton_step(self, party: int | None = None) -> float:
        """One step in all potentials or in one party's; returns the gain that it foresaw."""
        part = slice(None) if party is None else self.geometry.slices[party]
        terms, residual = self.point.curvature(), self.point.residual
        damping = self.damping * min(1.0, self._relative_error(part))
        if party is None:
            solve = self.geometry.newton_solver(terms, damping * (damping > _NO_DAMPING))
        else:  # only for want of an exact match
            solve = cast(Matrices, self.geometry).party_solver(terms, party, damping)
        direction = scatter(len(residual), part, self.dual.eps * solve(residual[part]))
        step = self._search(direction)
        if self.damping:
            damping = self.damping * (_EASING if step == 1 else 1 / step)
            self.damping = min(_MOST_DAMPING, max(_LEAST_DAMPING, damping))
        return float(residual @ direction)

    def _record(self, phase: str) -> float:
        """Log the current point, and return the error in its marginals."""
        point, geometry = self.point, self.geometry
        spectra = map(geometry.eigenvalues, geometry.unpack(point.residual))
        error = max(float(np.abs(values).sum()) for values in spectra)
        if self.dual.eps == self.eps:
            # A later point is nearer the maximiser, even if rounding has lowered its value.
            level = self.bracket.lower - point.value <= self._noise()
            value = max(point.value, self.bracket.lower if level else -np.inf)
            self.bracket.offer_potentials(point.vector, value)
        eps = self.dual.eps * self.dual.eps_unit
        self.log.record(phase, eps, point.value, point.vector, marginal_error=error)
        return error

    def _finished(self, error: float) -> bool:
        """Whether marginals and bracket are both within the tolerance."""
        if error > self.tol:
            return False
        if not self.bracket.closed() and error < self._next_attempt:
            self.bracket.offer_plan(self.point.plan)
            self._next_attempt = _RETRY * error
        return self.bracket.closed()

    def _centre(self) -> float:
        """One Newton step, after closed-form steps if some marginal is far off."""
        self.log.begin_step()
        if self._relative_error() > _FAR:
            for party in range(len(self.geometry.shape)):
                with suppress(Breakdown):
                    matched = self.dual.match(self.point, party)
                    if matched.value >= self.point.value - self._noise():
                        self.point = matched
        return self._newton_step()

    def _descend(self, settles: Callable[[], bool], most: int) -> None:
        """Lower ε in stages: settle near each maximiser, and follow the secant to the next."""
        earlier = None
        while self.dual.eps > self.eps:
            for _ in range(most):
                if settles():
                    break
            stage, vector = self.dual.eps, self.point.vector
            eps = stage / _STAGE_RATIO
            eps = eps if eps > NEAR_ENOUGH * self.eps else self.eps
            slope = (vector - earlier[1]) / (stage - earlier[0]) if earlier else self.dual.slope()
            guesses = (vector + share * (eps - stage) * slope for share in _SECANT_SHARES)
            self._begin(eps, map(self.problem.recentre, guesses), _MOST_MASS)
            earlier = stage, vector

    def _step_settles(self) -> bool:
        gain = self._centre()
        self._record("newton")
        return gain <= self.dual.centred * self.dual.eps and self._relative_error() < _FAR

    def newton(self) -> None:
        """Follow the maximiser down from a large ε, then converge at the one asked for."""
        stage, guesses = self.dual.first_stage()
        self._begin(stage if guesses or stage > _STAGE_RATIO * self.eps else self.eps, guesses)
        self._descend(self._step_settles, _STAGE_STEPS)
        self._converge_by_newton()

    def _converge_by_newton(self) -> None:
        least, idle = np.inf, 0
        while idle < _IDLE_STEPS:
            gain = self._centre()
            if self._finished(self._record("newton")):
                return
            error = self._relative_error()
            idle = 0 if error < _PROGRESS * least or gain > _REAL_GAIN * self._noise() else idle + 1
            least = min(least, error)
        self.bracket.offer_plan(self.point.plan)

    def _maximise_party(self, party: int) -> None:
        self.point = self.dual.match(self.point, party)
        if self.dual.exact_match:
            return
        part, previous = self.geometry.slices[party], np.inf
        for _ in range(_PARTY_STEPS):
            error = self._relative_error(part)
            if error <= _PARTY_AIM * self.tol or previous / 2 < error < _QUADRATIC:
                return
            previous = error
            self._newton_step(party)

    def _sweep(self) -> float:
        self.log.begin_step()
        for party in range(len(self.geometry.shape)):
            self._maximise_party(party)
        return self._record("sinkhorn")

    def sinkhorn(self) -> None:
        """Maximise over each party in turn, so that its marginal is matched."""
        self._begin(self.goal.first_sweeps(max(self.log.max_iter, STEP_LIMITS["sinkhorn"])), [])
        self._descend(lambda: self._sweep() < _SETTLED, _STAGE_SWEEPS)
        idle, errors = 0, []
        while idle < _IDLE_SWEEPS:
            errors.append(self._sweep())
            if self._finished(errors[-1]):
                return
            # If forbidden cells force others to be empty, there is no maximiser for sweeps to find.
            slow = len(errors) > _STAGE_SWEEPS and errors[-1] > errors[-_STAGE_SWEEPS // 2] / 2
            if slow and self.problem.forbidden:
                return self._converge_by_newton()
            idle = idle + 1 if errors[-1] < _NOISE else 0
        self.bracket.offer_plan(self.point.plan)
