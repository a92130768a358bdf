"""Swinging at a wall, which lets the estimator measure odometry against the length of the neck.

Touch gives a map no scale but the robot's own size. Here the head faces a wall and slides along it,
to and fro. The base never moves sideways, so it is pushed out from the wall and drawn in again, by
a distance that the neck's length and angle fix. The head meets the wall in the same way throughout,
so the whiskers' own errors cancel.
"""

import math
from collections import deque

import numpy as np

from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.core.poses import Array, to_local

_MOST_ANGLE = 1.2  # rad between the body and the wall's normal, at which the head turns back
_KEPT = 30  # hits, to which the wall is fitted
_NEAR = 1.5  # times the head's distance from the wall, within which a hit counts
_LEAST_SPREAD = 0.03  # m along the wall, for hits to show its direction
_CLOSING = 1.5  # 1/s at which an error in the head's distance is removed
_FEELING = 0.008  # m nearer for each second without a hit
_LOST = 5.0  # s without one
_LONGEST = 3.5  # neck lengths of the head's travel in one swing
_HELD = 1.5  # times as long as that should take


class Swing:
    """An intent for the local planner, which steers by it. It begins at the (n, 2) `hits`."""

    def __init__(self, footprint: Footprint, t: float, hits: Array) -> None:
        self._footprint, self._most = footprint, min(_MOST_ANGLE, footprint.most_yaw)
        self._hits: deque[Array] = deque(hits, maxlen=_KEPT)  # in the odometry frame
        self._felt = self._began = t
        self._way = 0.0  # +1 while the head goes to its left
        self.lost = False

    def feel(self, t: float, hits: Array) -> None:
        """Take (n, 2) new hits, in the odometry frame."""
        self._hits.extend(hits)
        self._felt = t if len(hits) else self._felt
        self.lost = t - self._felt > _LOST

    def steer(self, t: float, pose: Array, speed: float) -> tuple[Array, float]:
        """The (3,) twist, and the head's angle to the body."""
        footprint = self._footprint
        wanted = footprint.clearance - footprint.lean
        hits = to_local(pose, np.array(self._hits)) - (footprint.head, 0.0)
        ranges = np.hypot(*hits.T)
        hits = hits[ranges <= max(_NEAR * wanted, ranges.min())]
        centre = hits.mean(axis=0)
        toward = centre / (np.hypot(*centre) + 1e-9)
        spreads, axes = np.linalg.eigh((hits - centre).T @ (hits - centre) / len(hits))
        if spreads[1] > _LEAST_SPREAD**2:
            toward = axes[:, 0] * math.copysign(1, axes[:, 0] @ centre)
        gaze = math.atan2(toward[1], toward[0])
        overdue = t - self._began > _HELD * _LONGEST * footprint.head / speed
        if not self._way or -self._way * gaze > self._most or overdue:
            self._way, self._began = -self._way or math.copysign(1, gaze), t
        closing = _CLOSING * (centre @ toward - wanted + _FEELING * (t - self._felt))
        left = np.array([-toward[1], toward[0]])
        forward, aside = speed * self._way * left + np.clip(closing, -speed, speed) / 2 * toward
        return np.array([forward, 0.0, aside / footprint.head]), gaze
