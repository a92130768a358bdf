"""What the estimator has said of the pose and the map, and what has been felt since."""

import math
from collections import deque

import cv2
import numpy as np

from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.senses import Senses
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, compose, inverse, to_local, to_parent
from whisker_slam.core.records import Estimate

_KNOWN = 0.45  # clearances from a mapped surface within which a hit is taken to be on it
_UNSWEPT = 0.12  # share of such a neighbourhood that may be unknown, for it to count as clear
_MAP_DELAY = 3.0  # s by which a map may be older than its arrival
_OLD = 1.5  # m of travel since a map, after which it cannot hold the stretch being felt now
_LOST_SIGMA = 1.0  # m
_TRACK_SPACING = 0.05  # m
_MOST_KEPT, _MOST_PASSED = 4000, 120


def _window(grid: OccupancyGrid, point: Array, radius: float) -> Array:
    """The probabilities in the square within `radius` of a (2,) point."""
    left, bottom, right, top = (
        max(math.floor((point[axis] + way - grid.origin[axis]) / grid.resolution) + (way > 0), 0)
        for way in (-radius, radius)
        for axis in (0, 1)
    )
    return grid.probability[bottom:top, left:right]


class Belief:
    """Positions are in the map frame, unless said otherwise."""

    def __init__(self, footprint: Footprint, senses: Senses) -> None:
        self._footprint, self._senses = footprint, senses
        self.estimate: Estimate | None = None
        self.correction = np.zeros(3)  # the odometry frame in the map frame
        self.home: Array | None = None  # (3,) the first pose that was not lost
        self.lost_since = math.inf
        self.grid: OccupancyGrid | None = None
        self._clear: Array = np.zeros((1, 1), bool)  # cells of the grid, for `is_clear`
        self.unexpected: deque[Array] = deque(maxlen=_MOST_KEPT)  # hits that the map lacks
        self.track: deque[tuple[float, Array]] = deque(maxlen=_MOST_KEPT)  # poses since the map
        self._passed = np.empty((0, 2))  # places that the base has lately been, by odometry
        self._maps: deque[tuple[float, OccupancyGrid]] = deque()  # with the distance travelled

    @property
    def pose(self) -> Array:
        """The body's (3,) pose: the last estimate, carried on by odometry."""
        return compose(self.correction, self._senses.pose)

    @property
    def variance(self) -> float:
        """Of the position, summed over both axes, m²."""
        return float(np.trace(self.estimate.covariance[:2, :2])) if self.estimate else 0.0

    def locate(self, estimate: Estimate) -> None:
        """Take the estimator's pose."""
        odometry = self._senses.pose_at(estimate.t)
        if odometry is None or not np.isfinite(estimate.pose).all():
            return
        self.estimate, self.correction = estimate, compose(estimate.pose, inverse(odometry))
        lost = estimate.lost or not self.variance < _LOST_SIGMA**2
        self.lost_since = min(self.lost_since, estimate.t) if lost else math.inf
        if self.home is None and not lost:
            self.home = estimate.pose
        if not self.track or np.abs(self.track[-1][1] - estimate.pose).max() > _TRACK_SPACING:
            self.track.append((estimate.t, estimate.pose))
        gaps = np.hypot(*(self._passed - odometry[:2]).T)
        if not len(gaps) or gaps[-1] > _TRACK_SPACING / 2:
            kept = self._passed[gaps > _TRACK_SPACING / 2][-_MOST_PASSED:]
            self._passed = np.vstack([kept, odometry[:2]])

    def passed(self) -> Array:
        """The (n, 2) places that the base has lately been. However narrow, they are a way out."""
        return self.to_map(self._passed)

    def set_map(self, t: float, grid: OccupancyGrid) -> None:
        """Take the estimator's map, which arrived at time `t`."""
        self.grid, travelled = grid, self._senses.map.travelled
        side = (2 * round(_KNOWN * self._footprint.clearance / grid.resolution) + 1,) * 2
        doubt = np.where(grid.occupied, np.float32(math.prod(side)), ~grid.free)
        self._clear = cv2.blur(doubt, side) < _UNSWEPT
        self._clear[[0, -1]] = self._clear[:, [0, -1]] = False  # They stand for all beyond.
        if not self._maps or travelled > self._maps[-1][0] + _OLD / 3:
            self._maps.append((travelled, grid))
        while self.track and self.track[0][0] < t - _MAP_DELAY:
            self.track.popleft()

    def to_map(self, points: Array) -> Array:
        """Points (..., 2) of the odometry frame."""
        return to_parent(self.correction, points)

    def to_odometry(self, points: Array) -> Array:
        """Points (..., 2), in the odometry frame."""
        return to_local(self.correction, points)

    def obstacles(self) -> Array:
        """The (n, 2) hits that a plan must avoid, whatever the map says."""
        near = self._senses.map
        return np.vstack([self.to_map(near.hits[near.confirmed]), *self.unexpected])

    def is_clear(self, points: Array) -> Array:
        """Mask of the (n, 2) points of odometry's with swept space, and no surface, round them."""
        if self.grid is None:
            return np.zeros(len(points), bool)
        cells = ((self.to_map(points) - self.grid.origin) / self.grid.resolution).astype(int)
        columns, rows = cells.clip(0, np.array(self._clear.shape[::-1]) - 1).T
        return self._clear[rows, columns]

    def is_mapped(self, hit: Array, *, earlier: bool = False) -> bool:
        """Whether the map has a surface at a (2,) hit, and has had the robot on this side of it.

        With `earlier`, it must have had them before the present stretch was felt.
        """
        grid, maps, before = self.grid, self._maps, self._senses.map.travelled - _OLD
        while len(maps) > 1 and maps[1][0] <= before:
            maps.popleft()
        if earlier:
            grid = maps[0][1] if maps and maps[0][0] <= before else None
        if grid is None:
            return False
        radius = _KNOWN * self._footprint.clearance
        toward = self.pose[:2] - hit
        beside = hit + toward * min(1.5 * radius / (math.hypot(*toward) + 1e-9), 1.0)
        return bool(
            (_window(grid, hit, radius) > 0.5).any()
            and (_window(grid, beside, radius / 3) < 0.5).any()
        )
