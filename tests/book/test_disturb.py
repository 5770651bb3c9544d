"""The disturbance must be real, tiny, and blind to exact cases."""

import warnings

import numpy as np
import pytest

import ot_lib
from ot_lib.instances import random_quantum
from tools.disturb import ENTRIES, disturbed, install


def test_only_the_last_bits_of_inexact_numbers_move():
    cost = random_quantum((9, 9)).cost
    first, second = disturbed(cost, 1), disturbed(cost, 2)
    moves = (first.real - cost.real) / np.spacing(abs(cost.real))
    assert set(moves.ravel()) == {-2, -1, 0, 1, 2} and (first != second).mean() > 0.9
    assert np.array_equal(first, first.conj().T) and np.array_equal(first, disturbed(cost, 1))
    exact = np.array([0, 0.5, -7, np.inf, 2.0**70])
    assert np.array_equal(disturbed(exact, 1), exact)


def test_a_run_feels_it_and_a_missed_tolerance_raises(monkeypatch):
    problem = random_quantum((3, 3))
    plain = ot_lib.solve(problem)
    for module, name in ENTRIES:
        monkeypatch.setattr(module, name, getattr(module, name))  # so that it is put back
    with warnings.catch_warnings():
        install(1)
        assert 0 < abs(ot_lib.solve(problem).plan - plain.plan).max() < 1e-4
        with pytest.raises(ot_lib.ConvergenceWarning):
            ot_lib.solve(problem, max_iter=1)
