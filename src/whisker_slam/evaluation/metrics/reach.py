"""What a robot could reach in an arena: the surfaces to be mapped, and the shortest ways."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from whisker_slam.behavior.navigation.search import Distances
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, to_parent
from whisker_slam.core.world import World
from whisker_slam.evaluation.metrics.maps import WALL_TOLERANCE, true_map

_CELL = 0.02  # m
_HEIGHT = 0.1  # m: of the section, which a base would meet
_PASSAGE = 0.05  # m beside the base that a gap must leave, on each side, to count as a way through
_TOUCH = 0.15  # m beyond the base within which a surface could be felt


class Reach:
    """For a round base of `radius` that starts at `start` (2,). Positions are the world's."""

    def __init__(self, world: World, radius: float, start: Array) -> None:
        self._truth = truth = true_map(world, _HEIGHT, _CELL)
        self._radius = radius
        self.room = (ndimage.distance_transform_edt(truth.free) - 0.5) * _CELL
        regions, _ = ndimage.label(self.room >= radius + _PASSAGE)
        self.open = regions == regions.flat[self._index(start)]

    def surfaces(self) -> Array:
        """(n, 2) evenly spaced points on every wall, piece of furniture and leg within reach."""
        truth, reach = self._truth, round((self._radius + _TOUCH) / _CELL)
        near = ndimage.distance_transform_edt(~self.open) <= reach
        facing = ndimage.binary_dilation(self.open, np.ones((3, 3)), reach, near & truth.free)
        solid = ndimage.binary_dilation(facing) & truth.occupied
        return truth.centres(solid)

    def coverage(self, grid: OccupancyGrid, frame: Array) -> float:
        """The share of those that are mapped, given the (3,) map's `frame` in the world."""
        mapped = to_parent(frame, grid.centres(grid.occupied))
        if not len(mapped):
            return 0.0
        return float(np.mean(KDTree(mapped).query(self.surfaces())[0] <= WALL_TOLERANCE))

    def places(self, room: float) -> Array:
        """The (n, 2) places that it can get to, with at least `room` metres clear round them."""
        return self._truth.centres(self.open & (self.room >= room))

    def shortest(self, start: Array, ends: Array) -> Array:
        """The (n,) lengths of the shortest ways to `ends` (n, 2), which may graze a surface."""
        costs = np.where(self.room >= self._radius, np.float32(1), np.float32(np.inf))
        distances = Distances(costs, int(self._index(start)))
        for _ in distances.solve():
            pass
        return _CELL * distances.lengths[self._index(ends)]

    def _index(self, points: Array) -> Array:
        cells = ((points - self._truth.origin) / _CELL).astype(int)
        return np.ravel_multi_index((cells[..., 1], cells[..., 0]), self.room.shape, mode="clip")
