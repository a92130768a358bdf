"""Going back to mapped surfaces: to keep the pose sure, and to make the finished map accurate."""

import math

import numpy as np

from whisker_slam.behavior.navigation.frontiers import best_corner, best_island, swing_sites
from whisker_slam.behavior.navigation.pilot import Pilot, Script
from whisker_slam.behavior.navigation.route import plain_route
from whisker_slam.behavior.navigation.settings import NavigationSettings
from whisker_slam.core.poses import Array, wrap

_ANCHORED = 1.3  # m of mapped surface to follow, which sets the heading and usually passes a corner
_MOST_FOLLOWED = 5.0  # m in search of that much
_CORNER = 1.2  # rad of turning that must follow a swing
_MOST_ATTEMPTS = 3
# s at one site, the least and the most. Each wall and floor has a bias of its own, and meanwhile
# nothing fixes the robot's place along a flat wall.
_SWING_TIMES = (42.0, 84.0)
_BETWEEN_SITES = 1.5  # m
_EXTRA_LAP = 0.4  # laps that it goes on for, to finish swinging
_AT_SITE = 0.5  # clearances
_ROUND_ISLAND = 1.6  # m, in which it is felt from sides that fix it both ways
_MOST_ISLANDS = 12
_NOWHERE = np.empty((0, 2))


class Overlap:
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


class Revisits:
    """Tell it of each new surface that is followed, with `followed`."""

    def __init__(self, pilot: Pilot, settings: NavigationSettings) -> None:
        self._pilot, self._settings = pilot, settings
        self._settled = math.inf  # the position's least variance since it last felt a corner
        self._anchored = math.inf  # the travel at that time
        self._lap = 0.0  # m of long surfaces followed
        self._longest = 0.0, 1.0  # m and side, of any surface

    def followed(self, side: float, length: float, overlap: float) -> None:
        """A surface on that side was followed for `length` m, of which `overlap` was mapped."""
        if overlap > _ANCHORED / 2 or length > _MOST_FOLLOWED:
            self._settle()
        self._longest = max(self._longest, (length, side))
        if length > _MOST_FOLLOWED:
            self._lap += length - overlap

    def is_uncertain(self, share: float = 1.0) -> bool:
        """By the estimator's account, or by the travel since a long surface was last followed.

        An estimator that has only legs to go by can be sure of a wrong heading, hence the second.
        """
        variance, settings = self._pilot.belief.variance, self._settings
        self._settled = min(self._settled, variance)
        blind = self._pilot.senses.map.travelled - self._anchored
        drifted = variance - self._settled > share * settings.max_drift**2
        return drifted or blind > share * settings.max_blind

    def visit_corner(self) -> Script[None]:
        """Go back to a long mapped surface, and follow it until the estimator has recognised it."""
        self._pilot.activity = "surveying: returning to a known corner"
        for _ in range(_MOST_ATTEMPTS):
            if (yield from self._find_wall()) and (yield from self._follow_known()):
                break
        self._settle()

    def second_lap(self, gauge_time: float) -> Script[None]:
        """Follow the long surfaces again, the other way, and swing at them for `gauge_time` s.

        That feels the far side of each corner, and the errors that a floor causes cancel.
        """
        pilot, length = self._pilot, max(self._lap, _MOST_FOLLOWED)
        side, left = -self._longest[1], length
        gauge_time, failures = gauge_time * pilot.local.swings, 0
        while failures < _MOST_ATTEMPTS:
            pilot.activity, sites = "surveying: going round again", _NOWHERE
            if gauge_time > 0:  # Found afresh each time, as the map shifts when its scale changes.
                costmap, _, distances = yield from pilot.look_round(_NOWHERE, squeeze=True)
                sites = swing_sites(costmap, distances)
                yield from pilot.await_surface()
            most = left + _EXTRA_LAP * length * bool(len(sites))
            if most <= 0:
                break
            if not (pilot.at_surface and left < length) and not (yield from self._find_wall()):
                failures += 1
                continue
            began = pilot.driven
            at_site = yield from self._follow_to_site(side, sites, most)
            left -= pilot.driven - began
            failures += not at_site and pilot.driven - began < _MOST_FOLLOWED
            if at_site:
                ahead = len(np.unique(sites // _BETWEEN_SITES, axis=0)) / 2 * left / length
                gauge_time -= yield from self._swing(gauge_time, max(ahead, 1))
            else:
                self._settle()

    def islands(self) -> Script[None]:
        """Feel each free-standing object again, straight from a wall, to fix its place."""
        pilot, tried = self._pilot, _NOWHERE
        for _ in range(_MOST_ISLANDS):
            costmap, _, distances = yield from pilot.look_round(_NOWHERE, squeeze=False)
            found = best_island(costmap, distances, pilot.belief.pose, tried)
            if found is None:
                return
            pilot.activity = "surveying: placing an object"
            route = plain_route(costmap, distances, found[0])
            tried = np.vstack([tried, route.points[-1]])
            if (yield from pilot.find_surface(route, found[1])):
                yield from pilot.follow(pilot.after(_ROUND_ISLAND))
            yield from self.visit_corner()

    def _swing(self, time: float, sites: float) -> Script[float]:
        """Swing for one site's share of the `time` that is left. Returns how long it took."""
        pilot, began = self._pilot, self._pilot.t
        pilot.activity = "surveying: measuring the map's scale"
        self._anchored = -math.inf  # Nothing fixes its place along the wall meanwhile.
        yield from pilot.swing(began + min(float(np.clip(time / sites, *_SWING_TIMES)), time))
        yield from pilot.await_surface()
        return pilot.t - began

    def _settle(self) -> None:
        self._settled, self._anchored = math.inf, self._pilot.senses.map.travelled

    def _find_wall(self) -> Script[bool]:
        pilot = self._pilot
        costmap, _, distances = yield from pilot.look_round(_NOWHERE, squeeze=True)
        found = best_corner(costmap, distances, pilot.belief.pose)
        if found is None:
            return False
        return (yield from pilot.find_surface(plain_route(costmap, distances, found[0]), found[1]))

    def _follow_known(self) -> Script[bool]:
        """Follow the surface in hand. Returns whether that was for long enough to fix the pose."""
        pilot, yaw = self._pilot, None
        known, until = Overlap(pilot), pilot.driven + _MOST_FOLLOWED

        def fixed() -> bool:
            nonlocal yaw
            if known.update() > _ANCHORED / 2 and yaw is None:
                yaw = pilot.senses.pose[2]
            turned = yaw is not None and abs(wrap(pilot.senses.pose[2] - yaw)) > _CORNER
            slid = self._anchored == -math.inf and not (turned and pilot.at_surface)
            return pilot.driven > until or (known.length > _ANCHORED and not slid)

        yield from pilot.follow(fixed)
        return known.length > _ANCHORED / 2 or pilot.driven > until

    def _follow_to_site(self, side: float, sites: Array, most: float) -> Script[bool]:
        """Follow for up to `most` m. Returns whether it stopped at one of the (n, 2) sites."""
        pilot, began = self._pilot, self._pilot.driven

        def there() -> bool:
            if not pilot.at_surface or pilot.driven < began + _BETWEEN_SITES:
                return False
            gaps = np.hypot(*(sites - pilot.belief.pose[:2]).T)
            return bool((gaps < _AT_SITE * pilot.footprint.clearance).any())

        yield from pilot.follow(lambda: there() or pilot.driven > began + most, side)
        return there()
