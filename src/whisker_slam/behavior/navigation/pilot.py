"""The manoeuvres that surveys and journeys are made of.

Each is a generator that sets `intent` for the local planner and yields: False to wait for the next
tick, or True between two slices of planning, to be resumed at the very next control step.
"""

import math
from collections import deque
from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from whisker_slam.behavior.navigation.belief import Belief
from whisker_slam.behavior.navigation.costmap import Costmap
from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.intents import Face, Follow, Intent, Pursue
from whisker_slam.behavior.navigation.local_path import STEP
from whisker_slam.behavior.navigation.local_planner import LocalPlanner
from whisker_slam.behavior.navigation.route import Route
from whisker_slam.behavior.navigation.search import Distances
from whisker_slam.behavior.navigation.senses import Senses
from whisker_slam.behavior.navigation.swing import Swing
from whisker_slam.core.poses import Array, to_local, to_parent, wrap

Result = TypeVar("Result")
Script = Generator[bool, None, Result]

_ARRIVED = 0.07  # clearances from the end of a route
_OFF_ROUTE = 3.0  # clearances
_REPLAN_AFTER = 3.0  # s at least between plans
_SETTLING = 2.0  # s
_STALL = 25.0  # s without progress along a route
_OUT_OF_TOUCH = 9.0  # clearances driven without a contact; a leg or a corner is passed well wide
_FREED = 5.0  # clearances driven, after which earlier traps no longer count
_ROUND = math.tau + 0.5  # rad of turning toward a surface, after which it has been circled
_MOST_TRAPS = 4  # in one place
_FACED, _FACE_TIME = 0.05, 25.0  # rad, s
_OVERSHOOT = 1.2  # m past where a surface should be, in search of it
_MOVE_ON = 1.5  # m
_FAR = 1e3  # m


class Pilot:
    """Holds what the manoeuvres share. Before each tick the navigator sets `t` and calls `feel`."""

    def __init__(
        self, footprint: Footprint, senses: Senses, belief: Belief, local: LocalPlanner
    ) -> None:
        self.footprint, self.senses, self.belief, self.local = footprint, senses, belief, local
        self.t = self.driven = 0.0  # s, and m by odometry
        self.hits = np.empty((0, 2))  # confirmed since the last tick, in the odometry frame
        self.settled = np.empty((0, 2))  # hits of a moment ago, in the map frame
        self._unsettled: deque[tuple[float, Array]] = deque()
        self.intent: Intent = None
        self.route: Route | None = None
        self.activity = "waiting"

    def feel(self, hits: Array) -> None:
        """Take the (n, 2) hits since the last tick.

        They are placed in the map once the estimator has had time to correct its pose by them.
        """
        self.hits, self.settled = hits, hits[:0]
        if len(hits):
            self._unsettled.append((self.t + _SETTLING, hits))
        if self._unsettled and self._unsettled[0][0] < self.t:
            self.settled = self.belief.to_map(self._unsettled.popleft()[1])

    @property
    def at_surface(self) -> bool:
        """Whether it has just hit something broad enough to follow."""
        return len(self.hits) > 0 and not self.senses.map.is_leg(self.hits[-1])

    def after(self, distance: float) -> Callable[[], bool]:
        """A test of whether it has driven `distance` metres from here."""
        until = self.driven + distance
        return lambda: self.driven > until

    def look_round(
        self, include: Array, *, squeeze: bool
    ) -> Script[tuple[Costmap, Array, Distances]]:
        """The costmap, holding the (n, 2) `include`; its costs; and every way from here."""
        costmap, here = Costmap.of(self.belief, self.footprint, include), self.belief.pose[:2]
        yield True
        costs = costmap.costs(here, squeeze=squeeze)
        distances = Distances(costs, costmap.index(here))
        yield from distances.solve()
        return costmap, costs, distances

    def pursue(self, route: Route, stop: Callable[[], bool]) -> Script[str]:
        """Go along a route. Returns 'arrived', 'stopped', 'blocked' or 'trapped'."""
        belief, clearance = self.belief, self.footprint.clearance
        self.route, traps = route, self.local.traps
        began = progressed = self.t
        least, start, parts = math.inf, self.driven, np.array([[0, 0], [self.local.lead, 0]])
        while True:
            position = belief.pose[:2]
            felt = belief.to_map(self.hits if self.at_surface else self.hits[:0])
            route.advance(to_parent(belief.pose, parts), felt, self.driven - start)
            left = route.left_from(position)
            if left < _ARRIVED * clearance:
                return "arrived"
            if left < least - _ARRIVED * clearance:
                least, progressed = left, self.t
            targets, side = route.targets(position, self.local.steps, STEP * clearance)
            self.intent = Pursue(belief.to_odometry(targets), side, left + _ARRIVED * clearance)
            yield False
            if stop():
                return "stopped"
            if self.local.traps > traps or self.t - progressed > _STALL:
                return "trapped"
            if self.t - began > _REPLAN_AFTER and (
                route.offset > _OFF_ROUTE * clearance
                or (len(self.settled) and route.is_blocked(self.settled))
            ):
                return "blocked"

    def go_straight(self, turn: float, stop: Callable[[], bool]) -> Script[None]:
        """Set off at `turn` from the present heading, until `stop` or a trap."""
        way = to_parent(self.senses.pose, _FAR * np.array([math.cos(turn), math.sin(turn)]))
        self.route, traps = None, self.local.traps
        self.intent = Pursue(np.tile(way, (self.local.steps, 1)))
        yield False
        while not stop() and self.local.traps == traps:
            yield False

    def find_surface(self, route: Route, normal: Array) -> Script[bool]:
        """Whether it has come to touch the surface, with this (2,) normal, at the route's end."""
        result = yield from self.pursue(
            route, lambda: self.at_surface and route.remaining < 2 * self.footprint.reach
        )
        if result == "arrived":  # The surface is further off than the pose says.
            far, turn = self.after(_OVERSHOOT), math.atan2(-normal[1], -normal[0])
            yield from self.go_straight(
                turn - self.belief.pose[2], lambda: self.at_surface or far()
            )
        return self.at_surface

    def follow(self, stop: Callable[[], bool], side: float = 0.0) -> Script[float]:
        """Go along the surface just hit, until `stop`, or until it has been circled or lost.

        It is kept on `side`, +1 for the left, or by default where it is. Returns that side.
        """
        senses, clearance, anchor = self.senses, self.footprint.clearance, self.hits[-1]
        near = to_local(senses.pose, self._near_head()) - (self.footprint.head, 0)
        side = side or math.copysign(1, (near[:, 1] / (np.hypot(*near.T) + 1e-9) ** 4).sum())
        self.route, self.intent = None, (intent := Follow(anchor, side))
        touched = freed = self.driven
        traps, yaw, turned = self.local.traps, senses.pose[2], 0.0
        while True:
            yield False
            turned = max(turned + side * wrap(senses.pose[2] - yaw), 0.0)
            yaw = senses.pose[2]
            touched = self.driven if len(self.hits) else touched
            if stop() or turned > _ROUND or self.driven > touched + _OUT_OF_TOUCH * clearance:
                return side
            if self.driven > freed + _FREED * clearance:
                traps, freed = self.local.traps, self.driven
            if intent.lost or self.local.traps - traps >= _MOST_TRAPS:
                return side

    def move_on(self) -> Script[None]:
        """Go a little way by touch alone, for when the map seems to leave no way from here."""
        far = self.after(_MOVE_ON)
        yield from self.go_straight(0.0, lambda: self.at_surface or far())
        if self.at_surface:
            yield from self.follow(far)

    def swing(self, until: float, kind: type[Swing] = Swing) -> Script[None]:
        """Swing at the wall just hit, until that time, or until the wall is lost or it is held."""
        hits = np.concatenate([self._near_head(), self.hits])
        self.route, self.intent = None, (swing := kind(self.footprint, self.t, hits))
        traps = self.local.traps
        while self.t < until and not swing.lost and self.local.traps == traps:
            yield False
            swing.feel(self.t, self.hits)

    def await_surface(self) -> Script[None]:
        """Carry on as it is for a moment, until it next hits a surface."""
        until = self.t + _SETTLING
        while self.t < until and not self.at_surface:
            yield False

    def _near_head(self) -> Array:
        near, footprint = self.senses.map, self.footprint
        hits, head = (
            near.hits[near.confirmed],
            to_parent(self.senses.pose, np.array([footprint.head, 0])),
        )
        return hits[np.hypot(*(hits - head).T) < footprint.reach]

    def face(self, yaw: float) -> Script[None]:
        """Turn to a heading in the map, as far as there is room to."""
        until, traps = self.t + _FACE_TIME, self.local.traps
        while self.t < until and self.local.traps == traps:
            if abs(wrap(yaw - self.belief.pose[2])) < _FACED:
                return
            self.intent = Face(yaw - self.belief.correction[2])
            yield False
