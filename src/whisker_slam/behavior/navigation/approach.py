"""The surest way to a place in the open: along a wall, to where that is nearest to it.

The rest is dead reckoning. A touch or two on the way is too little for the estimator to be sure of,
but a few metres of wall set the heading and usually pass a corner.
"""

import math

import numpy as np

from whisker_slam.behavior.navigation.frontiers import cornerness
from whisker_slam.behavior.navigation.pilot import Pilot, Script
from whisker_slam.behavior.navigation.route import plain_route
from whisker_slam.behavior.navigation.search import Distances
from whisker_slam.core.poses import Array

_RUN_UP = (2.2, 2.8)  # m of wall that is followed first: the least and the most
_CORNER_WORTH = 0.5  # m further from the goal at which it would rather leave by a corner
_OFF_WALL = 5  # times as dear as following a wall, so that only gaps in its map are crossed
_OVERRUN = 2.0  # times the run-up, after which it leaves the wall wherever it is
_NEAR, _PAST = 2.0, 0.15  # clearances from the place to leave; and further again, once it is past


def approach(pilot: Pilot, goal: Array) -> Script[bool]:
    """Returns whether it has come along a wall to the best place to leave for the (2,) `goal`."""
    costmap, costs, from_here = yield from pilot.look_round(goal[None], squeeze=True)
    normals = costmap.walls.reshape(-1, 2)
    yield True
    from_goal = Distances(costs, costmap.index(goal))
    yield from from_goal.solve()
    beside = normals.any(axis=1) & np.isfinite(from_here.totals + from_goal.totals)
    if not len(cells := np.flatnonzero(beside)):
        return False
    effort = costmap.cell * from_goal.totals[cells] - _CORNER_WORTH * cornerness(costmap, cells)
    end = int(cells[np.argmin(effort)])

    along = Distances(np.where(beside.reshape(costs.shape), costs, _OFF_WALL * costs), end)
    yield from along.solve()
    lengths = costmap.cell * along.lengths[cells]
    if not len(cells := cells[(lengths > _RUN_UP[0]) & (lengths < _RUN_UP[1])]):
        return False
    start = int(cells[np.argmin(from_here.totals[cells] + along.totals[cells])])
    way = costmap.centres(along.route(start)[-4:])
    (x, y), (nx, ny) = way[0] - way[-1], normals[start]
    if not (yield from pilot.find_surface(plain_route(costmap, from_here, start), normals[start])):
        return False
    place, overrun = costmap.centres(np.array([end]))[0], pilot.after(_OVERRUN * _RUN_UP[1])
    settled, least = pilot.after(_RUN_UP[0] / 2), math.inf

    def there() -> bool:
        nonlocal least
        gap = math.dist(pilot.belief.pose[:2], place) / costmap.clearance
        least = min(least, gap) if settled() else least
        return least < _NEAR and (gap < _NEAR / 2 or gap > least + _PAST)

    yield from pilot.follow(lambda: there() or overrun(), math.copysign(1, y * nx - x * ny))
    return there()
