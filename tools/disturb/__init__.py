"""Disturb the last bits of what the solvers are given, as another machine's rounding would.

The module is also a pytest plugin: ``pytest -p tools.disturb --disturb SEED``.
"""

import warnings
from typing import Any

import numpy as np

from ot_lib import ConvergenceWarning
from ot_lib._reduction import Frame
from ot_lib._run.run import Run
from ot_lib.geometry.base import Array

_LOW_BITS = np.uint64(2**29 - 1)  # those that single precision lacks
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_BLOCK = 4096  # tests watch the solvers' memory, so the temporaries must stay small


def disturbed(array: Array, seed: int) -> Array:
    """A copy with each number moved by up to two units in its last place.

    Numbers of at most 24 binary digits, such as 0, 1/2, 7 and infinity, count as exact and stay.
    The move depends on the seed and the number's size alone, so ties stay ties, a Hermitian matrix
    stays Hermitian, and a run repeats.
    """
    copy = np.array(array, order="C")
    words = copy.reshape(-1).view(np.uint64)
    for start in range(0, len(words), _BLOCK):
        block = words[start : start + _BLOCK]
        mixed = ((block << np.uint64(1)) + np.uint64(2 * seed + 1)) * _MIXER
        steps = ((mixed ^ mixed >> np.uint64(29)) * _MIXER >> np.uint64(32)) % np.uint64(5)
        np.add(block, steps - np.uint64(2), out=block, where=block & _LOW_BITS > 1)
    return copy


def install(seed: int) -> None:
    """From now on, disturb the cost and the weights of every run; a missed tolerance raises."""
    begin = Run.__init__

    def begin_disturbed(run: Run, method: str, frame: Frame, cost: Array, **options: Any) -> None:
        if method:  # the run with no name tests the feasibility of one that is disturbed already
            frame.weights = [disturbed(weights, seed) for weights in frame.weights]
        begin(run, method, frame, disturbed(cost, seed), **options)

    Run.__init__ = begin_disturbed  # type: ignore[method-assign, assignment]
    warnings.simplefilter("error", ConvergenceWarning)


def pytest_addoption(parser: Any) -> None:
    parser.addoption("--disturb", type=int, default=0, metavar="SEED", help=__doc__)


def pytest_configure(config: Any) -> None:
    config.addinivalue_line("filterwarnings", "error::ot_lib.ConvergenceWarning")
    install(config.option.disturb)
