"""Whisking that gives way to whichever side a whisker is pushed, in proportion to the push."""

import math

import numpy as np

from whisker_slam.behavior.behavior import Behavior, Observation
from whisker_slam.behavior.settings import WhiskingSettings
from whisker_slam.behavior.whisking import Whisking
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Command, Strain
from whisker_slam.core.robot import RobotModel

_LAG = 0.06  # s from a commanded angle to the strain that it causes: the servo and the filter
_COMPLIANCE = 1.0  # rad/s at which a whisker gives way, for each `yield_strain` of excess
_MOST_RATE = 8.0  # rad/s
_RETURN_RATE = 3.0  # rad/s at which a waiting whisker that is free goes to meet the sweep
_OVERTRAVEL = 0.15  # rad past the ends of the sweep to which a whisker may give way
_IN_PLANE = 0.15  # least share of a bend that must lie in the plane of whisking to show its side


class CompliantWhisking(Behavior):
    """A whisker that passes `yield_strain` gives way until it is under it, and waits there for the
    sweep to return. It has touched by then, so no contact is lost.

    The head's own motion can press a whisker from either side, so the way to give is read from the
    direction of its bend. Which direction resists protraction is learned from its contacts, since
    most are made by the sweep.
    """

    def __init__(self, sweep: Whisking, robot: RobotModel, settings: WhiskingSettings) -> None:
        self._sweep, self._settings = sweep, settings
        count = len(robot.whiskers)
        self._moving = robot.moving
        self._strain: Strain | None = None
        self._axes = np.zeros((count, 2))  # sums of bends' directions, times the rate of the sweep
        self._stops: dict[int, tuple[float, float]] = {}  # whisker: angle, and +1 if it is an upper
        self._sent: list[tuple[float, Array]] = []  # the commands of the last `_LAG`

    def observe(self, observation: Observation) -> None:
        self._sweep.observe(observation)
        if isinstance(observation, Strain):
            self._strain = observation

    def command(self, t: float) -> Command:
        command, strain, sent = self._sweep.command(t), self._strain, self._sent
        angles = command.whiskers
        assert angles is not None
        if sent and t <= sent[-1][0]:
            sent.clear()
        if sent and strain is not None:
            over = strain.magnitude > self._settings.yield_strain
            if self._stops or over.any():
                angles = angles.copy()
                for whisker in {*self._stops, *np.flatnonzero(over & self._moving).tolist()}:
                    angles[whisker] = self._give_way(whisker, float(angles[whisker]), strain, t)
        sent.append((t, angles))
        while len(sent) > 2 and sent[1][0] <= t - _LAG + 1e-6:
            del sent[0]
        return Command(command.twist, None, angles)

    def _give_way(self, whisker: int, free: float, strain: Strain, t: float) -> float:
        """The angle for a whisker that is pressed or waiting, when the sweep is at `free`."""
        settings, (_, felt), (before, last) = self._settings, self._sent[0], self._sent[-1]
        excess = float(strain.magnitude[whisker]) / settings.yield_strain - 1
        bend = np.zeros(2) if strain.bend is None else strain.bend[whisker]
        direction = bend / (math.hypot(*bend) + 1e-9)
        if whisker in self._stops:
            stop, side = self._stops[whisker]
        else:
            stop, swept = float(felt[whisker]), float(last[whisker] - felt[whisker])
            side = math.copysign(1, swept)
            self._axes[whisker] += swept * direction
        reach = _MOST_RATE * (t - before)
        if excess > 0:
            axis = self._axes[whisker]
            along = float(axis @ direction)
            if side * along < -_IN_PLANE * math.hypot(*axis):
                side = -side
                stop = float(felt[whisker])
            stop -= side * min(_COMPLIANCE * excess * (t - before), reach)
            stop = min(
                max(stop, settings.retracted - _OVERTRAVEL), settings.protracted + _OVERTRAVEL
            )
        elif not strain.touching[whisker]:  # The surface has gone, and the sweep may never come by.
            stop += side * _RETURN_RATE * (t - before)
        self._stops[whisker] = stop, side
        if side * (free - stop) > 0:
            return stop
        angle = min(max(free, last[whisker] - reach), last[whisker] + reach)
        if angle == free and excess <= 0:
            del self._stops[whisker]
        return float(angle)
