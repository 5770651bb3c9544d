"""Runs on this machine, and the copy of the library that they will import."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ot_lib.sweep import processes
from ot_lib.sweep.execution import Reports, Setting, execute, gather
from ot_lib.sweep.provenance import LIBRARY
from ot_lib.sweep.table import Row

# IPython puts the working directory just ahead of the installed packages.
_FIND_LIBRARY = """
import importlib.util, os, sys
installed = [k for k, path in enumerate(sys.path) if path.endswith("-packages")]
if not os.environ.get("PYTHONSAFEPATH"):
    sys.path.insert(min(installed, default=0), "")
sys.stdout.buffer.write(b"\\0" + os.fsencode(importlib.util.find_spec("ot_lib").origin))
"""


def run_here(setting: Setting, runs: dict[str, Row], at_once: int, home: Path) -> Reports:
    """Yield reports as they come. Closing the generator ends the runs that are under way."""
    stop, home = threading.Event(), home.resolve()
    pool = ThreadPoolExecutor(at_once)  # its threads only wait on other processes
    futures = ((pool.submit(execute, setting, runs[n], home / n, stop.is_set), n) for n in runs)
    try:
        yield from gather(setting, futures, at_once, lambda: None)
    finally:
        stop.set()
        pool.shutdown()
        processes.dismiss()


def library_seen_from(directory: Path) -> Path:
    """The folder of the ``ot_lib`` that a kernel in this directory would import."""
    command = [sys.executable, "-P", "-B", "-c", _FIND_LIBRARY]
    search = subprocess.run(command, cwd=directory, capture_output=True, check=False)
    if search.returncode:
        return LIBRARY
    return (directory / os.fsdecode(search.stdout.rpartition(b"\0")[2])).resolve().parent


def threads_per_run(at_once: int, cores: int) -> int:
    """One BLAS thread, or as many as ``OMP_NUM_THREADS`` asks for and the cores allow."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(int(asked) if asked.isdecimal() else 1, cores // at_once))
