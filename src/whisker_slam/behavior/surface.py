"""Carries a floating head over an unknown object, by touch and odometry alone."""

import math
from collections import deque

import numpy as np

from whisker_slam.behavior.behavior import Behavior, Observation
from whisker_slam.behavior.settings import WhiskingSettings
from whisker_slam.behavior.surface_settings import SurfaceSettings
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Command, Odometry, Strain, Whisk, vectors
from whisker_slam.core.rigid import from_step, invert, rotate, to_frame, transform, unit
from whisker_slam.core.robot import RobotModel

_MEMORY = 8  # whisks whose contacts are kept; odometry has drifted too far for older ones
_MOVING = 0.4  # share of a whisk's period, from its end, in which the whiskers are retracting
_HEADINGS = np.linspace(-math.pi, math.pi, 16, endpoint=False)
_SOFTNESS = 0.02  # m: a contact this much further than the nearest has 1/e of its pull
_CLEARANCE = 0.7  # share of the standoff that the rest of the head keeps
_ROLL = 0.12  # rad a whisk, at most, so that each whisker feels the object from all sides
_SAME_VIEW = 0.5  # rad between directions from which the head feels much the same
_LOOKAHEAD = 0.6  # rad round the object at which a heading's novelty is judged
_PERSISTENCE, _WHIM = 0.6, 0.1  # the weights of going straight on and of chance, against novelty
_SEARCH = 12  # whisks without a contact, after which the head stops advancing
_REMEMBERED_VIEWS = 2000


class SurfaceFollowing(Behavior):
    """One step for each whisk, made while the whiskers retract, so they protract from rest.

    The head faces the nearest contacts and keeps its distance from them. It sidesteps toward the
    side of the object that it has faced least: its orientation drifts far less than its position.
    """

    def __init__(
        self, robot: RobotModel, settings: SurfaceSettings, whisking: WhiskingSettings, seed: int
    ) -> None:
        self._parts = robot.parts
        self._settings, self._duration = settings, _MOVING * whisking.period
        every = np.arange(len(robot.whiskers))
        rear = robot.whisker_frames(every, np.full(len(every), whisking.retracted))
        self._rear = transform(rear, np.array([_CLEARANCE * settings.standoff / 2, 0, 0]))
        self._pressed = np.zeros(len(every), bool)  # when last retracted
        self._retracted, self._half_period = math.inf, whisking.period / 2
        self._rng = np.random.default_rng([seed, 2])
        self._contacts: deque[Array] = deque(maxlen=_MEMORY)  # in the odometry frame
        self._views: deque[Array] = deque(maxlen=_REMEMBERED_VIEWS)
        self._heading = np.zeros(3)  # of the last sidestep, in the odometry frame
        self._twist, self._until = np.zeros(6), -math.inf
        self._planned = self._bumped = False
        self._untouched = 0
        self.state = "approaching"

    def observe(self, observation: Observation) -> None:
        if isinstance(observation, Odometry) and observation.bumper and not self._bumped:
            self._bumped, self._twist = True, -self._twist
        elif isinstance(observation, Strain) and observation.t >= self._retracted:
            self._pressed, self._retracted = observation.touching.copy(), math.inf
        elif isinstance(observation, Whisk) and len(observation.contacts):
            self._retracted = observation.t + self._half_period
            self._twist = self._plan(observation) / self._duration
            self._planned, self._bumped = True, False

    def command(self, t: float) -> Command:
        if self._planned:
            self._planned, self._until = False, t + self._duration
        return Command(self._twist if t < self._until - 1e-6 else np.zeros(6))

    def _plan(self, whisk: Whisk) -> Array:
        """The next step (6,), in the head's frame."""
        head, hits = to_frame(whisk.odometry), whisk.contacts[whisk.contacts["hit"] > 0]
        self._untouched = 0 if len(hits) else self._untouched + 1
        if len(hits):
            self._contacts.append(transform(head, vectors(hits, "end")))
        if self._untouched > _SEARCH:
            self.state = "stopped: nothing is within reach"
            return np.zeros(6)
        ahead = np.array([self._settings.step, 0, 0, 0, 0, 0])
        if not self._contacts:
            return ahead
        points = transform(invert(head), np.concatenate(self._contacts))
        ranges = np.linalg.norm(points, axis=1)
        if not len(hits) or ranges.min() > self._settings.standoff + self._settings.step:
            self.state = "approaching"
            return self._step(points, np.zeros(3))
        self.state = "following"
        self._views.append(head[:3, 0])
        return self._step(points, self._settings.step * self._choose_heading(head))

    def _choose_heading(self, head: Array) -> Array:
        """A unit direction across the head's axis, in its frame."""
        local = np.column_stack([np.zeros(len(_HEADINGS)), np.cos(_HEADINGS), np.sin(_HEADINGS)])
        headings = rotate(head, local)
        # Going round a convex object turns the head against its motion.
        views = math.cos(_LOOKAHEAD) * head[:3, 0] - math.sin(_LOOKAHEAD) * headings
        seen = np.exp((views @ np.array(self._views).T - 1) * 2 / _SAME_VIEW**2).sum(axis=1)
        worth = _PERSISTENCE * headings @ self._heading - np.log(1 + seen)
        best = int(np.argmax(worth + _WHIM * self._rng.standard_normal(len(worth))))
        self._heading = headings[best]
        return local[best]

    def _step(self, points: Array, goal: Array) -> Array:
        """To the standoff from the contacts (n, 3), near `goal` (3,), and round to face them."""
        settings = self._settings
        for _ in range(3):
            toward, gap = _nearest(points - goal)
            goal = _limited(goal + toward * (gap - settings.standoff), settings.step)
        toward, _ = _nearest(points - goal)
        angle = math.acos(np.clip(toward[0], -1, 1))
        if angle > settings.turn and gap > settings.standoff - settings.step / 2:
            goal *= max(settings.turn / angle, 0.5)  # Let the turn catch up.
        turn = unit(np.cross((1, 0, 0), toward)) * min(angle, settings.turn)
        turn[0] = self._rng.uniform(0, _ROLL)
        # A whisker that is bent before it protracts reports no contact, so fear a near one.
        points = np.vstack([points, self._rear[self._pressed]])
        for part in self._parts:  # In a hollow, the back of the head can be the nearest part.
            centre = transform(from_step(np.append(goal, turn)), part.centre)
            toward, gap = _nearest(points - centre)
            away = max(part.radius + _CLEARANCE * settings.standoff - gap, 0)
            goal = _limited(goal - toward * away, settings.step)
        # A steady twist follows an arc, whose chord is half the turn away from where it sets off.
        return np.append(rotate(from_step(np.append(np.zeros(3), -turn / 2)), goal), turn)


def _limited(vector: Array, length: float) -> Array:
    return unit(vector) * min(float(np.linalg.norm(vector)), length)


def _nearest(points: Array) -> tuple[Array, float]:
    """The unit direction of the nearer points (n, 3), and the distance to the nearest."""
    ranges = np.linalg.norm(points, axis=1)
    pull = np.exp((ranges.min() - ranges) / _SOFTNESS)
    return unit(pull @ unit(points)), float(ranges.min())
