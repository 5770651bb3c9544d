"""Sparse costs, weights in other shapes, and refusals whose remedies work."""

import subprocess
import sys

import numpy as np
import pandas
import pytest
from every_solver import ALLOW_FORBIDDEN, bloch, run
from remedies import follow, refusal
from scipy import sparse

import ot_lib
from ot_lib import ClassicalProblem, QuantumProblem
from ot_lib.instances import antisymmetric_cost

pytestmark = pytest.mark.filterwarnings("error")

ROUTES, WEIGHTS = np.array([[4, 6, 0], [0, 3, 8], [7, 0, 2]]), [[50, 30, 20], [35, 25, 40]]
A, MIXED = antisymmetric_cost(2), np.eye(2) / 2


def optimum(kind, *arguments, **options):
    return pytest.approx(ot_lib.solve(kind(*arguments, **options)).value, rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("form", ["coo_array", "csr_array", "csc_matrix", "lil_array", "dok_array"])
def test_what_a_sparse_cost_leaves_out(form):
    cost = getattr(sparse, form)(ROUTES)
    with pytest.warns(UserWarning, match='no entry for 3 of its 9.*absent="forbidden"'):
        assert optimum(ClassicalProblem, cost, WEIGHTS) == 50
    assert optimum(ClassicalProblem, cost, WEIGHTS, absent="free") == 50
    assert optimum(ClassicalProblem, cost, WEIGHTS, absent="forbidden") == 460


@pytest.mark.parametrize("solver", ALLOW_FORBIDDEN)
def test_a_stored_zero_is_a_route_and_repeats_add_up(solver):
    cells = ([0, 1, 1, 0], [0, 1, 1, 1], [0, 1, 1, 1])
    cost = sparse.coo_array(([0.0, 1, 2, 5], cells), (2, 2, 2))
    result = run(solver, ClassicalProblem(cost, [[1, 2]] * 3, absent="forbidden"), 0.1)
    assert result.transport_cost == pytest.approx(6) and np.count_nonzero(result.plan > 1e-7) == 2


@pytest.mark.parametrize("shape", [(3, 1), (1, 3), (1, 3, 1)])
def test_weights_in_one_row_or_column(shape):
    problem = ClassicalProblem(ROUTES, [np.reshape(p, shape) for p in WEIGHTS])
    assert np.array_equal(problem.marginals, WEIGHTS)


@pytest.mark.parametrize("decimals", [2, 3, 4, 5])
@pytest.mark.parametrize("hold", [list, np.array, pandas.Series])
def test_thirds_typed_to_a_few_decimals(decimals, hold):
    marginals = [hold([round(1 / 3, decimals)] * 3), [0.5, 0.25, 0.25]]
    message = refusal(ClassicalProblem, 1 - np.eye(3), marginals, match="rounding")
    assert (
        optimum(ClassicalProblem, 1 - np.eye(3), follow(message, marginals=marginals)["marginals"])
        == 1 / 6
    )


def test_thirds_typed_to_six_decimals():
    with pytest.warns(UserWarning, match="rescaled"):
        problem = ClassicalProblem(1 - np.eye(3), [[0.5, 0.25, 0.25], [0.333333] * 3])
    assert ot_lib.solve(problem).value == pytest.approx(1 / 6)


def test_a_surplus_is_given_a_spare_bin_before_it_is_rescaled():
    marginals = [[60, 40, 20], [35, 25, 40]]
    message = refusal(
        ClassicalProblem,
        ROUTES,
        marginals,
        match=r"marginals\[1\] one more bin, of weight 20 .*Rescal",
    )
    spare = ClassicalProblem(np.pad(ROUTES, [(0, 0), (0, 1)]), [marginals[0], [*marginals[1], 20]])
    assert ot_lib.solve(spare).value == pytest.approx(15)
    assert ClassicalProblem(
        ROUTES, follow(message, marginals=marginals)["marginals"]
    ).mass == pytest.approx(100)


@pytest.mark.parametrize(
    "cost",
    [
        np.where(ROUTES, ROUTES, np.nan),
        np.where(ROUTES, ROUTES, -np.inf),
        np.ma.masked_equal(ROUTES * 1.0, 0),
        np.ma.masked_equal(ROUTES, 0),
    ],
)
def test_other_marks_for_a_missing_route(cost):
    message = refusal(ClassicalProblem, cost, WEIGHTS)
    assert optimum(ClassicalProblem, follow(message, cost=cost), WEIGHTS) == 460


def test_an_image_as_weights():
    images = [np.array([[1, 0], [0, 1]]), np.array([0, 1, 1, 0])]
    message = refusal(ClassicalProblem, 1 - np.eye(4), images, match="image")
    assert (
        optimum(ClassicalProblem, 1 - np.eye(4), [follow(message, marginals=images), images[1]])
        == 2
    )


def test_negative_weights():
    p = [0.7, -0.1, 0.4]
    mended = follow(refusal(ClassicalProblem, ROUTES, [p, [1, 0, 0]]), p=p)
    assert optimum(ClassicalProblem, ROUTES, [mended, [1, 0, 0]]) == (7 * 4 + 4 * 7) / 11


@pytest.mark.parametrize("v", [[1, 0], [[1], [0]], np.array([[1, 0]])])
@pytest.mark.parametrize("which", [0, 1])
def test_a_bare_vector_as_a_state(v, which):
    message = refusal(QuantumProblem, A, [v, MIXED])
    assert optimum(QuantumProblem, A, [follow(message, which, v=v), MIXED]) == 0.25


def test_a_state_with_a_negative_eigenvalue():
    state = bloch(0, 1.2, 0)
    message = refusal(QuantumProblem, A, [state, MIXED])
    names = follow(message, 0, state=state)
    assert optimum(QuantumProblem, A, [follow(message, w=names["w"], v=names["v"]), MIXED]) == 0.25


def test_a_matrix_that_is_not_hermitian():
    skew = A + 1e-3j * np.eye(4)
    assert (
        optimum(
            QuantumProblem, follow(refusal(QuantumProblem, skew, [MIXED] * 2), A=skew), [MIXED] * 2
        )
        == 0
    )


def test_importing_the_library_loads_no_library_that_it_reads():
    names = "pandas xarray torch jax qutip qiskit cirq pennylane openfermion ml_dtypes"
    code = "import sys, ot_lib; ot_lib.ClassicalProblem([[0]], [[1], [1]]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded and not set(loaded) & set(names.split())
