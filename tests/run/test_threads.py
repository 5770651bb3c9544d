"""A solver limits BLAS to one thread, and leaves the caller's setting as it found it."""

from contextlib import ExitStack

import pytest
from threadpoolctl import threadpool_limits

from ot_lib._run import threads


def counts():
    return {pool["num_threads"] for pool in threads._blas().info()}


@pytest.mark.parametrize("first_out", [0, 1])
def test_overlapping_solvers_restore_the_callers_threads(first_out):
    with threadpool_limits(2, "blas"):
        if counts() != {2}:
            pytest.skip("this BLAS has no second thread")
        solvers = [ExitStack(), ExitStack()]
        for solver in solvers:
            solver.enter_context(threads.threads_for(10))
        solvers.pop(first_out).close()
        assert counts() == {1}
        solvers.pop().close()
        assert counts() == {2}
        with threads.threads_for(threads.THREADED_ORDER):
            assert counts() == {2}
