"""A sweep file, checked in full before anything runs."""

import hashlib
import itertools
import json
import math
import numbers
import os
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ot_lib.recording import plain
from ot_lib.sweep.errors import SweepError, brief, suggest
from ot_lib.sweep.notebook import Notebook, read_notebook
from ot_lib.sweep.reading import read_yaml
from ot_lib.sweep.table import Row
from ot_lib.sweep.values import MAX_RUNS, expand, range_advice, settle

DEFAULT_TIMEOUT = 3600.0
# Every run's parameters are hashed, and repeated in both tables.
_MAX_TABLE_BYTES = 100_000_000
_KEYS = ("notebook", "grid", "points", "fixed", "timeout", "files")


@dataclass(frozen=True)
class Plan:
    """What to run. `files` maps paths, relative to the notebook, to their contents."""

    notebook: Notebook
    fixed: Row
    grid: dict[str, list[Any]]
    points: list[Row]
    timeout: float
    files: dict[str, bytes]
    cautions: list[str]  # about parameters that the notebook sets again

    def runs(self) -> dict[str, Row]:
        """The parameters of each run, by a name that depends on nothing else."""
        runs = (
            point | dict(zip(self.grid, values, strict=True)) | self.fixed
            for point, *values in itertools.product(self.points or [{}], *self.grid.values())
        )
        return {digest(parameters): parameters for parameters in runs}

    def notebook_digest(self) -> str:
        """A hash of the notebook's code and of the files that it is said to read."""
        files = {name: hashlib.sha256(data).hexdigest() for name, data in self.files.items()}
        return digest([self.notebook.code, files])

    def seeds(self) -> list[Any]:
        """The values that the parameter ``seed`` takes, if the notebook has one."""
        given = [self.notebook.defaults | self.fixed | point for point in self.points or [{}]]
        seeds = {digest(each["seed"]): each["seed"] for each in given if "seed" in each}
        return self.grid.get("seed", list(seeds.values()))


def digest(value: Any) -> str:
    """A short hash that tells 1 from 1.0, true and "1", and ignores the order of keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def read_plan(path: Path) -> Plan:
    """Read a sweep file and its notebook, or raise `SweepError`."""
    if path.suffix == ".ipynb":
        raise SweepError(
            f"{path} is a notebook. Give a YAML file with lines such as "
            f"'notebook: {path.name}' and 'grid: {{n: [2, 3]}}'."
        )
    content = read_yaml(path)
    try:
        return _checked(content, path.parent)
    except SweepError as error:
        raise SweepError(f"{path}: {error}") from None


def plan_of(content: Mapping[str, Any]) -> Plan:
    """The plan that a dictionary describes, as a sweep file in the working directory would."""
    grid = content.get("grid")
    if isinstance(grid, Mapping):  # so that a huge range is refused before it is expanded
        spans = {k: v for k, v in grid.items() if isinstance(v, range)}
        forms = {k: {"range": [v.start, v.stop, v.step]} for k, v in spans.items()}
        content = {**content, "grid": {**grid, **forms}}
    try:
        return _checked({key: plain(key, value) for key, value in content.items()}, Path())
    except TypeError as error:
        raise SweepError(str(error)) from None


def seconds(timeout: Any) -> float:
    """A time limit, checked."""
    timeout = math.inf if timeout == "inf" else timeout
    if isinstance(timeout, bool) or not (isinstance(timeout, numbers.Real) and timeout > 0):  # type: ignore[operator]
        raise SweepError(f"'timeout' must be a positive number of seconds, not {brief(timeout)}")
    return float(timeout) if timeout < 1e300 else math.inf


def _checked(content: Any, folder: Path) -> Plan:
    if not isinstance(content, dict):
        raise SweepError("expected the keys 'notebook' and 'grid', each followed by a colon")
    for key in content:
        if key not in _KEYS:
            raise SweepError(f"unknown key {brief(key)}. {suggest(key, _KEYS)}")
    if not isinstance(content.get("notebook"), str):
        raise SweepError("'notebook' must give the path of a notebook, relative to this file")
    points, fixed = _points(content), _section(content, "fixed")
    grid = _grid(_section(content, "grid"), len(points))
    sections = {"fixed": fixed, "grid": grid, "points": points[0] if points else {}}
    for first, second in itertools.combinations(sections, 2):
        if both := sorted(sections[first].keys() & sections[second].keys()):
            raise SweepError(f"duplicate key {both[0]!r}: it is in both {first!r} and {second!r}")
    timeout = seconds(content.get("timeout", DEFAULT_TIMEOUT))

    notebook = read_notebook(_locate(folder, content["notebook"]))
    notebook.check_parameters(names := [name for section in sections.values() for name in section])
    default = notebook.defaults.get
    fixed, *points = (
        {name: settle(default(name), value, name) for name, value in settings.items()}
        for settings in (fixed, *points)
    )
    grid = {name: [settle(default(name), v, name) for v in axis] for name, axis in grid.items()}
    _check_axes(fixed, grid, points)
    files = _read_files(content.get("files") or [], folder, notebook.path.parent)
    return Plan(notebook, fixed, grid, points, timeout, files, notebook.overwritten(names))


def _section(content: dict[str, Any], key: str) -> dict[str, Any]:
    section = {} if content.get(key) in (None, "") else content[key]
    if not isinstance(section, dict):
        raise SweepError(f"{key!r} must hold pairs 'name: value', not {brief(section)}")
    return section


def _points(content: dict[str, Any]) -> list[Row]:
    if "points" not in content:
        return []
    points = content["points"]
    if not (points and isinstance(points, list) and all(p and isinstance(p, dict) for p in points)):
        example = "[{n: 2, d: 3}, {n: 3, d: 2}]"
        raise SweepError(f"'points' must be a list such as {example}, not {brief(points)}")
    for number, point in enumerate(points, 1):
        if odd := sorted(point.keys() ^ points[0].keys()):
            raise SweepError(
                f"all points must set the same names, but only one of points 1 and {number} "
                f"sets {brief(odd[0])}"
            )
    return [{name: point[name] for name in points[0]} for point in points]


def _grid(written: dict[str, Any], points: int) -> dict[str, list[Any]]:
    if not (written or points):
        raise SweepError("the grid is empty. Write, for example, grid: {n: [2, 3]}")
    grid, size = {}, points or 1
    for name, values in written.items():
        if advice := range_advice(name, values):
            raise SweepError(advice)
        grid[name] = values = expand(name, values) if isinstance(values, dict) else values
        if values in (None, "", []):
            raise SweepError(f"the grid is empty, because {name!r} has no values")
        if not isinstance(values, list):
            raise SweepError(f"the grid needs a list, as in {name}: [{values!s:.60}]")
        size *= len(values)
        if size > MAX_RUNS**4:  # expand no more ranges only to report a larger number
            break
    if size > MAX_RUNS:
        raise SweepError(
            f"the grid has {'at least ' * (len(grid) < len(written))}{size:,} points, and the "
            f"limit is {MAX_RUNS:,}. Each run starts a kernel, so loop over the finer settings "
            "inside the notebook."
        )
    return grid


def _check_axes(fixed: Row, grid: dict[str, list[Any]], points: list[Row]) -> None:
    axes: list[tuple[str, list[Any]]] = [
        (f"the grid lists the value {{}} of {name!r} twice", axis) for name, axis in grid.items()
    ]
    axes += [("the point {} is listed twice", points or [{}]), ("", [fixed])]
    runs, bytes_of_a_run = 1, 0.0
    for complaint, axis in axes:
        seen = set()
        for value in axis:
            if (text := json.dumps(value, sort_keys=True)) in seen:
                raise SweepError(complaint.replace("{}", brief(value), 1))
            seen.add(text)
        runs, bytes_of_a_run = runs * len(axis), bytes_of_a_run + sum(map(len, seen)) / len(axis)
    if runs * bytes_of_a_run > _MAX_TABLE_BYTES:
        raise SweepError(
            f"the parameters of {runs:,} runs would fill {runs * bytes_of_a_run / 1e6:,.0f} MB of "
            f"the table, and the limit is {_MAX_TABLE_BYTES / 1e6:.0f} MB. Put long lists in a "
            "data file, and name it under 'files'."
        )


def _locate(folder: Path, written: str) -> Path:
    """Find a path that may have been typed on another system."""
    portable = written.replace("\\", "/")
    forms = (written, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD")))
    for form in forms:
        # Under an ASCII locale, only the bytes of a name with accents can be looked up.
        name = os.fsdecode(form.encode(errors="backslashreplace")).replace("\0", "?")
        if os.path.isfile(path := folder / os.path.expanduser(name)):
            return path.parent.resolve() / path.name
    raise SweepError(
        f"there is no file {folder / name[:300]} (paths are relative to the sweep file)"
    )


def _read_files(names: Any, folder: Path, home: Path) -> dict[str, bytes]:
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise SweepError("'files' must be a list of paths, as in files: [data.csv]")
    files = {}
    for name in dict.fromkeys(names):
        path = _locate(folder, name)
        if not path.is_relative_to(home):
            raise SweepError(f"the file {name} must be in the notebook's folder, or below it")
        try:
            files[path.relative_to(home).as_posix()] = path.read_bytes()
        except OSError as error:
            raise SweepError(f"cannot read {path}: {error.strerror}") from None
    return files
