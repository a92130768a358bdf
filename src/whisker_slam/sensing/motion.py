"""Where the whiskers were at past moments, from odometry and the neck's angles."""

import math
from bisect import bisect_right

import numpy as np

from whisker_slam.core.poses import Array, Trajectory, between
from whisker_slam.core.records import Joints, Odometry
from whisker_slam.core.rigid import invert, to_frame, trajectory
from whisker_slam.core.robot import RobotModel

_MAX_ROWS = 200_000  # bounds memory if the whiskers fall silent


class _Series:
    """Recent values of one input."""

    def __init__(self) -> None:
        self.t: list[float] = []
        self.values: list[Array] = []

    def add(self, t: float, value: Array) -> None:
        if (not self.t or t > self.t[-1]) and math.isfinite(t + sum(value.tolist())):
            self.t.append(t)
            self.values.append(value)
            if len(self.t) > _MAX_ROWS:
                self.forget(self.t[_MAX_ROWS // 2])

    def forget(self, before: float) -> None:
        keep = max(bisect_right(self.t, before) - 1, 0)
        del self.t[:keep], self.values[:keep]

    def until(self, t: float) -> tuple[Array, Array]:
        stop = bisect_right(self.t, t) + 1
        return np.array(self.t[:stop]), np.array(self.values[:stop])


class Motion:
    """The robot's recent motion, seen from the body frame at time `t`."""

    def __init__(
        self, robot: RobotModel, t: float, path: Trajectory, neck: tuple[Array, Array]
    ) -> None:
        self._robot, self._path, self._neck = robot, path, neck
        self.odometry = path.at(t)

    def body(self, t: Array) -> Array:
        """The body's (n, 3) poses at earlier times."""
        return between(self.odometry, self._path.at(t))

    def frames(self, t: Array) -> Array:
        """The body's (n, 4, 4) frames at earlier times, if odometry gives full poses."""
        return invert(to_frame(self.odometry)) @ to_frame(self._path.at(t))

    def whiskers(self, t: Array, index: Array, angle: Array) -> Array:
        """The (n, 4, 4) frames of whiskers `index` at times `t` and whisking angles `angle`."""
        robot, poses = self._robot, self.body(t)
        body = np.tile(np.eye(4), (len(t), 1, 1))
        body[:, 0, 0] = body[:, 1, 1] = np.cos(poses[:, 2])
        body[:, 1, 0] = np.sin(poses[:, 2])
        body[:, 0, 1], body[:, :2, 3] = -body[:, 1, 0], poses[:, :2]
        if robot.neck:
            times, angles = self._neck
            body = body @ robot.head(np.column_stack([np.interp(t, times, a) for a in angles.T]))
        return body @ robot.whisker_frames(index, angle)


class MotionBuffer:
    """Keeps odometry and neck angles until the whisk that needs them is complete."""

    def __init__(self, robot: RobotModel) -> None:
        self._robot = robot
        self._odometry, self._neck = _Series(), _Series()
        self._needed = {"odometry": self._odometry}
        if robot.neck:
            self._needed["neck angles"] = self._neck

    def add(self, reading: Odometry | Joints) -> None:
        """Readings that are stale or not finite are ignored."""
        if isinstance(reading, Odometry):
            self._odometry.add(reading.t, reading.pose)
        else:
            self._neck.add(reading.t, reading.positions)

    def lacking(self, t: float) -> list[str]:
        """The inputs that have yet to reach time `t`."""
        return [name for name, series in self._needed.items() if not series.t or series.t[-1] < t]

    def at(self, t: float) -> Motion | None:
        """The motion up to `t`, once nothing is `lacking`. None if the inputs began later."""
        if any(series.t[0] > t for series in self._needed.values()):
            return None
        return Motion(self._robot, t, trajectory(*self._odometry.until(t)), self._neck.until(t))

    def forget(self, before: float) -> None:
        """Drop what is not needed for times from `before` on."""
        for series in self._needed.values():
            series.forget(before)
