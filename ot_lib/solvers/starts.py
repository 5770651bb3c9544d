"""Potentials to start from: strictly feasible ones, or a classical estimate by Sinkhorn sweeps."""

from contextlib import suppress
from typing import cast

import numpy as np

from .._reduction.record import Reduced
from ..counting import tally
from ..errors import Breakdown
from ..geometry import Array, Tensors

# The estimate of the least cost may be too high. It is lowered by this share, doubled each time.
_LOWERING, _ATTEMPTS = 1 / 8, 60
# A tensor with no more cells than this is solved as quickly without an estimate.
SMALL = 3000
# Together these take ε down to what single precision resolves.
_STAGES, _STAGE_RATIO = 8, 4.0
# The first ε is this share of the mean cost, in which none counts as more than an ordinary one.
_FIRST_EPS, _ORDINARY = 0.15, 2
# A stage within this factor of the ε that is wanted goes all the way.
NEAR_ENOUGH = 1.5
# The stages end at so many cells for each bin, or when ties keep this share of the last one's.
_FEW_CELLS, _TIED = 1.5, 0.8
# These bounds on costs, exponents and shares of the mean weight keep within single precision.
_LARGEST_COST, _LEAST_EXPONENT, _LEAST_SHARE = 1e6, -40, 1e-3
# A stage needs only rough marginals. The last one aims at the rounding of single precision.
_SWEEPS, _ERROR, _LAST_ERROR = 25, 3e-3, 3e-6


def interior_potentials(problem: Reduced, depth: float) -> Array:
    """Strictly feasible potentials, whose slack is near ``depth`` over the product coupling.

    They fall like the inverse of each marginal, which keeps the start well centred when a marginal
    is nearly singular.
    """
    geometry = problem.geometry
    level = geometry.lowest_ratio(geometry.factor(geometry.identity()), problem.cost, rough=True)
    spread = depth / len(geometry.shape) * problem.reciprocals()
    for attempt in range(_ATTEMPTS):
        lowered = level - (2**attempt - 1) * (abs(level) + depth) * _LOWERING
        vector = lowered * geometry.units[0] - spread
        with suppress(Breakdown):
            geometry.factor(problem.cost - geometry.lift_vector(vector))
            return vector
    raise Breakdown("no strictly feasible start was found")


def _scale(kernel: Array, weights: list[Array], sweeps: int, tol: float) -> list[Array]:
    """Factors that bring the kernel's marginals near the weights.

    A sweep reads the kernel twice, whatever the number of parties, and takes no exponential.
    """
    factors = list(weights)
    for _ in range(sweeps):
        later = [factors[-1]]
        for factor in factors[-2:0:-1]:
            later.append((factor[:, None] * later[-1]).ravel())
        rest = kernel
        for party, target in enumerate(weights[:-1]):
            rest = rest.reshape(len(target), -1)
            factors[party] = target / (rest @ later.pop())
            rest = factors[party] @ rest
        error = np.abs(factors[-1] * rest - weights[-1]).sum()
        factors[-1] = weights[-1] / rest
        tally(4 * kernel.size)
        if error < tol:
            break
    return factors


def _spread(kernel: Array, factors: list[Array]) -> float:
    """About how many cells carry the scaled plan: 1/Σx². Overwrites the kernel."""
    kernel *= kernel
    for factor in factors:
        kernel = factor**2 @ kernel.reshape(len(factor), -1)
    return float(1 / kernel[0])


def estimate_potentials(problem: Reduced, least_eps: float = 0.0) -> tuple[Array, float]:
    """Potentials, and an ε at which the product coupling times exp(-slack/ε) is nearly a coupling.

    The ε falls in stages to ``least_eps``, or until the plan has few cells for each bin. The
    estimate only chooses where a solver starts, so single precision will do.
    """
    tensors = cast(Tensors, problem.geometry)
    cost = np.minimum(problem.cost, _LARGEST_COST, dtype=np.float32)
    weights = [np.maximum(w * len(w), _LEAST_SHARE) for w in problem.weights]
    weights = [(w / w.sum()).astype(np.float32) for w in weights]
    bins = sum(1 / (w @ w) for w in weights)
    typical = float(np.minimum(tensors.sample(cost), _ORDINARY).mean())
    eps = max(least_eps, _FIRST_EPS * typical or 1.0)
    # Relative to the product coupling, potentials change little from one stage to the next.
    vector, spread = np.zeros(tensors.dimension), np.inf
    for stage in range(_STAGES):
        if stage:
            eps = eps / _STAGE_RATIO if eps > NEAR_ENOUGH * _STAGE_RATIO * least_eps else least_eps
        first, kernel = tensors.first_transform(cost, vector.astype(np.float32))
        kernel -= first[:, None]
        kernel *= -1 / eps
        np.exp(np.maximum(kernel, _LEAST_EXPONENT, out=kernel), out=kernel)
        # The last stage may cost as much as the Newton step that it saves.
        largest = max(tensors.shape)
        extra = (tensors.dimension - largest) ** 2 * largest // (3 * tensors.size)
        budget = (_SWEEPS + extra, _LAST_ERROR) if eps == least_eps else (_SWEEPS, _ERROR)
        factors = _scale(kernel, weights, *budget)
        logs = np.log(np.concatenate(factors) / np.concatenate(weights))
        vector[: len(first)] = first
        vector = problem.recentre(vector + eps * logs)
        if eps == least_eps:
            break
        before, spread = spread, _spread(kernel, factors)
        if not _FEW_CELLS * bins < spread < _TIED * before:
            break
    return vector, eps
