"""Laws that every answer must obey, on problems that Hypothesis draws from a fixed seed."""

import warnings
from dataclasses import replace
from functools import reduce
from math import prod

import numpy as np
import pytest
from every_solver import SOLVERS, case_of, certify, problem_of, run, unitary
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import ot_lib
from benchmarks.peers import reference
from benchmarks.stress.exact import exact_optimum
from benchmarks.stress.verify import lift

pytestmark = pytest.mark.filterwarnings("error")
quick = settings(
    max_examples=40,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)

ENTRIES = st.integers(-2, 2).map(float) | st.integers(-1000, 1000).map(lambda k: k / 500)
ORDINARY = st.integers(1, 9).map(float)
AWKWARD = ORDINARY | st.sampled_from([0.0, 1e-11, 1e-6])
RNGS = st.integers(0, 2**16).map(np.random.default_rng)
POWERS = st.integers(-15, 15).map(lambda k: 10.0**k)


def shapes(most):
    sizes = st.lists(st.sampled_from([2, 3, 4, 5, 1]), min_size=2, max_size=4)
    return sizes.map(
        lambda ns: tuple(n for k, n in enumerate(ns) if k < 2 or prod(ns[: k + 1]) <= most)
    )


@st.composite
def probabilities(draw, n, weights):
    drawn = draw(arrays(float, n, elements=weights, fill=st.nothing()))
    drawn[draw(st.integers(0, n - 1))] += 1
    return drawn / drawn.sum()


@st.composite
def classical(draw, weights=AWKWARD, entries=ENTRIES, most=60):
    shape = draw(shapes(most))
    cost = draw(arrays(float, shape, elements=entries, fill=st.nothing()))
    return case_of(cost, [draw(probabilities(n, weights)) for n in shape])


def conjugated(turn, matrix):
    matrix = turn @ matrix @ turn.conj().T
    return (matrix + matrix.conj().T) / 2


@st.composite
def quantum(draw, weights=AWKWARD):
    shape, rng = draw(shapes(18)), draw(RNGS)
    spectra = [draw(arrays(float, prod(shape), elements=ENTRIES, fill=st.nothing()))]
    spectra += [draw(probabilities(n, weights)) for n in shape]
    cost, *states = (conjugated(unitary(len(values), rng), np.diag(values)) for values in spectra)
    return case_of(cost, states)


EITHER = classical() | quantum()
METHODS = st.sampled_from(["solve", "barrier-newton", "entropic-newton"])


def bracket(case, solver="solve", eps=0.1):
    """The bounds of a run that must converge."""
    result = run(solver, problem_of(case), eps)
    return np.array([result.lower, result.upper])


def assert_overlap(first, second, rounding=1e-12):
    assert max(first[0], second[0]) <= min(first[1], second[1]) + rounding


def sensitivity(case):
    """How far rounding the states can move the optimum: 1e-16 / √δ, for least eigenvalue δ."""
    if not case.quantum:
        return 1e-12
    values = np.concatenate([np.linalg.eigvalsh(state) for state in case.marginals])
    return 1e-12 + 2e-15 / values[values > 1e-14].min() ** 0.5


@quick
@given(classical(entries=ENTRIES | ENTRIES | ENTRIES | st.sampled_from([np.inf, 1e20])))
def test_the_bracket_holds_the_optimum_of_exact_arithmetic(case):
    stranded, optimum = map(float, exact_optimum(case.cost, case.marginals))
    try:
        lower, upper = bracket(case)
    except ot_lib.InfeasibleProblem:
        assert stranded > 0
        return
    assert stranded <= 1e-15
    # A plan whose marginals are right up to rounding can spare that much mass a huge cost.
    rounding = 1e-13 * max(1, abs(optimum))
    assert lower <= optimum + rounding
    assert optimum <= upper + rounding + 1e-15 * case.cost[case.cost < np.inf].max(initial=0)


@quick
@given(classical(ORDINARY), st.sampled_from([1000, 3, 1, 0]))
def test_the_bracket_holds_the_optimum_of_highs_even_when_cut_short(case, steps):
    with warnings.catch_warnings(action="ignore", category=ot_lib.ConvergenceWarning):
        result = ot_lib.solve(problem_of(case), max_iter=steps)
    assert result.lower - 1e-10 <= reference(case.cost, case.marginals) <= result.upper + 1e-10


@settings(quick, max_examples=20)
@given(quantum(ORDINARY), st.sampled_from([1000, 3, 1, 0]))
def test_the_bracket_holds_the_optimum_of_scs_even_when_cut_short(case, steps):
    with warnings.catch_warnings(action="ignore"):
        result = ot_lib.solve(problem_of(case), max_iter=steps)
        optimum = reference(case.cost + 3 * np.eye(len(case.cost)), case.marginals, peer="SCS") - 3
    assert result.lower - 3e-7 <= optimum <= result.upper + 3e-7


@settings(quick, max_examples=100)
@given(EITHER, st.sampled_from(SOLVERS), st.sampled_from([1e-4, 0.1, 10]), st.integers(0, 12))
def test_plan_and_potentials_are_feasible_whenever_a_run_ends(case, solver, parameter, steps):
    steps = min(steps, 2) if "sinkhorn" in solver else steps
    with warnings.catch_warnings(action="ignore", category=ot_lib.ConvergenceWarning):
        result = run(solver, problem_of(case), parameter, max_iter=steps)
    certify(solver, case, result, parameter)


@quick
@given(EITHER, METHODS, POWERS)
def test_scaling_the_cost_and_eps_scales_the_value(case, solver, unit):
    scaled = bracket(replace(case, cost=unit * case.cost), solver, 0.1 * unit)
    assert_overlap(scaled / unit, bracket(case, solver))


@quick
@given(EITHER, POWERS)
def test_scaling_the_mass_scales_the_value(case, mass):
    scaled = bracket(replace(case, marginals=[mass * p for p in case.marginals]))
    assert_overlap(scaled / mass, bracket(case), sensitivity(case))


@quick
@given(EITHER, METHODS, RNGS, st.sampled_from([0, 1, -1e3]))
def test_adding_a_potential_to_the_cost_adds_its_mean(case, solver, rng, constant):
    party = rng.integers(len(case.shape))
    values = rng.normal(size=case.shape[party]) + constant
    if case.quantum:
        potential = conjugated(unitary(len(values), rng), np.diag(values))
        term = lift(potential, case.shape, party)
    else:
        potential = values
        term = values.reshape([-1 if k == party else 1 for k in range(len(case.shape))])
    mean = np.vdot(potential, case.marginals[party]).real
    shifted = bracket(replace(case, cost=case.cost + term), solver)
    assert_overlap(shifted - mean, bracket(case, solver), 1e-12 + 1e-14 * abs(constant))


@quick
@given(EITHER, METHODS, RNGS)
def test_the_order_of_the_parties_does_not_matter(case, solver, rng):
    order = rng.permutation(len(case.shape))
    if case.quantum:
        cost = case.cost.reshape(case.shape * 2).transpose(*order, *(order + len(order)))
        cost = cost.reshape(case.cost.shape)
    else:
        cost = case.cost.transpose(order)
    permuted = case_of(cost, [case.marginals[k] for k in order])
    assert_overlap(bracket(permuted, solver), bracket(case, solver))


@quick
@given(quantum(), st.sampled_from(["solve", "entropic-newton"]), RNGS)
def test_local_unitaries_do_not_matter(case, solver, rng):
    turns = [unitary(n, rng) for n in case.shape]
    states = map(conjugated, turns, case.marginals)
    turned = case_of(conjugated(reduce(np.kron, turns), case.cost), states)
    assert_overlap(bracket(turned, solver), bracket(case, solver), sensitivity(case))


@quick
@given(classical(most=18), METHODS)
def test_a_diagonal_quantum_problem_is_classical(case, solver):
    diagonal = case_of(np.diag(case.cost.ravel()), map(np.diag, case.marginals))
    assert_overlap(bracket(diagonal, solver), bracket(case, solver))
