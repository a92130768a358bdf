"""Keeps a towed base inside the space that the head has swept, and sends the head to sweep more.

The base is nearly as wide as the sweep. So it leaves it when it goes wide of a corner, or is pushed
back out of a nook.
"""

import math
from collections.abc import Callable

import numpy as np

from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.local_map import LocalMap
from whisker_slam.core.poses import Array, to_local, to_parent, wrap

_RAYS = np.exp(1j * np.arange(24) * math.tau / 24)
_RINGS = np.array([0.006, 0.016, 0.028, 0.042])  # m from the rim at which each ray is checked
_ROOM = np.array([0.0, 0.016, 0.034, 0.055])  # m that the base may go, if that ring is unswept
_OUTWARD = _RAYS.view(float).reshape(-1, 1, 2)
_WARY = 0.02  # m further out beside a hit, where unswept space is probably solid
_IN_SIGHT = 0.5  # rad from the body's axis, within which the head can sweep the base's rim
_PATIENCE = 1.1  # s for which a spot is faced, or the head is held up, before it is taken as free
_FREED = 0.09  # m round such a spot
_HEADWAY = 0.15  # rad of turning that shows that the head is not held up


class BlindSpots:
    """Directions are in the body frame, and poses are odometry's."""

    def __init__(
        self, footprint: Footprint, local_map: LocalMap, is_clear: Callable[[Array], Array]
    ) -> None:
        """`is_clear` masks the (n, 2) points of odometry's that a map has free space all round."""
        self._map, self._is_clear = local_map, is_clear
        rings = _RAYS[:, None] * (footprint.radius - footprint.unsweepable + _RINGS)
        self._rings = rings.view(float).reshape(*rings.shape, 2)
        self._places = self._rings  # where the `edges` were last sought, in the odometry frame
        self._spots = np.empty((0, 2))  # being swept, in the odometry frame
        self._headway = 0.0, 0.0  # when the body last turned some way toward them, and its yaw

    def edges(self, pose: Array) -> Array:
        """(n, 3) unit directions in which the sweep ends near the base's rim, and how near."""
        rim = to_parent(pose, self._rings[:, 1])
        wary = self._map.confirms(rim)
        self._places = to_parent(pose, self._rings + _WARY * wary[:, None, None] * _OUTWARD)
        unswept = ~self._map.swept(self._places)
        rays = np.flatnonzero(unswept.any(axis=1) & (wary | ~self._is_clear(rim)))
        room = _ROOM[unswept[rays].argmax(axis=1)]
        return np.column_stack([_RAYS[rays].real, _RAYS[rays].imag, room])

    def look(self, t: float, pose: Array, edge: Array) -> None:
        """Have the place beyond one of the `edges` swept."""
        ray = np.argmax((_RAYS.conj() * complex(*edge[:2])).real)
        self._spots, self._headway = self._places[ray], (t, pose[2])

    def turn(self, t: float, pose: Array) -> tuple[float, float] | None:
        """While there is a place to sweep: its bearing, and the body's turn toward it, rad."""
        self._spots = self._spots[~self._map.swept(self._spots)]
        if not len(self._spots):
            return None
        if abs(wrap(pose[2] - self._headway[1])) > _HEADWAY:
            self._headway = t, pose[2]
        if t - self._headway[0] > _PATIENCE:
            self._map.clear(self._spots[0], _FREED)
            return None
        x, y = to_local(pose, self._spots[0])
        angle = math.atan2(y, x)
        return angle, math.copysign(max(abs(angle) - _IN_SIGHT, 0.0), angle)

    def forget(self) -> None:
        """Stop looking, as the robot is going another way."""
        self._spots = self._spots[:0]
