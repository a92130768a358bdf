"""Keeps what the robot reports in the form that the local planner needs."""

import math
from bisect import bisect_left
from collections import deque

import numpy as np

from whisker_slam.behavior.behavior import Observation
from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.local_map import LocalMap
from whisker_slam.core.poses import Array, to_parent
from whisker_slam.core.records import Joints, Odometry, Strain, Whisk, WhiskerStatus, bases, ends
from whisker_slam.core.robot import RobotModel

_HISTORY = 4000  # poses: over a minute's, since an estimate may come late
_START_TRAVEL = 0.1  # m
_START_GAP = 0.02  # m
_SCAN_LAG = 0.1  # whisks
_WEDGED = 1.2  # whisks in contact
_FIRM = 0.06  # of the strain limit: a contact that made its whisker give way
_HARD = 0.1  # likewise, for one that needs no second hit to be believed
_SLOW = 0.4  # strides in a whisk, under which less of a surface can be missed
_LASTING = 0.3  # s for which a fixed whisker must stay bent; a knock or a glitch is briefer
_RETOUCH = 0.02  # m that a fixed whisker's tip slides before it gives another hit


class Senses:
    """Poses are odometry's, but timed by the whiskers' clock, so an offset between the two clocks
    does not misplace a hit.
    """

    def __init__(
        self, robot: RobotModel, footprint: Footprint, whisk_period: float, max_strain: float
    ) -> None:
        self._robot, self._footprint = robot, footprint
        self.map = LocalMap()
        self.pose, self.has_pose = np.zeros(3), False
        self.neck = robot.neck_rest
        self.bumper = False
        # Whether a fixed whisker has a real contact, and whether one has a doubtful one.
        self.pressed = self.unsure = False
        self.strain: Strain | None = None
        self.whisk_period, self.whisk_t, self.whisks = whisk_period, 0.0, 0
        self.fresh_hits = np.empty((0, 2))  # since they were last taken
        self._feelers = ~robot.on_floor
        self._fixed = self._feelers & ~robot.moving
        self._any_fixed = bool(self._fixed.any())
        self._directions = robot.mounts[:, :2, 0] * self._feelers[:, None]
        self._peaks = np.zeros(len(robot.whiskers))  # counts, in each one's latest contact
        self._free_at = np.zeros(len(robot.whiskers))
        self._max_strain = max_strain
        self.load = 0.0  # the greatest strain, counts
        self._tips = np.full((len(robot.whiskers), 2), np.inf)  # where each fixed one last hit
        self._head = np.zeros(2)  # at the last whisk
        self._history: deque[tuple[float, Array]] = deque(maxlen=_HISTORY)

    def observe(self, observation: Observation) -> None:
        """Take note of it."""
        if isinstance(observation, Strain):
            self.load = float(observation.magnitude[self._feelers].max())
            if self.strain is not None:
                self._peaks[observation.touching > self.strain.touching] = 0.0
            np.fmax(self._peaks, observation.magnitude, out=self._peaks)
            self._free_at[~observation.touching] = observation.t
            self.strain = observation
            if self.has_pose:
                self._history.append((observation.t, self.pose))
                if self._any_fixed:
                    self._touch(observation)
        elif isinstance(observation, Odometry):
            self.pose, self.bumper, self.has_pose = observation.pose, observation.bumper, True
        elif isinstance(observation, Joints):
            self.neck = observation.positions
        elif self._history:
            self._sweep(observation)

    def pose_at(self, t: float) -> Array | None:
        """Odometry's (3,) pose at a recent time, if any is known."""
        if not self._history:
            return None
        k = bisect_left(self._history, t, key=lambda entry: entry[0])
        return self._history[min(k, len(self._history) - 1)][1]

    def share(self, *statuses: WhiskerStatus) -> float:
        """The share of the whiskers that have one of these statuses. Zero before any report."""
        if self.strain is None or not self.has_pose:
            return 0.0
        found = self.strain.status[self._feelers].tolist()
        return sum(found.count(status) for status in statuses) / len(found)

    def pressure(self, least: float) -> Array:
        """In the head frame, the (2,) sum of the whiskers' directions times strain past `least`."""
        if self.strain is None:
            return np.zeros(2)
        return np.maximum(self.strain.magnitude - least, 0) @ self._directions

    def wedged(self) -> Array:
        """In the head frame, the (2,) sum of the directions of whiskers that a whisk did not free.

        One that trails along a wall cannot swing forward past it, and feels nothing new.
        """
        if self.strain is None:
            return np.zeros(2)
        held = self.strain.t - self._free_at > _WEDGED * self.whisk_period
        return (held & self._robot.moving) @ self._directions

    def take_hits(self) -> Array:
        """The (n, 2) confirmed hits since the last call, in the odometry frame."""
        hits, self.fresh_hits = self.fresh_hits, self.fresh_hits[:0]
        return hits

    def add_hits(self, hits: Array, onward: Array | float = 0.0) -> None:
        """Take (n, 2) points in the odometry frame that are known to be solid.

        `onward` is as for `LocalMap.sweep`.
        """
        self.map.add(hits, certain=True, onward=onward)
        self.fresh_hits = np.concatenate([self.fresh_hits, hits])

    def _tips_of(self, index: Array) -> Array:
        frames = self._robot.head(self.neck) @ self._robot.mounts[index]
        tips = frames[:, :2, 3] + frames[:, :2, 0] * self._robot.lengths[index, None]
        return to_parent(self.pose, tips)

    def _touch(self, strain: Strain) -> None:
        """A fixed whisker is reported only once it lets go, but its tip's place is known now.

        A contact is real if it is by a known surface, or if it lasts while the robot waits.
        """
        index = np.flatnonzero(strain.touching & self._fixed)
        self.pressed = self.unsure = False
        if not len(index):
            return
        tips = self._tips_of(index)
        real = (strain.t - self._free_at[index] > _LASTING) | self.map.confirms(tips)
        self.pressed, self.unsure = bool(real.any()), not real.all()
        new = real & (np.linalg.norm(tips - self._tips[index], axis=1) > _RETOUCH)
        if new.any():
            self._tips[index[new]] = tips[new]
            self.add_hits(tips[new], self._onward(self.pose[:2], tips[new]))

    def _sweep(self, whisk: Whisk) -> None:
        if self.whisks and self._footprint.whisks:
            self.whisk_period += (whisk.t - self.whisk_t - self.whisk_period) / 4
        self.whisk_t, self.whisks = whisk.t, self.whisks + 1
        pose, contacts = self.pose_at(whisk.t), whisk.contacts
        assert pose is not None and self.strain is not None
        contacts = contacts[np.isfinite(contacts["end_x"] + contacts["end_y"])]
        tips, roots = to_parent(pose, ends(contacts)), to_parent(pose, bases(contacts))
        hit = (contacts["hit"] > 0) & self._robot.moving[contacts["whisker"]]
        hits, peaks = tips[hit], self._peaks[contacts["whisker"][hit]] / self._max_strain
        firm = peaks > _FIRM
        credible = firm | self.map.supports(hits, hits[firm])
        hits, faint = hits[credible], hits[~credible]
        pressed = np.flatnonzero(self.strain.touching & self._feelers)
        touched = self._tips_of(pressed) if len(pressed) else hits
        head = to_parent(pose, np.array([self._footprint.head, 0.0]))
        outline = [tips, roots, head[None]]
        if self.map.travelled < _START_TRAVEL and len(tips):
            # The gap between the base and its whiskers was clear when the robot was put down.
            radius = self._footprint.radius + _START_GAP
            outline.append(to_parent(pose, np.array([[0, radius], [0, -radius]])))
        hard = peaks[credible] > _HARD
        onward = self._onward(head, hits) if self._footprint.whisks else 0.0
        self.map.sweep(np.concatenate(outline), hits, touched, hard, onward)
        if self._footprint.head > self._footprint.radius:  # The neck has been there unharmed.
            neck = (self._footprint.head + self._footprint.radius) / 2
            self.map.clear(to_parent(pose, np.array([neck, 0.0])), self._footprint.head - neck)
        self.map.doubt(faint)
        confirmed = self.map.confirmed[len(self.map.hits) - len(hits) :]
        self.fresh_hits = np.concatenate([self.fresh_hits, hits[confirmed]])

    def _onward(self, head: Array, hits: Array) -> Array:
        """From (n, 2) hits to where their surfaces may go on, (n, 2, 2).

        That is a stride the way that the head is going, but none of it toward the head; and from
        there a stride out of its sight.
        """
        moved, self._head, stride = head - self._head, head, self._footprint.stride
        along = stride * moved / max(math.hypot(*moved), _SLOW * stride)
        back = (head - hits) / (np.hypot(*(head - hits).T)[:, None] + 1e-9)
        along = along - back * np.maximum(back @ along, 0)[:, None]
        across = back - np.outer(back @ moved, moved) / (moved @ moved + (_SLOW * stride / 2) ** 2)
        across /= np.hypot(*across.T)[:, None] + 1e-9
        return np.stack([along, along - stride * across], axis=1)

    def scan_angle(self, t: float) -> float:
        """The neck's swing at `t`, rad: to alternate sides in alternate whisks.

        It is widest just after full retraction, as the side whiskers point straight out. The head
        is also a little askew at protraction, so the foremost ones cross the line straight ahead.
        """
        phase = self.whisks + min((t - self.whisk_t) / self.whisk_period, 2.0)
        return self._footprint.scan * math.sin(math.pi * (phase - _SCAN_LAG))
