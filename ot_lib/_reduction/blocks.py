"""Split a quantum problem into the blocks that the zeros of its cost leave.

Join two basis states if the cost couples them. Call two levels of a party *linked* if two joined
states differ in just those, and then join all states that differ in just two linked levels. Once
nothing changes, erasing a plan's entries between blocks keeps its cost and its diagonal marginals.
So plan and slack are block diagonal, and a potential needs entries only between linked levels.
"""

from functools import cache, partial
from math import prod
from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..geometry import DOUBLE, Array, Blocks, Matrices, scatter
from .record import Reduced, Reduction
from .units import spread_below_penalty, strips

# A smaller problem is solved before its blocks would pay.
LEAST_ORDER = 64
# Tiny blocks are handled together, up to this order, since each one costs calls.
_BUNDLE = 40
# The calls for one block in one step take as long as so many multiplications in its products.
_CALLS = 300_000
# So does a pair of entries in the Newton matrix. Per entry of the cost, there is room for so many.
_PAIR, _MOST_PAIRS = 20, 1
# In natural units, an entry of so many roundings may be a zero. A few rows show the cost's size.
_ROUNDINGS, _SAMPLED_ROWS = 4, 16
_NOISE = _ROUNDINGS * DOUBLE


def may_split(cost: Array) -> bool:
    """Whether a cost is large enough, and leaves its first state apart from some other."""
    if len(cost) < LEAST_ORDER:
        return False
    return bool(abs(cost[0]).min() <= _NOISE * abs(cost[:: len(cost) // _SAMPLED_ROWS]).max())


def to_blocks(reduction: Reduction, share: float) -> Reduction:
    """The problem in blocks, if a step then takes at most this share of the work; else itself."""
    problem, plain = reduction.problem, cast(Matrices, reduction.problem.geometry)
    if not may_split(problem.cost):
        return reduction
    entries = np.flatnonzero(np.vstack([abs(rows) > _NOISE for rows in strips(problem.cost)]))
    if len(entries) > share**0.5 * plain.size**2:  # blocks that hold these would be too large
        return reduction
    classes, blocks = find_blocks(plain.shape, *np.divmod(entries, plain.size))
    states = _bundled(blocks)
    if _work(classes, states) > share * (plain.size**3 + _CALLS):
        return reduction
    geometry = Blocks(plain, classes, states)
    places = geometry.rows, geometry.columns
    # Noise between two blocks of one bundle would grow in a degenerate plan, and spoil a marginal.
    cost = problem.cost[places] * (blocks[geometry.rows] == blocks[geometry.columns])
    # What lies between the blocks changes the cost of a plan by at most its norm.
    pairs = zip(strips(problem.cost), strips(blocks), strict=True)
    between = (np.where(own[:, None] == blocks, 0, rows) for rows, own in pairs)
    doubt = sum(plain.inner(strip, strip) for strip in between) ** 0.5
    if doubt > _ROUNDINGS * geometry.rounding(cost):
        return reduction
    units, level = reduction.units, reduction.units.reference / reduction.units.unit
    ordinary = cache(lambda: spread_below_penalty(geometry.spectrum(cost) + level))
    return reduction.then(
        plan=partial(scatter, problem.cost.shape, places),
        vector=partial(scatter, plain.dimension, geometry.coordinates),
        problem=Reduced(geometry, cost, problem.weights),
        units=units._replace(base=units.base[geometry.coordinates], ordinary=ordinary),
        doubt=doubt,
        route=(f"{blocks.max() + 1} blocks",),
    )


def find_blocks(shape: tuple[int, ...], rows: Array, columns: Array) -> tuple[list[Array], Array]:
    """The class of each level of each party, and the block of each state, for these entries."""
    states = np.arange(prod(shape))
    levels = np.unravel_index(states, shape)
    blocks = _components(len(states), rows, columns)
    while True:
        classes, partners = [], [_first_with(blocks)]
        for party, (n, level) in enumerate(zip(shape, levels, strict=True)):
            stride = prod(shape[party + 1 :])
            # States of one block that agree in all other parties.
            twins = _first_with(blocks * len(states) + states - level * stride)
            classes.append(_components(n, level, level[twins]))
            partners.append(states + (_first_with(classes[-1])[level] - level) * stride)
        joined = _components(len(states), np.tile(states, len(partners)), np.concatenate(partners))
        if joined.max() == blocks.max():
            return classes, blocks
        blocks = joined


def _components(count: int, starts: Array, ends: Array) -> Array:
    graph = sparse.coo_array((np.ones(len(starts), bool), (starts, ends)), (count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(int)


def _first_with(keys: Array) -> Array:
    """For each entry, the first position that has its key."""
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return first[which]


def _bundled(blocks: Array) -> list[Array]:
    members = np.split(np.argsort(blocks, kind="stable"), np.cumsum(np.bincount(blocks))[:-1])
    bundles: list[Array] = []
    for block in sorted(members, key=len):
        if bundles and len(bundles[-1]) + len(block) <= _BUNDLE:
            block = np.concatenate([bundles.pop(), block])
        bundles.append(block)
    return bundles


def _work(classes: list[Array], states: list[Array]) -> float:
    """The work of a step, in which a dense problem of order N counts as N³."""
    sizes = [np.bincount(own)[own] for own in classes]
    shape = [len(own) for own in classes]
    work = pairs = 0.0
    for block in states:
        levels = np.unravel_index(block, shape)
        reached = len(block) + sum(
            (size[i] - 1.0).sum() for size, i in zip(sizes, levels, strict=True)
        )
        work, pairs = work + len(block) ** 3 + _CALLS, pairs + reached**2
    # The Newton matrix holds a product for every two entries that lifts reach.
    return work + _PAIR * pairs if pairs <= _MOST_PAIRS * prod(shape) ** 2 else np.inf
