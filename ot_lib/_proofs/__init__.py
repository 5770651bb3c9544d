"""Bounds on the optimum in exact arithmetic. Only this package needs python-flint."""

from fractions import Fraction
from importlib.util import find_spec

from ..problems import ClassicalProblem, Problem
from ..result import Result, require_result_of


def prove(problem: Problem, result: Result) -> tuple[Fraction, Fraction]:
    r"""Two fractions that enclose the optimum of (1.2), (3.2) or (1.7), with no rounding.

    The result's plan and potentials are only hints. They are repaired until they are exactly
    feasible, and each step is verified in rational arithmetic. So a poor or damaged result gives a
    wider enclosure or an error, and never a false one. It needs the extra ``proofs``.

    Parameters
    ----------
    problem
        Entries that were given as integers, ``Fraction``, ``Decimal`` or SymPy rationals (real or
        complex) are taken as given. Any other array is taken as it stands in ``problem.cost`` and
        ``problem.marginals``, with each float as the fraction that it is; so 0.1 is not a tenth. A
        matrix stands for its Hermitian part. Each marginal is then scaled exactly to the mass of
        the first.
    result
        From any solver. The bounds are for the problem without a relaxation's term.

    Returns
    -------
    tuple of Fraction
        The lower and the upper bound.

    Raises
    ------
    InvalidProblem
        With the reason, if a bound cannot be proved. That is so at a state that is singular or
        nearly so, unless its kernel is made of zero rows; and if forbidden cells leave no exact
        plan near the result's.

    Examples
    --------
    >>> from fractions import Fraction
    >>> import ot_lib
    >>> third, rest = Fraction(1, 3), Fraction(2, 3)
    >>> problem = ot_lib.ClassicalProblem([[0, 1], [1, 0]], [[third, rest], [rest, third]])
    >>> low, high = ot_lib.prove(problem, ot_lib.solve(problem))
    >>> low <= third <= high
    True
    """
    require_result_of(problem, result)
    if find_spec("flint") is None:
        raise ImportError(
            'prove needs python-flint. In a clone of the project, run: pip install ".[proofs]"'
        )
    from . import classical, quantum

    route = classical if isinstance(problem, ClassicalProblem) else quantum
    low, high = route.enclose(problem, result)
    return Fraction(int(low.p), int(low.q)), Fraction(int(high.p), int(high.q))
