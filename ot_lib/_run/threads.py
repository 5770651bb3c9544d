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
# The setting is global. Each solver undoes the latest limit, so the last one out undoes the first.
_limits: list[Any] = []
_blas = cache(lambda: ThreadpoolController().select(user_api="blas"))


@contextmanager
def threads_for(order: int) -> Iterator[None]:
    """Use one thread unless the largest matrix has at least ``THREADED_ORDER`` rows."""
    if order >= THREADED_ORDER:
        yield
        return
    with _lock:
        _limits.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()
