"""The way that the robot came, which is the one way out of a trap that is known to be open."""

import numpy as np

from whisker_slam.core.poses import Array, between, wrap

_SPACING = 0.01  # m between the poses kept
_LOOP = 0.04  # m from an earlier pose, within which all since was a loop
_MOST_POSES = 400


class Trail:
    """Poses in the odometry frame, with any loops cut out.

    Distances are about those that a whisker moves, whose tip is `reach` m from the base's centre.
    """

    def __init__(self, reach: float) -> None:
        self._reach, self._poses = reach, np.empty((0, 3))

    def apart(self, a: Array, b: Array) -> Array:
        """The distances between poses (..., 3)."""
        change = a - b
        return np.hypot(change[..., 0], change[..., 1]) + np.abs(wrap(change[..., 2])) * self._reach

    def extend(self, pose: Array) -> None:
        """Note a (3,) pose."""
        gaps = self.apart(self._poses, pose)
        if len(gaps) and gaps[-1] < _SPACING:
            return
        near = gaps < _LOOP
        first = int(near.argmax()) if near.any() else len(gaps)
        kept = len(gaps) if near[first:].all() else first + 1
        self._poses = np.vstack([self._poses[:kept][-_MOST_POSES:], pose])

    def way_out(self, pose: Array, radius: float) -> float:
        """How far back it is to where the base was last `radius` from a pose, or to the start."""
        poses = np.vstack([self._poses, pose])
        outside = np.flatnonzero(np.hypot(*(poses - pose)[:, :2].T) > radius).max(initial=0)
        return float(self.apart(poses[outside:-1], poses[outside + 1 :]).sum())

    def step_back(self, pose: Array, holonomic: bool) -> Array:
        """The (3,) motion to the last pose not yet gone back to; straight back if there is none."""
        while len(self._poses):
            step = between(pose, self._poses[-1])
            abreast = abs(step[1]) > abs(step[0]) + abs(step[2]) * self._reach
            if self.apart(pose, self._poses[-1]) > 2 * _SPACING and (holonomic or not abreast):
                return step * (1, holonomic, 1)
            self._poses = self._poses[:-1]
        return np.array([-1.0, 0.0, 0.0])
