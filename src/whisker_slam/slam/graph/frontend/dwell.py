"""Doubts the odometry of a robot that drives to and fro at one wall.

On one patch of floor the drift that the wheels miss has one direction. So it grows with the
distance driven, and noise only with its root. The wall shows none of the part that runs along it.
"""

import math

from whisker_slam.core.poses import Array

_RADIUS = 5.0  # scales from where it began, within which the robot is still at the same place
_OUT_OF_TOUCH = 2.0  # s, after which it is not
# Scales driven before the first step that carries the doubt, and between such steps. The others
# stay precise, since they are what measures the map's scale.
_FIRST, _INTERVAL = 23.0, 12.0
_BACKWARD = 0.25  # least share of that driving, for it to be to and fro
_COHERENCE = 2.0  # m of driving after which drift is as large as noise


class Dwell:
    """Follows how far a robot has driven without leaving one place, or losing touch."""

    def __init__(self) -> None:
        self._origin = self._last = (math.inf, math.inf)
        self._touched = -math.inf
        self._driven = self._backward = self._counted = 0.0

    def extra_distance(self, t: float, odometry: Array, touching: bool, scale: float) -> float:
        """Metres to add to what the variance of the step to this (3,) pose grows with."""
        here = float(odometry[0]), float(odometry[1])
        self._touched = t if touching else self._touched
        if t - self._touched > _OUT_OF_TOUCH or math.dist(here, self._origin) > _RADIUS * scale:
            self._origin = self._last = here
            self._driven = self._backward = self._counted = 0.0
        dx, dy, self._last = here[0] - self._last[0], here[1] - self._last[1], here
        self._driven += math.hypot(dx, dy)
        self._backward += max(-dx * math.cos(odometry[2]) - dy * math.sin(odometry[2]), 0.0)
        due = max(self._counted + _INTERVAL * scale, _FIRST * scale)
        if self._driven < due or self._backward < _BACKWARD * self._driven:
            return 0.0
        before, self._counted = self._counted, self._driven
        return (self._driven**2 - before**2) / _COHERENCE
