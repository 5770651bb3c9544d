"""A sweep from start to end: find what is missing, run it, and keep it."""

import contextlib
import functools
import sys
import time
from pathlib import Path

from tqdm import tqdm

from ot_lib.sweep import local, messages
from ot_lib.sweep.cluster import run_on_cluster
from ot_lib.sweep.errors import SweepError, tell
from ot_lib.sweep.execution import Reports, Setting
from ot_lib.sweep.folder import Folder, claim, inspect
from ot_lib.sweep.plan import Plan, digest
from ot_lib.sweep.provenance import LIBRARY, environment, library_digest, usable_cores
from ot_lib.sweep.results import Manifest
from ot_lib.sweep.table import Row


def run_sweep(
    plan: Plan, out: Path, at_once: int | None, scheduler: str | None, rerun: bool
) -> list[Row]:
    """Complete the sweep in `out`, and return the table's rows. Warns if any run failed."""
    with claim(out):
        folder, again, library = _survey(plan, out, bool(scheduler), rerun)
        folder.summarise()
        if again:
            tell(f"The earlier results of {len(again)} runs are kept in {folder.set_aside(again)}.")
            folder.summarise()
        finished = folder.finished()
        missing = {name: run for name, run in folder.runs.items() if name not in finished}
        messages.count(len(folder.runs), len(missing))
        if missing:
            folder.clear(missing)
            shared = (plan.notebook.text, plan.timeout, folder.manifest["library_digest"])
            if scheduler:
                setting = Setting(*shared, threads=1, files=plan.files)
                _collect(run_on_cluster(setting, missing, at_once, scheduler), folder)
            else:
                here = min(at_once or usable_cores(), len(missing))
                threads = local.threads_per_run(here, usable_cores())
                setting = Setting(*shared, threads, {}, plan.notebook.path.parent, library)
                _collect(local.run_here(setting, missing, here, folder.home), folder)
            tell(*plan.cautions)  # again, where it will be seen
        messages.conclude(folder)
        return folder.rows()


def preview(plan: Plan, out: Path | None, scheduler: str | None, rerun: bool) -> list[Row]:
    """List what `run_sweep` would do, and write nothing. Returns the rows that are there."""
    if out is None:
        tell(*plan.cautions)
        messages.listing([("to run", run) for run in plan.runs().values()])
        return []
    folder, again, _ = _survey(plan, out, bool(scheduler), rerun)
    words = {"ok": "done", "missing": "to run"}
    states = {name: words.get(folder.status(name), "to retry") for name in folder.runs}
    states |= dict.fromkeys(again, "to rerun")
    messages.listing([(states[name], run) for name, run in folder.runs.items()])
    return folder.rows()


def _survey(plan: Plan, out: Path, remote: bool, rerun: bool) -> tuple[Folder, list[str], Path]:
    """The folder as it stands, its finished runs that are to be made again, and their library."""
    library = LIBRARY if remote else local.library_seen_from(plan.notebook.path.parent)
    previous, notes = inspect(out)
    folder = Folder(out, _manifest(plan, library), plan.runs())
    tell(*notes, *folder.damage, *plan.cautions)
    if previous:
        messages.changes(previous, folder)
    # A notebook that alters sys.path can import a copy of the library that we did not foresee.
    present = functools.cache(lambda root: library_digest(Path(root)))
    stale = {
        name: root
        for name, outcome in folder.finished().items()
        for root, then in outcome.get("other_libraries", {}).items()
        if present(root) != then
    }
    for root in set(stale.values()):
        tell(f"The library changed: earlier runs imported the copy in {root}.")
    return folder, list(folder.finished() if rerun else stale), library


def _manifest(plan: Plan, library_root: Path) -> Manifest:
    notebook, library = plan.notebook_digest(), library_digest(library_root)
    return {
        "notebook": plan.notebook.path.name,
        "grid": plan.grid,
        "points": plan.points,
        "fixed": plan.fixed,
        "defaults": plan.notebook.defaults,
        "seeds": plan.seeds(),
        **environment(),
        "notebook_digest": notebook,
        "library_digest": library,
        "code": digest([notebook, library]),
    }


def _collect(reports: Reports, folder: Folder) -> None:
    done, due = len(folder.finished()), 0.0
    # Jupyter would paint standard error red.
    stream = sys.stdout if type(sys.stdout).__module__.startswith("ipykernel") else sys.stderr
    bar = tqdm(total=len(folder.runs), initial=done, unit="run", file=stream)
    try:
        with bar, contextlib.closing(reports):
            for name, report in reports:
                path = folder.save(name, *report)
                if report.outcome["status"] != "ok":
                    settings = messages.settings(folder.runs[name])
                    tell(f"FAILED {settings}\n  {report.outcome['error']}\n  notebook: {path}")
                bar.update()
                if (start := time.monotonic()) >= due:
                    # On Windows a spreadsheet that has the table open forbids replacing it.
                    with contextlib.suppress(SweepError):
                        folder.summarise()
                    due = start + 10 * (time.monotonic() - start)  # a tenth of the time at most
    finally:
        folder.summarise()
