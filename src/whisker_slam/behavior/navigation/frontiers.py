"""Where a survey should go next: unswept space, the open ends of surfaces, and known corners."""

import cv2
import numpy as np
from scipy.spatial.distance import cdist

from whisker_slam.behavior.navigation.costmap import Costmap
from whisker_slam.behavior.navigation.search import Distances
from whisker_slam.core.poses import Array, wrap

_HOLE = 0.65  # clearances from swept space; a smaller hole could hide little but a leg
_OPEN_END = 1.3  # clearances from a surface within which unswept space hides more of it
_OPEN_END_WORTH = 3.0  # times that of other unswept space
_GAIN_WIDTH = 3.5  # clearances across the square whose unswept area is a target's gain
_OVERHEAD = 5.0  # clearances of travel that any target costs
_TURN_COST = 2.0  # clearances of travel for each radian of turning
_CORNER_WIDTH = 3.0  # clearances
_CORNER_WORTH = 3.0  # clearances of travel
_ALONG = np.linspace(-2.0, 2.0, 7)  # clearances along a wall at which it is checked for a swing
_FLAT = 0.6  # clearances by which it may depart from a line there
_SWING_ROOM = 1.6  # clearances that must be clear round the base's furthest places from it
_ROOMY_SHARE = 0.25  # of the sites that must have room to spare, for the rest to be passed by
_SWEPT = 0.5  # share of those places that must have been swept
_ONE_SIDED = 0.4  # length of the mean normal round an object
_ISLAND = 1.0  # clearances across, under which an object is a leg


def _mean(raster: Array, costmap: Costmap, clearances: float) -> Array:
    width = 2 * round(clearances * costmap.clearance / costmap.cell / 2) + 1
    return cv2.blur(raster.astype(np.float32), (width, width))


def _effort(costmap: Costmap, distances: Distances, pose: Array, cells: Array) -> Array:
    """What it costs to get from `pose` to each of the cells, in clearances."""
    offsets = costmap.centres(cells) - pose[:2]
    turns = np.abs(wrap(np.arctan2(offsets[:, 1], offsets[:, 0]) - pose[2]))
    return distances.totals[cells] * costmap.cell / costmap.clearance + _TURN_COST * turns


def best_frontier(costmap: Costmap, distances: Distances, pose: Array, tried: Array) -> int | None:
    """The unswept cell that promises most for the effort, or None if the map is complete.

    `tried` (n, 2) are earlier targets, round which none is chosen again.
    """
    unknown = ~costmap.known & np.isfinite(distances.totals).reshape(costmap.known.shape)
    depth = cv2.distanceTransform((~costmap.known).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_3)
    depth = depth * costmap.cell / costmap.clearance
    open_end = costmap.room < _OPEN_END * costmap.clearance
    wanted = (unknown & (depth > np.where(open_end, _HOLE / 2, _HOLE))).view(np.uint8)
    for column, row in ((tried - costmap.origin) / costmap.cell).astype(int).tolist():
        cv2.circle(wanted, (column, row), round(costmap.clearance / costmap.cell), (0,), -1)
    cells = np.flatnonzero(wanted)
    if not len(cells):
        return None
    worth = unknown * np.where(open_end, _OPEN_END_WORTH, 1)
    gain = _mean(worth, costmap, _GAIN_WIDTH).ravel()[cells]
    return int(cells[np.argmax(gain / (_OVERHEAD + _effort(costmap, distances, pose, cells)))])


def swing_sites(costmap: Costmap, distances: Distances) -> Array:
    """The (n, 2) places beside a fairly flat wall, with swept room behind them to swing at it."""
    normals = costmap.walls.reshape(-1, 2)
    near = costmap.to_surface.ravel() > costmap.clearance
    cells = np.flatnonzero(normals.any(axis=1) & near & np.isfinite(distances.totals))
    normals = costmap.clearance * normals[cells]
    along = costmap.centres(cells) + _ALONG[:, None, None] * normals[:, ::-1] * (-1, 1)
    bends = np.ptp(costmap.at(costmap.to_surface, along), axis=0) / costmap.clearance
    clear = costmap.at(costmap.room, along + normals) > _SWING_ROOM * costmap.clearance
    swept = costmap.at(costmap.known, along[1:-1] + normals).mean(axis=0) > _SWEPT
    usable = clear[1:-1].all(axis=0) & swept & (bends < _FLAT)
    roomy = usable & clear.all(axis=0)  # The robot creeps along the wall as it swings.
    return costmap.centres(cells[roomy if roomy.sum() > _ROOMY_SHARE * usable.sum() else usable])


def best_island(
    costmap: Costmap, distances: Distances, pose: Array, tried: Array
) -> tuple[int, Array] | None:
    """The nearest cell from which to brush a free-standing object, and the (2,) normal there.

    Objects beside the (n, 2) places `tried` are left out.
    """
    normals = costmap.coast(_ISLAND) * ~costmap.walls.any(axis=2, keepdims=True)
    labels: Array = cv2.connectedComponents(np.asarray(normals.any(axis=2), np.uint8))[1]
    # A loose piece of a wall is felt from one side only.
    sums = [np.bincount(labels.ravel(), part.ravel()) for part in np.moveaxis(normals, 2, 0)]
    ringed = np.hypot(*sums) < _ONE_SIDED * np.bincount(labels.ravel())
    cells = np.flatnonzero((ringed[labels] & (labels > 0)).ravel() & np.isfinite(distances.totals))
    done = (cdist(costmap.centres(cells), tried) < costmap.clearance).any(axis=1)
    cells = cells[~np.isin(labels.flat[cells], labels.flat[cells[done]])]
    if not len(cells):
        return None
    cell = int(cells[np.argmin(_effort(costmap, distances, pose, cells))])
    return cell, normals.reshape(-1, 2)[cell]


def best_corner(costmap: Costmap, distances: Distances, pose: Array) -> tuple[int, Array] | None:
    """The best cell from which to brush a long mapped surface, and the surface's (2,) normal.

    That is the nearest, but one near a corner, which fixes the position both ways, is worth a walk.
    """
    normals = costmap.walls.reshape(-1, 2)
    cells = np.flatnonzero(normals.any(axis=1) & np.isfinite(distances.totals))
    if not len(cells):
        return None
    effort = _effort(costmap, distances, pose, cells) - _CORNER_WORTH * cornerness(costmap, cells)
    cell = int(cells[np.argmin(effort)])
    return cell, normals[cell]


def cornerness(costmap: Costmap, cells: Array) -> Array:
    """For cells beside walls: from 0 by a flat one, to 1 in a right angle."""
    x, y = np.moveaxis(costmap.walls, 2, 0)
    xx, xy, yy = (_mean(p, costmap, _CORNER_WIDTH).ravel()[cells] for p in (x * x, x * y, y * y))
    return 4 * (xx * yy - xy * xy) / (xx + yy) ** 2
