"""The papers' calibration routines, run on a simulated robot to get labelled recordings."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from whisker_slam.behavior.whisking import Whisking
from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, to_parent
from whisker_slam.core.records import Command, Odometry, SampleBlock
from whisker_slam.core.world import DEFAULT_ROUGHNESS, Solid, World, upright
from whisker_slam.io.recordings import SignalRecording
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.stages import build_simulator, load_robot

SPEED_SPREAD = 0.2  # each run's speed is off by up to this share
WALL_ANGLES = tuple(range(20, 161, 10))  # degrees; 90 is head-on, and 20 a wall on the right
GRAINS = (200, 400, 800)  # micrometres
_POST_RADIUS = 0.005
_RUN_UP = 0.3  # s of motion before the contact
_STROKE = 0.45  # rad
_REST = 1.5  # s

Leg = tuple[float, float, float]
"""Seconds, forward speed and turning rate."""


class Routines:
    """Every run has fresh noise, whisker gains and odometry errors, and a speed of its own.

    `roughness` is the grain of the posts and walls, m, if not that of the usual calibration.
    """

    def __init__(self, settings: Settings, roughness: float | None = None) -> None:
        self._roughness = roughness
        self._settings, self._robot = settings, load_robot(settings)
        self._rng = np.random.default_rng(settings.seed)
        robot = self._robot
        self._feelers = np.flatnonzero(~robot.on_floor)
        frames = (robot.head(robot.neck_rest) @ robot.mounts)[self._feelers]
        self._bases, self._shafts = frames[:, :2, 3], frames[:, :2, 0]
        self._lengths = robot.lengths[self._feelers]
        self._tips = self._bases + self._shafts * self._lengths[:, None]
        self._height = 2 * float(frames[:, 2, 3].max())

    def free_air(self) -> SignalRecording:
        """Ten seconds of touching nothing, whisking if the robot can."""
        samples, _ = self._run([], [(10.0, 0.0, 0.0)], whisk=True)
        return SignalRecording(Path("free air"), math.nan, samples, None)

    def posts(self, distances: Array, repeats: int) -> Iterator[SignalRecording]:
        """Body whisks onto a post, at each distance (m) along each whisker. Labels are in mm."""
        fsm = self._settings.behavior.fsm
        for distance in distances:
            for _ in range(repeats):
                k, side = self._rng.integers(len(self._feelers)), self._rng.choice([-1, 1])
                rate = side * fsm.whisk_rate * self._speed()
                shaft = self._shafts[k]
                centre = self._bases[k] + distance * shaft
                centre += side * _POST_RADIUS * np.array([-shaft[1], shaft[0]])
                x, y = to_parent(np.array([0, 0, rate * _RUN_UP]), centre)
                size = 2 * _POST_RADIUS, 2 * _POST_RADIUS, self._height
                post = upright("cylinder", (x, y, 0), size, self._roughness or DEFAULT_ROUGHNESS)
                press = _RUN_UP + fsm.whisk_time
                legs = [(_REST, 0.0, 0.0), (press, 0.0, rate), (press, 0.0, -rate), (0.5, 0.0, 0.0)]
                samples, odometry = self._run([post], legs)
                travel = odometry[:, 2] * float(self._tips[k] @ shaft)
                one = _select(samples, self._feelers[[k]])
                yield SignalRecording(Path(f"post {distance:.3f}"), 1000 * distance, one, travel)

    def post_distances(self) -> Array:
        """Every 10 mm from just inside the tip to a little under half the length, m."""
        length = self._lengths.min()
        return np.arange(length - 0.002, 0.4 * length, -0.01)

    def walls(self, angles: Array, repeats: int) -> Iterator[SignalRecording]:
        """Drives into a wall at each angle, in degrees, slowing down as the state machine does."""
        fsm = self._settings.behavior.fsm
        for angle in angles:
            for _ in range(repeats):
                speed, normal = self._speed(), math.radians(angle + 90)
                ahead = self._tips + np.array([speed * fsm.speed * _RUN_UP, 0])
                legs = [
                    (_REST, 0.0, 0.0),
                    (_RUN_UP + 0.06, speed * fsm.speed, 0.0),
                    (2.0, speed * fsm.slow_speed, 0.0),
                ]
                wall = self._wall(normal, ahead, self._roughness or 0.0001)
                samples, odometry = self._run([wall], legs)
                feelers = _select(samples, self._feelers)
                yield SignalRecording(Path(f"wall {angle:g}"), angle, feelers, odometry[:, 0])

    def strokes(self, repeats: int) -> Iterator[SignalRecording]:
        """Turns a whisker's tip across a wall of each grain. Labels are in micrometres."""
        k = len(self._feelers) // 2
        facing = math.atan2(self._tips[k, 1], self._tips[k, 0]) + _STROKE / 2
        reach = np.linalg.norm(self._tips[k]) - 0.07 * self._lengths[k]
        pressed = reach * np.array([[math.cos(facing), math.sin(facing)]])
        for grain in GRAINS:
            for _ in range(repeats):
                rate = self._speed() * self._settings.behavior.fsm.whisk_rate
                wall = self._wall(facing + math.pi, pressed, grain * 1e-6)
                samples, _ = self._run([wall], [(_STROKE / rate, 0.0, rate)])
                stroke = _select(samples, self._feelers[[k]])
                yield SignalRecording(Path(f"grain {grain}"), grain, stroke, None)

    def _speed(self) -> float:
        return self._rng.uniform(1 - SPEED_SPREAD, 1 + SPEED_SPREAD)

    def _wall(self, normal: float, tips: Array, roughness: float) -> Solid:
        """A wall that faces along `normal`, and just touches the nearest of `tips` (n, 2)."""
        out = np.array([math.cos(normal), math.sin(normal)])
        x, y = out * ((tips @ out).min() - 0.05)
        return upright("box", (x, y, normal), (0.1, 4.0, self._height), roughness)

    def _run(
        self, solids: list[Solid], legs: list[Leg], whisk: bool = False
    ) -> tuple[SampleBlock, Array]:
        """The samples, and the (n, 3) odometry at each."""
        robot, seed = self._robot, int(self._rng.integers(2**31))
        if robot.moving.any() and not whisk:
            raise WhiskerSlamError(f"this routine is for fixed whiskers, and {robot.name}'s move")
        sim = self._settings.sim.model_copy(update={"start": (0.0, 0.0, 0.0)})
        settings = self._settings.model_copy(update={"seed": seed, "sim": sim})
        simulator = build_simulator(settings, robot, World("calibration", tuple(solids)))
        whisking = Whisking(robot, settings.behavior.whisking)
        readings = []
        for seconds, forward, turn in legs:
            for _ in range(round(seconds / simulator.period)):
                angles = whisking.command(simulator.t).whiskers
                readings += simulator.step(Command(np.array([forward, 0, turn]), None, angles))
        blocks = [reading for reading in readings if isinstance(reading, SampleBlock)]
        poses = np.array([[r.t, *r.pose] for r in readings if isinstance(r, Odometry)])
        t, deflection, angle = (
            np.concatenate([getattr(block, name) for block in blocks])
            for name in ("t", "deflection", "angle")
        )
        odometry = np.column_stack([np.interp(t, poses[:, 0], poses[:, k]) for k in (1, 2, 3)])
        return SampleBlock(0, t, deflection, angle), odometry


def _select(samples: SampleBlock, whiskers: Array) -> SampleBlock:
    deflection, angle = samples.deflection, samples.angle
    return SampleBlock(
        0, samples.t, deflection.take(whiskers, axis=1), angle.take(whiskers, axis=1)
    )
