"""Feeling out a place: follow each new surface to its end, then go to what is still unknown."""

import math

import numpy as np

from whisker_slam.behavior.navigation.approach import approach
from whisker_slam.behavior.navigation.costmap import MOST_CELLS, bounds
from whisker_slam.behavior.navigation.frontiers import best_frontier
from whisker_slam.behavior.navigation.journey import PACE
from whisker_slam.behavior.navigation.pilot import Pilot, Script
from whisker_slam.behavior.navigation.revisits import Overlap, Revisits
from whisker_slam.behavior.navigation.route import plain_route
from whisker_slam.behavior.navigation.settings import NavigationSettings
from whisker_slam.behavior.navigation.swing import SCAN_TIME, Scan
from whisker_slam.core.poses import Array, to_parent

_OVERLAP = (0.3, 3.0)  # m of mapped surface followed again to close a loop: the least and most
_OVERLAP_SHARE = 0.2  # of the new surface just followed
_SPARE, _SPARE_SHARE = (40.0, 110.0), 0.07  # s kept in hand, and their share of the budget
_LAST_SPARE = 0.1  # of those, that a last visit to a wall must leave
_HOME_CHECK = 20.0  # s between plans of the way home, once time may be short
_WINDING = 3.0  # times the straight line, which the way home is assumed not to exceed until then
_FIRST_LEG = 5.0  # m straight ahead, in search of a first surface
_FIRST_TOUCH = 1.6 * SCAN_TIME  # s of facing that surface
_BEFORE_GOALS = 0.4  # share of the usual uncertainty that is worth a corner before going to goals
_GAUGE_SHARE, _GAUGE_LEAD = 0.2, 2.2  # of the budget at most; and times that before its end
_MOST_ATTEMPTS = 3  # at one frontier


class Survey:
    """`run` ends when there is no more that it can map, or when it is time to start for home."""

    def __init__(self, pilot: Pilot, settings: NavigationSettings, deadline: float) -> None:
        self._pilot, self._settings, self._deadline = pilot, settings, deadline
        self._gauge_time = min(settings.gauge_time, _GAUGE_SHARE * (deadline - pilot.t))
        self._gauge_by = deadline - _GAUGE_LEAD * self._gauge_time
        self._spare = float(np.clip(_SPARE_SHARE * (deadline - pilot.t), *_SPARE))
        self._revisits = Revisits(pilot, settings)
        self._cause = "the time is nearly spent"  # until there is another
        self._tried: list[Array] = []  # frontiers
        self._felt: list[Array] = []  # where following began or ended, as a map may lack a leg
        self._way_home: tuple[float, float, float] | None = None  # when, at what distance driven, m

    def run(self) -> Script[str]:
        """Returns why it ended."""
        for planning in self._explore():
            yield planning
            if not planning and (yield from self._time_is_up(self._spare)):
                break
        return self._cause

    def finish(self, *, homeward: bool) -> Script[bool]:
        """Make the pose sure for the next drive. True if it has come the surest way home."""
        pilot, home = self._pilot, self._pilot.belief.home
        if home is None or self._is_too_large():
            return False
        homing = homeward and self._settings.coastal
        if not homing and not self._revisits.is_uncertain(_BEFORE_GOALS):
            return False
        pilot.activity = "surveying: following a wall toward home"
        script = approach(pilot, home[:2]) if homing else self._revisits.visit_corner()
        while not (yield from self._time_is_up(_LAST_SPARE * self._spare)):
            try:
                yield next(script)
            except StopIteration as end:
                return bool(end.value)
        return False

    def _time_is_up(self, spare: float) -> Script[bool]:
        pilot, home = self._pilot, self._pilot.belief.home
        if home is None or self._deadline == math.inf:
            return pilot.t > self._deadline
        range_ = PACE * pilot.local.speed * (self._deadline - pilot.t - spare)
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
        pilot = self._pilot
        pilot.activity, until = "surveying: looking for a surface", pilot.driven + _FIRST_LEG
        yield from pilot.go_straight(0.0, lambda: pilot.at_surface or pilot.driven > until)
        if pilot.at_surface and pilot.local.swings:
            # Home is tied to the map by this one drive, so its heading is felt before it turns.
            yield from pilot.swing(pilot.t + _FIRST_TOUCH, Scan)
            yield from pilot.await_surface()
        attempts, lapped, revisits = 0, False, self._revisits
        while True:
            if self._on_new_surface():
                yield from self._complete_surface()
            if self._is_too_large():
                self._cause = "the map has grown too large to plan in"
                return
            if revisits.is_uncertain():
                yield from revisits.visit_corner()
                continue
            if self._settings.refine and not lapped and pilot.t > self._gauge_by:
                # The scale matters more than the last few holes.
                yield from revisits.second_lap(self._gauge_time)
                lapped = True
            target = yield from self._go_to_frontier()
            if target is None:
                break
            attempts += 1
            if attempts >= _MOST_ATTEMPTS or target[1] in ("arrived", "trapped"):
                self._tried.append(target[0])
                attempts = 0
            elif self._on_new_surface():
                attempts = 0
        if self._settings.refine:
            if not lapped:
                yield from revisits.second_lap(self._gauge_time)
            yield from revisits.islands()

    def _is_too_large(self) -> bool:
        _, shape = bounds(self._pilot.belief, self._pilot.footprint, np.empty((0, 2)))
        return math.prod(shape) > MOST_CELLS

    def _on_new_surface(self) -> bool:
        hits, belief = self._pilot.hits, self._pilot.belief
        if not self._pilot.at_surface:
            return False
        hit, radius = belief.to_map(hits[-1]), self._pilot.footprint.clearance
        if belief.is_mapped(hit):
            return False
        return all(math.dist(hit, felt) > radius for felt in self._felt)

    def _complete_surface(self) -> Script[None]:
        """Follow it until it has led some way along a stretch that was mapped before."""
        pilot, belief = self._pilot, self._pilot.belief
        pilot.activity = "surveying: following a surface"
        self._felt.append(belief.to_map(pilot.hits[-1]))
        began, overlap = pilot.driven, Overlap(pilot)

        def closed() -> bool:
            new = pilot.driven - began - overlap.update()
            return overlap.length > min(_OVERLAP[0] + _OVERLAP_SHARE * new, _OVERLAP[1])

        side = yield from pilot.follow(closed)
        if len(pilot.hits):
            self._felt.append(belief.to_map(pilot.hits[-1]))
        self._revisits.followed(side, pilot.driven - began, overlap.length)

    def _go_to_frontier(self) -> Script[tuple[Array, str] | None]:
        """Returns the place that it made for and how that ended, or None if there is none left."""
        pilot, belief = self._pilot, self._pilot.belief
        tried = np.reshape(self._tried, (-1, 2))
        for attempt in range(_MOST_ATTEMPTS):  # The map's errors may shut it in, or its pose's.
            if attempt > 1:
                yield from pilot.move_on()
            costmap, _, distances = yield from pilot.look_round(tried[:0], squeeze=attempt > 0)
            cell = best_frontier(costmap, distances, belief.pose, tried)
            if cell is not None or not costmap.shuts_in(distances.totals):
                break
            yield True
        if cell is None:
            self._cause = "the map is complete"
            if costmap.shuts_in(distances.totals):
                self._cause = "the robot is shut in, and cannot get to most of the map"
            return None
        pilot.activity = "surveying: going to unknown space"
        route = plain_route(costmap, distances, cell)
        target, head = route.points[-1], np.array([pilot.footprint.head, 0.0])

        def swept() -> bool:
            gaps = to_parent(belief.pose, head * [[0], [1]]) - target
            return bool(np.hypot(*gaps.T).min() < pilot.footprint.clearance / 2)

        result = yield from pilot.pursue(
            route, lambda: swept() or self._on_new_surface() or self._revisits.is_uncertain()
        )
        return target, "arrived" if swept() else result
