"""Moves the robot along a surface or a path, without touching anything with its body.

The head leads, and the base enters only space that the whiskers have just swept.
"""

import math
from collections.abc import Callable

import numpy as np

from whisker_slam.behavior.navigation import retreat
from whisker_slam.behavior.navigation.blind_spots import BlindSpots
from whisker_slam.behavior.navigation.body_sweep import BodySweep
from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.head_first import HeadFirst
from whisker_slam.behavior.navigation.intents import Face, Follow, Intent, Pursue
from whisker_slam.behavior.navigation.local_path import STEP, local_path
from whisker_slam.behavior.navigation.neck import Neck
from whisker_slam.behavior.navigation.senses import Senses
from whisker_slam.behavior.navigation.steering import (
    NOWHERE,
    bearing,
    lead_point,
    look_at,
    safe_twist,
    wanted_twist,
    way_round,
)
from whisker_slam.behavior.navigation.sweep_check import SweepCheck
from whisker_slam.behavior.navigation.swing import Swing
from whisker_slam.core.poses import Array, to_local, to_parent, wrap
from whisker_slam.core.records import Command
from whisker_slam.core.robot import RobotModel

_PRESSED, _OVERSTRAINED = 0.14, 0.42  # shares of the strain limit at which it halts, and backs off
_LONGEST_STEP = 0.1  # s
_SUSPECT, _GRAZING = 1.4, 0.3  # clearances, and rad behind the beam, for a hit to explain a bump
_RECOIL = 0.5  # s of drawing back from a bump
_STRAIN_RETREAT = 0.025  # m back along its trail
_HELD = 0.4  # share of the wanted speed below which a constraint is holding the robot up
_GIVE = 0.05  # m by which the head gives way to strain at the limit
_WARY = 0.6  # share of its speed while there is a spot to sweep
_BRISK = 1.9  # times its speed, where the head is going into space that was just swept
_SLOWEST = 0.4  # share of its speed to which caution slows it
_STILL = 0.1  # share of its speed below which the head has no direction to look in
_STEADY_GAZE = 0.35  # rad by which the head may drift sideways without looking that way
_SLACK_GAZE = 0.5  # rad by which the gaze may lag before the robot slows for it
_JAM_TURN = 0.4  # rad
_JAM_TIME = 1.0  # s without room to turn, after which the base goes on without facing its way
_FREEING = 0.8  # of its speed, at which the head leaves a surface that has wedged a whisker
_REVERSING, _BEHIND = 1.2, 2.0  # m and rad to a goal, for it to be reached backward
_BIG_TURN = 1.2  # rad
_SIDLE = 0.6  # clearances from its goal within which a holonomic base no longer turns to face it
_SWING_MEMORY = 0.5  # m of travel; older hits have drifted, and would keep the head off its wall
_ARRIVAL_GAIN = 1.5  # 1/s


class LocalPlanner:
    """`plan` chooses a twist a few times a second, and `command` applies the reflexes to it."""

    def __init__(
        self,
        robot: RobotModel,
        footprint: Footprint,
        senses: Senses,
        holonomic: bool,
        speed: float,
        max_strain: float,
        is_clear: Callable[[Array], Array] = lambda points: np.zeros(len(points), bool),
    ) -> None:
        """`is_clear` masks the (n, 2) points of odometry's that a map has free space all round."""
        self._footprint, self._senses = footprint, senses
        self._holonomic, self._speed, self._max_strain = holonomic, speed, max_strain
        self.steps = int(footprint.head / (STEP * footprint.clearance)) + 3  # of a local path
        self._twist = np.zeros(3)
        self._neck, self._commanded_at = Neck(robot, footprint, senses, max_strain), 0.0
        self._side, self._turn, self._direction = 1.0, 0.0, 0.0
        self._recoil = -math.inf, self._twist  # until when it draws back from a bump, and how
        self._sweep = SweepCheck(footprint, senses.map)
        self._body_sweep = None if footprint.whisks else BodySweep(footprint, senses)
        self._jammed_since = math.inf
        self._intent: Intent = None
        self._heeded = 0.0  # the strain at the last `plan`, as a share of the limit
        self._draws_back = holonomic and footprint.whisks  # straight away from a pressed whisker
        self._freedom = np.diag([1.0, float(holonomic), 1 / footprint.reach])
        self._head_first, self._blind_spots = None, BlindSpots(footprint, senses.map, is_clear)
        if holonomic and footprint.head > footprint.radius / 2:
            self._head_first = HeadFirst(footprint, senses.map, self._neck, self._blind_spots)
        self.swings = footprint.most_yaw > 1 and footprint.head > footprint.radius
        self.lead = footprint.head if self._head_first else 0.0  # m ahead: the part that leads
        freedom = self._freedom if self._head_first else None
        self._retreat = retreat.Retreat(footprint, senses, holonomic, freedom)

    @property
    def traps(self) -> int:
        """How many times it has had to back out of somewhere."""
        return self._retreat.traps

    @property
    def speed(self) -> float:
        """Its pace in the open, m/s."""
        footprint = self._footprint
        period = self._senses.whisk_period if footprint.whisks else 1.0
        return min(self._speed, footprint.stride / period)

    def stop(self) -> None:
        """Stand still until the next `plan`."""
        self._twist = np.zeros(3)
        self._retreat.rest()
        self._blind_spots.forget()
        self._recoil = -math.inf, self._twist

    def back_away(self, t: float, distance: float) -> None:
        """Go back the way it came, by `distance` metres of any whisker's travel."""
        self._retreat.start(t, distance)
        self._sweep.forget()
        self._blind_spots.forget()

    def feel(self, hits: Array, intent: Intent) -> None:
        """Take the (n, 2) hits that are new since the last `plan`."""
        if self._head_first:
            side = intent.side if isinstance(intent, Follow | Pursue) else 0.0
            self._head_first.feel(self._senses.pose, hits, side)

    def command(self, t: float) -> Command:
        """What to do now."""
        senses, footprint = self._senses, self._footprint
        elapsed, self._commanded_at = min(t - self._commanded_at, _LONGEST_STEP), t
        load = senses.load / self._max_strain
        touched = self._body_sweep is not None and self._body_sweep.has_touched()
        if load > _OVERSTRAINED and self._draws_back:
            self._retreat.left = 0.0  # The trail has drifted, and leads the head into something.
        if senses.bumper and self._twist.any() and t > self._recoil[0]:
            # Pushing on would spin the wheels, and misplace everything that has been felt.
            way = self._note_bump()
            way = way if way.any() else np.sign(self._twist) / (1, 1, footprint.reach)
            self._twist = -retreat.SPEED * way
            self._recoil, self._retreat.left = (t + _RECOIL, self._twist), 0.0
        elif self._retreat.left <= 0 and self._twist.any() and t > self._recoil[0]:
            if load > _OVERSTRAINED and not self._draws_back:
                self.back_away(t, _STRAIN_RETREAT)
                self._twist = self._retreat.twist(t)
            elif load > self._heeded + _PRESSED or touched:
                self.plan(t, self._intent)
        # A fixed whisker's contact is known to be real only if it lasts while the robot waits.
        twist = self._twist * (not senses.unsure or senses.bumper)
        if footprint.yaw_joint is None:
            return Command(twist)
        return Command(twist, self._neck.command(t, elapsed))

    def plan(self, t: float, intent: Intent) -> None:
        """Choose the twist, and where the head looks."""
        pose = self._senses.pose
        self._intent, self._heeded = intent, self._senses.load / self._max_strain
        self._senses.map.move(pose[:2], self._retreat.move(pose) / 2, self._footprint.radius)
        self._neck.scanning = not isinstance(intent, Swing)
        if t < self._recoil[0] and intent is not None:
            self._twist = self._recoil[1]
        elif self._retreat.left > 0:
            self._twist = self._retreat.twist(t)
        elif intent is None:
            self.stop()
        elif self._retreat.is_trapped(t, pose, self.speed):
            self.back_away(t, self._retreat.note_trap(pose, self._direction))
            self._twist, self._turn = self._retreat.twist(t), -self._turn
        else:
            self._twist = self._steer(t, pose, intent)

    def _note_bump(self) -> Array:
        """The bumper gives no direction. Blame a hit that is near, or else the way it was going.

        Returns the unit twist that leads there, or zeros if the base was only turning.
        """
        footprint, pose, way = self._footprint, self._senses.pose, self._twist[:2]
        if math.hypot(*way) < _STILL * self.speed:
            return np.zeros(3)
        suspects = self._senses.map.obstacles(pose, _SUSPECT * footprint.clearance)
        near = np.concatenate(suspects)[:, :2]
        near = near[near @ way > -_GRAZING * np.hypot(*near.T) * math.hypot(*way)]
        way = near[np.argmin(np.hypot(*near.T))] if len(near) else way
        way = way / np.hypot(*way)
        self._senses.add_hits(to_parent(pose, footprint.radius * way[None]))
        return np.append(way if self._holonomic else (np.sign(self._twist[0]), 0.0), 0.0)

    def _steer(self, t: float, pose: Array, intent: Follow | Pursue | Face | Swing) -> Array:
        footprint = self._footprint
        within = footprint.reach + 2 * footprint.clearance
        solid, lone = self._senses.map.obstacles(pose, within, footprint.clearance)
        pressing = self._pressing(solid)
        if pressing is not None and self._heeded > _OVERSTRAINED and self._draws_back:
            away = -retreat.SPEED * np.append(pressing[:2], 0.0)
            return safe_twist(footprint, away, solid, lone, NOWHERE, self._freedom)
        speed = self.speed
        if isinstance(intent, Swing):
            wanted = self._swing(t, pose, intent)
            return safe_twist(
                intent.footprint, wanted, solid, lone, NOWHERE, self._freedom, pressing
            )
        if isinstance(intent, Pursue) and (way := self._way_back(pose, intent)) is not None:
            wanted = np.append(min(speed, _ARRIVAL_GAIN * intent.remaining) * way, 0.0)
            return safe_twist(footprint, wanted, solid, lone, NOWHERE, self._freedom, pressing)
        arriving = isinstance(intent, Pursue) and intent.remaining < footprint.head
        if self._head_first and not isinstance(intent, Face) and not arriving:
            direction = self._head_first.direction(pose, self._retreat.barred(pose, solid), intent)
            if (wedged := self._senses.wedged()).any():
                toward = self._toward(solid, wedged)
                direction = bearing((math.cos(direction), math.sin(direction)) - _FREEING * toward)
            self._direction = direction
            speed *= _BRISK if self._sweep.is_open(pose, direction, solid) else 1
            twist = self._head_first.twist(t, pose, direction, speed, solid, lone, pressing)
            return twist * min(max(1 + _SLACK_GAZE - self._neck.lag, _SLOWEST), 1.0)
        unswept = None
        if isinstance(intent, Face):
            direction, turn, pace = 0.0, float(wrap(intent.yaw - pose[2])), 0.0
        else:
            path, turn = self._aim(pose, solid, intent)
            if self._body_sweep and (spin := self._body_sweep.spin(intent.side, turn)):
                return np.array([0.0, 0.0, spin])
            direction = bearing(path[1])
            left = intent.remaining if isinstance(intent, Pursue) else math.inf
            if self._holonomic and left < _SIDLE * footprint.clearance:
                turn = 0.0
            unswept = self._sweep.spot(t, pose, path)
            pace = min(_ARRIVAL_GAIN * min(left, unswept[1] if unswept else left) / speed, 1.0)
        gaze = None
        if abs(turn) > _BIG_TURN:
            turn, _ = way_round(footprint, solid, turn, self._turn)
        elif unswept:
            turn, gaze = look_at(footprint, unswept[0], turn, self._sweep.held_for(t))
            pace = min(pace, _WARY)
        self._turn = turn
        wanted = wanted_twist(footprint, direction, turn, speed, self._holonomic)
        wanted[:2] *= pace
        if t - self._jammed_since > _JAM_TIME:
            sideways = math.sin(direction) * self._holonomic
            wanted[:2] = pace * speed * np.array([math.cos(direction), sideways])
        heads = np.array([wanted[0], wanted[1] + wanted[2] * footprint.head])
        if np.hypot(*heads) > _STILL * speed:
            aside = bearing(heads)
            self._neck.wanted = math.copysign(max(abs(aside) - _STEADY_GAZE, 0.0), aside)
            if self._sweep.is_open(pose, aside, solid):
                wanted[2 if pace < 1 else 0 :] *= _BRISK
        if gaze is not None:
            self._neck.wanted = gaze
        self._neck.spare(solid)
        edges = self._sweep.edges(pose)
        twist = safe_twist(footprint, wanted, solid, lone, edges, self._freedom, pressing)
        jammed = abs(turn) > _JAM_TURN and twist[2] / wanted[2] < _HELD
        self._jammed_since = min(self._jammed_since, t) if jammed else math.inf
        # The whiskers must be pointing the way that the head goes before it goes there at speed.
        return twist * min(max(1 + _SLACK_GAZE - self._neck.lag, _SLOWEST), 1.0)

    def _swing(self, t: float, pose: Array, swing: Swing) -> Array:
        """The twist that it wants. This also points the head."""
        footprint, senses = self._footprint, self._senses
        head = to_parent(pose, np.array([footprint.head, 0.0]))
        senses.map.forget(head, footprint.clearance, _SWING_MEMORY)
        wedged = bool(senses.wedged().any())
        wanted, self._neck.wanted = swing.steer(t, pose, self.speed, wedged=wedged)
        return wanted

    def _way_back(self, pose: Array, intent: Pursue) -> Array | None:
        """The unit direction to a goal close behind, if it can reverse there through swept space.

        Turning about would cost more of its heading's accuracy than the whole drive.
        """
        if not self._head_first or intent.side or intent.remaining > _REVERSING:
            return None
        target, footprint = to_local(pose, intent.targets[0]), self._footprint
        if abs(bearing(target)) < _BEHIND:
            return None
        way = target / np.hypot(*target)
        ahead = way * min(intent.remaining, footprint.clearance / 2)
        room = self._senses.map.swept_room(pose, ahead[None], footprint.clearance)[0]
        return way if room > footprint.swept_radius else None

    def _aim(self, pose: Array, solid: Array, intent: Follow | Pursue) -> tuple[Array, float]:
        """The local path in the body frame, and the turn that keeps the head on the path."""
        footprint = self._footprint
        if isinstance(intent, Follow):
            targets = np.tile(intent.nearest(pose, solid, footprint.reach), (self.steps, 1))
        else:
            targets = to_local(pose, intent.targets)
        path, passed, sides = local_path(
            solid,
            targets,
            intent.side or self._side,
            bool(intent.side),
            isinstance(intent, Follow),
            footprint.clearance,
            footprint.head - footprint.stride,
        )
        if isinstance(intent, Follow) and passed[0] >= 0:
            intent.anchor = to_parent(pose, solid[passed[0]])
        self._side = float(sides[-1])
        point, onward = lead_point(footprint, path)
        if intent.side:
            left = np.array([-math.sin(onward), math.cos(onward)])
            point = point + intent.side * footprint.lean * left
        return path, bearing(point) if self._holonomic else bearing(path[1] + point)

    def _pressing(self, solid: Array) -> Array | None:
        """If whiskers are pressed: the unit direction to the cause, and the gap, which is negative.

        A hit is reported only when its whisk ends, but strain is known at once.
        """
        if not self._footprint.whisks or self._heeded <= _PRESSED:
            return None
        toward = self._toward(solid, self._senses.pressure(_PRESSED * self._max_strain))
        return np.append(toward, -_GIVE * (self._heeded - _PRESSED))

    def _toward(self, solid: Array, whiskers: Array) -> Array:
        """The unit direction to what is pressing on whiskers that point this (2,) way."""
        angle = bearing(whiskers) + self._neck.angle
        toward = np.array([math.cos(angle), math.sin(angle)])
        offsets = solid[:, :2] - (self._footprint.head, 0.0)
        gaps = np.hypot(*offsets.T) + 1e-9
        near = (gaps < self._footprint.reach - self._footprint.head) & (offsets @ toward > gaps / 2)
        if near.any():
            toward = (offsets[near] / gaps[near, None] ** 4).sum(axis=0)
            toward /= np.hypot(*toward)
        return toward
