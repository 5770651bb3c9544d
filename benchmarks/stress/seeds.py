"""Which problems belong to a seed."""

import numpy as np

from .held import HELD
from .problems import NEAR, Case, awkward_case, family_of, near_case

# Every other seed has one more problem, from each of these families in turn.
FURTHER = HELD


def further_case(seed: int) -> Case:
    family = list(FURTHER)[seed // 2 % len(FURTHER)]
    case = FURTHER[family](np.random.default_rng([seed, 3]))
    case.family = family
    return case


def cases_of(seed: int, family: str = "") -> list[Case]:
    """This seed's problems, of the families whose name contains ``family``."""
    makers = {family_of(seed): awkward_case, NEAR: near_case}
    if seed % 2 == 0:
        makers[list(FURTHER)[seed // 2 % len(FURTHER)]] = further_case
    return [make(seed) for name, make in makers.items() if family in name]
