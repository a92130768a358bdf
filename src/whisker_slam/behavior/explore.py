"""Explores for tables: makes the run that promises most information for its travel."""

import math
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from whisker_slam.behavior.behavior import Observation
from whisker_slam.behavior.explore_settings import ExploreSettings
from whisker_slam.behavior.fsm import Fsm, Script
from whisker_slam.behavior.information import (
    STRETCH,
    expected_information,
    prospects,
    revisit_information,
)
from whisker_slam.behavior.runs import Footprint, Runs
from whisker_slam.behavior.settings import FsmSettings
from whisker_slam.core.local_map import LocalMap, LocalMapper
from whisker_slam.core.poses import Array, between, compose, to_parent, wrap
from whisker_slam.core.records import Command, Odometry, Whisk
from whisker_slam.core.robot import RobotModel

_AIMED, _ARRIVED = 0.02, 0.005  # rad, m
_REPORT_WAIT, _UNPRESS = 1.2, 0.5  # s
_LET_GO = 0.2  # m, or five times as many radians, within which a touch should have ended
_NUDGE = 0.04  # m of backing that is risked on ground not known to be free
_OUT_OF_PEN, _OUT_OF_CORNER = 0.45, 0.2  # m to retrace when getting nowhere, and with no run open
_RETRACE_TIME, _RELEASE = 40.0, 0.15  # s: the most that it takes, and for a bumper to open
_DULL = 0.005  # nats for each metre, below which no run is worth choosing for itself
_REMEMBERED = 30  # runs
_OVERSHOOT = 0.15  # m that it drives past where a landmark should be
_MOST_GAIN = 2.0  # nats; a landmark that promises more is as likely to be missed or mistaken
_PATIENCE, _PEN = 8, 0.3  # so many plans within so many metres mean that it is getting nowhere


class Explorer(Fsm):
    """Commands the base. `state` is WAIT, PLAN, BACK, TURN, RUN or HIT.

    It gives each whisk to `mapper`. It stops at any touch, and undoes the motion that made it.
    If the mapper corrects the pose by landmarks, it goes back to them as it grows unsure.
    """

    def __init__(
        self,
        robot: RobotModel,
        motion: FsmSettings,
        settings: ExploreSettings,
        seed: int,
        mapper: LocalMapper,
    ) -> None:
        super().__init__(robot, motion, seed)
        self._explore, self._mapper = settings, mapper
        self._footprint = Footprint(robot, settings.margin)
        self._odometry: Array | None = None
        self._fix = np.zeros(3), np.zeros(3)  # odometry at the last whisk, and the pose in the map
        self._last_hit = -math.inf
        self._period, self._unsure = 0.0, False
        self._bumps: deque[Array] = deque(maxlen=3)  # what stopped the robot unforeseen
        self._shuffles: list[Array] = []  # where it has lately had no run open
        self._moves: deque[Array] = deque(maxlen=_REMEMBERED)  # (forward, angle), one of them zero
        self._goals: deque[Array] = deque(maxlen=_REMEMBERED)

    def observe(self, observation: Observation) -> None:
        super().observe(observation)
        if isinstance(observation, Odometry):
            self._odometry = observation.pose
        elif isinstance(observation, Whisk):
            self._fix = observation.odometry, self._mapper.step(observation).pose
            if observation.contacts["hit"].any():
                self._last_hit = observation.t

    def command(self, t: float) -> Command:
        self._period = max(t - self._t, 0.1)
        return Command() if self._odometry is None else super().command(t)

    @property
    def _here(self) -> Array:
        assert self._odometry is not None
        return self._odometry

    @property
    def _pose(self) -> Array:
        return compose(self._fix[1], between(self._fix[0], self._here))

    def _blocked(self) -> bool:
        return bool(self._bumper or self._touching.any())

    def _run(self) -> Script:
        settings = self._explore
        places: deque[Array] = deque(maxlen=_PATIENCE)
        while True:
            yield from self._pause("PLAN")  # Planning takes time, so the wheels stop first.
            pose, began = self._pose, self._t
            local_map = self._mapper.local_map(pose[:2], settings.horizon + self._footprint.reach)
            obstacles = np.vstack([local_map.obstacles, *self._bumps])
            local_map = replace(
                local_map, obstacles=obstacles, unseen=settings.curiosity * local_map.unseen
            )
            runs = self._footprint.runs(local_map, pose, settings.horizon)
            places.append(pose[:2])
            penned = len(places) == _PATIENCE and np.ptp(places, axis=0).max() < _PEN
            if penned or self._blocked() or not len(runs.room):
                for _ in range(2 * penned):
                    places.popleft()
                self._goals.append(pose[:2])
                if not (yield from self._retrace(_OUT_OF_PEN if penned else _OUT_OF_CORNER)):
                    yield from self._escape(self._footprint.room_behind(local_map, self._pose))
                continue
            choice, length = self._choose(local_map, runs)
            turn, self._unsure = runs.turns[choice], local_map.revisits is not None
            self._goals.append(to_parent(runs.starts[choice], np.array([length, 0])))
            glances = self._footprint.glances(local_map, runs.starts[choice])
            turns = [turn, *np.diff([0, *glances, 0])]
            moves = [(-runs.setbacks[choice], 0), *((0, angle) for angle in turns), (length, 0)]
            for forward, angle in moves:
                yield from self._move(forward, angle, self._blocked)
                if self._blocked():
                    yield from self._recoil(forward, angle, began)
                    break

    def _choose(self, local_map: LocalMap, runs: Runs) -> tuple[int, float]:
        """Which run to make, and how far."""
        settings, footprint = self._explore, self._footprint
        lengths = STRETCH * np.arange(1, int(runs.room.max() / STRETCH + 1e-6) + 1)
        gain, travel = expected_information(
            local_map, runs.starts, len(lengths), footprint.reach, footprint.breadth
        )
        start = settings.overhead + runs.setbacks + settings.turn_cost * np.abs(runs.turns)
        driven = np.minimum(lengths, settings.commitment)
        ends = to_parent(runs.starts[:, None], np.outer(driven, (1, 0)))
        doubt = self._doubt(ends)
        doubt[lengths > runs.room[:, None] + 1e-6] = 0
        visited = np.array(self._goals).reshape(-1, 2)
        ahead = prospects(local_map, footprint.lane - local_map.resolution / 2, visited)
        nearer = ahead[local_map.cells(ends)] - ahead[local_map.cells(self._pose[:2])]
        gain = doubt * (gain + settings.foresight * np.maximum(nearer, 0))
        worth = gain / (travel + start[:, None])
        if revisit := self._revisit(local_map, runs, gain, travel + start[:, None], worth.max()):
            return revisit
        if worth.max() < _DULL:  # Nothing is left to learn, so it patrols.
            worth = doubt * lengths * self._rng.random(len(start))[:, None]
        choice, stretch = np.unravel_index(worth.argmax(), worth.shape)
        return int(choice), float(driven[stretch])

    def _doubt(self, ends: Array) -> Array:
        """A run to ends (..., 2) that was made before did not keep its promise, so counts less."""
        doubt = np.ones(ends.shape[:-1])
        for goal in self._goals:
            doubt[np.abs(ends - goal).max(axis=-1) < STRETCH] *= 0.5
        return doubt

    def _revisit(
        self, local_map: LocalMap, runs: Runs, gain: Array, cost: Array, to_beat: float
    ) -> tuple[int, float] | None:
        """The best run that ends on a known landmark, if it is worth more than `to_beat`.

        `gain` and `cost` (runs, stretches) are what each run brings and takes on the way.
        """
        settings, footprint = self._explore, self._footprint
        if local_map.revisits is None or not len(local_map.revisits):
            return None
        length, nats = revisit_information(
            local_map.revisits, runs.starts, footprint.reach, footprint.breadth - settings.margin
        )
        nats = settings.caution * np.clip(nats - settings.sure, 0, _MOST_GAIN)
        open_ = np.flatnonzero((length < runs.room + _OVERSHOOT) & (nats > 0))
        if not len(open_):
            return None
        stretch = (np.minimum(length, runs.room)[open_] / STRETCH - 1).clip(0).astype(int)
        ends = to_parent(runs.starts[open_], np.outer(length[open_] + _OVERSHOOT, (1, 0)))
        nats = nats[open_] * self._doubt(ends)
        worth = (gain[open_, stretch] + nats) / (cost[open_, stretch] + settings.overhead)
        choice = int(open_[worth.argmax()])
        return (choice, float(length[choice] + _OVERSHOOT)) if worth.max() > to_beat else None

    def _move(self, forward: float, angle: float, until: Callable[[], bool]) -> Script:
        """Drive `forward` metres or else turn `angle` radians, by odometry, or stop at `until`."""
        self.state = "TURN" if angle else "RUN" if forward > 0 else "BACK"
        most = self._settings.turn_rate if angle else self._settings.speed
        left, before = angle or forward, self._here
        deadline = self._t + 2 * abs(left) / most + 3  # in case the wheels are stalled
        while abs(left) > (_AIMED if angle else _ARRIVED) and self._t < deadline and not until():
            rate = min(max(left / self._period, -most), most)
            yield (0.0, rate) if angle else (rate, 0.0)
            (x, y, yaw), (x0, y0, yaw0), before = self._here, before, self._here
            ahead = (x - x0) * math.cos(yaw) + (y - y0) * math.sin(yaw)
            made = np.array([0.0, wrap(yaw - yaw0)] if angle else [ahead, 0.0])
            left -= made.sum()
            self._note(made)
        while self._moves and (np.abs(self._moves[-1]) < (2 * _ARRIVED, 2 * _AIMED)).all():
            self._moves.pop()

    def _note(self, made: Array) -> None:
        """Add to the last move if it was of the same kind, so that undoing a move cancels it."""
        if self._moves and (self._moves[-1] * made).any():
            self._moves[-1] = self._moves[-1] + made
        elif made.any():
            self._moves.append(made)

    def _recoil(self, forward: float, angle: float, began: float) -> Script:
        """Let go of what was touched, and wait to be told where it was."""
        footprint, pose = self._footprint, self._pose
        if self._touching.any():
            mount = self._robot.mounts[self._touching.argmax(), :2, 3]
            guess = mount * footprint.reach / max(math.hypot(*mount), 1e-9)
        else:
            guess = np.array([math.copysign(self._robot.body_radius + 0.02, forward), 0.0])
        yield from self._pause("HIT")
        if self._unsure and forward > 0:
            yield from self._press()
        undo = -_LET_GO * np.sign(forward), -5 * _LET_GO * np.sign(angle)
        grace = self._t + _UNPRESS * self._bumper  # After that, the bumper has met something new.
        yield from self._move(
            *undo, lambda: self._t >= grace if self._bumper else not self._blocked()
        )
        for motion in self._drive("HIT", 0.0, 0.0, _REPORT_WAIT):
            if self._last_hit >= began:
                break
            yield motion
        # The map may drop this touch as a repeat, or never hear of it, as with the bumper.
        self._bumps.append(to_parent(pose, guess))

    def _press(self) -> Script:
        """Press on slowly, so that sensing can tell the surface's angle, and so the heading."""
        speed, start = self._settings.slow_speed, self._here
        for motion in self._drive("HIT", speed, 0.0, self._explore.press / speed):
            if self._overstrained or self._bumper:
                break
            yield motion
        self._note(np.array([between(start, self._here)[0], 0.0]))

    def _retrace(self, distance: float) -> Generator[tuple[float, float], None, bool]:
        """Undo its last moves until it is `distance` metres away. Returns whether it got there.

        The way in is the one way that is known to have room for both the body and the whiskers.
        """
        start, deadline = self._here[:2], self._t + _RETRACE_TIME

        def away() -> bool:
            return math.dist(start, self._here[:2]) > distance

        while self._moves and not away() and self._t < deadline:
            began, hooked = self._t, self._overstrained

            def stopped(began: float = began, hooked: bool = hooked) -> bool:
                return self._t > began + _RELEASE and (self._bumper or self._overstrained > hooked)

            forward, angle = self._moves[-1]
            yield from self._move(-forward, -angle, lambda: stopped() or away())
            if stopped() or self._t == began:
                break
        return away()

    def _escape(self, room_behind: float) -> Script:
        """With no run open, shuffle: back a little, brush the whiskers round, and creep on."""
        if self._bumps:
            self._bumps.popleft()
        # Each shuffle in one place backs further, since a leg may be caught between the whiskers.
        self._shuffles = [p for p in self._shuffles if math.dist(p, self._here[:2]) < _PEN / 2]
        least = min(_NUDGE * (self._overstrained + len(self._shuffles) // 2), _LET_GO)
        self._shuffles.append(self._here[:2])
        back = max(min(room_behind, _LET_GO) * self._rng.random(), least)
        yield from self._move(-back, 0, lambda: self._bumper)
        began, turn = self._t, self._rng.uniform(-math.pi, math.pi)
        yield from self._move(0, turn, lambda: self._overstrained)
        if self._overstrained:
            yield from self._move(0, -math.copysign(0.3, turn), lambda: not self._blocked())
        if not self._blocked():
            yield from self._move(2 * _PEN, 0, self._blocked)
            if self._blocked():
                yield from self._recoil(1.0, 0.0, began)
