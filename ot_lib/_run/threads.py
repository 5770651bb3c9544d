"""Keep BLAS on one thread where a second one costs more than it gives.

NumPy and SciPy each bring their own BLAS. When calls alternate between the two, the idle threads
of one spin on the cores that the other needs, so short calls run several times slower on two
threads than on one, and far slower than that on a busy machine.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# From this order on, one factorisation outlasts the spinning.
THREADED_ORDER = 1500

_lock = threading.Lock()
_users = 0
_saved: list[int] = []


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def threads_for(order: int) -> Iterator[None]:
    """Use one thread unless the largest matrix has at least ``THREADED_ORDER`` rows."""
    global _users, _saved
    if order >= THREADED_ORDER:
        yield
        return
    with _lock:  # the setting is global: the first solver in sets it, the last out restores it
        if _users == 0:
            _saved = [library.get_num_threads() for library in _libraries()]
            for library in _libraries():
                library.set_num_threads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                for library, count in zip(_libraries(), _saved, strict=True):
                    library.set_num_threads(count)
