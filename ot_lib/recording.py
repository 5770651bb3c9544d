"""What a notebook calls in order to take part in a sweep."""

import enum
import json
import numbers
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

# ot-sweep puts the paths of the run's file of rows, and of its own folder, in these variables.
ROWS_VARIABLE, FOLDER_VARIABLE = "OT_SWEEP_ROWS", "OT_SWEEP_FOLDER"


def record(**values: object) -> None:
    """Add one row to the table of the sweep that is running this notebook.

    Outside ``ot-sweep`` the call does nothing, so it can stay in a notebook that is also
    run by other means.

    Parameters
    ----------
    **values
        The row, by column name. A value is a Python or NumPy number, a truth value, text or
        None. An array, list or dictionary fills one cell, as JSON; a complex number is
        stored as text, and a member of an enumeration as its value or name.

    Raises
    ------
    TypeError
        Inside a sweep, if a value is of any other kind.

    Examples
    --------
    >>> record(steps=np.int64(12), gap=np.float32(0.5), method="newton")
    """
    path = os.environ.get(ROWS_VARIABLE)
    if not path:
        return
    row = {name: plain(name, value) for name, value in values.items()}
    with open(path, "a", encoding="utf-8") as rows:
        rows.write(json.dumps(row) + "\n")


def run_folder() -> Path:
    """The folder for this run's own files, such as plans and figures.

    ``ot-sweep`` keeps it beside the run's notebook, also when the run was on a cluster. Outside a
    sweep it is the working directory.

    Examples
    --------
    >>> np.save(run_folder() / "plan.npy", np.eye(2))  # doctest: +SKIP
    """
    folder = Path(os.environ.get(FOLDER_VARIABLE) or ".")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def plain(name: str, value: object) -> object:
    """The value in types that JSON holds."""
    if isinstance(value, enum.Enum):
        return value.value if isinstance(value.value, str) else value.name
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, numbers.Complex):
        return str(complex(value))
    if isinstance(value, np.ndarray | np.bool_):
        return plain(name, value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(name, item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(name, item) for key, item in value.items()}
    raise TypeError(
        f"A sweep cannot store {name!r}, of type {type(value).__name__}: "
        "pass a number, a truth value, text, or a list of those"
    )
