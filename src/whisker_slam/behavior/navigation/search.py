"""Dijkstra's algorithm on a costmap, in slices, so that a control step never waits long for it."""

import math
from collections.abc import Generator

import numpy as np

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array

# Columns and rows to each of 16 neighbours. With 8, paths would dog-leg by 45 degrees.
MOVES = np.array(
    [(x, y) for x in range(-2, 3) for y in range(-2, 3) if math.gcd(x, y) == 1], np.int64
)
_SLICE = 20_000  # cells: about 4 ms


@inner_kernel
def push(keys: Array, items: Array, size: int, key: float, item: int) -> int:
    """Add to a binary heap of `size` entries, unless it is full. Returns its new size."""
    if size == len(keys):
        return size
    k = size
    while k and keys[(k - 1) // 2] > key:
        keys[k], items[k] = keys[(k - 1) // 2], items[(k - 1) // 2]
        k = (k - 1) // 2
    keys[k], items[k] = key, item
    return size + 1


@inner_kernel
def pop(keys: Array, items: Array, size: int) -> int:
    """Remove the heap's first entry. Returns its new size."""
    last, k = size - 1, 0
    while 2 * k + 1 < last:
        child = 2 * k + 1
        if child + 1 < last and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[last]:
            break
        keys[k], items[k] = keys[child], items[child]
        k = child
    keys[k], items[k] = keys[last], items[last]
    return last


@kernel
def _expand(
    costs: Array,
    columns: int,
    totals: Array,
    lengths: Array,
    parents: Array,
    keys: Array,
    items: Array,
    size: int,
) -> int:
    rows = len(costs) // columns
    for _ in range(_SLICE):
        if not size:
            break
        total, here = keys[0], items[0]
        size = pop(keys, items, size)
        if total > totals[here]:
            continue
        for move in range(len(MOVES)):
            column, row = here % columns + MOVES[move, 0], here // columns + MOVES[move, 1]
            if 0 <= column < columns and 0 <= row < rows:
                there = row * columns + column
                step = math.sqrt(MOVES[move, 0] ** 2 + MOVES[move, 1] ** 2)
                reached = total + step * costs[there]
                if reached < totals[there]:
                    totals[there], lengths[there] = reached, lengths[here] + step
                    parents[there] = here
                    size = push(keys, items, size, reached, there)
    return size


class Distances:
    """The cheapest ways between one cell and all the others. Arrays are flat, and in cells."""

    def __init__(self, costs: Array, source: int) -> None:
        """`costs` (rows, columns) are for each cell's width crossed, and infinite where barred."""
        self._costs, self._source = costs, source
        self.totals, self.lengths = np.full((2, costs.size), np.inf)
        self._parents = np.full(costs.size, -1)

    def solve(self) -> Generator[bool, None, None]:
        """Do the work, yielding after each slice of it."""
        flat, room = self._costs.ravel(), 2 * self._costs.size + len(MOVES)
        keys, items = np.zeros(room), np.zeros(room, np.int64)
        items[0], size = self._source, 1
        self.totals[self._source] = self.lengths[self._source] = 0.0
        state = self.totals, self.lengths, self._parents, keys, items
        while size:
            size = _expand(flat, self._costs.shape[1], *state, size)
            yield True

    def route(self, cell: int) -> Array:
        """The cells from the source to `cell`, which must have been reached."""
        cells = [cell]
        while cells[-1] != self._source:
            cells.append(int(self._parents[cells[-1]]))
        return np.array(cells[::-1])
