"""Where a measurement was made: the hardware, the versions and the library's own source."""

import contextlib
import hashlib
import math
import os
import platform
import subprocess
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

LIBRARY = Path(__file__).resolve().parents[1]


def usable_cores() -> int:
    """The cores that this process may use, heeding its affinity and a container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):  # no such file, or no quota ("max")
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def environment(packages: Iterable[str] = ("papermill", "ipykernel")) -> dict[str, Any]:
    """Versions of Python, this library, NumPy, SciPy and those of `packages` installed.

    And the processor, usable cores, memory and operating system. No host or user name.
    """
    versions = {"python": platform.python_version()}
    for name in ("ot-lib", "numpy", "scipy", *packages):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    hardware = {"processor": _processor(), "cores": usable_cores(), "memory_gib": _memory_gib()}
    hardware["system"] = f"{platform.system()} {platform.machine()}"
    return {"versions": versions, "hardware": hardware}


def library_digest(root: Path | None = None) -> str:
    """A hash of the library's source and data, which an edit changes though the version stays.

    Line endings do not count. Nor do the stored tables, which are what sweeps produce.
    `root` is the folder of another copy to hash in place of this one.
    """
    root = root or LIBRARY
    files = {*root.rglob("*.py"), *(path for path in root.glob("data/*") if path.is_file())}
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in files):
        if not any(part.startswith(".") for part in name.split("/")):
            content = (root / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(name.encode() + hashlib.sha256(content).digest())
    return digest.hexdigest()[:16]


def _processor() -> str:
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        if sys.platform == "darwin":
            command = ["sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(command, text=True).strip()
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _memory_gib() -> float | None:
    try:
        import psutil
    except ImportError:
        return None
    return round(psutil.virtual_memory().total / 2**30, 1)
