"""Maximise a relaxation's dual function: by Newton's method, or one party at a time."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._run.run import Run
from ...errors import Breakdown
from ...geometry.base import Array
from .duals import Dual

_STAGE_RATIO = 5.0


class Ascent:
    """A climb to the maximum of ``dual_at(eps)``; ``eps_unit`` turns ε into the caller's units."""

    def __init__(
        self, run: Run, dual_at: Callable[[float], Dual], eps: float, eps_unit: float
    ) -> None:
        self.run, self.dual_at, self.eps, self.eps_unit = run, dual_at, eps, eps_unit
        self.geometry = run.problem.geometry
        self.dual = dual_at(eps)
        self.damping = self.dual.damping
        self._next_attempt = np.inf
        run.penalty = self.dual.penalty
        run.fixed_terms += self.dual.fixed_terms()
        # If the costs differ only by an enormous penalty, that must not set the tolerance.
        run.frame.typical = min(run.frame.typical, 1e6 * eps)

    def _begin(self, stage: float, vector: Array | None = None) -> None:
        self.dual = self.dual_at(stage)
        if vector is not None:
            with suppress(Breakdown):
                self.point = self.dual.at(vector)
                return
        self.point = self.dual.start()

    def salvage(self) -> None:
        """Offer what a run that was cut short has reached, though it may be at a larger ε."""
        dual = self.dual_at(self.eps)
        with suppress(Breakdown):
            start = dual.start()
            self.run.offer_potentials(start.vector, start.value)
        if hasattr(self, "point"):
            self.run.offer_plan(self.point.plan)
            with suppress(Breakdown):
                self.run.offer_potentials(self.point.vector, dual.at(self.point.vector).value)

    def _relative_error(self, part: slice = slice(None)) -> float:
        return float(np.abs(self.point.residual[part] / self.run.problem.scales[part]).max())

    def _noise(self) -> float:
        """The rounding in the dual function's value."""
        size = np.abs(self.run.problem.target) @ np.abs(self.point.vector)
        return 1e-14 * float(size + abs(self.point.value) + self.dual.eps)

    def _search(self, direction: Array) -> float:
        """Move along a direction of ascent, as far as pays; return the length of the step."""
        start, step = self.point, 1.0
        slope, noise = float(start.residual @ direction), self._noise()
        for attempt in range(40):
            with suppress(Breakdown):
                point = self.dual.moved(start, step * direction)
                if point.value >= start.value + 0.05 * step * slope - noise:
                    self.point = point
                    return step
            step *= 0.5 if attempt < 8 else 0.1
        raise Breakdown("the line search found no ascent")

    def _newton_step(self, party: int | None = None) -> float:
        """One step in all potentials or in one party's; returns the gain that it foresaw."""
        part = slice(None) if party is None else self.geometry.slices[party]
        terms, residual = self.point.curvature(), self.point.residual
        damping = self.damping * min(1.0, self._relative_error(part))
        if party is None:
            solve = self.geometry.newton_solver(terms, damping * (damping > 1e-13))
        else:
            solve = self.geometry.party_solver(terms, party, damping)
        direction = np.zeros_like(residual)
        direction[part] = self.dual.eps * solve(residual[part])
        step = self._search(direction)
        if self.damping:
            self.damping = min(1e3, max(1e-10, self.damping * (0.2 if step == 1 else 1 / step)))
        return float(residual @ direction)

    def _record(self, phase: str) -> float:
        """Log the current point, and return the error in its marginals."""
        point, geometry = self.point, self.geometry
        parts = geometry.unpack(point.residual)
        spectra = parts if geometry.commutative else map(geometry.spectrum, parts)
        error = max(float(np.abs(values).sum()) for values in spectra)
        if self.dual.eps == self.eps:
            self.run.offer_potentials(point.vector, max(point.value, self._level()))
        parameter = self.dual.eps * self.eps_unit
        self.run.log(phase, parameter, point.value, point.vector, marginal_error=error)
        return error

    def _level(self) -> float:
        """The best value so far, if the current one differs from it by no more than rounding."""
        best = self.run.lower
        return best if best - self.point.value <= self._noise() else -np.inf

    def _finished(self, error: float) -> bool:
        """Whether marginals and bracket are both within the tolerance."""
        if error > self.run.tol:
            return False
        if not self.run.closed and error < self._next_attempt:
            self.run.offer_plan(self.point.plan)
            self._next_attempt = error / 3
        return self.run.closed

    def _next_stage(self, eps: float, earlier: tuple[float, Array] | None) -> None:
        """Lower ε, and move the potentials along the secant of the path if that is better."""
        stage, vector = self.dual.eps, self.point.vector
        self.dual = self.dual_at(eps)
        slope = (vector - earlier[1]) / (stage - earlier[0]) if earlier else self.dual.slope()
        for share in (1.0, 0.9, 0.5, 0.0):
            guess = vector + share * (eps - stage) * slope
            with suppress(Breakdown):
                self.point = self.dual.at(self.run.problem.recentre(guess))
                if self.point.residual @ self.geometry.units[0] > -3:
                    return
        self.point = self.dual.start()

    def _centre(self) -> float:
        """One Newton step, after closed-form steps if some marginal is far off."""
        self.run.begin_step()
        if self._relative_error() > 0.5:
            for party in range(len(self.geometry.shape)):
                with suppress(Breakdown):
                    matched = self.dual.match(self.point, party)
                    if matched.value >= self.point.value - self._noise():
                        self.point = matched
        return self._newton_step()

    def _descend(self, settle: Callable[[], None]) -> None:
        """Lower ε in stages to the one asked for, settling near the maximiser at each."""
        earlier = None
        while self.dual.eps > self.eps:
            settle()
            stage = self.dual.eps, self.point.vector
            eps = self.dual.eps / _STAGE_RATIO
            self._next_stage(eps if eps > 1.5 * self.eps else self.eps, earlier)
            earlier = stage

    def _settle_by_newton(self) -> None:
        for _ in range(60):
            gain = self._centre()
            self._record("newton")
            if gain <= self.dual.centred * self.dual.eps and self._relative_error() < 0.5:
                return

    def newton(self) -> None:
        """Follow the maximiser down from a large ε, then converge at the one asked for."""
        stage, vector = self.dual.first_stage()
        cold = vector is None and stage <= _STAGE_RATIO * self.eps
        self._begin(self.eps if cold else stage, vector)
        self._descend(self._settle_by_newton)
        self._converge_by_newton()

    def _converge_by_newton(self) -> None:
        least, idle = np.inf, 0
        while idle < 8:
            gain = self._centre()
            if self._finished(self._record("newton")):
                return
            error = self._relative_error()
            idle = 0 if error < 0.8 * least or gain > 100 * self._noise() else idle + 1
            least = min(least, error)
        self.run.offer_plan(self.point.plan)

    def _maximise_party(self, party: int) -> None:
        self.point = self.dual.match(self.point, party)
        if self.geometry.commutative:
            return
        part, previous = self.geometry.slices[party], np.inf
        for _ in range(30):
            error = self._relative_error(part)
            if error <= 0.01 * self.run.tol or previous / 2 < error < 1e-6:
                return
            previous = error
            self._newton_step(party)

    def _sweep(self) -> float:
        self.run.begin_step()
        for party in range(len(self.geometry.shape)):
            self._maximise_party(party)
        return self._record("sinkhorn")

    def _settle_by_sweeps(self) -> None:
        for _ in range(200):
            if self._sweep() < 1e-3:
                return

    def sinkhorn(self, *, staged: bool) -> None:
        """Maximise over each party in turn, so that its marginal is matched."""
        self._begin(0.25 if staged else self.eps)
        self._descend(self._settle_by_sweeps)
        idle, errors = 0, []
        while idle < 20:
            errors.append(self._sweep())
            if self._finished(errors[-1]):
                return
            # If forbidden cells force others to be empty, there is no maximiser for sweeps to find.
            if self.run.frame.forbidden and len(errors) > 200 and errors[-1] > errors[-100] / 2:
                return self._converge_by_newton()
            idle = idle + 1 if errors[-1] < 1e-14 else 0
        self.run.offer_plan(self.point.plan)
