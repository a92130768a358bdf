"""Coastal navigation (Roy and Thrun's idea): a search over position and uncertainty together.

Each state is a cell and a level of uncertainty, and carries the pose's covariance as a Kalman
filter would have it. Driving adds to that, and brushing a surface takes from it along the surface's
normal only, so a good plan brushes surfaces that face two ways shortly before it arrives.
"""

import math
from collections.abc import Generator

import numpy as np

from whisker_slam.behavior.navigation.costmap import Costmap
from whisker_slam.behavior.navigation.search import MOVES, Distances, pop, push
from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array

# Rough figures for a wheeled base and a map made by touch; only their ratios shape a plan.
_DRIFT = 0.05  # m after one metre
_HEADING_DRIFT = 0.05  # rad after one metre
_SETTING_OFF = 0.06  # rad, from the turn with which a drive begins
_BRUSH = 0.015  # m: the error across a surface after brushing one metre of it
_MOST_SIGMA = np.array([0.3, 0.3, 0.2])  # to start from; beyond that it is lost
_ARRIVAL = 60.0  # m of detour that is worth a metre less of sigma at the goal
_ON_THE_WAY = 3.0  # extra cost of a metre driven, for each metre of sigma
_LEVELS, _LOWEST, _RATIO = 7, 0.04**2, 1.9  # of the variance, m²
_SLICE = 5_000  # states: about 4 ms


@inner_kernel
def _propagate(p: Array, dx: float, dy: float, nx: float, ny: float, out: Array) -> None:
    """The covariance (xx, xy, yy, xa, ya, aa) after a step, brushing a surface with normal n."""
    step = math.hypot(dx, dy)
    xa, ya, aa = p[3] - dy * p[5], p[4] + dx * p[5], p[5] + _HEADING_DRIFT**2 * step
    xx = p[0] - dy * (p[3] + xa) + _DRIFT**2 * step
    xy = p[1] + dx * p[3] - dy * ya
    yy = p[2] + dx * (p[4] + ya) + _DRIFT**2 * step
    kx, ky, ka = xx * nx + xy * ny, xy * nx + yy * ny, xa * nx + ya * ny
    gain = 1 / (kx * nx + ky * ny + _BRUSH**2 / step)
    out[0], out[1], out[2] = xx - gain * kx * kx, xy - gain * kx * ky, yy - gain * ky * ky
    out[3], out[4], out[5] = xa - gain * kx * ka, ya - gain * ky * ka, aa - gain * ka * ka


@kernel
def _expand(
    cells: Array,
    slots: Array,
    columns: int,
    cell: float,
    longest: float,
    goal: int,
    states: Array,
    parents: Array,
    keys: Array,
    items: Array,
    size: int,
    best: Array,
) -> int:
    """One slice of A*. Returns the size of the heap, which is zero once `best` is final.

    `cells` has a row for each cell in play: its flat index, cost, normal, and the cost and the
    length of its cheapest way to the goal. `slots` gives each flat index's row, or -1. `states` has
    `_LEVELS` rows for each: covariance, cost, length, and 1 once expanded. `best` is the least
    total cost at the goal so far, and its state.
    """
    after = np.empty(6)
    for _ in range(_SLICE):
        if not size or keys[0] >= best[0]:
            return 0
        state = items[0]
        size = pop(keys, items, size)
        if states[state, 8]:
            continue
        states[state, 8], here = 1.0, int(cells[state // _LEVELS, 0])
        if here == goal:
            total = states[state, 6] + _ARRIVAL * math.sqrt(states[state, 0] + states[state, 2])
            if total < best[0]:
                best[0], best[1] = total, state
        for move in range(len(MOVES)):
            there = here + MOVES[move, 1] * columns + MOVES[move, 0]
            slot = slots[there] if 0 <= there < len(slots) else -1
            if slot < 0 or abs(there % columns - here % columns) > 2:
                continue
            dx, dy = cell * MOVES[move, 0], cell * MOVES[move, 1]
            step = math.sqrt(dx * dx + dy * dy)
            if states[state, 7] + step + cells[slot, 5] > longest:
                continue
            _propagate(states[state], dx, dy, cells[slot, 2], cells[slot, 3], after)
            variance = after[0] + after[2]
            total = states[state, 6] + step * (cells[slot, 1] + _ON_THE_WAY * math.sqrt(variance))
            level, bound = 0, _LOWEST
            while level < _LEVELS - 1 and variance + after[5] > bound:  # as it will be a metre on
                level, bound = level + 1, bound * _RATIO
            new = slot * _LEVELS + level
            if total < states[new, 6] and not states[new, 8]:
                for k in range(6):
                    states[new, k] = after[k]
                states[new, 6], states[new, 7], parents[new] = total, states[state, 7] + step, state
                size = push(keys, items, size, total + cells[slot, 4], new)
    return size


def coastal_route(
    costmap: Costmap,
    costs: Array,
    from_start: Distances,
    goal: int,
    covariance: Array,
    longest: float,
) -> Generator[bool, None, Array]:
    """The cells of the best way to `goal` that is at most `longest` metres. It yields as it works.

    `from_start` is solved, and has reached the goal. `covariance` (3, 3) is the pose's now.
    """
    shortest, cell = from_start.route(goal), costmap.cell
    _ = costmap.walls  # a slice of its own
    yield True
    normals = costmap.normals.reshape(-1, 2)
    yield True
    costs = np.where(normals.any(axis=1).reshape(costs.shape) & (costs < 2), np.float32(1), costs)
    to_goal = Distances(costs, goal)
    yield from to_goal.solve()
    longest = max(longest, cell * (to_goal.lengths[shortest[0]] + 2))
    used = np.flatnonzero(cell * (from_start.lengths + to_goal.lengths) <= longest)
    slots = np.full(costs.size, -1)
    slots[used] = np.arange(len(used))
    if slots[shortest[0]] < 0:
        return shortest
    ahead = cell * to_goal.totals[used], cell * to_goal.lengths[used]
    cells = np.column_stack([used, costs.ravel()[used], normals[used], *ahead])
    states, parents = np.zeros((len(used) * _LEVELS, 9)), np.full(len(used) * _LEVELS, -1)
    states[:, 6] = np.inf
    first = int(slots[shortest[0]]) * _LEVELS + _LEVELS - 1
    shrink = np.minimum(_MOST_SIGMA / np.sqrt(np.diag(covariance) + 1e-12), 1)
    spread = covariance * np.outer(shrink, shrink)
    spread[2, 2] += _SETTING_OFF**2
    states[first, :7] = *spread[[0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2]], 0.0
    keys, items = np.zeros(2 * len(states)), np.full(2 * len(states), first)
    best, size = np.array([np.inf, -1.0]), 1
    while size:
        yield True
        problem = cells, slots, costs.shape[1], cell, float(longest), goal
        size = _expand(*problem, states, parents, keys, items, size, best)
    if best[1] < 0:
        return shortest
    chain = [int(best[1])]
    while chain[-1] != first:
        chain.append(int(parents[chain[-1]]))
    return used[np.array(chain[::-1]) // _LEVELS]
