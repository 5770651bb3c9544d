r"""The primal-dual interior-point iteration, for any cone with a marginal map.

It follows the central path :math:`XS = \mu I` of Theorems 1.1 and 1.2, on which
:math:`S = C - \hat u`, but moves the plan :math:`X` as a variable of its own. Linearising
:math:`SX = \sigma\mu I` and taking the Hermitian part (the HKM direction) gives

.. math:: \Delta X = \sigma\mu S^{-1} - X + \operatorname{herm}(S^{-1}\,\widehat{\Delta u}\,X),

and asking for the right marginals gives a system for :math:`\Delta u` alone. Each step solves it
twice with one factorisation, in Mehrotra's way.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._run import Log
from ...errors import Breakdown
from ...geometry import Array, Cone

# A step that does not lower the gap to this share of its least so far has made no progress.
PROGRESS = 0.95
PHASE = "predictor-corrector"
# A step goes this share of the way to the boundary, and the second more after a full predictor.
_FRACTION, _BOLDNESS = 0.9, 0.09
_HORIZON = 2  # steps; a boundary that far away cannot shorten a full step
# After a full predictor, μ falls by this power of the share of the gap that it left (Mehrotra).
_POWER = 3
# A step whose estimated length leaves the cone is shortened by these factors in turn.
_SHORTENINGS = 0.95, 0.9, 0.7, 0.5, 0.3, 0.1


class Iterate(NamedTuple):
    """An interior plan, strictly feasible potentials, and the product of plan and slack."""

    plan: Array
    vector: Array
    gap: float


def _plan_step(cone: Cone, plan: Array, inverse: Array, product: Array) -> Array:
    """The change of the plan, given the change of the slack times the plan, less σμI."""
    step = cone.hermitian_product(inverse, product)
    step += plan
    return np.negative(step, out=step)


def _reach(cone: Cone, factor: Array, direction: Array, *, rough: bool = False) -> float:
    """How far a point can move along a direction inside the cone, up to the horizon."""
    return -1 / min(cone.lowest_ratio(factor, direction, rough=rough), -1 / _HORIZON)


def _advance(
    cone: Cone, start: Array, direction: Array, step: float, image: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """A step's end, its ``image``, and the factorisation which proves that to be in the cone."""
    for shortening in _SHORTENINGS:
        point = image(end := start + step * direction)
        with suppress(Breakdown):
            return end, point, cone.factor(point)
        step *= shortening
    raise Breakdown("no step stays inside the cone")


def follow_path(
    cone: Cone, cost: Array, target: Array, plan: Array, vector: Array, refinements: int = 0
) -> Iterator[Iterate]:
    """Yield the iterate after each step, from an interior plan and strictly feasible potentials.

    Each of the ``refinements`` solves once more, for what the step still misses of the marginals.
    """

    def slack_of(vector: Array) -> Array:
        return cost - cone.lift_vector(vector)

    slack = slack_of(vector)
    plan_factor, slack_factor = cone.factor(plan), cone.factor(slack)
    gap = cone.inner(plan, slack)
    while True:
        inverse = cone.inverse(slack_factor)
        solve = cone.newton_solver([(plan, inverse)])

        # Predictor: aim at the optimum, and see how far that gets.
        fall = solve(-target)  # the potentials' fall, whose lift is the slack's rise
        d_slack = cone.lift_vector(fall)
        d_plan = _plan_step(cone, plan, inverse, cone.lift_times(fall, plan, d_slack))
        primal = min(1.0, _reach(cone, plan_factor, d_plan, rough=True))
        dual = min(1.0, _reach(cone, slack_factor, d_slack, rough=True))
        predicted = gap + primal * cone.inner(d_plan, slack) + dual * cone.inner(plan, d_slack)
        predicted += primal * dual * cone.inner(d_plan, d_slack)

        # Corrector: aim at the central path, and allow for the predictor's second-order term.
        shortest = min(primal, dual)
        centring = min(1.0, max(predicted / gap, 0.0)) ** max(1.0, _POWER * shortest**2)
        mu = centring * gap / cone.size
        correction = cone.add_identity(cone.lift_times(fall, d_plan, d_slack), -mu)
        fall = solve(-target - cone.marginals_of_product(inverse, correction))
        d_slack = cone.lift_vector(fall)
        correction += cone.lift_times(fall, plan, d_slack)
        d_plan = _plan_step(cone, plan, inverse, correction)
        for _ in range(refinements):
            # The changes are summed as matrices: the sum of the potentials would round them away.
            more = solve(cone.marginal_vector(plan + d_plan) - target)
            correction = cone.lift_vector(more)
            d_plan -= cone.hermitian_product(inverse, cone.lift_times(more, plan, correction))
            fall, d_slack = fall + more, d_slack + correction

        # Step: plan and potentials each go as far as their own cone allows.
        fraction = _FRACTION + _BOLDNESS * shortest
        primal = min(1.0, fraction * _reach(cone, plan_factor, d_plan))
        dual = min(1.0, fraction * _reach(cone, slack_factor, d_slack))
        del inverse, solve, correction, d_slack  # these would set the peak of memory
        _, plan, plan_factor = _advance(cone, plan, d_plan, primal, np.asarray)
        vector, slack, slack_factor = _advance(cone, vector, fall, -dual, slack_of)
        gap = cone.inner(plan, slack)
        if not gap > 0:
            raise Breakdown("the gap has fallen to the level of rounding")
        yield Iterate(plan, vector, gap)


def while_improving(path: Iterator[Iterate], log: Log, patience: int) -> Iterator[Iterate]:
    """The iterates, until the path breaks down or ``patience`` steps in a row make no progress."""
    least, idle = np.inf, 0
    with suppress(Breakdown):
        while idle < patience:
            log.begin_step()
            yield (iterate := next(path))
            least, idle = min(least, iterate.gap), 0 if iterate.gap < PROGRESS * least else idle + 1
