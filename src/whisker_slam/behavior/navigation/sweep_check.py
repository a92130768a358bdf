"""Finds where the base is about to enter space that no whisker has swept."""

import math

import numpy as np

from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.local_map import LocalMap
from whisker_slam.core.poses import Array, to_local, to_parent

_RIM = np.exp(1j * np.radians([0, -25, 25, -50, 50, -70, 70, -90, 90]))  # about the way ahead
_STATIONS = np.arange(1, 13) / 3  # steps along the local path at which the rim is checked
_AHEAD = 0.08  # m past the head's pivot beyond which whisking will sweep a spot anyway
_PATIENCE = 3.5  # s of being held up by a spot, after which it is taken to be free
_RADIUS = 0.04  # m round that spot
_FAN = np.array([-0.5, 0.0, 0.5])  # rad about the head's way
_ROOM = 1.5  # times the whiskers' reach
_RAYS = np.exp(1j * np.arange(24) * math.tau / 24)
_GAPS = np.array([0.0, 0.012, 0.025, 0.04])  # m from the rim at which each ray is checked
_TOLERANCE = 0.01  # m inside the rim from which those gaps are counted


class SweepCheck:
    """Keeps to one unswept spot until it has been swept."""

    def __init__(self, footprint: Footprint, local_map: LocalMap) -> None:
        self._footprint, self._map = footprint, local_map
        self._spot: Array | None = None  # in the odometry frame
        self._held_since = math.inf
        self._rings = _RAYS[:, None] * (footprint.swept_radius - _TOLERANCE + _GAPS[1:])

    def forget(self) -> None:
        """Start afresh, as the way ahead has changed."""
        self._spot, self._held_since = None, math.inf

    def spot(self, t: float, pose: Array, path: Array) -> tuple[Array, float] | None:
        """The next unswept (2,) spot on the local `path`, and how far the base can go before it.

        The spot and the path are in the frame of the body, which is at odometry's `pose`.
        """
        footprint = self._footprint
        if not footprint.whisks:  # Fixed whiskers leave gaps, so no space is ever certain.
            return None
        if self._spot is not None and t - self._held_since > _PATIENCE:
            self._map.clear(self._spot, _RADIUS)
        if self._spot is None or self._map.swept(self._spot):
            self.forget()
        points = path[:, 0] + 1j * path[:, 1]
        steps, index = np.diff(points), np.minimum(_STATIONS.astype(int), len(points) - 2)
        size = abs(steps[0])
        centres = points[index] + steps[index] * (_STATIONS - index)
        rims = centres[:, None] + footprint.swept_radius / size * steps[index, None] * _RIM
        spots = rims.view(float).reshape(-1, 2)
        unswept = ~self._map.swept(to_parent(pose, spots))
        unswept &= np.abs(rims.ravel()) < max(footprint.head, footprint.radius) + _AHEAD
        if not unswept.any():
            self.forget()
            return None
        first = int(np.argmax(unswept))
        room = size * float(_STATIONS[first // len(_RIM)] - _STATIONS[0])
        if self._spot is None or self._held_since == math.inf:
            self._spot = to_parent(pose, spots[first])
        self._held_since = min(self._held_since, t) if room < size else math.inf
        return to_local(pose, self._spot), room

    def held_for(self, t: float) -> float:
        """Seconds for which a spot has held the base up; negative if none does."""
        return t - self._held_since

    def is_open(self, pose: Array, direction: float, hits: Array) -> bool:
        """Whether the head, going in `direction` in the body frame, has swept room ahead of it."""
        head, reach = self._footprint.head, self._footprint.reach - self._footprint.head
        if not self._footprint.whisks:
            return False
        if (np.hypot(hits[:, 0] - head, hits[:, 1]) < _ROOM * reach).any():
            return False
        fan = head + reach * np.exp(1j * (direction + _FAN))
        return bool(self._map.swept(to_parent(pose, fan.view(float).reshape(-1, 2))).all())

    def edges(self, pose: Array) -> Array:
        """(n, 3) unit directions in which the sweep ends near the base's rim, and how near."""
        if not self._footprint.whisks:
            return np.empty((0, 3))
        rings = self._rings * complex(math.cos(pose[2]), math.sin(pose[2])) + complex(*pose[:2])
        unswept = ~self._map.swept(rings.view(float).reshape(*rings.shape, 2))
        rays = np.flatnonzero(unswept.any(axis=1))
        gaps = _GAPS[unswept[rays].argmax(axis=1)]
        return np.column_stack([_RAYS[rays].real, _RAYS[rays].imag, gaps + _TOLERANCE / 2])
