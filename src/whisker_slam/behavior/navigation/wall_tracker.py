"""A Kalman filter on the surface beside the head, which says where that surface should go on.

Hits alone end just beside the head. A path round them turns into the wall, and the robot then
bounces along it, out of touch for most of the way.
"""

import math
from collections import deque

import numpy as np

from whisker_slam.core.poses import Array, wrap

_HIT_SIGMA = 0.012  # m
_FIRST_SIGMA = 0.4  # rad, of a direction that is guessed from where round the head a hit was
_WANDER = 0.45  # rad by which a surface's direction changes in a metre
_GATE = 3.0  # sigmas, beyond which a hit begins another surface
_SPACING = 0.12  # clearances between the points of the outline
_KEPT = 24  # of those points: back to beside the base
_AHEAD = 1.2  # clearances past the last hit for which the surface is expected to go on
_LEAST_AHEAD = 0.3  # likewise, after a single hit, which may be on a leg
_CURVE = 0.4  # per clearance, by which it is expected to fall away, so that the head presses on
_MISSED = (0.5, 1.1)  # clearances of the head past the last hit, between which that hope fades
_FAR_SIDE = 0.9  # rad from the way ahead, beyond which a hit is on some surface opposite


class WallTracker:
    """Positions are in the odometry frame. `side` is +1 for a surface on the left."""

    def __init__(self, side: float, clearance: float) -> None:
        self.side, self._clearance = side, clearance
        self._felt: deque[complex] = deque(maxlen=_KEPT)
        self._point: complex | None = None  # on the surface, at the foremost hit
        self._length = 0.0  # m of it that have been felt
        self._angle = 0.0  # of the way along it
        self._covariance = np.zeros((2, 2))  # of its offset to the left, and of that angle

    def update(self, hits: Array, head: Array, heading: float) -> None:
        """Take a whisk's (n, 2) hits, made by a head at (2,) `head` that faces `heading`."""
        offsets = hits[:, 0] + 1j * hits[:, 1] - complex(*head)
        bearings = self.side * wrap(np.angle(offsets) - heading)
        for k in np.argsort(-bearings).tolist():
            if bearings[k] > -_FAR_SIDE and not self._absorb(hit := complex(*hits[k])):
                self._point, self._angle = hit, np.angle(offsets[k]) - self.side * math.pi / 2
                self._length = 0.0
                self._covariance = np.diag([_HIT_SIGMA**2, _FIRST_SIGMA**2])

    def _absorb(self, hit: complex) -> bool:
        """Whether the hit is on the surface, which is then corrected and extended by it."""
        if self._point is None:
            return False
        way = complex(math.cos(self._angle), math.sin(self._angle))
        local = (hit - self._point) / way
        if abs(local) > _AHEAD * self._clearance:
            return False
        step = max(local.real, 0.0)
        carry = np.array([[1, step], [0, 1]])
        wander = _WANDER**2 * step * np.array([[step**2 / 3, step / 2], [step / 2, 1]])
        covariance = carry @ self._covariance @ carry.T + wander
        row = np.array([1, local.real - step])
        variance = row @ covariance @ row + _HIT_SIGMA**2
        if local.imag**2 > _GATE**2 * variance:
            return False
        gain = covariance @ row / variance
        point = self._point + way * complex(step, gain[0] * local.imag)
        count = int(step / (_SPACING * self._clearance))
        self._felt.extend(np.linspace(point, self._point, count, endpoint=False)[::-1].tolist())
        self._point, self._angle = point, self._angle + gain[1] * local.imag
        self._length += step
        self._covariance = covariance - np.outer(gain, gain) * variance
        return True

    def outline(self, head: Array) -> Array:
        """(n, 2) points of the surface: between its last hits, and as expected beyond them."""
        points = np.array(self._felt, complex)
        if self._point is not None:
            way = self._clearance * complex(math.cos(self._angle), math.sin(self._angle))
            past = ((complex(*head) - self._point) / way).real
            if past > _MISSED[1]:
                self._point = None
            else:
                hope = min(_AHEAD, _LEAST_AHEAD + 2 * self._length / self._clearance)
                arcs = np.arange(0, np.interp(past, _MISSED, (hope, 0)), _SPACING)
                ahead = self._point + way * (arcs + 0.5j * self.side * _CURVE * arcs**2)
                points = np.concatenate([points, ahead])
        return points.view(float).reshape(-1, 2)
