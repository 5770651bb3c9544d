"""Proved enclosures hold closed forms exactly, however poor the result that they start from."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import pandas
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import ot_lib
from benchmarks.stress.exact import exact_optimum
from ot_lib import ClassicalProblem, InvalidProblem, QuantumProblem, _proofs, instances, prove
from ot_lib._proofs import classical, quantum

A, HALF = instances.antisymmetric_cost(2), sympy.Rational(1, 2)
TABLE = [[1, 4, 6], [5, 2, 7], [8, 9, 3]]
THIRDS = [[F(1, 3)] * 3, [F(1, 6), F(1, 3), F(1, 2)]]


def qubit(y=0, z=0):
    return sympy.Matrix([[1 + z, -sympy.I * y], [sympy.I * y, 1 - z]]) / 2


CLOSED = {
    "diagonal": (
        QuantumProblem(A, [np.diag([F(16, 25), F(9, 25)]), np.diag([F(9, 25), F(16, 25)])]),
        F(1, 50),
    ),
    "complex": (QuantumProblem(A, [qubit(y=HALF * 8 / 5), qubit(z=HALF * 8 / 5)]), F(1, 10)),
    "pure": (QuantumProblem(A, [np.diag([1, 0]), qubit(y=HALF / 3, z=HALF / 7)]), F(13, 56)),
    "three parties": (
        QuantumProblem(
            np.kron(np.eye(3), A),
            [np.eye(3, dtype=int) * F(7, 3), 7 * qubit(y=HALF * 8 / 5), 7 * qubit(y=-HALF * 8 / 5)],
        ),
        F(7, 5),
    ),
    "thirds": (ClassicalProblem(TABLE, THIRDS), F(17, 6)),
    "decimals": (
        ClassicalProblem(
            [[0, Decimal("0.1")], [1, 0]], [[Decimal("0.7"), Decimal("0.3")], [F(2, 5), F(3, 5)]]
        ),
        F(3, 100),
    ),
    "forbidden": (ClassicalProblem([[1, 4, np.inf], [np.inf, 2, 7], [8, 9, 3]], THIRDS), F(10, 3)),
    "no room": (ClassicalProblem([[1, np.inf], [np.inf, 2]], [[F(1, 3), F(2, 3)]] * 2), F(5, 3)),
    "a penalty": (ClassicalProblem([[1, 4, 10**20], [10**20, 2, 7], [8, 9, 3]], THIRDS), F(10, 3)),
    "labelled": (
        ClassicalProblem(
            pandas.DataFrame([[F(1, 3), 0], [0, 1]], list("ba")),
            [pandas.Series([F(1, 7), F(6, 7)], list("ab")), [1, 0]],
        ),
        F(2, 7),
    ),
}


@pytest.mark.parametrize("name", CLOSED)
def test_an_enclosure_holds_the_closed_form_and_is_narrow(name):
    problem, optimum = CLOSED[name]
    result = ot_lib.solve(problem)
    low, high = prove(problem, result)
    assert type(low) is type(high) is F and low <= optimum <= high
    assert high - low <= 2 * result.gap + 1e-13


def test_a_float_is_the_fraction_that_it_is_and_the_first_marginal_sets_the_mass():
    problem = ClassicalProblem([[0.1, 0.1]], [[0.3], [0.1, 0.2]])
    assert prove(problem, ot_lib.solve(problem)) == (F(0.1) * F(0.3),) * 2


@pytest.mark.parametrize("hold", [list, np.array, pandas.DataFrame, sparse.csr_array])
def test_an_integer_beyond_the_doubles_is_taken_as_given(hold):
    problem = ClassicalProblem(hold([[2**60 + 1]]), [[1], [1]])
    assert prove(problem, ot_lib.solve(problem)) == (2**60 + 1,) * 2


def damaged(result, rng, size):
    def noisy(array):
        return array + size * rng.normal(size=array.shape) * (
            1 + 1j if np.iscomplexobj(array) else 1
        )

    potentials = tuple(map(noisy, result.potentials))
    return replace(
        result, plan=noisy(result.plan), potentials=potentials, lower=1e9, upper=-1e9, value=0
    )


def encloses_when_damaged(name, seed, size):
    problem, optimum = CLOSED[name]
    try:
        low, high = prove(
            problem, damaged(ot_lib.solve(problem), np.random.default_rng(seed), size)
        )
    except InvalidProblem as error:
        return "forbidden" in str(error) and np.isinf(problem.cost).any()
    return low <= optimum <= high


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(CLOSED)),
    st.integers(0, 2**32),
    st.sampled_from([1e-12, 1e-6, 1e-2, 1, 1e30]),
)
def test_a_damaged_result_gives_a_true_enclosure_or_an_error(name, seed, size):
    assert encloses_when_damaged(name, seed, size)


@pytest.mark.parametrize(
    ("module", "name", "fault", "problem"),
    [
        (
            quantum,
            "_least_eigenvalue",
            lambda true: lambda m: max(true(m), quantum.fmpq(1, 10**30)),
            "complex",
        ),
        (
            quantum,
            "_hermitian",
            lambda true: lambda matrix: true(matrix) * np.array([1, 0])[:, None, None],
            "complex",
        ),
        (classical, "_rounded", lambda true: lambda plan, weights: plan, "thirds"),
    ],
    ids=["trusts the cone", "drops imaginary parts", "trusts the marginals"],
)
def test_a_planted_fault_is_caught(module, name, fault, problem, monkeypatch):
    trials = [(problem, seed, size) for seed in range(20) for size in (0, 1e-3)]
    assert all(encloses_when_damaged(*trial) for trial in trials)
    monkeypatch.setattr(module, name, fault(getattr(module, name)))
    assert not all(encloses_when_damaged(*trial) for trial in trials)


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_on_an_eigenvalue_does_not_trust_the_eigensolver(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    vectors = rng.integers(-9, 10, (6, 5)) + 1j * rng.integers(-9, 10, (6, 5))
    singular = quantum._hermitian(vectors @ vectors.conj().T)
    assert -1e-10 < float(quantum._least_eigenvalue(singular)) <= 0
    eigh = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: eigh(matrix + 0.1 * np.eye(len(matrix))))
    assert quantum._least_eigenvalue(singular) <= 0


@pytest.mark.parametrize("shape", [(4, 5), (3, 2, 3)])
@pytest.mark.parametrize("solver", [ot_lib.solve, lambda p: ot_lib.entropic_relaxation(p, 0.1)])
def test_a_classical_enclosure_holds_the_exact_simplex_optimum(shape, solver):
    rng = np.random.default_rng(0)
    problem = ClassicalProblem(
        rng.random(shape), [rng.multinomial(30, np.ones(n) / n) for n in shape]
    )
    low, high = prove(problem, solver(problem))
    assert low <= exact_optimum(problem.cost, problem.marginals)[1] <= high < low + 3


@pytest.mark.parametrize("shape", [(4, 5), (2, 3, 2), (2,) * 5])
def test_a_random_quantum_enclosure_is_as_narrow_as_the_bracket(shape):
    problem = instances.random_quantum(shape)
    result = ot_lib.solve(problem)
    low, high = prove(problem, result)
    assert low <= high <= low + 2 * result.gap and abs(high - result.value) < result.gap


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (QuantumProblem(A, [qubit(y=1), np.eye(2) / 2]), r"marginals\[0\] is singular"),
        (QuantumProblem(A, [qubit(z=sympy.sqrt(HALF)), np.eye(2) / 2]), "rational"),
        (
            ClassicalProblem(np.where(np.eye(2), 1, np.inf), [[0.1 + 0.2, 0.7], [0.3, 0.7]]),
            "fractions",
        ),
    ],
)
def test_what_cannot_be_proved_is_explained(problem, reason):
    with pytest.raises(InvalidProblem, match=reason):
        prove(problem, ot_lib.solve(problem))


def test_a_result_that_is_not_finite_or_a_missing_extra(monkeypatch):
    problem = CLOSED["thirds"][0]
    result = ot_lib.solve(problem)
    with pytest.raises(InvalidProblem, match="finite"):
        prove(problem, replace(result, plan=np.nan * result.plan))
    monkeypatch.setattr(_proofs, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="proofs"):
        prove(problem, result)
