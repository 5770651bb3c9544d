"""Tell the reader of a notebook when a parameter has left the range in which it is tested."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import warn


def check_ranges(values: Mapping[str, Any], **ranges: tuple[float, float | None]) -> None:
    """Warn about each parameter that lies outside its range, and let the run go on.

    Parameters
    ----------
    values
        The parameters by name, usually ``globals()``. A list is in range if all its entries are.
    **ranges
        The least and the greatest value of each parameter, or None if there is no greatest.

    Examples
    --------
    >>> check_ranges({"n": 3, "seed": 7}, n=(2, 8), seed=(0, None))
    """
    for name, (least, greatest) in ranges.items():
        entries = np.asarray(values[name])
        try:
            inside = np.all((least <= entries) & (greatest is None or entries <= greatest))
        except TypeError:
            inside = np.False_
        if not inside:
            span = f"{least:g} " + ("or more" if greatest is None else f"to {greatest:g}")
            warn(
                f"{name} = {values[name]!r} is outside its range, {span}. The run goes on, but it "
                "may be slow, and a check that fails now need not mean that a claim is false."
            )
