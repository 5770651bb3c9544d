"""Refuse a problem that will not fit in memory, before anything is allocated.

The limit is the least of physical memory, a container's limit and what ``ulimit -v`` leaves; on
Windows it is 16 GB. The environment variable ``OT_LIB_MEMORY_LIMIT`` replaces it: say, ``64GB``.
"""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from ..errors import InvalidProblem

VARIABLE = "OT_LIB_MEMORY_LIMIT"
_UNITS = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_ALWAYS_FITS = 4e6
_WHEN_UNKNOWN = 16e9


def _machine_limit() -> float:
    if sys.platform == "win32":
        return _WHEN_UNKNOWN
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [float(page * os.sysconf("SC_PHYS_PAGES"))]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap != resource.RLIM_INFINITY:
        with suppress(OSError):
            cap -= page * int(Path("/proc/self/statm").read_text().split()[0])
        limits.append(max(cap, 0))
    return min(limits)


def _parse(setting: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*(?:e[+-]?\d+)?|inf) *([kmgt]?)(i?)b?", setting.strip().lower())
    if match is None:
        raise InvalidProblem(f"{VARIABLE}={setting!r} is not a size; write one such as 64GB.")
    number, unit, binary = match.groups()
    return float(number) * (1024.0 ** list(_UNITS).index(unit) if binary else _UNITS[unit])


def _in_words(size: float) -> str:
    prefix = max((p for p in _UNITS if _UNITS[p] <= size), key=_UNITS.__getitem__, default="")
    return f"{size / _UNITS[prefix]:.3g} {prefix.upper()}B"


def require_memory(size: float, purpose: str) -> None:
    """Raise :class:`InvalidProblem` if ``size`` bytes are more than the limit."""
    setting = os.environ.get(VARIABLE)
    if not setting and size < _ALWAYS_FITS:
        return
    limit = _parse(setting) if setting else _machine_limit()
    if size > limit:
        raise InvalidProblem(
            f"{purpose} would need about {_in_words(size)} of memory, and the limit is "
            f"{_in_words(limit)}. To raise the limit, set the environment variable {VARIABLE}, "
            f"for example to {_in_words(2 * size).replace(' ', '')}."
        )
