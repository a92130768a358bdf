"""Drags a simulated fixed whisker past things: a pin, to calibrate it, and objects, to trace."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, to_local, to_parent
from whisker_slam.core.records import Command, SampleBlock
from whisker_slam.core.robot import RobotModel
from whisker_slam.core.world import World, upright
from whisker_slam.io.recordings import SignalRecording
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.stages import load_robot
from whisker_slam.sim.faults.settings import FaultSettings
from whisker_slam.sim.simulator import Simulator

_PIN = 0.001  # m across
_DISTANCES = np.linspace(0.3, 1.15, 35)  # of the whisker's length, which may be out by a tenth
_SIDEWAYS = (-0.2, 0.9)  # the same: where the pin starts and ends, across the shaft
_STAGE_SPEED = 0.3  # lengths a second
_MOUNTING = ("mount_angle_sigma", "mount_position_sigma", "length_sigma")


def whisker_pose(robot: RobotModel, whisker: int) -> Array:
    """The (3,) planar pose of a whisker's frame in the body frame, by the URDF."""
    frame = (robot.head(robot.neck_rest) @ robot.mounts)[whisker]
    return np.array([frame[0, 3], frame[1, 3], math.atan2(frame[1, 0], frame[0, 0])])


def _passes(settings: Settings, whisker: int) -> Iterator[SignalRecording]:
    """A stage carries the robot sideways past a pin, at each distance and from both sides.

    The whisker is the one that `settings.seed` builds, so the model learns its mounting errors.
    """
    robot = load_robot(settings)
    if not 0 <= whisker < len(robot.whiskers) or robot.moving[whisker]:
        raise WhiskerSlamError(f"this routine needs a fixed whisker, and {whisker} is not one")
    faults = FaultSettings(**{name: getattr(settings.sim.faults, name) for name in _MOUNTING})
    sim = settings.sim.model_copy(update={"start": (0.0, 0.0, 0.0), "faults": faults})
    base, length = whisker_pose(robot, whisker), robot.lengths[whisker]
    mount = (robot.head(robot.neck_rest) @ robot.mounts)[whisker]
    for distance in _DISTANCES:
        for side in (1, -1):
            pin = to_parent(base, length * np.array([distance, side * _SIDEWAYS[0]]))
            post = upright("cylinder", (pin[0], pin[1], 0), (_PIN, _PIN, 2 * mount[2, 3] + 0.1))
            simulator = Simulator(robot, World("stage", (post,)), sim, settings.seed, True)
            velocity = to_parent(base * (0, 0, 1), np.array([0, -side * _STAGE_SPEED * length]))
            rows = []
            for k in range(round((0.2 + np.ptp(_SIDEWAYS) / _STAGE_SPEED) / simulator.period)):
                before = simulator.true_pose
                block = simulator.step(Command(np.append(velocity, 0) * (simulator.t > 0.2)))[-1]
                assert isinstance(block, SampleBlock)
                seen = to_local((before + simulator.true_pose) / 2, pin)
                point = np.linalg.solve(mount, [*seen, mount[2, 3], 1])[:3]
                if k and not k % 2:
                    rows.append([simulator.t, *point, *block.deflection[:, whisker].mean(axis=0)])
            table = np.array(rows)
            table = table[: _slipped_off(table[:, 4:])]
            samples = SampleBlock(0, table[:, 0], table[:, None, 4:], 0 * table[:, :1])
            yield SignalRecording(
                Path(f"pin at {distance:.2f}"), math.nan, samples, None, table[:, 1:4]
            )


def _slipped_off(signal: Array) -> int:
    """The first sample after the pin has left the tip. What follows is the shaft's ringing."""
    size = np.linalg.norm(signal - signal[0], axis=1)
    falls = np.flatnonzero((size[1:] < 0.7 * size[:-1]) & (size[:-1] > 0.3 * size.max()))
    return int(falls[0]) + 1 if len(falls) else len(size)


def stage_recording(settings: Settings, whisker: int) -> SignalRecording:
    """All of a stage's passes, as one recording."""
    recordings = list(_passes(settings, whisker))
    t, deflection, angle = (
        np.concatenate([getattr(r.samples, name) for r in recordings])
        for name in ("t", "deflection", "angle")
    )
    contact = np.concatenate([r.contact for r in recordings if r.contact is not None])
    return SignalRecording(
        Path("stage"), math.nan, SampleBlock(0, t, deflection, angle), None, contact
    )
