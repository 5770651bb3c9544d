r"""Quantum transport with a plan of low rank: a first attempt, for many small parties.

Some optimal plan has a rank whose square is at most the number of equations, and that number grows
only with the sum of the parties' squared sizes. So we write :math:`X=VV^*`, with a few columns, and
descend on the couplings by L-BFGS. The gradient is :math:`SV`, for the slack :math:`S` of the
potentials that make it least. After each step, a rescaling of the parties restores the marginals.
A step needs one product of the cost with :math:`V`.

The problem in :math:`V` is not convex, so a point where the gradient vanishes proves nothing. A
Cholesky factorisation of the slack does. If that fails, or the descent is slow, we give up.
"""

from collections import deque
from contextlib import suppress
from functools import reduce
from math import ceil
from typing import NamedTuple, cast

import numpy as np

from ..._run import Bracket, Log, OutOfSteps, polish, round_to_coupling
from ...errors import Breakdown
from ...geometry import Array, Factored, Geometry, Matrices, Solver, multiply

# The attempt pays from this order on, if the order is so many times the number of equations.
LEAST_ORDER, _ORDER_PER_EQUATION = 400, 8
# The columns, as a share of the root of the number of equations. Most optima need less than half.
_RANK_SHARE = 0.6
# The steps that L-BFGS remembers, and the steps in one entry of the history.
_MEMORY, _ROUND = 8, 10
# A step must bring this share of the gain that its slope promises, and is halved so many times.
_SUFFICIENT, _HALVINGS = 1e-4, 12
# A step moves a factor of norm 1 by at most this, so that a few rescalings bring it back.
_LONGEST_STEP, _RESCALINGS = 0.5, 6
# Rescaling ends once the relative error is this share of the step's length squared, or rounding.
_RESTORED, _ROUNDED = 1e-2, 1e-13
# The descent is too slow if the gradient has not fallen by this factor in so many rounds.
_FALL, _PATIENCE = 10, 25
# Below these, the square of a mass and a relative singular value are noise.
_NO_MASS, _NO_RANK = 1e-20, 1e-10
# The potentials are lowered by this share of the allowed gap, and the plan may use as much again.
_AIM = 0.4
# A residual r lowers the least eigenvalue by r² over the slack's spectral gap. These are guesses at
# that gap, relative to the cost. Each is tried in turn, at the price of one factorisation.
_SPECTRAL_GAPS = (1e-2, 1e-4, 1e-6)


def suits(geometry: Geometry) -> bool:
    return geometry.size >= max(LEAST_ORDER, _ORDER_PER_EQUATION * geometry.dimension)


def solve_at_low_rank(bracket: Bracket, log: Log) -> None:
    """Close the bracket, or else leave the best plan in it."""
    log.route.append("low rank")
    problem, geometry = bracket.problem, bracket.problem.geometry
    with suppress(Breakdown):
        descent = _Descent(bracket, log)
        with suppress(Breakdown, OutOfSteps):
            for spectral_gap in _SPECTRAL_GAPS:
                vector = descent.converge(spectral_gap)
                vector -= _AIM * bracket.allowed_gap(descent.here.value) * geometry.units[0]
                with suppress(Breakdown):
                    geometry.factor(problem.cost - geometry.lift_vector(vector))
                    bracket.offer_potentials(vector)
                    break
        factor = polish(descent.factored, descent.here.factor, problem)
        bracket.offer_coupling(round_to_coupling(multiply(factor, factor.conj().T), problem))


class _Point(NamedTuple):
    """A factor, and the derivatives there, as real vectors."""

    factor: Array
    normals: Array
    solve: Solver
    vector: Array
    gradient: Array
    value: float
    """The Lagrangian, which an error in the marginals changes only to second order."""

    def along(self, direction: Array) -> Array:
        """The part of a direction that keeps the marginals, to first order."""
        return direction - self.solve(self.normals @ direction) @ self.normals


class _Descent:
    """L-BFGS on the factors of the couplings."""

    def __init__(self, bracket: Bracket, log: Log) -> None:
        self.bracket, self.log, self.problem = bracket, log, bracket.problem
        self.geometry = geometry = cast(Matrices, self.problem.geometry)
        self.factored = Factored(geometry)
        self.scale = (geometry.inner(self.problem.cost, self.problem.cost) / geometry.size) ** 0.5
        self.memory: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
        # Random columns, weighted like the product coupling, have nearly the right marginals.
        rank = ceil(_RANK_SHARE * (geometry.dimension * (1 + geometry.real)) ** 0.5)
        shape = geometry.size, rank * (2 - geometry.real)
        start: Array = np.random.default_rng(0).standard_normal(shape).view(geometry.dtype)
        start *= np.sqrt(reduce(np.kron, self.problem.weights))[:, None]
        self.here = self._at(polish(self.factored, start / np.linalg.norm(start), self.problem))

    def converge(self, spectral_gap: float) -> Array:
        """Descend until some potentials should close the bracket, and return them."""
        least, idle = np.inf, 0
        while idle < _PATIENCE:
            self.log.begin_step()
            moving = all(self._step() for _ in range(_ROUND))
            vector, residual, gap = self._potentials()
            self.log.record_pair("low rank", gap / self.geometry.size, self.here.value, vector)
            aim = _AIM * self.bracket.allowed_gap(self.here.value)
            size = float(np.linalg.norm(self.here.gradient))
            if gap <= aim and residual**2 <= aim * spectral_gap * self.scale:
                return vector
            if not moving:
                break
            least, idle = (size, 0) if size < least / _FALL else (least, idle + 1)
        raise Breakdown("the descent is too slow")

    def _at(self, factor: Array) -> _Point:
        image, normals = multiply(self.problem.cost, factor), self.factored.normals(factor)
        solve = self.geometry.solver_for(multiply(normals, normals.T), 0.0)
        vector = self.problem.recentre(solve(normals @ _flat(image)))
        gradient = _flat(image) - vector @ normals
        value = float(gradient @ _flat(factor) + self.problem.target @ vector)
        return _Point(factor, normals, solve, vector, gradient, value)

    def _step(self) -> bool:
        """Take a step, unless rounding leaves none that descends."""
        here, direction = self.here, self.here.along(self._direction())
        direction *= min(1.0, _LONGEST_STEP / (np.linalg.norm(direction) or 1))
        noise = self.bracket.objective.rounding
        for _ in range(_HALVINGS):
            there = self._at(self._moved(direction))
            if there.value <= here.value + 2 * _SUFFICIENT * (here.gradient @ direction) + noise:
                break
            direction /= 2
        else:
            return False
        self.here, change = there, there.along(there.gradient - here.gradient)
        if (curvature := float(direction @ change)) > 0:
            self.memory.append((direction, change, curvature))
        return True

    def _direction(self) -> Array:
        """The two-loop recursion."""
        direction, shares = -self.here.gradient, []
        for step, change, curvature in reversed(self.memory):
            shares.append(step @ direction / curvature)
            direction -= shares[-1] * change
        if not self.memory:
            return direction / (self.scale or 1)
        direction *= self.memory[-1][2] / (self.memory[-1][1] @ self.memory[-1][1])
        for step, change, curvature in self.memory:
            direction += (shares.pop() - change @ direction / curvature) * step
        return direction

    def _moved(self, direction: Array) -> Array:
        """The factor after a step, rescaled to nearly the right marginals."""
        here, problem = self.here, self.problem
        factor = here.factor + direction.view(here.factor.dtype).reshape(here.factor.shape)
        aim = max(_RESTORED * (direction @ direction), _ROUNDED)
        for _ in range(_RESCALINGS):
            error = problem.target - self.factored.marginal_vector(factor)
            if abs(error / problem.scales).max() <= aim:
                break
            factor = self.factored.rescale(factor, here.solve(error))
        return factor

    def _potentials(self) -> tuple[Array, float, float]:
        """Potentials whose slack vanishes between the plan's eigenvectors; its residual and gap.

        Without that correction, their error would be of the order of the gradient, not its square.
        """
        here = self.here
        masses, turn = np.linalg.eigh(here.factor.conj().T @ here.factor)
        normals = here.normals.view(here.factor.dtype).reshape(-1, *here.factor.shape)
        residual = here.gradient.view(here.factor.dtype).reshape(here.factor.shape)
        products = turn.conj().T @ here.factor.conj().T @ residual @ turn
        # An eigenvector belongs to the optimum if its mass exceeds its slack.
        used = masses**2 * self.scale > np.maximum(products.diagonal().real, _NO_MASS)
        turn = turn[:, used] / np.sqrt(masses[used])
        left = (here.factor @ turn).conj().T
        lifts = np.ascontiguousarray(left @ normals @ turn).reshape(len(normals), -1).view(float)
        responses = here.solve(lifts)
        wanted = _flat(left @ residual @ turn)
        change = responses @ np.linalg.lstsq(lifts.T @ responses, wanted, rcond=_NO_RANK)[0]
        residual = residual - np.tensordot(change, normals, 1)
        gap = float(np.vdot(here.factor, residual).real)
        return here.vector + change, float(np.linalg.norm(residual @ turn)), abs(gap)


def _flat(factor: Array) -> Array:
    return factor.ravel().view(float)
