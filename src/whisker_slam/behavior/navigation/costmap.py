"""The map as the global planners see it: on coarse cells, inflated by the robot's clearance."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from whisker_slam.behavior.navigation.belief import Belief
from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.core.poses import Array, to_parent

_CELLS_PER_CLEARANCE = 4.5
_BORDER = 5.0  # clearances of unknown space round everything known
MOST_CELLS = 1_000_000
_ROOMY = 1.5  # clearances from a surface beyond which a cell costs no extra
_NEAR_COST = 0.6  # extra for each metre, at one clearance from a surface
_UNKNOWN_COST = 0.3  # likewise, where nothing has been swept
_SQUEEZE = 0.55  # clearances from a mapped surface, down to which the map may simply be wrong
_SQUEEZE_COST = 15.0
# A gap that is barely wide enough is where a robot gets trapped. Its cells are those further than
# this many clearances from any that is roomy.
_NARROW, _NARROW_COST = 0.75, 10.0
_LEAST_REACHABLE = 0.25  # share of the known space, under which the robot is shut in
_COAST = 1.3  # clearances from a surface within which passing it means brushing it
_WALL = 5.0  # clearances across, over which an object is a wall
_ISLAND = 0.15  # of the worth of brushing a wall
_LANDMARK = 2.0  # clearances across, under which an object is too small to localise by


def _distances(solid: Array, cell: float) -> Array:
    """From the middle of each coarse cell to the nearest of the fine `solid` cells, m."""
    fine = cv2.distanceTransform((~solid).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)
    return np.minimum(cv2.resize(fine, None, fx=0.5, fy=0.5) * (cell / 2), 1e3)


def bounds(belief: Belief, footprint: Footprint, include: Array) -> tuple[Array, tuple[int, int]]:
    """The corner, rows and columns of a costmap that holds the map and the (n, 2) points."""
    points = [include, belief.pose[:2]]
    if belief.grid is not None:
        points.append(np.reshape(belief.grid.extent, (2, 2)).T)
    cell, border = footprint.clearance / _CELLS_PER_CLEARANCE, _BORDER * footprint.clearance
    low = np.floor((np.vstack(points).min(axis=0) - border) / cell) * cell
    columns, rows = ((np.vstack(points).max(axis=0) + border - low) / cell).tolist()
    return low, (int(rows) + 1, int(columns) + 1)


@dataclass
class Costmap:
    """Rasters are (rows, columns), with rows along +y. Distances are in metres."""

    origin: Array  # (2,) the outer corner of cell [0, 0]
    cell: float
    clearance: float  # the robot's
    solid: Array  # the mapped surfaces, on cells of half the side
    to_surface: Array  # distance to those
    to_felt: Array  # distance to the recent hits
    known: Array  # mask of what has been swept or touched
    passed: Array  # mask of where the base has lately been

    @classmethod
    def of(cls, belief: Belief, footprint: Footprint, include: Array) -> "Costmap":
        """From the latest map and what has been felt since. It holds the (n, 2) `include`."""
        origin, (rows, columns) = bounds(belief, footprint, include)
        cell = footprint.clearance / _CELLS_PER_CLEARANCE
        solid, felt = np.zeros((2, 2 * rows, 2 * columns), bool)
        known: Array = np.zeros((rows, columns), np.uint8)

        def mark(raster: Array, points: Array) -> None:
            index = ((points - origin) / (cell / 2)).astype(int)
            index = index[((index >= 0) & (index < raster.shape[::-1])).all(axis=1)]
            raster[index[:, 1], index[:, 0]] = True

        if (grid := belief.grid) is not None:
            mark(solid, grid.centres(grid.occupied))
            scale, shift = (
                cell / grid.resolution,
                (origin + cell / 2 - grid.origin) / grid.resolution,
            )
            known = cv2.warpAffine(
                np.isfinite(grid.probability).view(np.uint8),
                np.column_stack([scale * np.eye(2), shift - 0.5]),
                (columns, rows),
                flags=cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP,
            )
        mark(felt, belief.obstacles())
        poses = np.array([belief.pose, *(pose for _, pose in belief.track)])
        for disc in footprint.discs[: 1 + footprint.whisks]:
            for x, y in ((to_parent(poses, disc[:2]) - origin) / cell).astype(int).tolist():
                cv2.circle(known, (x, y), round(disc[2] / cell), (1,), -1)
        passed = np.zeros_like(known)
        for x, y in ((belief.passed() - origin) / cell).astype(int).tolist():
            cv2.circle(passed, (x, y), 1, (1,), -1)
        distances = _distances(solid, cell), _distances(felt, cell)
        return cls(origin, cell, footprint.clearance, solid, *distances, known > 0, passed > 0)

    @cached_property
    def room(self) -> Array:
        """Distance to anything solid."""
        return np.minimum(self.to_surface, self.to_felt)

    def index(self, point: Array) -> int:
        """The flat index of the cell that holds a (2,) point, or of the nearest."""
        column, row = ((point - self.origin) / self.cell).astype(int)
        return int(np.ravel_multi_index((row, column), self.known.shape, mode="clip"))

    def at(self, raster: Array, points: Array) -> Array:
        """A raster's values at points (..., 2), or at its nearest edge."""
        cells = (
            ((points - self.origin) / self.cell)
            .astype(int)
            .clip(0, np.array(raster.shape[::-1]) - 1)
        )
        return raster[cells[..., 1], cells[..., 0]]

    def centres(self, index: Array) -> Array:
        """The (n, 2) middles of the cells with these flat indices."""
        row, column = np.divmod(index, self.known.shape[1])
        return self.origin + self.cell * (np.column_stack([column, row]) + 0.5)

    def near(self, point: Array, radius: float) -> Array:
        """Mask of the cells within `radius` of a (2,) point."""
        x, y = (point - self.origin) / self.cell - 0.5
        rows, columns = np.ogrid[: self.known.shape[0], : self.known.shape[1]]
        return (rows - y) ** 2 + (columns - x) ** 2 <= (radius / self.cell) ** 2

    def shuts_in(self, totals: Array) -> bool:
        """Whether little of the known space can be reached, given the `totals` of a search."""
        reached = np.isfinite(totals) & self.known.ravel()
        return bool(reached.sum() < _LEAST_REACHABLE * self.known.sum())

    def costs(self, start: Array, *, squeeze: bool) -> Array:
        """What a metre through each cell costs, for a robot now at `start`; infinite if barred.

        With `squeeze`, a gap that is too narrow on the map is dear but open, until it is felt.
        """
        room = self.room / self.clearance
        # What was felt bars a little more than the local planner does, so the two never disagree.
        clear = self.to_felt >= self.clearance + self.cell / 4
        costs = 1 + _NEAR_COST * np.clip((_ROOMY - room) / (_ROOMY - 1), 0, 1)
        costs += _UNKNOWN_COST * ~self.known
        cramped = cv2.distanceTransform((room < _ROOMY).view(np.uint8), cv2.DIST_L2, 5)
        costs += _NARROW_COST * (cramped * self.cell > _NARROW * self.clearance)
        tight = self.near(start, self.clearance) & (
            room >= min(room.flat[self.index(start)], 1) / 2
        )
        if squeeze:
            tight |= (room > _SQUEEZE) & (clear | self.passed)
        dear = np.where(tight, _SQUEEZE_COST * (2 - room), np.inf)
        return np.where(clear & (self.room >= self.clearance - self.cell / 4), costs, dear).astype(
            np.float32
        )

    @cached_property
    def walls(self) -> Array:
        """The `coast` of the long surfaces."""
        return self.coast(_WALL)

    @cached_property
    def normals(self) -> Array:
        """The `coast` of every object that is large enough to localise by, scaled by its worth.

        An island was mapped after a drive through the open, so its place is less sure.
        """
        walls = self.walls
        return np.where(walls.any(axis=2, keepdims=True), walls, _ISLAND * self.coast(_LANDMARK))

    def coast(self, size: float) -> Array:
        """(rows, columns, 2) unit normals of the surface brushed from each cell, or else zero.

        Only objects over `size` clearances across count.
        """
        joined = cv2.dilate(self.solid.view(np.uint8), np.ones((5, 5), np.uint8))
        _, labels, boxes, _ = cv2.connectedComponentsWithStats(joined)
        sizes = (np.hypot(boxes[:, cv2.CC_STAT_WIDTH], boxes[:, cv2.CC_STAT_HEIGHT]) - 6) / 2
        large = sizes * self.cell > size * self.clearance
        distance = _distances(self.solid & large[labels], self.cell)
        slope = np.dstack(np.gradient(cv2.GaussianBlur(distance, (5, 5), 1.0))[::-1])
        steep = np.hypot(slope[..., 0], slope[..., 1])
        coast = (distance < _COAST * self.clearance) & (steep > self.cell / 2) & self.known
        return (slope * (coast / (steep + 1e-9))[..., None]).astype(np.float32)
