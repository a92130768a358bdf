"""Points the head the way that it is going, and swings it so that the whiskers sweep wider."""

import math

import numpy as np

from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.senses import Senses
from whisker_slam.core.poses import Array
from whisker_slam.core.robot import RobotModel

_RATE = 1.5  # rad/s at which the gaze shifts
_MOST_RATE = 2.6  # rad/s, with the swing
_BESIDE = 1.05  # times the whiskers' reach
_GLANCE = 0.3  # rad
_EASY, _PRESSED = 0.12, 0.28  # shares of the strain limit


class Neck:
    """Angles are the head's to the body, rad. For a robot that cannot turn it, they stay zero."""

    def __init__(
        self, robot: RobotModel, footprint: Footprint, senses: Senses, max_strain: float
    ) -> None:
        self._footprint, self._senses, self._max_strain = footprint, senses, max_strain
        self._rest = robot.neck_rest
        self._limit = footprint.most_yaw
        self.wanted = self.angle = self.gaze = 0.0
        self.scanning = True
        self._easy = 0.0  # the last angle at which no whisker was pressed hard

    @property
    def lag(self) -> float:
        """How far the gaze has yet to shift."""
        return abs(self._within(self.wanted) - self.gaze)

    def spare(self, hits: Array) -> None:
        """Look no further toward a surface beside the head, given `hits` (n, 2) in the body frame.

        That would wedge the whiskers on that side, which lean forward, between it and the head.
        """
        x, y = hits[:, 0] - self._footprint.head, hits[:, 1] * math.copysign(1, self.wanted)
        beside = (np.hypot(x, y) < _BESIDE * (self._footprint.reach - self._footprint.head)) & (
            y > x
        )
        if (beside & (y > 0)).any():
            self.wanted = math.copysign(min(abs(self.wanted), _GLANCE), self.wanted)

    def command(self, t: float, elapsed: float) -> Array:
        """The (joints,) targets at time `t`, which is `elapsed` seconds after the last call."""
        shift = self._within(self.wanted) - self.gaze
        self.gaze += min(max(shift, -_RATE * elapsed), _RATE * elapsed)
        aim = self._within(self.gaze + self.scanning * self._senses.scan_angle(t))
        load = self._senses.load / self._max_strain
        if load < _EASY:
            self._easy = self.angle
        elif (
            load > _PRESSED
        ):  # Turning wedges a whisker against a surface, and turning back frees it.
            aim = self.gaze = self._easy
        self.angle += min(max(aim - self.angle, -_MOST_RATE * elapsed), _MOST_RATE * elapsed)
        targets = self._rest.copy()
        targets[-1] += self._footprint.yaw_sign * self.angle
        return targets

    def _within(self, angle: float) -> float:
        return min(max(angle, -self._limit), self._limit)
