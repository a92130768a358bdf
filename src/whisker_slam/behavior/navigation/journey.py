"""Going to a goal: plan, drive, and plan again round whatever is felt in the way."""

import math
from dataclasses import dataclass

import numpy as np

from whisker_slam.behavior.navigation.coastal import coastal_route
from whisker_slam.behavior.navigation.costmap import MOST_CELLS, Costmap, bounds
from whisker_slam.behavior.navigation.goals import Goal, Outcome
from whisker_slam.behavior.navigation.pilot import Pilot, Script
from whisker_slam.behavior.navigation.route import Route
from whisker_slam.behavior.navigation.search import Distances
from whisker_slam.behavior.navigation.settings import NavigationSettings
from whisker_slam.core.poses import Array, to_parent

_LOST_FOR = 8.0  # s for which the estimator must say that it is lost; it often recovers sooner
_SLOWEST = 4.0  # times as long as the first plan should take, beyond `search_time`
_HOME_DETOUR = 4.0  # m
_SURE = 0.7  # of the tolerance: the sigma within which it may stop
_FIX_DETOUR, _MOST_FIXES = 2.0, 1  # m that a fix may add to the way, and how many
PACE = 0.6  # of its speed, that it expects to make along a route
_MOST_TRAPS, _MOST_MOVES = 6, 3
_CROSSING = (2.0, 4.3)  # rad: turns by which it leaves an island that it has felt in vain


@dataclass
class Journey:
    """One attempt at one goal."""

    pilot: Pilot
    settings: NavigationSettings
    rng: np.random.Generator
    goal: Goal
    due: float = math.inf  # when it should have arrived
    _fixes: int = 0  # times that it has arrived unsure, and gone to feel a surface
    _moves: int = 0  # times that it has found no way, and moved on to try again
    _retried: bool = False

    def run(self) -> Script[Outcome]:
        """Go there."""
        pilot, began = self.pilot, self.pilot.t
        pilot.belief.unexpected.clear()
        cause = yield from self._travel()
        if cause is None and self.goal.yaw is not None:
            yield from pilot.face(self.goal.yaw)
        pilot.intent = pilot.route = None
        return Outcome(self.goal, cause is None, cause or "", began, pilot.t)

    def _is_lost(self) -> bool:
        belief = self.pilot.belief
        return belief.home is None or self.pilot.t - belief.lost_since > _LOST_FOR

    def _travel(self) -> Script[str | None]:
        """Returns why the goal cannot be reached, if it cannot."""
        pilot, belief, settings = self.pilot, self.pilot.belief, self.settings
        deadline, limit, traps = math.inf, math.inf, 0
        while True:
            if self._is_lost():
                if not (yield from self._relocalise()):
                    return f"the robot is lost, after {settings.search_time:.0f} s of searching"
                deadline = limit = math.inf
            assert belief.home is not None
            target = belief.home[:2] if self.goal.position is None else np.array(self.goal.position)
            pilot.activity = f"going to {self.goal}"
            plan = yield from self._plan(target, limit - pilot.driven)
            if isinstance(plan, str):
                return plan
            route, shortest = plan
            if deadline == math.inf:
                deadline = pilot.t + settings.search_time + _SLOWEST * shortest / pilot.local.speed
            if limit == math.inf:
                limit = pilot.driven + self._longest(shortest)
            result = yield from pilot.pursue(route, self._watch)
            near = math.dist(belief.pose[:2], target) < settings.tolerance
            if result == "arrived" or (near and result != "stopped"):
                if self._fixes == _MOST_FIXES or not self._is_unsure():
                    return None
                self._fixes, limit = self._fixes + 1, math.inf
            if result == "trapped":
                traps += 1
                belief.unexpected.append(
                    to_parent(belief.pose, np.array([pilot.footprint.reach, 0]))
                )
            if traps >= _MOST_TRAPS or pilot.t > deadline:
                return "every way that was tried is too narrow or is blocked"

    def _longest(self, shortest: float) -> float:
        """How far it may drive. Home is often in the open, and worth a longer way by a corner."""
        extra = _HOME_DETOUR if self.goal.position is None else _FIX_DETOUR * self._fixes
        longest = self.settings.max_detour * shortest + extra
        return min(longest, PACE * self.pilot.local.speed * (self.due - self.pilot.t))

    def _is_unsure(self) -> bool:
        """Whether the pose is so uncertain that the goal may well be missed."""
        settings = self.settings
        return settings.coastal and self.pilot.belief.variance > (_SURE * settings.tolerance) ** 2

    def _watch(self) -> bool:
        """Remember hits that the map lacks. True if the pose can no longer be trusted."""
        belief = self.pilot.belief
        belief.unexpected.extend(
            hit for hit in self.pilot.settled[-1:] if not belief.is_mapped(hit)
        )
        return self._is_lost()

    def _plan(self, target: Array, allowance: float) -> Script[tuple[Route, float] | str]:
        """The route, of at most `allowance` metres if it can be, and the shortest's length."""
        pilot, belief, settings = self.pilot, self.pilot.belief, self.settings
        if math.prod(bounds(belief, pilot.footprint, target[None])[1]) > MOST_CELLS:
            away = math.dist(belief.pose[:2], target)
            return f"it is {away:.0f} m away, and with the map that is too large an area to plan in"
        while True:
            costmap, costs, distances = yield from pilot.look_round(target[None], squeeze=True)
            if (end := self._end(costmap, distances, target)) is not None:
                break
            if belief.unexpected and not self._retried:
                # Hits placed from a wrong pose can close a way that is open.
                self._retried = True
                belief.unexpected.clear()
            elif self._moves < _MOST_MOVES and self._may_be_open(costmap, distances, target):
                self._moves += 1
                yield from pilot.move_on()
            else:
                return _why_not(costmap, target)
        cells, shortest = distances.route(end), costmap.cell * distances.lengths[end]
        normals = np.zeros((len(cells), 2))
        if settings.coastal and belief.estimate is not None:
            longest = min(allowance, self._longest(shortest))
            spread = belief.estimate.covariance
            cells = yield from coastal_route(costmap, costs, distances, end, spread, longest)
            normals = costmap.normals.reshape(-1, 2)[cells]
        points = costmap.centres(cells)
        if math.dist(points[-1], target) < costmap.cell:
            points[-1] = target
        return Route(points, normals, costmap.clearance), shortest

    def _may_be_open(self, costmap: Costmap, distances: Distances, target: Array) -> bool:
        """Whether a wrong pose could be all that bars the way. It came from home, after all."""
        cell = costmap.index(target)
        mapped = costmap.known.flat[cell] and costmap.to_surface.flat[cell] > costmap.clearance
        doubtful = costmap.shuts_in(distances.totals) or (mapped and self._is_unsure())
        return self.goal.position is None or bool(doubtful)

    def _end(self, costmap: Costmap, distances: Distances, target: Array) -> int | None:
        """The reachable cell nearest to the target, if one is within the tolerance."""
        near = costmap.near(target, max(self.settings.tolerance - costmap.cell, costmap.cell))
        cells = np.flatnonzero(near.ravel() & np.isfinite(distances.totals))
        if not len(cells):
            return None
        cramped = np.maximum(costmap.clearance - costmap.room.ravel()[cells], 0)
        return int(cells[np.argmin(np.hypot(*(costmap.centres(cells) - target).T) + 3 * cramped)])

    def _relocalise(self) -> Script[bool]:
        """Follow surfaces, whose corners tell places apart, until the estimator is sure again."""
        pilot, until = self.pilot, self.pilot.t + self.settings.search_time
        pilot.activity, turn = "lost: following surfaces", 0.0

        def over() -> bool:
            return pilot.belief.lost_since == math.inf or pilot.t > until

        def met() -> bool:
            return over() or (pilot.at_surface and pilot.driven >= clear)

        while not over():
            clear = pilot.driven + pilot.footprint.reach * bool(turn)
            yield from pilot.go_straight(turn, met)
            if pilot.at_surface and not over():
                yield from pilot.follow(over)
            turn = self.rng.uniform(*_CROSSING)
        pilot.belief.unexpected.clear()
        return pilot.belief.lost_since == math.inf


def _why_not(costmap: Costmap, target: Array) -> str:
    cell = costmap.index(target)
    room = float(costmap.room.flat[cell])
    if room < costmap.clearance:
        return f"it is {room:.2f} m from a surface, and the robot needs {costmap.clearance:.2f} m"
    if not costmap.known.flat[cell]:
        return "it lies beyond the surfaces that enclose the robot, or inside an object"
    return "every way there is too narrow, or is blocked by something that was felt"
