"""Sweeps fixed whiskers onto a surface by turning the body, since they cannot whisk.

Whiskers that reach no wider than the base never touch a wall that it drives along. So every few
centimetres the robot stops, and turns toward the wall until one of them does.
"""

import math

from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.senses import Senses

_SPACING = 0.9  # strides between touches. The estimator joins them over twice this.
_MOST_LEAN = 0.75  # rad from its way, at which it gives up; more would cost too much heading
_STRAIGHT = 0.12  # rad from its way, at which it drives on
_TIP_SPEED = 2.2  # strides a second. A whisker that is swept sideways bends, and cannot buckle.


class BodySweep:
    """Each sweep goes out toward the surface, and back."""

    def __init__(self, footprint: Footprint, senses: Senses) -> None:
        self._footprint, self._senses = footprint, senses
        self._last = senses.pose[:2]  # the base's place at the last touch or sweep
        self._way = 0  # +1 out, -1 back, or 0 between sweeps
        self._pressed = False

    def has_touched(self) -> bool:
        """Note any contact. True if one has just begun, or has turned a sweep back."""
        was, self._pressed = self._pressed, self._senses.pressed
        if not self._pressed:
            return False
        out, self._last = self._way > 0, self._senses.pose[:2]
        self._way = -abs(self._way)
        return out or not was

    def spin(self, side: float, turn: float) -> float:
        """The rate at which to turn on the spot, rad/s, or zero to drive on.

        The surface is on `side`, +1 for the left, or 0 if there is none. `turn` faces the way on.
        """
        footprint, here, lean = self._footprint, self._senses.pose[:2], -side * turn
        if not side or (self._way < 0 and not _STRAIGHT < lean < 2 * _MOST_LEAN):
            self._way = 0
        elif self._way > 0 and lean > _MOST_LEAN:
            self._way, self._last = -1, here
        elif not self._way and math.dist(here, self._last) > _SPACING * footprint.stride:
            self._way = int(lean < _MOST_LEAN)
        return self._way * side * _TIP_SPEED * footprint.stride / footprint.reach
