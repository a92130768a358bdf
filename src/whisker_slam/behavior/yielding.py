"""Whisking that keeps each whisker under a limit of strain."""

import math

import numpy as np

from whisker_slam.behavior.behavior import Behavior, Observation
from whisker_slam.behavior.settings import WhiskingSettings
from whisker_slam.behavior.whisking import Whisking
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Command, Strain
from whisker_slam.core.robot import RobotModel

_LAG = 0.06  # s from a commanded angle to the strain that it causes: the servo and the filter
_YIELD_RATE = 3.0  # rad/s: about the peak speed of a whisk
_REJOIN = 0.1  # rad from the sweep within which a free whisker takes it up again


class YieldingWhisking(Behavior):
    """A whisker that passes `yield_strain` goes back the way it came until it is under it, and
    waits there for the sweep to return. It has touched by then, so no contact is lost.
    """

    def __init__(self, sweep: Whisking, robot: RobotModel, settings: WhiskingSettings) -> None:
        self._sweep, self._settings = sweep, settings
        count = len(robot.whiskers)
        self._over: Array = np.zeros(count, bool)
        self._touching: Array = np.zeros(count, bool)
        self._side = np.ones(count)  # +1 if it met the surface while protracting, else -1
        self._stops = np.full(count, math.nan)  # rad: the angle that it may not pass, if any
        self._last: tuple[float, Array] | None = None

    def observe(self, observation: Observation) -> None:
        self._sweep.observe(observation)
        if isinstance(observation, Strain):
            self._over = observation.magnitude > self._settings.yield_strain
            self._touching = observation.touching

    def command(self, t: float) -> Command:
        command, settings = self._sweep.command(t), self._settings
        free, stops, side = command.whiskers, self._stops, self._side
        assert free is not None
        before, was = self._last or (t, free)
        self._last = t, free
        if t <= before:
            return command
        rate, unstopped = (free - was) / (t - before), np.isnan(stops)
        np.copysign(1, rate, out=side, where=unstopped & ~self._touching)
        if unstopped.all() and not self._over.any():
            return command
        np.copyto(stops, free - _LAG * rate, where=unstopped & self._over)
        stops -= self._over * side * _YIELD_RATE * (t - before)
        # One that finds no relief at the end of its range tries the other way.
        side[stops < settings.retracted], side[stops > settings.protracted] = -1, 1
        np.clip(stops, settings.retracted, settings.protracted, out=stops)
        held = side * (free - stops) > 0
        angles = np.where(held, stops, free)
        rejoined = ~held & ~self._over | ~self._touching & (np.abs(free - stops) < _REJOIN)
        stops[rejoined] = math.nan
        return Command(command.twist, None, angles)
