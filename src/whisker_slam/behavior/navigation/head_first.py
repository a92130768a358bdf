"""Steering for a holonomic base behind a whisking head: the head finds the way, and tows the base.

The head's progress along a surface is never undone, so a nook is left by pushing the base back out
of it. The base's one remaining freedom, sideways, keeps it in the middle of what the head swept.
"""

import math

import numpy as np

from whisker_slam.behavior.navigation.blind_spots import BlindSpots
from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.intents import Follow, Pursue
from whisker_slam.behavior.navigation.local_map import LocalMap
from whisker_slam.behavior.navigation.local_path import local_path
from whisker_slam.behavior.navigation.neck import Neck
from whisker_slam.behavior.navigation.steering import (
    DAMPING,
    NOWHERE,
    bearing,
    safe_twist,
    way_round,
)
from whisker_slam.behavior.navigation.wall_tracker import WallTracker
from whisker_slam.core.poses import Array, to_local, to_parent

_STEPS = 2  # of the head's local path, whose end it makes for
_ABOUT_TURN = 1.0  # rad to a target, beyond which the robot turns on the spot if it has room
_TURN_ROOM = 0.02  # m by which the head may overlap a hit in such a turn; the base gives way
_WAY_BACK = 0.025  # m to either side of its track
_BACKING = 0.06  # m more that the base keeps from what it is pushed back toward
_SHIFTS = np.linspace(-1, 1, 13)  # of the head's speed: the base's sideways speeds that are tried
_HORIZONS = np.array([0.5, 1.0, 1.5])  # s for which each is tried
_SPARE = 0.005  # m of swept space that the base would like beyond its rim
_SHIFT_COST = 0.012  # m of room that is worth shifting at the head's speed
_SHORT = (0.025, 0.05)  # m of unswept space under the base, between which it slows to a creep
_CREEP = 0.35  # of its speed
_ASKANCE = 0.2  # rad away from a surface that is followed, as the base is further out than the head
_GLANCE = 0.3  # rad to the side on which the base lacks swept space
_HELD = 0.3  # share of its way below which unswept space is holding the base up
_LOOKING, _LOOK_GAIN = 1.3, 4.0  # times its speed, and 1/s, at which the head turns to sweep it
# Round an outside corner the sweep's outer edge is patchy. So as the head's way turns toward the
# surface by these angles, rad, it goes these metres wider.
_WIDE = (0.25, 0.6), (0.0, 0.09)
_STEADYING = 0.3  # share of a change in that way that counts at once
_FREE_SIDEWAYS = 2.5  # times as readily as the head leaves its way, the base gives way sideways
_ON_THE_SPOT = np.diag([1, 1, 30.0])  # in such a turn, it is the turn that gives way to a hit
_FASTEST_BASE = 1.3  # times the head's speed
_RIM = np.exp(1j * np.radians([-90, -65, -40, 40, 65, 90]))


class HeadFirst:
    """Points and twists are in the body frame, unless said otherwise."""

    def __init__(
        self, footprint: Footprint, local_map: LocalMap, neck: Neck, blind_spots: BlindSpots
    ) -> None:
        self._footprint, self._map, self._neck = footprint, local_map, neck
        self._blind_spots = blind_spots
        self._head = np.array([footprint.head, 0.0])
        self._wall: WallTracker | None = None
        self._side, self._turn, self._direction = 1.0, 0.0, 0.0
        lever = 1 / footprint.head
        self._freedom = np.array(
            [[1, 0, 0], [0, 0, _FREE_SIDEWAYS], [0, lever, -_FREE_SIDEWAYS * lever]]
        )

    def feel(self, pose: Array, hits: Array, side: float) -> None:
        """Take new (n, 2) hits in the odometry frame. `side` is the surface's, or zero if none."""
        head = to_parent(pose, self._head)
        if not side:
            self._wall, self._map.expected = None, hits[:0]
            return
        if self._wall is None or self._wall.side != side:
            self._wall = WallTracker(side, self._footprint.clearance)
        if len(hits):
            self._wall.update(hits, head, pose[2] + self._neck.gaze)
        self._map.expected = self._wall.outline(head)

    def direction(self, pose: Array, solid: Array, intent: Follow | Pursue) -> float:
        """The way for the head to go, rad, among the (n, 3) `solid` points with their radii."""
        footprint, start = self._footprint, self._head
        if isinstance(intent, Follow):
            anchor = intent.nearest(pose, solid, footprint.reach)
            targets = np.tile(anchor, (_STEPS, 1))
            # A path that has room for the base, moved toward the surface so that the head feels it.
            lean = footprint.lean - float(np.interp(intent.side * self._direction, *_WIDE))
            start = start + lean * (start - anchor) / (math.dist(start, anchor) + 1e-9)
        else:
            targets = to_local(pose, intent.targets[:_STEPS])
            if abs(turn := bearing(targets[0])) > _ABOUT_TURN:
                self._turn, overlap = way_round(footprint, solid, turn, self._turn)
                if overlap < _TURN_ROOM:
                    return math.copysign(math.pi / 2, self._turn)
            self._turn = 0.0
            start = start - (0.0, intent.side * footprint.lean)
        expected = to_local(pose, self._map.expected)
        hits = np.concatenate([solid, np.column_stack([expected, np.zeros(len(expected))])])
        # The way that the base came stays open, however narrow it now seems.
        room = self._map.passed_at(pose, hits[:, :2]) - footprint.clearance - _WAY_BACK
        hits[:, 2] = np.minimum(hits[:, 2], np.maximum(room, -footprint.lean))
        path, passed, sides = local_path(
            hits - np.append(start, 0.0),
            targets - start,
            intent.side or self._side,
            bool(intent.side),
            isinstance(intent, Follow),
            footprint.clearance,
            math.inf,
        )
        if isinstance(intent, Follow) and passed[0] >= 0:
            intent.anchor = to_parent(pose, hits[passed[0]])
        self._side = float(sides[-1])
        self._direction += _STEADYING * (bearing(path[-1]) - self._direction)
        return bearing(path[-1])

    def twist(
        self,
        t: float,
        pose: Array,
        direction: float,
        speed: float,
        solid: Array,
        lone: Array,
        pressing: Array | None,
    ) -> Array:
        """Move the head in `direction`, and point it. The rest is as for `safe_twist`."""
        footprint, neck = self._footprint, self._neck
        if (look := self._look(t, pose, speed, solid, lone, pressing)) is not None:
            return look
        forward, aside = speed * math.cos(direction), speed * math.sin(direction)
        wary = solid
        if forward < 0:  # What is behind was felt long ago, and is not felt again first.
            behind = np.maximum(-solid[:, 0], 0) / (np.hypot(solid[:, 0], solid[:, 1]) + 1e-9)
            wary = solid + np.outer(behind > 0, (0, 0, _BACKING))
            solid = solid + np.outer(behind**2, (0, 0, _BACKING))
        shift, short, glance = self._place_base(pose, forward, speed, wary)
        neck.wanted = direction + (glance or -_ASKANCE * (self._wall.side if self._wall else 0))
        pace = float(np.interp(short, _SHORT, (1.0, _CREEP)))
        neck.spare(solid)
        wanted = np.array([pace * forward, shift * pace, (aside - shift) * pace / footprint.head])
        twist = safe_twist(footprint, wanted, solid, lone, NOWHERE, self._freedom, pressing)
        edges = self._blind_spots.edges(pose)
        if len(edges) and (excess := edges[:, :2] @ twist[:2] - DAMPING * edges[:, 2]).max() > 0:
            free = twist * (1, 1, footprint.head)
            twist = safe_twist(footprint, wanted, solid, lone, edges, self._freedom, pressing)
            if (twist * (1, 1, footprint.head)) @ free < _HELD * (free @ free):
                self._blind_spots.look(t, pose, edges[excess.argmax()])
        return twist * min(_FASTEST_BASE * speed / (math.hypot(*twist[:2]) + 1e-9), 1.0)

    def _look(
        self, t: float, pose: Array, speed: float, solid: Array, lone: Array, pressing: Array | None
    ) -> Array | None:
        """The turn on the spot that sweeps what holds the base up, if anything does."""
        footprint, look = self._footprint, self._blind_spots.turn(t, pose)
        if look is None:
            return None
        self._neck.wanted = math.copysign(footprint.most_yaw, look[0])
        self._neck.spare(solid)
        most = _LOOKING * speed / footprint.head
        wanted = np.array([0.0, 0.0, min(max(_LOOK_GAIN * look[1], -most), most)])
        edges = self._blind_spots.edges(pose)
        return safe_twist(footprint, wanted, solid, lone, edges, _ON_THE_SPOT, pressing)

    def _place_base(
        self, pose: Array, forward: float, speed: float, solid: Array
    ) -> tuple[float, float, float]:
        """The base's sideways speed; the swept room that it will still lack, m; and a glance, rad,
        that would sweep that.
        """
        footprint = self._footprint
        places = (forward + 1j * speed * _SHIFTS[:, None]) * _HORIZONS
        points = places.view(float).reshape(*places.shape, 2)
        room = self._map.swept_room(pose, points, footprint.clearance)
        lack = np.maximum(footprint.radius + _SPARE - room, 0)
        cost = lack**2
        if len(solid):
            gaps = np.abs(places[..., None] - (solid[:, 0] + 1j * solid[:, 1])) - solid[:, 2]
            cost += np.maximum(footprint.clearance + _SPARE - gaps.min(axis=2), 0) ** 2
        best = int(np.argmin(cost.mean(axis=1) + (_SHIFT_COST * _SHIFTS) ** 2))
        short = lack[best] - _SPARE - footprint.unsweepable
        glance = 0.0
        if short.max() > _SHORT[0] and forward > 0:
            rim = places[best, np.argmax(short)] + footprint.radius * _RIM
            unswept = ~self._map.swept(to_parent(pose, rim.view(float).reshape(-1, 2)))
            glance = _GLANCE * float(np.sign(_RIM.imag[unswept].sum()))
        return speed * float(_SHIFTS[best]), float(short[:2].max()), glance
