"""Feeling out a place: follow each new surface to its end, then go to what is still unknown."""

import math

import numpy as np

from whisker_slam.behavior.navigation.costmap import MOST_CELLS, Costmap, bounds
from whisker_slam.behavior.navigation.frontiers import best_corner, best_flat, best_frontier
from whisker_slam.behavior.navigation.journey import PACE
from whisker_slam.behavior.navigation.pilot import Pilot, Script
from whisker_slam.behavior.navigation.route import Route
from whisker_slam.behavior.navigation.search import Distances
from whisker_slam.behavior.navigation.settings import NavigationSettings
from whisker_slam.core.poses import Array, to_parent

_OVERLAP = (0.3, 3.0)  # m of mapped surface followed again to close a loop: the least and most
_OVERLAP_SHARE = 0.2  # of the new surface just followed
_ANCHORED = 1.3  # m of mapped surface to follow, which sets the heading and usually passes a corner
_MOST_FOLLOWED = 5.0  # m in search of that much
_OVERSHOOT = 1.2  # m past where a surface should be, in search of it
_SPARE, _SPARE_SHARE = (40.0, 90.0), 0.08  # s kept in hand, and their share of the budget
_HOME_CHECK = 20.0  # s between plans of the way home, once time may be short
_WINDING = 3.0  # times the straight line, which the way home is assumed not to exceed until then
_FIRST_LEG = 5.0  # m straight ahead, in search of a first surface
_BEFORE_HOME = 0.4  # share of the usual uncertainty that is worth a corner before starting home
_SWING_TIME, _MOST_WALLS = 80.0, 4  # s at one place, whose own bends bias the scale; and places
_GAUGE_SHARE, _GAUGE_LEAD = 0.2, 2.2  # of the budget at most; and times that before its end
_LEAST_REACHABLE = 0.25  # share of the known space, under which the robot is shut in
_MOST_ATTEMPTS = 3  # at one frontier


class _Overlap:
    """How far the surface being followed has lately run along one that was mapped before, m."""

    def __init__(self, pilot: Pilot) -> None:
        self._pilot, self._last, self.length = pilot, pilot.driven, 0.0

    def update(self) -> float:
        """Take the latest hit, and return the length."""
        pilot, belief = self._pilot, self._pilot.belief
        if pilot.at_surface:
            known = belief.is_mapped(belief.to_map(pilot.hits[-1]), earlier=True)
            step = min(pilot.driven - self._last, pilot.footprint.clearance)
            self.length = max(self.length + (step if known else -step / 2), 0.0)
            self._last = pilot.driven
        return self.length


class Survey:
    """`run` ends when there is no more that it can map, or when it is time to start for home."""

    def __init__(self, pilot: Pilot, settings: NavigationSettings, deadline: float) -> None:
        self._pilot, self._settings, self._deadline = pilot, settings, deadline
        self._gauge_time = min(settings.gauge_time, _GAUGE_SHARE * (deadline - pilot.t))
        self._gauge_by = deadline - _GAUGE_LEAD * self._gauge_time
        self._spare = float(np.clip(_SPARE_SHARE * (deadline - pilot.t), *_SPARE))
        self._cause = "the map is complete"
        self._tried: list[Array] = []  # frontiers
        self._felt: list[Array] = []  # where following began or ended, as a map may lack a leg
        self._settled = math.inf  # the position's least variance since it last felt a corner
        self._anchored = math.inf  # the travel at that time
        self._way_home: tuple[float, float, float] | None = None  # when, at what distance driven, m

    def run(self) -> Script[str]:
        """Returns why it ended."""
        for planning in self._explore():
            yield planning
            if not planning and (yield from self._time_is_up()):
                return "the time is nearly spent"
        return self._cause

    def _time_is_up(self) -> Script[bool]:
        pilot, home = self._pilot, self._pilot.belief.home
        if home is None or self._deadline == math.inf:
            return pilot.t > self._deadline
        range_ = PACE * pilot.local.speed * (self._deadline - pilot.t - self._spare)
        straight = math.dist(pilot.senses.pose[:2], pilot.belief.to_odometry(home[:2]))
        if range_ > _WINDING * (straight + 2):
            return False
        if self._way_home is None or pilot.t > self._way_home[0] + _HOME_CHECK:
            costmap, _, distances = yield from pilot.look_round(home[None, :2], squeeze=True)
            length = costmap.cell * distances.lengths[costmap.index(home[:2])]
            self._way_home = pilot.t, pilot.driven, length if length < math.inf else 2 * straight
        _, driven, length = self._way_home
        return range_ < self._settings.max_detour * length + pilot.driven - driven

    def _explore(self) -> Script[None]:
        pilot, belief = self._pilot, self._pilot.belief
        pilot.activity, until = "surveying: looking for a surface", pilot.driven + _FIRST_LEG
        yield from pilot.go_straight(0.0, lambda: pilot.at_surface or pilot.driven > until)
        attempts = 0
        while True:
            if self._on_new_surface():
                yield from self._complete_surface()
            if math.prod(bounds(belief, pilot.footprint, np.empty((0, 2)))[1]) > MOST_CELLS:
                self._cause = "the map has grown too large to plan in"
                return
            if self._is_uncertain():
                yield from self._visit_corner()
                continue
            if pilot.t > self._gauge_by:  # The scale matters more than the last few holes.
                yield from self._gauge()
            target = yield from self._go_to_frontier()
            if target is None:
                yield from self._gauge()
                if self._is_uncertain(_BEFORE_HOME):
                    yield from self._visit_corner()
                return
            attempts += 1
            if attempts >= _MOST_ATTEMPTS or target[1] in ("arrived", "trapped"):
                self._tried.append(target[0])
                attempts = 0
            elif self._on_new_surface():
                attempts = 0

    def _on_new_surface(self) -> bool:
        hits, belief = self._pilot.hits, self._pilot.belief
        if not self._pilot.at_surface:
            return False
        hit, radius = belief.to_map(hits[-1]), self._pilot.footprint.clearance
        if belief.is_mapped(hit):
            return False
        return all(math.dist(hit, felt) > radius for felt in self._felt)

    def _is_uncertain(self, share: float = 1.0) -> bool:
        """By the estimator's account, or by the travel since a long surface was last followed.

        An estimator that has only legs to go by can be sure of a wrong heading, hence the second.
        """
        variance, settings = self._pilot.belief.variance, self._settings
        self._settled = min(self._settled, variance)
        blind = self._pilot.senses.map.travelled - self._anchored
        drifted = variance - self._settled > share * settings.max_drift**2
        return drifted or blind > share * settings.max_blind

    def _settle(self) -> None:
        self._settled, self._anchored = math.inf, self._pilot.senses.map.travelled

    def _complete_surface(self) -> Script[None]:
        """Follow it until it has led some way along a stretch that was mapped before."""
        pilot, belief = self._pilot, self._pilot.belief
        pilot.activity = "surveying: following a surface"
        self._felt.append(belief.to_map(pilot.hits[-1]))
        began, overlap = pilot.driven, _Overlap(pilot)

        def closed() -> bool:
            new = pilot.driven - began - overlap.update()
            return overlap.length > min(_OVERLAP[0] + _OVERLAP_SHARE * new, _OVERLAP[1])

        yield from pilot.follow(closed)
        if len(pilot.hits):
            self._felt.append(belief.to_map(pilot.hits[-1]))
        if overlap.length > _ANCHORED / 2 or pilot.driven - began > _MOST_FOLLOWED:
            self._settle()

    def _go_to_frontier(self) -> Script[tuple[Array, str] | None]:
        """Returns the place that it made for and how that ended, or None if there is none left."""
        pilot, belief = self._pilot, self._pilot.belief
        costmap, _, distances = yield from pilot.look_round(np.empty((0, 2)), squeeze=False)
        tried = np.reshape(self._tried, (-1, 2))
        cell = best_frontier(costmap, distances, belief.pose, tried)
        if cell is None and _is_shut_in(costmap, distances):
            yield True  # The map's errors may be the cause, or its own.
            costmap, _, distances = yield from pilot.look_round(np.empty((0, 2)), squeeze=True)
            cell = best_frontier(costmap, distances, belief.pose, tried)
        if cell is None:
            if _is_shut_in(costmap, distances):
                self._cause = "the robot is shut in, and cannot get to most of the map"
            return None
        pilot.activity = "surveying: going to unknown space"
        route = _route(costmap, distances.route(cell))
        target, head = route.points[-1], np.array([pilot.footprint.head, 0.0])

        def swept() -> bool:
            gaps = to_parent(belief.pose, head * [[0], [1]]) - target
            return bool(np.hypot(*gaps.T).min() < pilot.footprint.clearance / 2)

        result = yield from pilot.pursue(
            route, lambda: swept() or self._on_new_surface() or self._is_uncertain()
        )
        return target, "arrived" if swept() else result

    def _visit_corner(self) -> Script[None]:
        """Go back to a long mapped surface, and follow it until the estimator has recognised it."""
        pilot, belief = self._pilot, self._pilot.belief
        for _ in range(_MOST_ATTEMPTS):
            costmap, _, distances = yield from pilot.look_round(np.empty((0, 2)), squeeze=True)
            found = best_corner(costmap, distances, belief.pose)
            if found is None:
                break
            pilot.activity = "surveying: returning to a known corner"
            route = _route(costmap, distances.route(found[0]))
            if (yield from self._find_surface(route, found[1])):
                recognised = yield from self._follow_known()
                if recognised:
                    break
        self._settle()

    def _gauge(self) -> Script[None]:
        """Swing at flat walls, so that the estimator can tell how large the map is."""
        pilot, belief, left = self._pilot, self._pilot.belief, self._gauge_time
        self._gauge_time, self._gauge_by = 0.0, math.inf
        tried: list[Array] = []
        while left > 0 and pilot.local.swings and len(tried) < _MOST_WALLS:
            costmap, _, distances = yield from pilot.look_round(np.empty((0, 2)), squeeze=False)
            found = best_flat(costmap, distances, belief.pose, np.reshape(tried, (-1, 2)))
            if found is None:
                return
            pilot.activity = "surveying: measuring the map's scale"
            route = _route(costmap, distances.route(found[0]))
            tried.append(route.points[-1])
            if (yield from self._find_surface(route, found[1])):
                began = pilot.t
                yield from pilot.swing(began + min(left, _SWING_TIME))
                left -= pilot.t - began
                yield from self._visit_corner()  # Nothing has fixed its place along that wall.

    def _find_surface(self, route: Route, normal: Array) -> Script[bool]:
        """Whether it has come to touch the surface, with this (2,) normal, at the route's end."""
        pilot = self._pilot
        result = yield from pilot.pursue(
            route, lambda: pilot.at_surface and route.remaining < 2 * pilot.footprint.reach
        )
        if result == "arrived":  # The surface is further off than the pose says.
            yield from pilot.feel_for(normal, _OVERSHOOT)
        return pilot.at_surface

    def _follow_known(self) -> Script[bool]:
        """Follow the surface in hand. Returns whether that was for long enough to fix the pose."""
        pilot = self._pilot
        known, until = _Overlap(pilot), pilot.driven + _MOST_FOLLOWED
        yield from pilot.follow(lambda: known.update() > _ANCHORED or pilot.driven > until)
        return known.length > _ANCHORED / 2 or pilot.driven > until


def _is_shut_in(costmap: Costmap, distances: Distances) -> bool:
    return bool(np.isfinite(distances.totals).sum() < _LEAST_REACHABLE * costmap.known.sum())


def _route(costmap: Costmap, cells: Array) -> Route:
    return Route(costmap.centres(cells), np.zeros((len(cells), 2)), costmap.clearance)
