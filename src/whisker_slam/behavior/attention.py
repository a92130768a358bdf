"""Shrewbot's tactile attention: after each whisk, orient to the most salient point."""

import math
from collections import deque

import numpy as np

from whisker_slam.behavior.behavior import Behavior, Observation
from whisker_slam.behavior.escape import Escape, Trail
from whisker_slam.behavior.orient import Orienter, minimum_jerk
from whisker_slam.behavior.salience import SalienceMap, continuation
from whisker_slam.behavior.settings import AttentionSettings
from whisker_slam.core.poses import Array, between, to_local, to_parent
from whisker_slam.core.records import Command, Joints, Odometry, Strain, Whisk, WhiskerStatus, ends
from whisker_slam.core.robot import RobotModel

_ORIENT_SHARE = 0.7  # of a whisk: from peak protraction to the middle of the next protraction
_RECENT = 3  # whisks for which contacts stay salient
_MEMORY = 12  # whisks for which contacts are remembered as obstacles
_BORED_WHISKS = 6
_MAX_RETREATS = 3  # to bring whiskers that cannot calibrate into free air
_RETREAT = 0.06  # m
_RELIEF = 0.035  # m by which the fovea draws away from an overstrained whisker's side
_RELIEF_TURN = 0.2  # rad by which the head turns from it, at least
_ASIDE = 0.3  # sine of the angle from the head's axis beyond which a whisker is on one side
_GROWTH = 0.3  # of `flinch_strain`: a move during which strain grows by this much is its cause
_SETBACK_MEMORY = 8  # whisks
_MAX_SETBACKS = 5  # bumps or lasting strains in those; fewer occur in any narrow passage


class Attention(Behavior):
    """Commands the base and the neck. Wall following and exploring are not programmed: they follow
    from contacts being salient, and places just visited not being so.
    """

    def __init__(
        self, robot: RobotModel, settings: AttentionSettings, whisk_period: float, seed: int
    ) -> None:
        self._robot, self._settings = robot, settings
        self._rng = np.random.default_rng(seed)
        self._orienter = Orienter(robot)
        self._map = SalienceMap(float(robot.lengths.max()), settings)
        self._period = whisk_period
        self._neck = robot.neck_rest
        self._strain: Strain | None = None
        self._retreats = 0
        self._bored = 0
        self._bumped = False
        self._touched: deque[Array] = deque(maxlen=_MEMORY)  # odometry frame
        self._supposed: deque[Array] = deque(maxlen=_MEMORY)  # where those surfaces may go on
        self._visited: deque[tuple[float, float, float]] = deque(maxlen=60)  # t, x, y
        self._fovea = np.zeros(4)  # x, y, heading in odometry, and height
        self._odometry = np.zeros(3)
        self._move = [0.0, 0.0, 0.0]
        self._neck_from = self._neck_to = robot.neck_rest
        self._started: float | None = -math.inf
        self._overstrained: Array = np.zeros(len(robot.whiskers), bool)  # in the present whisk
        self._trail = Trail(settings.trap_time)
        self._setbacks: deque[bool] = deque(maxlen=_SETBACK_MEMORY)
        self._escape: Escape | None = None
        self._limit = settings.flinch_strain or settings.max_strain
        self._done, self._eased = 0.0, math.inf  # of the present move, and its least strain

    def salience(self) -> tuple[Array, Array]:
        """The latest map's (n, 3) points in the odometry frame, and their (n,) salience."""
        points = self._map.points
        level = to_parent(self._fovea[:3], points[:, :2])
        return np.column_stack([level, points[:, 2] + self._fovea[3]]), self._map.values

    def observe(self, observation: Observation) -> None:
        if isinstance(observation, Strain):
            self._strain = observation
            self._overstrained |= observation.magnitude > self._limit
            self._flinch(float(observation.magnitude.max()))
        elif isinstance(observation, Joints):
            self._neck = observation.positions
        elif isinstance(observation, Odometry):
            if observation.bumper and not self._bumped and any(self._move):
                self._bumped = True
                self._neck_from = self._neck_to = self._neck
        else:
            self._attend(observation)

    def command(self, t: float) -> Command:
        if self._started is None:
            self._started = t
        duration = _ORIENT_SHARE * self._period
        done, rate = minimum_jerk((t - self._started) / duration)
        self._done = done
        x, y, turn = self._move
        c, s, rate = math.cos(done * turn), math.sin(done * turn), rate / duration
        twist = np.array([rate * (c * x + s * y), rate * (c * y - s * x), rate * turn])
        if self._bumped:
            twist[:] = 0
        return Command(twist, self._neck_from + done * (self._neck_to - self._neck_from))

    def _begin(self, move: Array, neck: Array) -> None:
        self._move, self._neck_from, self._neck_to = move.tolist(), self._neck, neck
        self._started, self._bumped, self._done, self._eased = None, False, 0.0, math.inf

    def _flinch(self, strain: float) -> None:
        """Undo a move that is pressing a whisker further than it can give way."""
        self._eased = min(self._eased, strain)
        limit = self._settings.flinch_strain
        if 0 < limit < strain and strain > self._eased + _GROWTH * limit and 0 < self._done < 1:
            self._begin(-self._done * np.array(self._move), self._neck_from)
            self._eased = math.nan  # Once only: nothing is greater than that.

    def _attend(self, whisk: Whisk) -> None:
        status = self._strain.status if self._strain else np.array([WhiskerStatus.CALIBRATING])
        blind = np.mean(status == WhiskerStatus.OK) <= 0.5
        pressed = WhiskerStatus.BLOCKED in status or (blind and WhiskerStatus.STUCK in status)
        self._trail.add(whisk.t, whisk.odometry)
        if not pressed:
            self._retreats = 0
        if pressed and self._retreats < _MAX_RETREATS:
            self._retreats += 1
            self._begin(np.array([-_RETREAT, 0.0, 0.0]), self._neck)
        elif blind:
            self._begin(np.zeros(3), self._neck)
            self._trail.restart()
        elif (move := self._escape_move(whisk.odometry)) is not None:
            self._begin(move, self._robot.neck_rest)
        elif self._bumped:
            self._back_off(whisk)
        else:
            self._orient(whisk)
        self._odometry = whisk.odometry
        self._overstrained[:] = False

    def _escape_move(self, pose: Array) -> Array | None:
        """The base's next move out of a trap, if it is in one."""
        strain = self._strain.magnitude.max() if self._strain else 0.0
        strained = bool(strain > self._settings.max_strain)
        self._setbacks.append(self._bumped or strained)
        if self._escape is None:
            if not (self._trail.trapped or sum(self._setbacks) >= _MAX_SETBACKS):
                return None
            self._escape = Escape(self._trail, pose, self._rng)
        move = self._escape.next_move(pose, self._bumped, strained)
        if move is None:
            self._escape, self._bored = None, _BORED_WHISKS
            self._setbacks.clear()
            self._trail.restart()
        return move

    def _relieve(self, step: Array, turn: float) -> tuple[Array, float]:
        """The fovea's (2,) step and turn, in the head frame, led away from the strain."""
        toward = self._robot.mounts[self._overstrained, :2, 0].sum(axis=0)
        toward /= np.linalg.norm(toward) + 1e-9
        if abs(toward[1]) > _ASIDE:
            side = math.copysign(1, toward[1])
            turn = side * min(side * turn, -_RELIEF_TURN)
        return step - toward * max(step @ toward + _RELIEF, 0), turn

    def _back_off(self, whisk: Whisk) -> None:
        """The bumper gives no direction, so take the obstacle to lie the way we were going."""
        going = np.array(self._move[:2]) / (math.hypot(*self._move[:2]) + 1e-9)
        self._touched.append(to_parent(whisk.odometry, going[None] * self._robot.body_radius))
        self._bored = _BORED_WHISKS
        came = between(whisk.odometry, self._odometry)
        turn = came[2] + self._rng.uniform(-0.3, 0.3)
        self._begin(np.array([*(-_RETREAT * going), turn]), self._neck)

    def _orient(self, whisk: Whisk) -> None:
        settings, rng = self._settings, self._rng
        point, heading = self._orienter.fovea(self._neck)
        fovea = np.array([point[0], point[1], heading])
        hits = whisk.contacts[whisk.contacts["hit"] > 0]
        self._touched.append(to_parent(whisk.odometry, ends(hits)))
        felt = to_local(whisk.odometry, np.concatenate(self._touched))
        recent = to_local(whisk.odometry, np.concatenate(list(self._touched)[-_RECENT:]))
        beyond = np.empty((0, 2))
        if len(hits):
            beyond = continuation(ends(hits), recent, point[:2], 2 * settings.standoff)
        self._supposed.append(to_parent(whisk.odometry, beyond))
        if self._bored:
            self._bored -= 1
        elif len(hits) and rng.random() < self._period / settings.interest_time:
            self._bored = _BORED_WHISKS
        heights = np.zeros(len(recent))
        heights[len(recent) - len(hits) :] = np.nan_to_num(hits["end_z"] - point[2])
        contacts = np.column_stack([to_local(fovea, recent), heights])
        visited = np.array(self._visited).reshape(-1, 3)
        target = self._map.choose(
            contacts[:0] if self._bored else contacts,
            to_local(fovea, np.concatenate([felt, beyond])),
            to_local(fovea, to_local(whisk.odometry, visited[:, 1:])),
            np.exp((visited[:, 0] - whisk.t) / settings.inhibition_time),
            rng,
            shun=self._bored > 0,
        )
        here = to_parent(whisk.odometry, point[:2])
        self._fovea = np.array([*here, whisk.odometry[2] + heading, point[2]])
        self._visited.append((whisk.t, here[0], here[1]))
        if self._map.values.max() > 0:
            bearing = math.atan2(target[1], target[0])
            step = target[:2] * min(1.0, settings.max_step / math.hypot(*target[:2]))
        else:  # cornered
            bearing, step = settings.max_turn, np.array([-_RETREAT / 2, 0.0])
        turn = min(max(bearing, -settings.max_turn), settings.max_turn)
        if self._overstrained.any():
            step, turn = self._relieve(step, turn)
        goal = np.array([*to_parent(fovea, step), point[2] + target[2]])
        obstacles = np.concatenate([felt, to_local(whisk.odometry, np.concatenate(self._supposed))])
        self._begin(*self._orienter.plan(goal, float(heading) + turn, obstacles))
