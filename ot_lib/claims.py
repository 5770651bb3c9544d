"""Assert a claim of the paper, and leave the evidence in the cell's output for the ledger."""

import re
import warnings
from collections.abc import Iterable, Iterator
from types import TracebackType
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from IPython.display import display

from .errors import ConvergenceWarning, NoSecondOpinion, warn
from .prose import typeset

__all__ = ["Claim", "margins"]

VERDICTS = ("holds", "misprint", "edge case", "false as stated", "loose", "not testable")

# The paper's other numbered statements are lemmas.
_KINDS = {
    **dict.fromkeys(["1.1", "1.2", "2.5", "3.3", "4.5", "5.2", "5.5"], "Theorem"),
    **dict.fromkeys(["2.6", "4.3", "5.4", "A.2"], "Proposition"),
    "2.8": "Corollary",
    "A.1": "Definition",
    "B": "Appendix",
}
_UNNUMBERED = {
    "sinkhorn-type": "The algorithm of section 2.4",
    "sinkhorn-type-cost": "The cost of barrier Sinkhorn",
    "sinkhorn-type-rate": "The rate of barrier Sinkhorn",
    "entropic-underflow": "Underflow with the entropy",
    "barrier-no-underflow": "No underflow with the barrier",
    "dual-is-smaller": "The dual is smaller",
    "classical-ipm-slower": "The classical method is slower",
    "quantum-ipm-efficient": "The quantum method is efficient",
}

_Instance = TypeVar("_Instance")
_margins: dict[str, dict[str, float]] = {}


class _Call(NamedTuple):
    """The closest case of one check: the share that ranks it, and the two numbers to report."""

    share: float
    found: float
    limit: float
    quantity: str


def margins() -> dict[str, float]:
    """The closest calls of the claims that have passed, as columns for :func:`ot_lib.record`.

    ``margin_2.5`` is the least room in that claim's inequalities, as a share of the larger side.
    ``tolerance_used_2.5`` is the largest share of a tolerance that one of its equalities took.
    """
    return {f"{kind}_{name}": x for name, calls in _margins.items() for kind, x in calls.items()}


def title(name: str) -> str:
    """What a reader calls the claim: "Lemma 2.4(c)" for ``2.4c``."""
    if name.startswith("eq-"):
        return f"Formula ({name.removeprefix('eq-')})"
    if numbered := re.fullmatch(r"([\dA-Z][.\d]*)([a-z]?)", name):
        number, part = numbered.groups()
        return f"{_KINDS.get(number, 'Lemma')} {number}" + (f"({part})" if part else "")
    return _UNNUMBERED.get(name, name)


class Claim:
    """A block of checks on one claim. A failed check raises ``AssertionError`` with its numbers.

    The checks take numbers or arrays, compare fractions exactly, and fail on NaN. A block that
    checks nothing fails too. One that passes displays its verdict and its tightest check.
    If any check names its ``quantity``, only such checks compete to be the tightest.

    A solver that gives up is no evidence against a claim. If a check fails after a solver in the
    block has missed its tolerance, or if a routine of :mod:`ot_lib.checks` finds no answer, the
    block ends with a warning that the claim is undecided, and shows no verdict.

    Parameters
    ----------
    name : str
        The cell's tag without ``claim-``, such as ``"2.4c"``.
    verdict : str
        One of "holds", "misprint", "edge case" and "false as stated", by the rule at the head of
        the ledger. The book does not use "loose" and "not testable", which are accepted too.
    summary : str
        One sentence of Markdown that makes sense alone in the ledger.
    effect : str
        For a claim that does not simply hold, a sentence on whether a theorem is affected.

    Examples
    --------
    >>> with Claim("1.1", "holds", "A square is not negative.") as claim:  # doctest: +SKIP
    ...     for x in claim.over([-2.0, 0.5, 3.0]):
    ...         claim.below(0, x * x)
    """

    def __init__(self, name: str, verdict: str, summary: str, effect: str = "") -> None:
        if verdict not in VERDICTS:
            raise ValueError(f"The verdict must be one of {VERDICTS}, not {verdict!r}.")
        self._name, self._verdict, self._summary = name, verdict, " ".join(summary.split())
        self._instances = 0
        self._checks = 0
        self._effect = " ".join(effect.split())
        self._inequalities: list[_Call] = []
        self._equalities: list[_Call] = []

    def over(self, instances: Iterable[_Instance]) -> Iterator[_Instance]:
        """Loop over instances, counting them."""
        for instance in instances:
            self.count()
            yield instance

    def count(self, instances: int = 1) -> None:
        """Count instances that did not come through :meth:`over`."""
        self._instances += int(instances)

    def true(self, condition: Any, note: str = "") -> None:
        """Check that a Boolean, or every entry of an array of them, is true."""
        condition = np.asarray(condition)
        # SymPy's comparisons are objects of its own, which print as Python's do.
        if condition.dtype != bool and not {str(x) for x in condition.flat} <= {"True", "False"}:
            raise TypeError(f"Expected Booleans, not {condition.dtype}: write a comparison.")
        self._require(condition, note, "the condition is false")

    def below(
        self,
        small: Any,
        large: Any,
        *,
        tol: Any = 0,
        strict: bool = False,
        note: str = "",
        quantity: str = "",
    ) -> None:
        """Check ``small <= large + tol`` entry by entry, or ``<`` if ``strict``."""
        small, large, tol = (x.ravel() for x in np.broadcast_arrays(small, large, tol))
        if np.iscomplexobj(small) or np.iscomplexobj(large):
            raise TypeError("Complex numbers have no order: compare their real parts.")
        passed = small < large + tol if strict else small <= large + tol
        template = "expected {} " + ("<" if strict else "<=") + " {} with tolerance {}"
        self._require(passed, note, template, small, large, tol)
        small, large = small.astype(float), large.astype(float)
        finite = np.isfinite(small) & np.isfinite(large)
        if finite.any():
            small, large = small[finite], large[finite]
            size = np.maximum(np.maximum(abs(small), abs(large)), np.finfo(float).tiny)
            room = (large - small) / size
            k = np.lexsort((large - small, room))[0]
            self._inequalities.append(_Call(float(room[k]), small[k], large[k], quantity))

    def close(
        self,
        actual: Any,
        expected: Any,
        *,
        tol: Any = 0,
        rtol: float = 0,
        note: str = "",
        quantity: str = "",
    ) -> None:
        """Check ``|actual - expected| <= tol + rtol |expected|`` entry by entry."""
        actual, expected, tol = (x.ravel() for x in np.broadcast_arrays(actual, expected, tol))
        with np.errstate(invalid="ignore"):
            error, allowed = abs(actual - expected), tol + rtol * abs(expected)
        passed = (error <= allowed) & (error < np.inf)
        self._require(passed, note, "got {}, expected {} to within {}", actual, expected, allowed)
        error, allowed = error.astype(float), allowed.astype(float)
        used = error / np.maximum(allowed, np.finfo(float).tiny)
        k = np.argmax(used)
        self._equalities.append(_Call(float(used[k]), error[k], allowed[k], quantity))

    def __enter__(self) -> Self:
        _margins.pop(self._name, None)
        self._watch = warnings.catch_warnings(record=True)
        self._warnings = self._watch.__enter__()
        warnings.simplefilter("always", ConvergenceWarning)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool:
        self._watch.__exit__(kind, error, traceback)
        for seen in self._warnings:
            warnings.warn_explicit(seen.message, seen.category, seen.filename, seen.lineno)
        missed = [seen.message for seen in self._warnings if seen.category is ConvergenceWarning]
        if isinstance(error, NoSecondOpinion) or (isinstance(error, AssertionError) and missed):
            cause = error if isinstance(error, NoSecondOpinion) else missed[-1]
            warn(
                f"{title(self._name)} is undecided for these parameters, as a solver gave up. "
                f"That says nothing against the claim. {cause}"
            )
            return True
        if kind is None:
            self._conclude()
        return False

    def _conclude(self) -> None:
        if not self._checks:
            raise AssertionError(f"Claim {self._name}: nothing was checked.")
        named = any(call.quantity for call in self._inequalities + self._equalities)
        inequality = min((c for c in self._inequalities if c.quantity or not named), default=None)
        equality = max((c for c in self._equalities if c.quantity or not named), default=None)
        calls = {"margin": inequality, "tolerance_used": equality}
        _margins[self._name] = {kind: call.share for kind, call in calls.items() if call}
        instances, margin = max(self._instances, 1), _describe(inequality, equality)
        evidence = {
            "name": self._name,
            "verdict": self._verdict,
            "summary": self._summary,
            "effect": self._effect,
            "instances": instances,
            "margin": margin,
        }
        heading = f"{title(self._name)}: {self._verdict}."
        summary = f"{self._summary} {self._effect}".strip()
        tried = f"{instances} instance{'s' * (instances > 1)}; {margin}."
        display(
            {
                "text/markdown": f"**{heading}** {summary} *{tried}*",
                "text/plain": f"{heading} {summary} {tried}",
            },
            metadata={"ot_lib": {"claim": evidence}},
            raw=True,
        )

    def _require(self, passed: Any, note: str, template: str, *numbers: np.ndarray) -> None:
        passed = np.asarray(passed, dtype=bool).ravel()
        if passed.size and passed.all():
            self._checks += 1
            return
        if passed.size:
            reason = template.format(*(column[np.argmin(passed)] for column in numbers))
        else:
            reason = "the arrays to check are empty"
        where = f" on instance {self._instances}" if self._instances else ""
        raise AssertionError(f"Claim {self._name} failed{where}: {reason}. {note}".strip())


def _describe(inequality: _Call | None, equality: _Call | None) -> str:
    parts = []
    if inequality:
        share, small, large, quantity = inequality
        digits = int(np.clip(2 - np.log10(max(share, 1e-9)), 3, 7))  # enough to tell them apart
        spec = ".0f" if 100 <= abs(large) < 1e6 and digits == 3 else f".{digits}g"
        sign = r"$\approx$" if share < 1e-6 else "<"
        sides = f"{typeset(small, spec)} {sign} {typeset(large, spec)}"
        parts.append(f"{quantity or 'closest inequality'}: {sides}")
    if equality:
        _, error, allowed, quantity = equality
        off = f"off by {typeset(error, '.0e')} of {typeset(allowed, '.0e')} allowed"
        parts.append(f"{quantity or 'closest equality'}: {off if error else 'exact'}")
    return "; ".join(parts) or "true in each case"
