"""The poses that are solved for: one at each touch, and enough between to follow the path."""

import numpy as np

from whisker_slam.core.growing import Growing
from whisker_slam.core.poses import Array, between
from whisker_slam.core.records import Whisk
from whisker_slam.slam.common.odometry import motion_terms
from whisker_slam.slam.objects.landmarks.touches import TOUCH, TouchReader
from whisker_slam.slam.objects.settings import ObjectSettings

LINKED, TOLD, ANYWHERE = range(3)
KEYFRAME = np.dtype(
    [
        ("start", np.int64),  # LINKED to the one before by odometry, or else why not
        ("step", np.float64, 3),  # from the one before; if TOLD, the pose itself
        ("terms", np.float64, 3),  # the step's `motion_terms`
        ("covariance", np.float64, (3, 3)),  # of a pose that was TOLD
    ]
)
WHISK = np.dtype([("t", np.float64), ("node", np.int64), ("rest", np.float64, 3)])
_LEVER = 0.35  # m of motion that a radian counts as: about the way to a whisker's tip
_SPACING = 0.12  # m of motion between keyframes

Start = tuple[int, Array, Array]
"""TOLD or ANYWHERE, a pose, and its covariance."""


class Keyframes:
    """Each whisk is a keyframe, or is placed from the last one by odometry."""

    def __init__(self, settings: ObjectSettings) -> None:
        self.nodes, self.whisks = Growing(np.zeros(0, KEYFRAME)), Growing(np.zeros(0, WHISK))
        self.touches = Growing(np.zeros(0, TOUCH))
        self._reader = TouchReader(settings)
        self._last: Whisk | None = None
        self._odometry, self._terms = np.zeros(3), np.zeros(3)  # at and since the last keyframe
        self._travel = 0.0

    def take(self, whisk: Whisk, start: Start | None) -> None:
        """Take the next whisk. The first must have a `start`."""
        if self._last is not None:
            step = between(self._last.odometry, whisk.odometry)
            terms = motion_terms(step, whisk.t - self._last.t)
            self._terms += terms
            self._travel += terms[1] + _LEVER * terms[2]
        self._last, rest = whisk, between(self._odometry, whisk.odometry)
        touches = self._reader.read(whisk, self._travel)
        if start or len(touches) or self._terms[1] + _LEVER * self._terms[2] > _SPACING:
            kind, step, covariance = start or (LINKED, rest, np.zeros((3, 3)))
            self.nodes.extend(np.array([(kind, step, self._terms, covariance)], KEYFRAME))
            self._odometry, self._terms, rest = whisk.odometry, np.zeros(3), np.zeros(3)
        touches["node"] = len(self.nodes) - 1
        self.touches.extend(touches)
        self.whisks.extend(np.array([(whisk.t, len(self.nodes) - 1, rest)], WHISK))
