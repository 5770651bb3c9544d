"""The paper's formulas, against values worked by hand and against finite differences."""

from fractions import Fraction
from itertools import islice
from math import log, sqrt

import numpy as np
import pytest
from scipy.optimize import brentq

import ot_lib
from ot_lib import instances, paper, roots

SWAP = ot_lib.ClassicalProblem([[0, 1], [1, 0]], [[0.5, 0.5]] * 2)
PROBLEMS = [
    instances.random_classical((3, 4)),
    instances.random_classical((2, 3, 2), smallest=0.01),
    instances.random_quantum((2, 3)),
    instances.random_quantum((2, 2, 2), smallest=0.01),
]
each_family = pytest.mark.parametrize("problem", PROBLEMS, ids=repr)


def test_the_constants_of_the_smallest_example():
    assert paper.radius(SWAP) == pytest.approx(4 * sqrt(20))
    assert paper.theta(SWAP) == 5
    np.testing.assert_allclose(paper.start_point(SWAP), -0.5)
    expected = -1 + 2 * (2 * log(2)) + 8 * (1 - log(2))
    assert paper.phi(SWAP, paper.start_point(SWAP), 2.0) == pytest.approx(expected)


@each_family
def test_the_bounded_barrier_has_its_derivatives(problem):
    geometry, h = problem.geometry, 1e-6
    direction = np.random.default_rng(0).normal(size=geometry.dimension)
    # Far enough out that the ball's term counts.
    centre = geometry.pack(paper.start_point(problem))
    centre += 0.999 * paper.radius(problem) * centre / np.linalg.norm(centre)
    step = h * paper.radius(problem) * direction / 10
    before, here, after = (
        paper.bounded_barrier(problem, geometry.unpack(centre + t * step)) for t in (-1, 0, 1)
    )
    assert (after.value - before.value) / 2 == pytest.approx(here.gradient @ step, rel=1e-5)
    change = (after.gradient - before.gradient) / 2
    assert np.linalg.norm(change - here.hessian @ step) <= 1e-5 * np.linalg.norm(change)


@each_family
@pytest.mark.parametrize("eps", [1e-3, 0.3, 50])
def test_the_sandwiches_hold_the_true_gaps(problem, eps):
    optimum = ot_lib.solve(problem).value
    gaps = {
        paper.barrier_sandwich: ot_lib.barrier_relaxation(problem, eps).value - optimum,
        paper.entropic_sandwich: optimum - ot_lib.entropic_relaxation(problem, eps).value,
    }
    for sandwich, gap in gaps.items():
        low, high = sandwich(problem, eps)
        sharp_low, sharp_high = sandwich(problem, eps, form="sharp")
        assert low <= sharp_low <= gap <= sharp_high <= high


def test_the_printed_barrier_bound_fails_at_large_eps():
    least_possible = 6 * 4 * log(4)  # by the inequality of arithmetic and geometric means
    assert paper.barrier_sandwich(SWAP, 6, form="printed")[1] < least_possible


def test_potentials_outside_the_domain_are_named():
    outside = [np.ones(2), np.ones(2)]
    assert paper.phi(SWAP, outside, 1.0) == -np.inf
    with pytest.raises(ot_lib.InvalidProblem, match="not positive definite"):
        paper.dual_barrier(SWAP, outside)
    with pytest.raises(ot_lib.InvalidProblem, match="shapes"):
        paper.slack(SWAP, [np.ones(3), np.ones(2)])


@pytest.mark.parametrize("method", roots.METHODS)
def test_each_root_finder_agrees_with_brent(method):
    rng = np.random.default_rng(0)
    offsets, targets = rng.random((6, 5)), 10.0 ** np.arange(-3, 3)
    found = roots.find_root(offsets, targets, method=method)
    for x, row, target in zip(found, offsets, targets, strict=True):
        expected = brentq(
            lambda x, row=row, a=target: np.sum(1 / (x + row)) - a,
            1e-9 - row.min(),
            1e6,
            xtol=1e-15,
        )
        assert x == pytest.approx(expected, rel=1e-12)


def test_tangents_and_chords_enclose_the_golden_section():
    offsets = np.array([Fraction(2), Fraction(1)])
    pairs = list(islice(roots.newton_and_chord(offsets, Fraction(1)), 6))
    assert all(x * x + x < 1 < y * y + y for x, y in pairs)
    assert pairs[-1][1] - pairs[-1][0] < 1e-12
