"""A head that moves in six degrees of freedom, round an object that is held in free space."""

import math

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.jit import kernel
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Command, Odometry, Picture, Reading, SampleBlock
from whisker_slam.core.rigid import facing, from_step, to_pose, unit
from whisker_slam.core.robot import RobotModel
from whisker_slam.core.world import World
from whisker_slam.sim.body import MAX_SPEED, MAX_TURN_RATE, STEP
from whisker_slam.sim.faults.whiskers import BoutErrors, FalseContacts, as_built
from whisker_slam.sim.frames import place
from whisker_slam.sim.settings import OdometryErrors, SimSettings
from whisker_slam.sim.solids import distance, pack
from whisker_slam.sim.whiskers import WhiskerArray

_START_GAP = 0.01  # m between the whiskers' reach and the object, so that they can calibrate
_APPROACHES = 1000  # steps toward the object in which a start is found


@kernel
def _gaps(solids: Array, frames: Array, spheres: Array) -> Array:
    """For each head frame, the least gap (m) between any sphere (x, y, z, radius) and any solid."""
    gaps = np.full(len(frames), np.inf)
    for k in range(len(frames)):
        for sphere in spheres:
            x, y, z = place(frames[k], sphere[0], sphere[1], sphere[2])
            for index in range(len(solids)):
                gaps[k] = min(gaps[k], distance(solids, index, x, y, z) - sphere[3])
    return gaps


class FullOdometer:
    """Dead reckoning from the origin, with a wheeled base's errors on each of the six axes."""

    def __init__(self, errors: OdometryErrors, rng: np.random.Generator) -> None:
        self._errors, self._rng = errors, rng
        self._gains = rng.normal(1, errors.scale * errors.gain_sigma, 6)
        self._pull = rng.normal(0, errors.scale * errors.pull_sigma, (3, 3))
        self._frame = np.eye(4)
        self.pose = to_pose(self._frame)

    def update(self, step: Array) -> None:
        """Count a true step (6,), imperfectly."""
        errors = self._errors
        travel, turn = math.hypot(*step[:3]), math.hypot(*step[3:])
        linear = [errors.forward_noise, errors.sideways_noise, errors.sideways_noise]
        angular = math.sqrt(errors.drift_noise**2 * travel + errors.turn_noise**2 * turn)
        sigmas = errors.scale * np.append(np.multiply(linear, math.sqrt(travel)), [angular] * 3)
        counted = self._gains * step + sigmas * self._rng.standard_normal(6)
        counted[3:] += self._pull @ step[:3]
        self._frame = self._frame @ from_step(counted)
        self.pose = to_pose(self._frame)


class FloatingSimulator:
    """Like `Simulator`, with full poses and twists of six. There is no floor.

    The head starts just out of reach of the object, and facing it, on a side that the seed picks.
    In a world with a start of its own, it is level and at a height of zero.
    """

    def __init__(self, robot: RobotModel, world: World, settings: SimSettings, seed: int) -> None:
        if robot.neck or not robot.moving.all():
            raise WhiskerSlamError("robot.floating needs whiskers that all whisk, and no neck")
        if not world.solids:
            raise WhiskerSlamError(f"the world '{world.name}' holds nothing to feel")
        whiskers, odometry, mounts, start, false, bouts = np.random.default_rng(seed).spawn(6)
        faults = settings.faults
        robot = as_built(robot, faults, mounts)
        self._solids = pack(world, settings.floor_roughness)[:-1]
        self._every = np.arange(len(self._solids))
        shell = [(*part.centre, max(part.radius, part.half_height)) for part in robot.parts]
        self._shell = np.array(shell).reshape(-1, 4)
        self._frame = self._start(robot, world, start)
        self.true_pose = to_pose(self._frame)  # in the world. For scoring only.
        self._whiskers = WhiskerArray(robot, settings.sensor, whiskers)
        self._odometer = FullOdometer(settings.odometry, odometry)
        self._clock_offset = float(start.normal(faults.clock_offset, faults.clock_offset_sigma))
        count = len(robot.whiskers)
        self._false = FalseContacts(count, faults, false) if faults.false_contact_rate else None
        self._bouts = BoutErrors(robot.lengths, faults, bouts) if faults.bout_sigma else None
        self._moments = STEP * np.arange(1, round(settings.block / STEP) + 1)
        self._rate = settings.sample_rate
        self._ticks = np.arange(1, round(self._moments[-1] * self._rate) + 1)
        self.period = len(self._ticks) / self._rate  # s that each `step` covers
        self._blocks = 0

    def _start(self, robot: RobotModel, world: World, rng: np.random.Generator) -> Array:
        if world.start:
            return from_step(np.array([*world.start[:2], 0, 0, 0, world.start[2]]))
        bounds = np.array([solid.bounds() for solid in world.solids])
        low, high = bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)
        reach = np.column_stack([robot.mounts[:, :3, 3], robot.lengths + _START_GAP])
        spheres = np.vstack([reach, self._shell])
        # Aim at solid matter: the middle of a ring is a hole.
        targets = from_step(np.column_stack([rng.uniform(low, high, (64, 3)), np.zeros((64, 3))]))
        target = targets[_gaps(self._solids, targets, np.zeros((1, 4))).argmin(), :3, 3]
        frame = facing(unit(rng.standard_normal(3)))
        frame = frame @ from_step(np.array([0, 0, 0, rng.uniform(0, math.tau), 0, 0]))
        frame[:3, 3] = target - frame[:3, 0] * (math.dist(low, high) + 2 * np.abs(spheres).max())
        for _ in range(_APPROACHES):
            gap = _gaps(self._solids, frame[None], spheres)[0]
            if gap < _START_GAP / 10:
                break
            frame[:3, 3] += frame[:3, 0] * gap / 2
        return frame

    @property
    def t(self) -> float:
        """Seconds simulated so far."""
        return self._blocks * len(self._ticks) / self._rate

    def look(self) -> list[Picture]:
        """A floating head has no cameras."""
        return []

    def step(self, command: Command) -> list[Reading]:
        """Obey `command` for one period; report odometry and the samples."""
        whiskers, twist = self._whiskers, np.asarray(command.twist, float)
        if len(twist) == 3:  # A planar command moves it in its own x-y plane.
            twist = np.array([*twist[:2], 0, 0, 0, twist[2]])
        if command.whiskers is not None:
            whiskers.targets[:] = command.whiskers
        if not math.isfinite(twist.sum() + whiskers.targets.sum()):
            raise WhiskerSlamError("a command holds a value that is not a finite number")
        if self._bouts:
            lengths = self._bouts.new_lengths(self.t, whiskers.touching)
            if lengths is not None:
                whiskers.resize(lengths)
        speed, spin = math.hypot(*twist[:3]), math.hypot(*twist[3:])
        frames, bumped = self._move(twist / max(1, speed / MAX_SPEED, spin / MAX_TURN_RATE))
        heads, shaking = np.ascontiguousarray(frames[:, :3]), min(speed + 0.1 * spin, 1.0)
        samples = whiskers.sense(self._solids, self._every, heads, len(self._ticks), shaking)
        times = (self._blocks * len(self._ticks) + self._ticks) / self._rate
        block = SampleBlock(self._blocks, times, *samples)
        if self._false:
            self._false.add(times, block.deflection)
        self._blocks += 1
        stamp = self.t + self._clock_offset
        return [Odometry(stamp, self._odometer.pose, bumped), block] if stamp > 0 else [block]

    def _move(self, twist: Array) -> tuple[Array, bool]:
        """The head's frame after each geometry step, and whether something solid stopped it."""
        still = self._frame[None].repeat(len(self._moments), axis=0)
        if not twist.any():
            return still, False
        frames = self._frame @ from_step(self._moments[:, None] * twist)
        if _gaps(self._solids, frames, self._shell).min() < 0:
            return still, True
        self._frame, self.true_pose = frames[-1], to_pose(frames[-1])
        self._odometer.update(self._moments[-1] * twist)
        return frames, False
