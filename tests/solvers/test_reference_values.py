"""Closed forms, textbook tables and values that other programs computed."""

from itertools import combinations

import numpy as np
import pytest
from every_solver import assert_optimum, bloch, case_of, every_solver, unitary
from scipy.optimize import minimize, minimize_scalar
from scipy.stats import norm
from sklearn.datasets import load_digits

import ot_lib
from ot_lib.instances import (
    antisymmetric_cost,
    coulomb_cost,
    hydrogen,
    random_state,
    squared_distance_cost,
)

pytestmark = pytest.mark.filterwarnings("error")
seeds = pytest.mark.parametrize("seed", range(4))
methods = pytest.mark.parametrize("method", ["newton", "sinkhorn"])


def antisymmetric(rho, sigma):
    return case_of(antisymmetric_cost(len(rho)), [rho, sigma])


def transport(rho, sigma):
    return ot_lib.solve(ot_lib.QuantumProblem(antisymmetric_cost(len(rho)), [rho, sigma])).value


def tilted(length, angle):
    return bloch(0, length * np.sin(angle), length * np.cos(angle))


QUBITS = {
    "pure": (np.diag([1, 0]), np.eye(2) / 2, 0.25),
    "diagonal": (np.diag([0.64, 0.36]), np.diag([0.36, 0.64]), 0.02),
    "isospectral": (tilted(0.8, 0), tilted(0.8, np.pi / 2), 0.1),
    "general": (tilted(0.6, 0), tilted(0.8, np.pi / 3), 0.0504786376),
}


@every_solver
@pytest.mark.parametrize("name", QUBITS)
def test_qubit_examples(solver, name):
    rho, sigma, optimum = QUBITS[name]
    assert_optimum(solver, antisymmetric(rho, sigma), optimum, known_to=5e-11 * (name == "general"))


@pytest.mark.parametrize("n", range(2, 6))
def test_a_pure_state_attains_the_upper_fidelity_bound(n):
    vector, sigma = unitary(n, np.random.default_rng(n))[0], random_state(n, seed=n)
    rho = np.outer(vector, vector.conj())
    assert_optimum("solve", antisymmetric(rho, sigma), (1 - np.trace(rho @ sigma).real) / 2)


@seeds
def test_diagonal_qubits(seed):
    r, s = np.random.default_rng(seed).random(2)
    optimum = max((r**0.5 - s**0.5) ** 2, ((1 - r) ** 0.5 - (1 - s) ** 0.5) ** 2) / 2
    assert_optimum("solve", antisymmetric(np.diag([r, 1 - r]), np.diag([s, 1 - s])), optimum)


@seeds
def test_qubits_with_one_spectrum(seed):
    r, angle = np.random.default_rng(seed).random(2) * [1, np.pi]
    optimum = (0.5 - np.sqrt(r * (1 - r))) * np.sin(angle / 2) ** 2
    assert_optimum("solve", antisymmetric(tilted(2 * r - 1, 0), tilted(2 * r - 1, angle)), optimum)


@seeds
def test_any_qubits(seed):
    u, v, angle = np.random.default_rng(seed).random(3) * [1, 1, np.pi]

    def loss(phi):
        return -((np.sqrt(1 + u * np.cos(phi)) - np.sqrt(1 + v * np.cos(angle + phi))) ** 2) / 4

    grid = np.linspace(0, 2 * np.pi, 1000)
    near = grid[loss(grid).argmin()]
    optimum = -minimize_scalar(loss, bracket=(near - 0.01, near, near + 0.01), tol=1e-10).fun
    assert_optimum("solve", antisymmetric(tilted(u, 0), tilted(v, angle)), optimum)


@pytest.mark.parametrize("n", [3, 4])
@pytest.mark.parametrize("seed", range(2))
def test_diagonal_states_reduce_to_classical_couplings(n, seed):
    p, q = np.random.default_rng(seed).dirichlet(np.full(n, 3), 2)

    def defect(roots):
        plan = roots.reshape(n, n) ** 2
        return np.concatenate([plan.sum(axis=1) - p, (plan.sum(axis=0) - q)[1:]])

    least = minimize(
        lambda roots: ((roots.reshape(n, n) - roots.reshape(n, n).T) ** 2).sum() / 4,
        np.sqrt(np.outer(p, q)).ravel(),
        method="SLSQP",
        bounds=[(0, 1)] * n**2,
        constraints={"type": "eq", "fun": defect},
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    assert_optimum("solve", antisymmetric(np.diag(p), np.diag(q)), least.fun, known_to=1e-8)


@pytest.mark.parametrize("n", [2, 3, 4])
@pytest.mark.parametrize("seed", range(5))
def test_fidelity_bounds(n, seed):
    rng = np.random.default_rng(seed)
    rho, sigma = (random_state(n, seed=rng, smallest=0.02) for _ in range(2))
    fidelity = np.sqrt(np.linalg.eigvals(rho @ sigma).real).sum() ** 2
    assert (1 - fidelity**0.5) / 2 <= transport(rho, sigma) <= (1 - fidelity) / 2
    assert_optimum("solve", antisymmetric(rho, rho), 0)


def test_transport_can_rise_under_a_partial_trace():
    m = np.array([[0, 0, 0, 0], [0, 0, 2, 1], [0, -5, 0, 2], [6, -4, -3, 0]])
    states = [m @ m.T / 95, m.T @ m / 95]
    assert_optimum("solve", antisymmetric(*states), 0.30771403, known_to=5e-9)
    larger = [np.kron(state, np.eye(2) / 2) for state in states]
    assert_optimum("solve", antisymmetric(*larger), 0.28947368, known_to=5e-9)
    assert transport(*larger) == pytest.approx(11 / 38, rel=1e-8)


def test_the_root_of_transport_breaks_the_triangle_inequality_for_qutrits():
    rho, sigma, tau = map(np.diag, [[0.01, 0.59, 0.40], [0.04, 0.39, 0.57], [0.39, 0.04, 0.57]])
    sides = np.array([transport(rho, sigma), transport(sigma, tau), transport(rho, tau)])
    np.testing.assert_allclose(sides, [0.01283482, 0.09010004, 0.17509035], rtol=0, atol=1e-8)
    assert np.sqrt(sides) @ [1, 1, -1] == pytest.approx(-0.00498, abs=5e-6)


@seeds
def test_the_root_of_transport_keeps_the_triangle_inequality_for_qubits(seed):
    rng = np.random.default_rng(seed)
    states = [random_state(2, seed=rng, smallest=rng.uniform(0, 0.5)) for _ in range(3)]
    short, middle, long = sorted(transport(*pair) ** 0.5 for pair in combinations(states, 2))
    assert long <= short + middle


@pytest.mark.parametrize("solver", [ot_lib.solve, lambda problem: ot_lib.short_step(problem, 1e-8)])
def test_hydrogen_at_every_bond_length(solver):
    molecules = hydrogen()
    assert len(molecules) == 31
    for molecule in molecules:
        energy = solver(molecule.problem).value + molecule.nuclear_repulsion
        assert energy == pytest.approx(molecule.fci_energy, abs=1e-7)


@pytest.mark.parametrize("solver", ["solve", "barrier-newton", "entropic-newton"])
def test_two_handwritten_digits(solver):
    pixels = np.indices((8, 8)).reshape(2, -1).T
    images = [image / image.sum() for image in load_digits().data[:2]]
    case = case_of(squared_distance_cost(pixels, pixels), images)
    assert_optimum(solver, case, 1.1171458999, known_to=5e-11)


TABLES = {
    "Hitchcock": ([[10, 5, 6, 7], [8, 2, 7, 6], [9, 3, 4, 8]], [25, 25, 50], [15, 20, 30, 35], 535),
    "canneries": (
        0.09 * np.array([[2.5, 1.7, 1.8, 0], [2.5, 1.8, 1.4, 0]]),
        [350, 600],
        [325, 300, 275, 50],
        153.675,
    ),
    "QuantEcon": (
        [[10, 15, 20, 20, 40], [20, 40, 15, 30, 30], [30, 35, 40, 55, 25]],
        [50, 100, 150],
        [25, 115, 60, 30, 70],
        7225,
    ),
}


@every_solver
@pytest.mark.parametrize("name", TABLES)
def test_textbook_tables(solver, name):
    cost, supply, demand, optimum = TABLES[name]
    assert_optimum(solver, case_of(cost, [supply, demand], np.std(cost)), optimum)


def by_rank(cost, marginals):
    """The cost of matching equal quantiles, for bins in rising order."""
    sums = [np.cumsum(weights) for weights in marginals]
    levels = np.sort(np.concatenate([[0], *(s[:-1] for s in sums), [1]]))
    middles = (levels[1:] + levels[:-1]) / 2
    return np.diff(levels) @ cost[tuple(np.searchsorted(s, middles) for s in sums)]


def on_a_line(seed, *sizes):
    rng = np.random.default_rng(seed)
    return [np.sort(rng.random(n)) for n in sizes], [rng.dirichlet(np.ones(n)) for n in sizes]


@seeds
@pytest.mark.parametrize("power", [1, 2, 3])
def test_a_line_is_matched_by_quantiles(seed, power):
    points, marginals = on_a_line(seed, 9, 14)
    cost = np.abs(np.subtract.outer(*points)) ** power
    assert_optimum("solve", case_of(cost, marginals), by_rank(cost, marginals))


@seeds
def test_distance_on_a_line_gives_the_area_between_distribution_functions(seed):
    (x, _), (p, q) = on_a_line(seed, 12, 12)
    area = np.abs(np.cumsum(p - q))[:-1] @ np.diff(x)
    assert_optimum("solve", case_of(np.abs(np.subtract.outer(x, x)), [p, q]), area)


@seeds
def test_three_marginals_on_a_line_are_matched_by_quantiles(seed):
    points, marginals = on_a_line(seed, 5, 7, 6)
    cost = squared_distance_cost(*points)
    assert_optimum("solve", case_of(cost, marginals), by_rank(cost, marginals))


@seeds
def test_the_discrete_metric_gives_total_variation(seed):
    p, q = np.random.default_rng(seed).dirichlet(np.ones(10), 2)
    assert_optimum("solve", case_of(1 - np.eye(10), [p, q]), np.abs(p - q).sum() / 2)


@pytest.mark.parametrize(("n", "optimum"), [(50, 1.974910), (200, 1.993596)])
def test_gaussians_by_midpoint_quantiles(n, optimum):
    x = norm.ppf((np.arange(n) + 0.5) / n)
    case = case_of(squared_distance_cost(x, 1 + 2 * x), [np.full(n, 1 / n)] * 2)
    assert_optimum("solve", case, optimum, known_to=5e-7)


@methods
def test_entropic_gaussians(method):
    covariance = (np.sqrt(1 + 16 * 4) - 1) / 4
    assert 1 + 1 + 4 - 2 * covariance == pytest.approx(2.46887112585, abs=5e-12)
    x = np.linspace(-8, 8, 161)
    weights = norm.pdf(x) / norm.pdf(x).sum()
    problem = ot_lib.ClassicalProblem(squared_distance_cost(x, 1 + 2 * x), [weights] * 2)
    result = ot_lib.entropic_relaxation(problem, 1.0, method=method, tol=1e-12)
    assert result.transport_cost == pytest.approx(2.46887112585, abs=1e-10)


@pytest.mark.parametrize(("particles", "optimum"), [(2, 2), (3, 7.5), (4, 52 / 3)])
def test_coulomb_cost_for_the_uniform_law(particles, optimum):
    points = [(np.arange(12) + 0.5) / 12] * particles
    case = case_of(coulomb_cost(*points), [np.full(12, 1 / 12)] * particles)
    assert_optimum("solve", case, optimum)


@seeds
def test_coulomb_particles_keep_a_third_of_the_mass_apart(seed):
    x = np.sort(np.random.default_rng(seed).random(12))
    optimum = np.mean(sum(1 / (far - near) for near, far in combinations(x.reshape(3, 4), 2)))
    assert_optimum("solve", case_of(coulomb_cost(x, x, x), [np.full(12, 1 / 12)] * 3), optimum)


@methods
@pytest.mark.parametrize(
    ("relax", "formula", "at_half"),
    [
        (ot_lib.entropic_relaxation, lambda e: 1 / (1 + np.exp(1 / e)), 0.1192029220),
        (ot_lib.barrier_relaxation, lambda e: (1 + 4 * e - np.hypot(1, 4 * e)) / 2, 0.3819660113),
    ],
    ids=["entropic", "barrier"],
)
def test_two_by_two_relaxations(method, relax, formula, at_half):
    problem = ot_lib.ClassicalProblem([[0, 1], [1, 0]], [[0.5, 0.5]] * 2)
    for eps, cost in [(0.5, at_half), *((eps, formula(eps)) for eps in (0.05, 0.5, 5.0))]:
        result = relax(problem, eps, method=method, tol=1e-11)
        assert result.transport_cost == pytest.approx(cost, abs=1e-10)
