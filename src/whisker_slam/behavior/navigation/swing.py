"""Swinging at a wall, which lets the estimator measure odometry against the length of the neck.

Touch gives a map no scale but the robot's own size. Here the head faces a wall and slides along it,
to and fro. The base does not move sideways, so it is pushed out from the wall and drawn in again,
by a distance that the neck's length and angle fix. The head meets the wall in the same way
throughout, so the whiskers' own errors cancel.

A bend in the wall would look like an error of scale. So after a few strokes the base goes round the
head to its other side, and is then drawn in where it was pushed out before.
"""

import cmath
import math
from collections import deque
from dataclasses import replace

import numpy as np

from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.core.poses import Array, to_parent

_ANGLES = (0.15, 1.15)  # rad between the body and the wall's normal, at which the head turns back
_STROKES = 6  # on each side. An even number, so that a floor's drift cancels as well.
_NEARER = (0.88, 0.77)  # of their usual values: the head's distance from the wall, and its disc
_FITTED, _RANGED = 4.0, 0.8  # s of hits that give the wall's direction, and its distance
_NEAR = 2.5  # times the head's distance from the wall, within which a hit counts
_LEAST_SPREAD = 0.05  # m along the wall, for hits to show its direction
_CLOSING = 2.0  # 1/s at which an error in the head's distance is removed
_FEELING = 0.02  # m nearer for each second without a hit
_LOST = 6.0  # s without one
_LONGEST = 2.2  # neck lengths of the head's travel in one stroke
_HELD, _HELD_TIME = 0.3, 1.0  # it turns back if it makes this share of its speed for these seconds
_BRISK = (
    1.3  # times the usual speed. Any faster, and an offset between the clocks biases the scale.
)
SCAN_TIME, _SCAN_ANGLE = 3.2, 0.65  # s for the head to turn this far each way, rad
_SCAN_GAP = 0.015  # m too far from the wall, within which a scan's base stands
_SMOOTHING, _STEADYING = 0.2, 0.6  # s in which the speed, and the wall's direction, follow a change


class Swing:
    """An intent for the local planner, which steers by it. It begins at the (n, 2) `hits`.

    Points are complex numbers in the odometry frame.
    """

    def __init__(self, footprint: Footprint, t: float, hits: Array) -> None:
        discs = footprint.discs.copy()
        discs[1:, 2] *= _NEARER[1]  # A head that faces a wall cannot wedge its side whiskers.
        self.footprint = replace(footprint, discs=discs)
        self._hits: deque[tuple[float, Array]] = deque()  # with their times
        self._toward = 0j  # the unit direction to the wall
        self._side = 0.0  # +1 if the base is to the left of the head, looking at the wall
        self._inward, self._circling, self._strokes = False, False, 0
        self._speeds = np.zeros(2)  # to the left: of the head along the wall, and of the base
        self._steered, self._turned_at, self._headway = t, 0j, (t, 0j, 0j)
        self.lost = False
        self.feel(t, hits)

    def feel(self, t: float, hits: Array) -> None:
        """Take (n, 2) new hits."""
        if len(hits):
            self._hits.append((t, hits @ (1, 1j)))
            while self._hits[0][0] < t - _FITTED:
                self._hits.popleft()
        self.lost = t - self._hits[-1][0] > _LOST

    def steer(self, t: float, pose: Array, speed: float, *, wedged: bool) -> tuple[Array, float]:
        """The (3,) twist, and the head's angle to the body. It draws back if `wedged`."""
        footprint, elapsed = self.footprint, t - self._steered
        gap, toward = self._range(t, pose)
        gaze = cmath.phase(toward)
        self._advance(t, self._head(pose), complex(*pose[:2]), gaze, speed)

        along = -self._side * (1 if self._inward else -1) * (not self._circling)
        speeds = _BRISK * speed * np.array([along, -self._side * self._circling])
        self._speeds += (1 - math.exp(-elapsed / _SMOOTHING)) * (speeds - self._speeds)
        closing = _CLOSING * (gap + _FEELING * (t - self._hits[-1][0]))
        closing = -speed / 2 if wedged else min(max(closing, -speed), speed / 2)
        velocity, shift = toward * complex(closing, self._speeds[0]), self._speeds[1]
        return np.array([velocity.real, shift, (velocity.imag - shift) / footprint.head]), gaze

    def _head(self, pose: Array) -> complex:
        return complex(*to_parent(pose, np.array([self.footprint.head, 0.0])))

    def _range(self, t: float, pose: Array) -> tuple[float, complex]:
        """How much too far the head is from the wall, m, and the way to it in the body frame."""
        wanted = _NEARER[0] * (self.footprint.clearance - self.footprint.lean)
        distance, self._steered = self._fit_wall(self._head(pose), wanted, t - self._steered), t
        return distance - wanted, self._toward * cmath.rect(1, -pose[2])

    def _advance(self, t: float, head: complex, base: complex, gaze: float, speed: float) -> None:
        """Begin the next stroke, if this one is over."""
        since, *places = self._headway
        if abs(head - places[0]) + abs(base - places[1]) > _HELD * speed * _HELD_TIME:
            self._headway, since = (t, head, base), t
        angle, most = self._side * gaze, min(_ANGLES[1], self.footprint.most_yaw)
        if self._circling:
            over = -angle > (_ANGLES[0] if self._inward else most)
        else:
            over = angle > most if self._inward else angle < _ANGLES[0]
            over |= abs(head - self._turned_at) > _LONGEST * self.footprint.head
        if not self._side:
            self._side, self._inward = math.copysign(1, gaze), abs(gaze) < most / 2
        elif not over and t - since < _HELD_TIME:
            return
        elif self._circling:
            self._side, self._circling = -self._side, False
        else:
            self._inward, self._strokes = not self._inward, self._strokes + 1
            self._circling = self._strokes % _STROKES == 0
            self._inward ^= self._circling
        self._turned_at, self._headway = head, (t, head, base)

    def _fit_wall(self, head: complex, wanted: float, elapsed: float) -> float:
        """Bring the wall's direction up to date, and return its distance from the head, m."""
        hits = np.concatenate([hits for _, hits in self._hits]) - head
        hits = hits[np.abs(hits) <= max(_NEAR * wanted, np.abs(hits).min())]
        centre = complex(hits.mean())
        spread = complex(((hits - centre) ** 2).mean())
        seen = self._toward or centre
        if abs(spread) > _LEAST_SPREAD**2:
            seen = 1j * (spread / abs(spread)) ** 0.5
            seen *= math.copysign(1, (seen / centre).real)
        toward = seen + (self._toward - seen) * math.exp(-elapsed / _STEADYING) * bool(self._toward)
        self._toward = toward / (abs(toward) + 1e-9)
        latest = [hits for t, hits in self._hits if t > self._hits[-1][0] - _RANGED]
        return float(np.median(((np.concatenate(latest) - head) / self._toward).real))


class Scan(Swing):
    """Stands at a wall and turns only the head, which feels the wall's angle to the body.

    The wheels add no error meanwhile.
    """

    def steer(self, t: float, pose: Array, speed: float, *, wedged: bool) -> tuple[Array, float]:
        gap, toward = self._range(t, pose)
        closing = -speed / 2 if wedged else min(_CLOSING * gap * (gap > _SCAN_GAP), speed / 2)
        sweep = _SCAN_ANGLE * math.sin(math.tau * t / SCAN_TIME)
        return np.array([closing * (toward.real > 0), 0.0, 0.0]), cmath.phase(toward) + sweep
