"""Notices that the robot is trapped, backs it out the way that it came, and bars that way."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.senses import Senses
from whisker_slam.behavior.navigation.steering import NOWHERE, safe_twist
from whisker_slam.behavior.navigation.trail import Trail
from whisker_slam.core.poses import Array, to_local, to_parent

SPEED = 0.09  # m/s
_LEAST = 0.3  # m back along its trail, from a trap
_GIVE = 0.005  # m of its margin that the base gives up to get back
# A trap that it is in again is left further behind: its base goes this many metres from it.
_WAYS_OUT = (0.0, 0.25, 0.5, 0.8)
_STUCK, _STUCK_FOR = 0.25, 1.0  # share of its speed, and s below it, after which a retreat ends
_PINNED = 2  # repeats of a trap after which it trusts its trail more than its hits
_TRAP_SIZE, _TRAP_SHARE = 0.2, 0.28  # m that some whisker must move, at this share of its speed
_BARRED_FOR = 2.5  # m of travel for which the place of a trap is avoided
_UNDER_HEAD = 0.85  # of the head's disc, within which a hit that holds it up cannot be real


class Retreat:
    """Distances are those that any whisker travels. Poses are odometry's."""

    def __init__(
        self, footprint: Footprint, senses: Senses, holonomic: bool, freedom: Array | None
    ) -> None:
        """With `freedom`, as for `safe_twist`, the base gives way to hits as it goes back."""
        self._footprint, self._senses = footprint, senses
        self._holonomic, self._freedom = holonomic, freedom
        self._base = replace(footprint, discs=footprint.discs[:1] - (0, 0, _GIVE))
        self._trail = Trail(footprint.reach)
        self.traps = 0  # times that it has had to back out of somewhere
        self.left = 0.0  # m still to go back
        self._until = self._moved_at = -math.inf
        self._last: Array | None = None
        self._stay: tuple[Array, float] | None = None  # where and when it last made headway
        self._trap: tuple[Array, int] | None = None  # the last one's place, and its repeats
        self._barriers: deque[tuple[float, Array]] = deque()  # the travel at each, and its place

    def start(self, t: float, distance: float) -> None:
        """Go back by `distance` metres."""
        self.left, self._until, self._moved_at = distance, t + 1 + 2 * distance / SPEED, t

    def rest(self) -> None:
        """The robot stands still on purpose."""
        self.left, self._stay = 0.0, None

    def move(self, pose: Array) -> float:
        """Note the robot's (3,) pose. Returns how far it has moved since the last, m."""
        moved = 0.0 if self._last is None else float(self._trail.apart(pose, self._last))
        self._last = pose
        if self.left > 0:
            self.left -= moved
        else:
            self._trail.extend(pose)
        return moved

    def is_trapped(self, t: float, pose: Array, speed: float) -> bool:
        """Whether it has made too little headway for a robot of that `speed`, m/s."""
        if self._stay is None or self._trail.apart(self._stay[0], pose) > _TRAP_SIZE:
            self._stay = pose, t
        if t - self._stay[1] < _TRAP_SIZE / (_TRAP_SHARE * speed):
            return False
        self._stay = None
        return True

    def note_trap(self, pose: Array, direction: float) -> float:
        """Doubt what held it, and bar the `direction` that it tried, unless a bar was the cause.

        Returns how far to go back, m.
        """
        footprint, near, self.traps = self._footprint, self._senses.map, self.traps + 1
        head = to_parent(pose, np.array([footprint.head, 0.0]))
        near.reconsider(head, _UNDER_HEAD * footprint.discs[1, 2] * footprint.whisks)
        kept = [bar for bar in self._barriers if math.dist(bar[1], head) > 2 * footprint.clearance]
        if len(kept) == len(self._barriers):
            way = pose[2] + direction
            ahead = head + footprint.clearance * np.array([math.cos(way), math.sin(way)])
            kept.append((near.travelled, ahead))
        self._barriers = deque(kept)
        place, repeats = self._trap or (pose, -1)
        again = math.dist(place[:2], pose[:2]) < 2 * footprint.clearance
        self._trap = pose, min(repeats + 1, len(_WAYS_OUT) - 1) * again
        return max(self._trail.way_out(pose, _WAYS_OUT[self._trap[1]]), _LEAST)

    def barred(self, pose: Array, solid: Array) -> Array:
        """The (n, 3) `solid`, with the places where it was lately trapped, in the body frame."""
        barriers, now = self._barriers, self._senses.map.travelled
        while barriers and barriers[0][0] < now - _BARRED_FOR:
            barriers.popleft()
        return np.vstack([solid, *(np.append(to_local(pose, at), 0.0) for _, at in barriers)])

    def twist(self, t: float) -> Array:
        """The (3,) twist that leads back along the trail."""
        if t > min(self._until, self._moved_at + _STUCK_FOR):
            self.left = 0.0
            return np.zeros(3)
        pose, reach = self._senses.pose, self._footprint.reach
        step = self._trail.step_back(pose, self._holonomic)
        twist = SPEED * step / (np.linalg.norm(step * (1, 1, reach)) + 1e-9)
        if self._freedom is None or (self._trap and self._trap[1] >= _PINNED):
            self._moved_at = t
            return twist
        # The trail has drifted since it was laid, so the base keeps off what has been felt since.
        solid, _ = self._senses.map.obstacles(pose, reach)
        safe = safe_twist(self._base, twist, solid, NOWHERE, NOWHERE, self._freedom)
        if safe * (1, 1, reach**2) @ twist > _STUCK * SPEED**2:
            self._moved_at = t
        return safe
