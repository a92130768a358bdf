"""A planned path, and the points on it for which the local planner heads."""

import numpy as np

from whisker_slam.core.poses import Array

_SPACING = 0.2  # clearances between its points
_LOOKAHEAD = 1.3  # clearances
_WINDOW = 2.5  # clearances of it within which progress is looked for
_PRESS = 0.55  # clearances by which a target is moved into a surface that is to be brushed
_BLOCKED = 0.6  # clearances from it within which a hit is in its way
_GAP = 4  # points without a surface that do not end a stretch along it
_SAME_FACE = 0.45  # cosine of the angle between normals
_HORIZON = 5.0  # clearances of it that are checked for that


def _brushes(normals: Array) -> list[tuple[int, int, Array]]:
    """Each stretch along one face of a surface: its first and last points, and its (2,) normal."""
    found: list[tuple[int, int, Array]] = []
    for k in np.flatnonzero(normals.any(axis=1)).tolist():
        if found and k <= found[-1][1] + _GAP and normals[k] @ normals[found[-1][0]] > _SAME_FACE:
            found[-1] = found[-1][0], k, normals[k]
        else:
            found.append((k, k, normals[k]))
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
        self._normals[even > self.length - _SPACING * clearance] = 0
        self._brushes = _brushes(self._normals)
        self._brushed = False  # whether the first of those has been felt
        self._at, self.offset = 0, 0.0  # the point nearest to the robot, and its distance

    @property
    def remaining(self) -> float:
        """Metres to the end."""
        return (len(self.points) - 1 - self._at) * self._spacing

    def advance(self, position: Array) -> None:
        """Note that the robot is at `position` (2,). Progress is never undone."""
        gaps = np.hypot(*(self._ahead(_WINDOW) - position).T)
        self._at, self.offset = self._at + int(np.argmin(gaps)), float(gaps.min())

    def missed(self, touching: bool) -> Array | None:
        """The (2,) normal of a surface that was to be brushed and has just been passed unfelt."""
        if not self._brushes:
            return None
        first, last, normal = self._brushes[0]
        self._brushed |= touching and self._at >= first - _WINDOW / _SPACING
        if self._at < last - 1:
            return None
        del self._brushes[0]
        brushed, self._brushed = self._brushed, False
        return None if brushed else normal

    def targets(self, position: Array, count: int, step: float) -> tuple[Array, float]:
        """(count, 2) targets `step` metres apart, and the side to brush, +1 for the left, or 0."""
        arcs = _LOOKAHEAD * self._clearance + step * np.arange(count)
        index = np.minimum(self._at + (arcs / self._spacing).astype(int), len(self.points) - 1)
        targets = self.points[index] - _PRESS * self._clearance * self._normals[index]
        # Past the end, the head is led straight on.
        onward = self.points[-1] - position
        beyond = np.maximum(arcs - self.remaining, 0)[:, None]
        targets += beyond * onward / (np.hypot(*onward) + 1e-9)
        (x, y), (nx, ny) = self.points[index[0]] - position, self._normals[index[0]]
        return targets, float(np.sign(y * nx - x * ny))

    def is_blocked(self, hits: Array) -> bool:
        """Whether any of the (n, 2) hits lies across the next stretch."""
        gaps = np.linalg.norm(self._ahead(_HORIZON)[:, None] - hits, axis=2)
        return bool((gaps < _BLOCKED * self._clearance).any())

    def _ahead(self, clearances: float) -> Array:
        count = int(clearances * self._clearance / self._spacing) + 1
        return self.points[self._at : self._at + count]
