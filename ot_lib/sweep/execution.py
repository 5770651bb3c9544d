"""One run, on this machine or on a cluster's worker."""

import contextlib
import itertools
import json
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ot_lib.recording import FOLDER_VARIABLE, ROWS_VARIABLE
from ot_lib.sweep import processes, source
from ot_lib.sweep.provenance import environment, library_digest
from ot_lib.sweep.results import Outcome
from ot_lib.sweep.table import Row

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_POLL = 0.2  # seconds; on Windows Ctrl-C cannot break an endless wait
_GLANCE = 0.05  # seconds between looks at a run
_NEARLY_FULL = 1_000_000  # bytes free
_WARNINGS_KEPT = 10


@dataclass(frozen=True)
class Setting:
    """What all runs of a sweep share.

    On a cluster there is no `directory`. A run then works in an empty one that holds the `files`,
    and the `library_root` is the worker's own.
    """

    notebook: str
    timeout: float
    library: str  # the digest that ot_lib must have where the run happens
    threads: int
    files: dict[str, bytes]
    directory: Path | None = None
    library_root: Path | None = None


class Report(NamedTuple):
    """A run's outcome, its executed notebook, and those of its files that must travel."""

    outcome: Outcome
    notebook: str
    files: dict[str, bytes]


Reports = Generator[tuple[str, Report], None, None]


def gather(
    setting: Setting, futures: Iterator[tuple[Any, str]], at_once: int, idle: Callable[[], None]
) -> Reports:
    """Start runs, by drawing their futures and names, and yield their reports as they come."""
    running: dict[Any, str] = {}
    news = threading.Event()
    while True:
        for future, name in itertools.islice(futures, at_once - len(running)):
            future.add_done_callback(lambda _: news.set())
            running[future] = name
        if not running:
            return
        idle()
        news.wait(_POLL)
        news.clear()
        for future in [future for future in running if future.done()]:
            if future.cancelled():
                raise CancelledError
            try:
                report = future.result()
            except Exception as error:  # trouble around one run must not stop the others
                report = _failure(setting, f"{type(error).__name__}: {error}")
            yield running.pop(future), report


def execute(
    setting: Setting, parameters: Row, own: Path | None, cancelled: Callable[[], bool]
) -> Report:
    """Make a run, whose files go to the folder `own` if it can be reached from here."""
    if mismatch := _library_mismatch(setting):
        return _failure(setting, mismatch)
    start = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="ot-sweep-", ignore_cleanup_errors=True) as name:
        scratch, answer = Path(name), None
        try:
            request = _request(setting, parameters, scratch, own or scratch / "files")
        except OSError as error:
            return _failure(setting, f"{error}{_lack_of_space(scratch)}")
        with processes.borrowed() as runner:
            runner.send(request)
            while answer is None and time.monotonic() - start < setting.timeout:
                if cancelled():
                    raise CancelledError
                answer = runner.answer(_GLANCE)
        if answer is None:
            status, problem = "timeout", f"stopped at the time limit of {setting.timeout:g} s"
        else:
            problem = answer.get("error") or _library_mismatch(setting) or ""
            status = "failed" if problem else "ok"
        notes = _lines(scratch / "notes.jsonl", whole=False)
        for pid in (int(text) for kind, text in notes if kind == "process"):
            processes.kill_group(pid)
        if answer and "warning" in answer:
            notes.insert(0, ["warning", answer["warning"]])
        outcome = {
            "status": status,
            "error": problem and problem + _lack_of_space(scratch),
            "seconds": round(time.monotonic() - start, 2),
            "environment": environment() | {"threads": setting.threads},
            **_observations(setting, notes),
            "rows": [] if problem else _lines(scratch / "rows.jsonl", whole=True),
        }
        files = {} if own else _files_made(setting, scratch)
        return Report(outcome, _executed(scratch) or setting.notebook, files)


def _failure(setting: Setting, error: str) -> Report:
    """The report of a run that could not be made."""
    return Report({"status": "failed", "error": error, "rows": []}, setting.notebook, {})


def _library_mismatch(setting: Setting) -> str | None:
    if (found := library_digest(setting.library_root)) == setting.library:
        return None
    return (
        f"ot_lib here (digest {found}) is not the one that the sweep began with "
        f"({setting.library}): it was edited meanwhile, or a worker has another version"
    )


def _request(setting: Setting, parameters: Row, scratch: Path, own: Path) -> dict[str, Any]:
    variables = os.environ | dict.fromkeys(THREAD_VARIABLES, str(setting.threads))
    variables[ROWS_VARIABLE] = str(scratch / "rows.jsonl")
    variables[FOLDER_VARIABLE] = str(own)
    variables["OT_SWEEP_NOTES"] = str(scratch / "notes.jsonl")
    directory = setting.directory or scratch / "work"
    if setting.directory is None:
        # dask sets this for its own sake. It makes every large array a call to the system.
        variables.pop("MALLOC_TRIM_THRESHOLD_", None)
        directory.mkdir()
        for name, content in setting.files.items():
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
            (directory / name).write_bytes(content)
    document = json.loads(setting.notebook)
    (cell,) = (c for c in document["cells"] if "parameters" in c["metadata"].get("tags", []))
    cell["source"] = source.pinned("".join(cell["source"]), parameters)
    return {
        "scratch": str(scratch),
        "directory": str(directory),
        "environment": variables,
        "notebook": json.dumps(document),
        "parameters": parameters,
    }


def _observations(setting: Setting, notes: list[list[str]]) -> dict[str, Any]:
    """What ``kernel.py`` noted. Paths mean nothing to the caller if the run was on a cluster."""
    warned, roots, wrote = (
        [text for noted, text in notes if noted == kind] for kind in ("warning", "library", "wrote")
    )
    found: dict[str, Any] = {"warnings": len(warned)}
    found["first_warnings"] = list(dict.fromkeys(warned))[:_WARNINGS_KEPT]
    if setting.directory:
        others = (root for root in roots if Path(root) != setting.library_root)
        found["other_libraries"] = {root: library_digest(Path(root)) for root in others}
        found["overwrote"] = wrote
    return found


def _lack_of_space(scratch: Path) -> str:
    if shutil.disk_usage(scratch.parent).free > _NEARLY_FULL:
        return ""
    return f" The temporary folder {scratch.parent} is full: free it, or set TMPDIR to another."


def _lines(path: Path, *, whole: bool) -> list[Any]:
    found = []
    with contextlib.suppress(FileNotFoundError, *([] if whole else [ValueError])):
        for line in path.read_bytes().splitlines():
            found.append(json.loads(line))
    return found


def _files_made(setting: Setting, scratch: Path) -> dict[str, bytes]:
    """All that a run on a cluster left in its working directory, and then in its own folder."""
    files = {}
    for folder, sent in (scratch / "work", setting.files), (scratch / "files", {}):
        for path in folder.rglob("*"):
            name = path.relative_to(folder).as_posix()
            if path.is_file() and "__pycache__" not in path.parts:
                content = path.read_bytes()
                if content != sent.get(name):
                    files[name] = content
    return files


def _executed(scratch: Path) -> str | None:
    """The notebook as papermill last saved it, unless it was killed in the act."""
    try:
        text = (scratch / "executed.ipynb").read_text(encoding="utf-8")
        json.loads(text)
    except (OSError, ValueError):
        return None
    return text
