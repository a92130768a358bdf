"""A planned path, and the points on it for which the local planner heads."""

import math

import numpy as np

from whisker_slam.behavior.navigation.costmap import Costmap
from whisker_slam.behavior.navigation.search import Distances
from whisker_slam.core.poses import Array

_SPACING = 0.2  # clearances between its points
_LOOKAHEAD = 1.3  # clearances
_WINDOW = 2.5  # clearances of it within which progress is looked for
_PRESS = 0.55  # clearances by which a target is moved into a surface that is to be brushed
_SEEK = 1.2  # likewise, while that surface is out of touch, since the pose may be wrong
_SOUGHT = 3.0  # clearances driven by the end of a stretch, after which its surface is given up
_BLOCKED = 0.6  # clearances from it within which a hit is in its way
_GAP = 4  # points without a surface that do not end a stretch along it
_SAME_FACE = 0.45  # cosine of the angle between normals
_FACING = 0.75  # cosine of the angle from a surface's normal within which the head meets it
_HORIZON = 5.0  # clearances of it that are checked for that


def _brushes(normals: Array) -> list[tuple[int, int]]:
    """Each stretch along one face of a surface: its first and last points."""
    found: list[tuple[int, int]] = []
    for k in np.flatnonzero(normals.any(axis=1)).tolist():
        if found and k <= found[-1][1] + _GAP and normals[k] @ normals[found[-1][0]] > _SAME_FACE:
            found[-1] = found[-1][0], k
        else:
            found.append((k, k))
    return found


class Route:
    """Points are in the map frame."""

    def __init__(self, points: Array, normals: Array, clearance: float) -> None:
        """`normals` (n, 2) are those of the surface to brush at each of `points`, or else zero."""
        self._clearance, self._spacing = clearance, _SPACING * clearance
        arcs = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])
        self.length = float(arcs[-1])
        even = np.linspace(0, self.length, int(self.length / self._spacing) + 2)
        self._spacing = max(float(even[1]), 1e-6)
        self.points = np.column_stack([np.interp(even, arcs, axis) for axis in points.T])
        self._normals = normals[np.searchsorted(arcs, even).clip(max=len(arcs) - 1)]
        self._normals /= np.hypot(*self._normals.T)[:, None] + 1e-9
        self._normals[even > self.length - _SPACING * clearance] = 0
        self._brushes = _brushes(self._normals)
        self._brushed = False  # whether the first of those has been felt
        self._sought = 0.0  # m driven by its end
        self._out_of_touch, self._driven = math.inf, 0.0  # m since a contact, and in all
        self._at, self.offset = 0, 0.0  # the point nearest to the robot, and its distance

    @property
    def remaining(self) -> float:
        """Metres to the end."""
        return (len(self.points) - 1 - self._at) * self._spacing

    def left_from(self, position: Array) -> float:
        """Metres to the end from a (2,) position, by way of the point that has been reached."""
        return self.remaining + math.dist(position, self.points[self._at])

    def advance(self, parts: Array, hits: Array, driven: float) -> None:
        """Note the (n, 2) positions of the robot's parts. The foremost counts, and for good.

        It waits at the end of a stretch whose surface has not been felt, until one of the new
        (m, 2) `hits` is on that, or the distance `driven` shows that it is not there.
        """
        touching = len(hits) > 0
        self._out_of_touch = 0.0 if touching else self._out_of_touch + driven - self._driven
        step, self._driven = driven - self._driven, driven
        if self._brushes:
            first, last = self._brushes[0]
            if touching and self._at >= first - _LOOKAHEAD / _SPACING:
                ways, normal = parts[-1] - hits, self._normals[min(max(self._at, first), last)]
                self._brushed |= bool((ways @ normal > _FACING * np.hypot(*ways.T)).any())
            self._sought += step * (self._at >= last - _LOOKAHEAD / _SPACING)
            if self._sought > _SOUGHT * self._clearance or (self._brushed and self._at >= last):
                del self._brushes[0]
                self._brushed, self._sought = False, 0.0
        ahead = self._ahead(_WINDOW)[: self._limit() - self._at + 1]
        gaps = np.linalg.norm(ahead - parts[:, None], axis=2)
        self._at, self.offset = self._at + int(gaps.argmin(axis=1).max()), float(gaps.min())

    def targets(self, position: Array, count: int, step: float) -> tuple[Array, float]:
        """(count, 2) targets `step` metres apart, and the side to brush, +1 for the left, or 0."""
        arcs = _LOOKAHEAD * self._clearance + step * np.arange(count)
        index = np.minimum(self._at + (arcs / self._spacing).astype(int), self._limit())
        seeking = self._out_of_touch > self._clearance and len(self._brushes)
        seeking = seeking and self._at >= self._brushes[0][0] - _LOOKAHEAD / _SPACING / 2
        press = (_SEEK if seeking else _PRESS) * self._clearance
        if not self._brushed:
            press += self._sought
        targets = self.points[index] - press * self._normals[index]
        if index[-1] == len(self.points) - 1:  # Past the end, the head is led straight on.
            onward = self.points[-1] - position
            beyond = np.maximum(arcs - self.remaining, 0)[:, None]
            targets += beyond * onward / (np.hypot(*onward) + 1e-9)
        x, y = self.points[index[0]] - self.points[max(index[0] - _GAP, 0)]
        nx, ny = self._normals[index[0]]
        return targets, float(np.sign(y * nx - x * ny))

    def _limit(self) -> int:
        """The last point that may be made for."""
        if self._brushes and not self._brushed:
            return max(self._brushes[0][1], self._at)
        return len(self.points) - 1

    def is_blocked(self, hits: Array) -> bool:
        """Whether any of the (n, 2) hits lies across the next stretch."""
        gaps = np.linalg.norm(self._ahead(_HORIZON)[:, None] - hits, axis=2)
        return bool((gaps < _BLOCKED * self._clearance).any())

    def _ahead(self, clearances: float) -> Array:
        count = int(clearances * self._clearance / self._spacing) + 1
        return self.points[self._at : self._at + count]


def plain_route(costmap: Costmap, distances: Distances, cell: int) -> Route:
    """The cheapest way to a cell, brushing nothing."""
    cells = distances.route(cell)
    return Route(costmap.centres(cells), np.zeros((len(cells), 2)), costmap.clearance)
