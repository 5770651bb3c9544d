"""The process that takes notebooks through papermill, one at a time.

It reads a request from each line of its input, and answers with a line of its own. Importing
papermill is a third of a trivial run's cost, so one runner serves many runs. It is run by path and
imports nothing from the library. When its input closes, as it does however its parent ends, it
kills the kernel and everything that the kernel started.
"""

import contextlib
import json
import logging
import os
import queue
import shutil
import sys
import threading
from pathlib import Path
from typing import Any

import psutil

_LONGEST_SOCKET_PATH = 100
_A_DAY = 86_400  # the sweep's own time limit covers every wait
_CLEAN_EXITS = ("", "0")


def kill_descendants(process: psutil.Process) -> None:
    """Kill all that a process has started, directly or not."""
    with contextlib.suppress(psutil.Error):
        for child in process.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()


def _listen(requests: queue.Queue[dict[str, Any]]) -> None:
    scratch = None
    with contextlib.suppress(ValueError):  # a last line that was cut short
        for line in sys.stdin.buffer:
            requests.put(request := json.loads(line))
            scratch = request["scratch"]
    kill_descendants(psutil.Process())
    if scratch:
        shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


def _define_kernel(scratch: Path) -> None:
    """Define the kernel, since a user's own "python3" may point to another environment."""
    kernel = scratch / "kernels" / "python3"
    kernel.mkdir(parents=True)
    script = Path(__file__).with_name("kernel.py")
    command = [sys.executable, str(script), "-f", "{connection_file}"]
    specification = {"argv": command, "display_name": "Python 3", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(specification))
    paths = [str(scratch), os.environ.get("JUPYTER_PATH")]
    os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, paths))


def _execute(request: dict[str, Any]) -> dict[str, str]:
    """Run a notebook. The answer has its ``error``, or a ``warning``, if there was one."""
    import nbformat
    import papermill
    from papermill.execute import remove_error_markers
    from traitlets.config import Config

    logging.getLogger("papermill").setLevel(logging.ERROR)
    scratch = Path(request["scratch"])
    os.environ.clear()
    os.environ.update(request["environment"])
    _define_kernel(scratch)
    config = Config({"KernelManager": {"connection_file": str(scratch / "kernel.json")}})
    if sys.platform != "win32" and len(os.fsencode(scratch / "ipc-1")) <= _LONGEST_SOCKET_PATH:
        # Kernels that start together can race for a TCP port, but not for these files.
        config.KernelManager.update(transport="ipc", ip=str(scratch / "ipc"))
    executed = scratch / "executed.ipynb"
    try:
        notebook = papermill.execute_notebook(
            nbformat.reads(request["notebook"], as_version=4),
            str(executed).replace("{", "{{").replace("}", "}}"),  # it is read as a format string
            request["parameters"],
            progress_bar=False,
            cwd=request["directory"],
            start_timeout=_A_DAY,
            iopub_timeout=_A_DAY,
            config=config,
        )
    except papermill.PapermillExecutionError as error:
        # nbclient goes on past a cell tagged raises-exception, but papermill then reports it.
        notebook = remove_error_markers(nbformat.read(executed, as_version=4))
        for output, place in _errors(notebook):
            if output.ename != "SystemExit" or output.evalue not in _CLEAN_EXITS:
                return {"error": f"{output.ename}: {output.evalue} ({place})"}
        if error.ename == "CellExecutionError":  # a failure that left no output
            return {"error": f"{error.ename} (in cell [{error.exec_count}])"}
        nbformat.write(notebook, executed)
    for _, place in _errors(notebook):
        return {"warning": f"sys.exit() ended the notebook early, {place}"}
    return {}


def _errors(notebook: Any) -> list[tuple[Any, str]]:
    return [
        (output, f"in cell [{cell.execution_count}]")
        for cell in notebook.cells
        if "raises-exception" not in cell.metadata.get("tags", [])
        for output in cell.get("outputs", [])
        if output.output_type == "error"
    ]


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what a kernel prints must not pass for an answer
    requests: queue.Queue[dict[str, Any]] = queue.Queue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        try:
            answer = _execute(requests.get())
        except Exception as error:
            answer = {"error": f"{type(error).__name__}: {error}"}
        kill_descendants(psutil.Process())
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    # Keep jsonschema from a grammar that takes seconds to load, and that no notebook needs.
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]
    _serve()
