"""Every solver agrees with other people's, on seeded problems of all four families."""

import cvxpy
import numpy as np
import pytest

import ot_lib
from benchmarks.cases import Case
from benchmarks.peers import Answer, check, reference

CLASSICAL = [
    Case("random", (5, 8)),
    Case("squared", (9, 6)),
    Case("random", (3, 4, 2)),
    Case("squared", (2, 3, 2, 3)),
]
QUANTUM = [
    Case("complex", (2, 3)),
    Case("real", (4, 2)),
    Case("antisymmetric", (3, 3)),
    Case("complex", (2, 3, 2)),
]
# Large enough for a working set of cells, and for step lengths by Lanczos's method.
LARGER = [
    Case("squared", (90, 70)),
    Case("random", (70, 90)),
    Case("random", (17, 20, 15)),
    Case("squared", (5, 6, 4, 7, 6)),
    Case("complex", (6, 8)),
    Case("real", (3, 4, 4)),
]
METHODS = ["newton", "sinkhorn"]


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: f"{case.kind}-{case.label}")


def instance(case, seed, mass=1.0):
    cost, marginals = case.arrays(seed)
    marginals = [mass * marginal for marginal in marginals]
    kind = ot_lib.QuantumProblem if case.quantum else ot_lib.ClassicalProblem
    return kind(cost, marginals), cost, marginals


def by_cvxpy(case, cost, marginals, eps, barrier):
    """A relaxation's optimum and plan, modelled with none of our code."""
    if case.quantum:
        plan = cvxpy.Variable(cost.shape, hermitian=True)
        constraints = []
        for party, marginal in enumerate(marginals):
            reduced, sizes = plan, list(case.shape)
            for other in reversed(range(len(sizes))):
                if other != party:
                    reduced = cvxpy.partial_trace(reduced, tuple(sizes), other)
                    del sizes[other]
            constraints.append(reduced == marginal)
        objective = cvxpy.real(cvxpy.trace(cost @ plan)) - eps * cvxpy.log_det(plan)
    else:
        plan = cvxpy.Variable(cost.size)
        bins = np.indices(case.shape).reshape(len(case.shape), -1)
        constraints = [
            np.eye(len(p))[:, k] @ plan == p for k, p in zip(bins, marginals, strict=True)
        ]
        concave = cvxpy.log(plan) if barrier else cvxpy.entr(plan)
        objective = cost.ravel() @ plan - eps * cvxpy.sum(concave)
    programme = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
    programme.solve(solver="SCS", eps=1e-9)
    assert programme.status == "optimal"
    # SCS's own value. CVXPY recomputes it, and gets infinity if an entry rounds below zero.
    return programme.solution.opt_val, plan.value.reshape(cost.shape)


@over(CLASSICAL + QUANTUM + LARGER)
@pytest.mark.parametrize(("seed", "mass"), [(0, 1.0), (1, 2.5)])
def test_solve(case, seed, mass):
    problem, cost, marginals = instance(case, seed, mass)
    result = ot_lib.solve(problem)
    peers = ["QICS"] if case.quantum else ["HiGHS simplex"]
    if not case.quantum and len(case.shape) == 2:
        peers.append("POT simplex")
    for peer in peers:
        assert result.value == pytest.approx(reference(cost, marginals, peer=peer), 2e-8, 1e-9)
    assert check(cost, marginals, Answer(result.plan, result.potentials)).error <= 1e-8


@pytest.mark.parametrize("shape", [(5, 3), (2, 3, 4)])
def test_a_diagonal_quantum_problem_has_the_optimum_that_highs_finds(shape):
    cost, marginals = Case("squared", shape).arrays(5)
    problem = ot_lib.QuantumProblem(np.diag(cost.ravel()), [np.diag(p) for p in marginals])
    assert ot_lib.solve(problem).value == pytest.approx(reference(cost, marginals), 2e-8)


@over(CLASSICAL + QUANTUM)
def test_short_step(case):
    problem, cost, marginals = instance(case, 2)
    result = ot_lib.short_step(problem, 1e-6)
    optimum = reference(cost, marginals)
    assert optimum - 1e-6 <= result.value <= optimum + 1e-9
    assert result.upper >= optimum - 1e-9


@over(CLASSICAL + QUANTUM)
@pytest.mark.parametrize(("eps", "mass"), [(0.05, 1.0), (0.5, 2.5)])
def test_entropic_relaxation(case, eps, mass):
    problem, cost, marginals = instance(case, 3, mass)
    if case.quantum or len(case.shape) == 2:
        optimum = reference(cost, marginals, eps=eps, accuracy=1e-6)
    else:
        optimum, _ = by_cvxpy(case, cost, marginals, eps, barrier=False)
    for method in METHODS:
        result = ot_lib.entropic_relaxation(problem, eps, method=method)
        assert result.value == pytest.approx(optimum, abs=1e-7)
        assert check(cost, marginals, Answer(result.plan, result.potentials), eps).error <= 1e-7


@over(CLASSICAL + QUANTUM)
@pytest.mark.parametrize(("eps", "mass"), [(0.02, 1.0), (0.3, 2.5)])
def test_barrier_relaxation(case, eps, mass):
    problem, cost, marginals = instance(case, 4, mass)
    optimum, plan = by_cvxpy(case, cost, marginals, eps, barrier=True)
    for method in METHODS:
        result = ot_lib.barrier_relaxation(problem, eps, method=method)
        assert result.value == pytest.approx(optimum, abs=1e-6)
        np.testing.assert_allclose(result.plan, plan, atol=1e-6)
